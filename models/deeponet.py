"""The DeepONet of Lu, Jin, Pang, Zhang and Karniadakis (2021), with every input in one branch."""

import torch
from torch import Tensor

from ..common import checks
from .base import NeuralOperator
from .layers import gated_mlp
from .problem import Problem


def cosine_features(x: Tensor, count: int) -> Tensor:
    """Cosines are flat at both ends, so two powers of x supply the slopes."""
    cosines = torch.cos(torch.pi * x[:, None] * torch.arange(count, device=x.device))
    return torch.column_stack([cosines, 2 * x - 1, (2 * x - 1) ** 2])


class DeepONet(NeuralOperator):
    """A deep operator network: û(x) = Σ_k branch_k(plant, start, Y, U) trunk_k(x).

    The trunk is a small network of x and of cosines of x.

    Args:
        width, depth: the width and the number of the branch's gated blocks.
        basis: the number of terms in the sum.
        features: how many principal components of the plant's `encoding` the branch reads.
    """

    grid: Tensor

    def __init__(self, problem: Problem, width: int = 192, depth: int = 4, basis: int = 64, features: int = 32) -> None:
        super().__init__(problem, features)
        self.basis = checks.count("basis", basis, most=1024)
        self.branch = gated_mlp(self.encoder.features + problem.inputs, width, depth, basis)
        # Faster cosines than the grid resolves would be free to swing between its points.
        self.cosines = 3 * problem.points // 4
        self.trunk = gated_mlp(self.cosines + 2, basis, 1, basis)
        self.register_buffer("grid", torch.linspace(0, 1, problem.points), persistent=False)

    def predict(self, features: Tensor, start: Tensor, Y: Tensor, U: Tensor, x: Tensor | None = None) -> Tensor:
        coefficients = self.branch(torch.cat([features, start, Y, U], dim=-1))
        return coefficients @ self.trunk_at(self.grid if x is None else x).T / self.basis**0.5

    def trunk_at(self, x: Tensor) -> Tensor:
        return self.trunk(cosine_features(x, self.cosines))

    def query(self, plant: Tensor, start: Tensor, Y: Tensor, U: Tensor, x: Tensor) -> Tensor:
        """The estimate at any points `x` of [0, 1], of the shape (plants, len(x)).

        The other arguments are tensors as for `forward`, with one window for each plant.
        """
        if x.ndim != 1 or start.ndim != 2 or not bool(((x >= 0) & (x <= 1)).all()):
            raise ValueError("query takes a 1-D x within [0, 1], and one window for each plant.")
        (start, Y, U), size = self.normalise(self.join(plant, start, Y, U))
        return size * self.predict(self.encoder(plant), start, Y, U, x)
