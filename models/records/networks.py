"""Three networks on a plant's named channels."""

from copy import copy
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
from .channels import Channels
from .operator import RecordOperator
from .unrolling import Unrolled

FIRST_LOG_STD = -1.0
FIRST_SHARE = 0.8


def _quiet(layer: nn.Linear, outputs: int | None = None) -> nn.Linear:
    """Its first `outputs` start near zero, so that the first estimates, which are fed back, are tame."""
    with torch.no_grad():
        layer.weight[:outputs].mul_(0.05)
    return layer


class _Diagonal(nn.Module):
    """A linear layer that holds only a share for each carried number."""

    bias: Tensor

    def __init__(self, channels: Channels) -> None:
        super().__init__()
        self.shares = nn.Parameter(torch.full((channels.carried,), FIRST_SHARE))
        self._inputs = channels.size
        self.register_buffer("bias", torch.zeros(channels.outputs), persistent=False)

    @property
    def weight(self) -> Tensor:
        carried = len(self.shares)
        return nn.functional.pad(self.shares.diag(), (0, self._inputs - carried, 0, len(self.bias) - carried))

    def forward(self, inputs: Tensor) -> Tensor:
        return inputs @ self.weight.T


class Residual(RecordOperator):
    """A linear map from the inputs to the means, plus a stack of residual blocks. It exports as C.

    A block multiplies two projections, as a gain multiplies an innovation. The gain goes through tanh: with an
    unbounded one the network is a polynomial of its own last estimate, and training can blow up.

    Args:
        width, depth, inner: the size of the hidden vector, the number of blocks, and the size within a block.
        skip: "dense"; or "diagonal", where the linear map only multiplies each entry of the start by a learned factor.
    """

    name = "residual"

    def __init__(
        self,
        problem: RecordProblem,
        width: int = 160,
        depth: int = 2,
        inner: int = 160,
        unroll: int = 5,
        memory: int = 0,
        samples: int | None = None,
        skip: str = "dense",
    ) -> None:
        super().__init__(problem, unroll, memory, samples)
        if skip not in ("dense", "diagonal"):
            raise ValueError(f'skip must be "dense" or "diagonal", got {skip!r}.')
        size = self.channels.size
        outputs = self.channels.outputs
        width = checks.count("width", width, most=8192)
        inner = checks.count("inner", inner, most=8192)
        self.first = nn.Linear(size, width)
        self.skip = _quiet(nn.Linear(size, outputs)) if skip == "dense" else _Diagonal(self.channels)
        blocks = range(checks.count("depth", depth, most=64))
        self.blocks = nn.Sequential(*(GatedBlock(width, inner, nn.Tanh) for _ in blocks))
        self.last = _quiet(nn.Linear(width, 2 * outputs + memory), 2 * outputs)

    def forward(self, inputs: Tensor) -> Tensor:
        outputs = self.channels.outputs
        mean, log_std, memory = self.last(self.blocks(self.first(inputs))).tensor_split([outputs, 2 * outputs], dim=-1)
        return torch.cat([mean + self.skip(inputs), log_std + FIRST_LOG_STD, memory], dim=-1)

    def unrolled(self, handed: Tensor, rest: Tensor) -> Tensor:
        if not handed.is_cpu:
            return super().unrolled(handed, rest)
        layers = [(torch.cat([self.first.weight, self.skip.weight]), torch.cat([self.first.bias, self.skip.bias]))]
        for block in cast(list[GatedBlock], self.blocks):
            gate = block.gate
            value = block.value
            layers.append((torch.cat([gate.weight, value.weight]), torch.cat([gate.bias, value.bias])))
            layers.append((block.mix.weight, block.mix.bias))
        shift = torch.zeros_like(self.last.bias)
        shift[self.channels.outputs : 2 * self.channels.outputs] = FIRST_LOG_STD
        layers.append((self.last.weight, self.last.bias + shift))
        matrices = [torch.column_stack([weight, bias]) for weight, bias in layers]
        return cast(Tensor, Unrolled.apply(self.channels, handed, rest, *matrices))

    def in_numpy(self) -> "ResidualWeights":
        return ResidualWeights(self)


