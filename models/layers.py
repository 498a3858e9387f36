"""The multilayer perceptron that the DeepONets share."""

from typing import cast

import numpy as np
from torch import Tensor, nn

from ..common import checks


def array(tensor: Tensor) -> np.ndarray:
    return tensor.numpy(force=True)


def _affine(layer: nn.Linear, inputs: np.ndarray) -> np.ndarray:
    return array(layer.weight).dot(inputs) + array(layer.bias)


class GatedBlock(nn.Module):
    """A residual block that multiplies two projections, since the operators are products of plant and signal.

    With no activation, a stack of them is a polynomial. That suits a map that is itself a power series.
    """

    def __init__(self, width: int, inner: int, activation: type[nn.Module]) -> None:
        super().__init__()
        self.activation = activation()
        self.gate, self.value, self.mix = nn.Linear(width, inner), nn.Linear(width, inner), nn.Linear(inner, width)

    def forward(self, hidden: Tensor) -> Tensor:
        return hidden + self.mix(self.activation(self.gate(hidden)) * self.value(hidden))


def gated_mlp(
    inputs: int, width: int, depth: int, outputs: int, inner: int | None = None, activation: type[nn.Module] = nn.SiLU
) -> nn.Sequential:
    width, depth = checks.count("width", width, most=8192), checks.count("depth", depth, most=64)
    blocks = (GatedBlock(width, inner or width, activation) for _ in range(depth))
    return nn.Sequential(nn.Linear(inputs, width), *blocks, nn.Linear(width, outputs))


def polynomial_in_numpy(mlp: nn.Sequential, inputs: np.ndarray) -> np.ndarray:
    """A `gated_mlp` that has no activation, on one vector."""
    first, *blocks, last = mlp
    hidden = _affine(cast(nn.Linear, first), inputs)
    for block in cast(list[GatedBlock], blocks):
        hidden += _affine(block.mix, _affine(block.gate, hidden) * _affine(block.value, hidden))
    return _affine(cast(nn.Linear, last), hidden)
