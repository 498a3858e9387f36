"""The Green DeepONet: linear in (start, Y, U) by construction."""

import numpy as np
import torch
from torch import Tensor, nn

from ...common import checks
from ..base import Arrays, Batch
from ..layers import array, gated_mlp, polynomial_in_numpy
from ..problem import Problem
from .green_trunk import GreenTrunk
from .linear import MatrixOperator


class Green(MatrixOperator):
    """û(t) = (Σ_k branch_k(plant) G_k + G_0) @ (start, Y, U), where the G_k are sampled Green's functions.

    The trunk G is a proper orthogonal decomposition (POD) of the training plants' exact matrices, and the branch is
    trained on those matrices. So it is given more than the other models, which see only example windows. It uses the
    windows only to weight its error towards the inputs that are likely.

    Most of a matrix's effect lies in a small *core*, which maps the principal components of the windows to smooth
    profiles. The trunk has modes for that core, and a few more for the rest of the matrix.

    Args:
        width, depth, inner: the width, the number and the inner size of the branch's gated blocks. They have no
            activation, because the kernels are power series in the coefficients, and so the branch is one too.
        modes: the number of trunk modes within the core.
        outputs, inputs: the size of the core: its numbers of smooth profiles, and of components of a window.
        details: the number of trunk modes for the rest of the matrix.
        floor: the least variance that the weighting gives any input, as a share of the mean variance.
        features: how many principal components of the plant's `encoding` the branch reads.
    """

    trained_on = "exact matrices"
    training_fields = ("plant", "matrix")
    targets = ("estimate",)

    def __init__(
        self,
        problem: Problem,
        width: int = 160,
        depth: int = 4,
        inner: int = 160,
        modes: int = 128,
        details: int = 16,
        outputs: int = 32,
        inputs: int = 48,
        floor: float = 1e-3,
        features: int = 32,
    ) -> None:
        super().__init__(problem, features)
        self.floor = checks.positive("floor", floor)
        self.trunk = GreenTrunk(problem.points, problem.inputs, modes, details, outputs, inputs)
        self.branch = gated_mlp(
            self.encoder.features, width, depth, modes + details, checks.count("inner", inner, most=8192), nn.Identity
        )

    def coefficients(self, features: Tensor) -> Tensor:
        return self.branch(features) * self.trunk.scale

    def matrices(self, plant: Tensor) -> Tensor:
        """The estimator's matrix for each plant, of the shape (plants, points, points + 2 × samples).

        `plant` is a tensor with one plant's `encoding` in each row. The result is differentiable with respect to it.
        """
        self._require_sensors(plant)
        return self.trunk(self.coefficients(self.encoder(plant)))

    def _matrix(self, sensors: np.ndarray) -> np.ndarray:
        """`matrices` for one plant, in NumPy. At this size, torch spends more on its calls than on the arithmetic."""
        features = self.encoder.one_plant(sensors)
        return self.trunk.one_matrix(polynomial_in_numpy(self.branch, features) * array(self.trunk.scale))

    def predict(self, features: Tensor, start: Tensor, Y: Tensor, U: Tensor) -> Tensor:
        inputs = torch.cat([start, Y, U], dim=-1) / self.input_scale
        return (self.trunk(self.coefficients(features)) @ inputs[..., None])[..., 0]

    @torch.no_grad()
    def prepare(self, sensors: np.ndarray, sample: Arrays) -> None:
        super().prepare(sensors, sample)
        scale = self.input_scale.double()
        inputs = torch.cat([torch.from_numpy(sample[name]) for name in ("start", "Y", "U")], dim=-1).flatten(end_dim=1)
        inputs = inputs * scale
        # Dividing by the label's size turns an absolute error into a relative one; the bound tames labels near zero.
        sizes = torch.from_numpy(sample["label"]).norm(dim=-1).flatten().maximum(0.03 * inputs.norm(dim=-1))
        inputs /= sizes.clamp_min(1e-30)[:, None]
        variances, directions = torch.linalg.eigh(inputs.T @ inputs / len(inputs))
        weighting = (
            directions * (variances.clamp_min(0) + self.floor * (variances.mean() or 1.0)).sqrt() / scale[:, None]
        )
        self.trunk.fit(torch.from_numpy(sample["matrix"]), weighting)

    @torch.no_grad()
    def examples(self, shard: Arrays) -> Batch:
        plant, matrices = (torch.from_numpy(shard[name]) for name in self.training_fields)
        coefficients, missed = self.trunk.project(matrices)
        features = self.encoder(plant.to(self.input_scale)).cpu()
        return {"features": features, "coefficients": coefficients, "missed": missed}

    def loss(self, batch: Batch) -> Tensor:
        """The weighted error of each plant's matrix, which is its RMS relative error over the likely inputs."""
        error = self.coefficients(batch["features"]) - batch["coefficients"]
        return torch.column_stack([error, batch["missed"]]).norm(dim=-1).mean()