class ResidualWeights:
    """A copy of a `Residual` that needs no torch. Each layer is a (weights (in, out), bias)."""

    def __init__(self, model: Residual) -> None:
        def joined(*layers: nn.Module) -> tuple[Array, Array]:
            linear = cast(tuple[nn.Linear, ...], layers)
            weights = np.vstack([layer.weight.numpy(force=True) for layer in linear]).T
            return np.ascontiguousarray(weights, np.float32), np.concatenate([array(layer.bias) for layer in linear])

        self.width = model.first.out_features
        self.first = joined(model.first, model.skip)
        self.last = joined(model.last)
        self.last[1][model.channels.outputs : 2 * model.channels.outputs] += FIRST_LOG_STD
        model.shift_bands(self.last[1])
        self.is_diagonal = isinstance(model.skip, _Diagonal)
        blocks = cast(list[GatedBlock], model.blocks)
        self.blocks = [(joined(block.gate, block.value), joined(block.mix)) for block in blocks]

    def reordered(self, features: np.ndarray, results: np.ndarray) -> "ResidualWeights":
        """With its inputs and its outputs taken from these places."""
        (weights, bias) = self.first
        other = copy(self)
        skipped = results[: len(bias) - self.width]
        columns = np.append(np.arange(self.width), self.width + skipped)
        other.first = weights[np.ix_(features, columns)], bias[columns]
        other.last = np.ascontiguousarray(self.last[0][:, results]), self.last[1][results]
        return other

    def __call__(self, inputs: Array) -> Array:
        first = inputs.astype(np.float32).dot(self.first[0]) + self.first[1]
        hidden = first[..., : self.width]
        skipped = first[..., self.width :]
        for (weights, bias), (mix, mix_bias) in self.blocks:
            projected = hidden.dot(weights) + bias
            gate = projected[..., : len(mix)]
            value = projected[..., len(mix) :]
            hidden = hidden + (np.tanh(gate) * value).dot(mix) + mix_bias
        outputs = hidden.dot(self.last[0]) + self.last[1]
        outputs[..., : skipped.shape[-1]] += skipped
        return outputs.astype(float)


class RecordDeepONet(RecordOperator):
    """A DeepONet for a plant file: û(x) = Σ_k branch_k(parameters, start, Y, U) trunk_k(x), for each field.

    The logarithm of the standard deviation is a sum of the same form. `width`, `depth` and `basis` are as for
    `DeepONet`, and the other arguments as for `RecordOperator`.
    """

    name = "deeponet"
    grid: Tensor

    def __init__(
        self,
        problem: RecordProblem,
        width: int = 128,
        depth: int = 3,
        basis: int = 32,
        unroll: int = 5,
        memory: int = 0,
        samples: int | None = None,
    ) -> None:
        super().__init__(problem, unroll, memory, samples)
        self.basis = checks.count("basis", basis, most=1024)
        fields = len(self.plant.fields)
        self.coefficients = fields * basis
        self.others = self.channels.outputs - fields * problem.points
        estimates = 2 * (self.coefficients + self.others)
        self.branch = gated_mlp(self.channels.size, width, depth, estimates + memory, activation=nn.Tanh)
        _quiet(cast(nn.Linear, self.branch[-1]), estimates)
        cosines = 3 * problem.points // 4
        self.trunk = gated_mlp(cosines + 2, basis, 1, basis)
        self.register_buffer("grid", cosine_features(torch.linspace(0, 1, problem.points), cosines), persistent=False)

    def forward(self, inputs: Tensor) -> Tensor:
        estimates, memory = self.branch(inputs).tensor_split([2 * (self.coefficients + self.others)], dim=1)
        coefficients, others = estimates.unflatten(1, (2, -1)).split([self.coefficients, self.others], dim=-1)
        profiles = coefficients.unflatten(2, (-1, self.basis)) @ self.trunk(self.grid).T
        return torch.cat([torch.cat([profiles.flatten(2), others], dim=-1).flatten(1), memory], dim=1)


class RecordFNO(KeepsComplexWeights, RecordOperator):
    """An FNO for a plant file. Its input channels are the start, and a few learned functions of x.

    Those functions are linear in the window and the parameters, so that each of these can act on every x at once.
    `unroll`, `memory` and `samples` are as for `RecordOperator`, and the other arguments as for `FNO`.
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
        memory: int = 0,
        samples: int | None = None,
    ) -> None:
        super().__init__(problem, unroll, memory, samples)
        require_fno_sizes(width=width, depth=depth, modes=modes, resolution=resolution, fields=fields)
        self.resolution = resolution
        self.profiles = len(self.plant.fields)
        self.numbers = self.channels.outputs - self.profiles * problem.points  # lumps, unknowns and readings
        self.fields = nn.Linear(self.channels.size, fields * resolution)
        self.layers = fourier_layers(self, modes, self.profiles + fields, 2 * self.profiles + 2, width, depth)
        estimates = 2 * max(self.numbers, 1)
        self.others = _quiet(nn.Linear(2 * resolution + self.channels.size, estimates + memory), estimates)
        for name, sizes in {
            "from_space": (problem.points, resolution),
            "to_space": (resolution, problem.points),
        }.items():
            self.register_buffer(name, torch.tensor(resampling(*sizes).T, dtype=torch.get_default_dtype()).contiguous())

    def forward(self, inputs: Tensor) -> Tensor:
        starts = inputs[:, : self.profiles * self.problem.points].unflatten(1, (self.profiles, -1))
        channels = torch.cat([starts @ self.from_space, self.fields(inputs).unflatten(1, (-1, self.resolution))], dim=1)
        profiles, spare = self.layers(channels).split([2 * self.profiles, 2], dim=1)
        others = self.others(torch.cat([spare.flatten(1), inputs], dim=1))
        numbers, memory = others.tensor_split([2 * max(self.numbers, 1)], dim=1)
        profiles = (profiles @ self.to_space).reshape(len(inputs), 2, -1)
        estimates = torch.cat([profiles, numbers.unflatten(1, (2, -1))[..., : self.numbers]], dim=-1)
        return torch.cat([estimates.flatten(1), memory], dim=1)
