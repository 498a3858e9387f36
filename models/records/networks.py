"""Three networks on a plant's named channels."""

from typing import cast

import numpy as np
import torch
from torch import Tensor, nn

from ...common import Array, checks
from ..binding import resampling
from ..deeponet import cosine_features
from ..fno import KeepsComplexWeights, fourier_layers, require_fno_sizes
from ..layers import GatedBlock, array, gated_mlp
from ..problem import RecordProblem
from .operator import RecordOperator

FIRST_LOG_STD = -1.0


def _quiet(layer: nn.Linear) -> nn.Linear:
    """An output that starts near zero, so that the first estimates, which are fed back, are tame."""
    with torch.no_grad():
        layer.weight.mul_(0.05)
    return layer


class Residual(RecordOperator):
    """A linear map from the inputs to the means, plus a stack of residual blocks. It exports as C.

    A block multiplies two projections, as a gain multiplies an innovation. The gain goes through tanh: with an
    unbounded one the network is a polynomial of its own last estimate, and training can blow up.

    Args:
        width, depth, inner: the size of the hidden vector, the number of blocks, and the size within a block.
    """

    name = "residual"

    def __init__(
        self,
        problem: RecordProblem,
        width: int = 160,
        depth: int = 2,
        inner: int = 160,
        unroll: int = 5,
    ) -> None:
        super().__init__(problem, unroll)
        size, outputs = self.channels.size, self.channels.outputs
        width, inner = checks.count("width", width, most=8192), checks.count("inner", inner, most=8192)
        self.first, self.skip = nn.Linear(size, width), _quiet(nn.Linear(size, outputs))
        blocks = range(checks.count("depth", depth, most=64))
        self.blocks = nn.Sequential(*(GatedBlock(width, inner, nn.Tanh) for _ in blocks))
        self.last = _quiet(nn.Linear(width, 2 * outputs))

    def forward(self, inputs: Tensor) -> Tensor:
        mean, log_std = self.last(self.blocks(self.first(inputs))).chunk(2, dim=-1)
        return torch.cat([mean + self.skip(inputs), log_std + FIRST_LOG_STD], dim=-1)

    def in_numpy(self) -> "ResidualWeights":
        return ResidualWeights(self)


class ResidualWeights:
    """A copy of a `Residual` that needs no torch. Each layer is a (weights (in, out), bias)."""

    def __init__(self, model: Residual) -> None:
        def joined(*layers: nn.Module) -> tuple[Array, Array]:
            linear = cast(tuple[nn.Linear, ...], layers)
            weights = np.vstack([array(layer.weight) for layer in linear]).T
            return np.ascontiguousarray(weights, np.float32), np.concatenate([array(layer.bias) for layer in linear])

        self.width = model.first.out_features
        self.first, self.last = joined(model.first, model.skip), joined(model.last)
        self.last[1][model.channels.outputs :] += FIRST_LOG_STD
        blocks = cast(list[GatedBlock], model.blocks)
        self.blocks = [(joined(block.gate, block.value), joined(block.mix)) for block in blocks]

    def __call__(self, inputs: Array) -> Array:
        first = inputs.astype(np.float32).dot(self.first[0]) + self.first[1]
        hidden, skipped = first[:, : self.width], first[:, self.width :]
        for (weights, bias), (mix, mix_bias) in self.blocks:
            projected = hidden.dot(weights) + bias
            gate, value = projected[:, : len(mix)], projected[:, len(mix) :]
            hidden = hidden + (np.tanh(gate) * value).dot(mix) + mix_bias
        outputs = hidden.dot(self.last[0]) + self.last[1]
        outputs[:, : skipped.shape[1]] += skipped
        return outputs.astype(float)


class RecordDeepONet(RecordOperator):
    """û(x) = Σ_k branch_k(parameters, start, Y, U) trunk_k(x), and likewise the logarithm of its `std`."""

    name = "deeponet"
    grid: Tensor

    def __init__(
        self, problem: RecordProblem, width: int = 128, depth: int = 3, basis: int = 32, unroll: int = 5
    ) -> None:
        super().__init__(problem, unroll)
        self.basis, self.others = checks.count("basis", basis, most=1024), self.channels.outputs - problem.points
        self.branch = gated_mlp(self.channels.size, width, depth, 2 * (basis + self.others), activation=nn.Tanh)
        _quiet(cast(nn.Linear, self.branch[-1]))
        cosines = 3 * problem.points // 4
        self.trunk = gated_mlp(cosines + 2, basis, 1, basis)
        self.register_buffer("grid", cosine_features(torch.linspace(0, 1, problem.points), cosines), persistent=False)

    def forward(self, inputs: Tensor) -> Tensor:
        coefficients, others = self.branch(inputs).unflatten(1, (2, -1)).split([self.basis, self.others], dim=-1)
        return torch.cat([coefficients @ self.trunk(self.grid).T, others], dim=-1).flatten(1)


class RecordFNO(KeepsComplexWeights, RecordOperator):
    """Fourier layers over x, on the start and on a few fields that are linear in all the inputs.

    The fields are how a late sample, or a parameter, reaches every x at once.
    """

    name = "fno"
    from_space: Tensor
    to_space: Tensor

    def __init__(
        self,
        problem: RecordProblem,
        width: int = 24,
        depth: int = 2,
        modes: int = 12,
        resolution: int = 24,
        fields: int = 8,
        unroll: int = 4,
    ) -> None:
        super().__init__(problem, unroll)
        require_fno_sizes(width=width, depth=depth, modes=modes, resolution=resolution, fields=fields)
        self.resolution, others = resolution, self.channels.outputs - problem.points
        self.fields = nn.Linear(self.channels.size, fields * resolution)
        self.layers = fourier_layers(self, modes, 1 + fields, 4, width, depth)
        self.others = _quiet(nn.Linear(2 * resolution + self.channels.size, 2 * max(others, 1)))
        for name, sizes in {
            "from_space": (problem.points, resolution),
            "to_space": (resolution, problem.points),
        }.items():
            self.register_buffer(name, torch.tensor(resampling(*sizes).T, dtype=torch.get_default_dtype()).contiguous())

    def forward(self, inputs: Tensor) -> Tensor:
        points = self.problem.points
        channels = torch.cat([inputs[:, :points] @ self.from_space, self.fields(inputs)], dim=1)
        profiles, spare = self.layers(channels.unflatten(1, (-1, self.resolution))).chunk(2, dim=1)
        others = self.others(torch.cat([spare.flatten(1), inputs], dim=1)).unflatten(1, (2, -1))
        return torch.cat([profiles @ self.to_space, others[..., : self.channels.outputs - points]], dim=-1).flatten(1)
