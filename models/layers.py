"""The multilayer perceptron that the DeepONets share."""

from functools import lru_cache
from typing import cast

import numpy as np
from torch import Tensor, nn

from ..common import checks


def array(tensor: Tensor) -> np.ndarray:
    """On the CPU, a view that follows the tensor's values."""
    return _view(tensor, tensor.data_ptr()) if tensor.is_cpu else tensor.numpy(force=True)


@lru_cache(maxsize=128)
def _view(tensor: Tensor, address: int) -> np.ndarray:
    """Making one costs as much as a small layer. A tensor that is converted or moved gets a new `address`."""
    return tensor.numpy(force=True)


def _affine(layer: nn.Module, inputs: np.ndarray) -> np.ndarray:
    linear = cast(nn.Linear, layer)
    return array(linear.weight).dot(inputs) + array(linear.bias)


class GatedBlock(nn.Module):
    """A residual block that multiplies two projections, since the operators are products of plant and signal.

    With no activation, a stack of them is a polynomial. That suits a map that is itself a power series.
    """

    def __init__(self, width: int, inner: int, activation: type[nn.Module]) -> None:
        super().__init__()
        self.activation = activation()
        self.gate = nn.Linear(width, inner)
        self.value = nn.Linear(width, inner)
        self.mix = nn.Linear(inner, width)

    def forward(self, hidden: Tensor) -> Tensor:
        return hidden + self.mix(self.activation(self.gate(hidden)) * self.value(hidden))


def gated_mlp(
    inputs: int, width: int, depth: int, outputs: int, inner: int | None = None, activation: type[nn.Module] = nn.SiLU
) -> nn.Sequential:
    width = checks.count("width", width, most=8192)
    depth = checks.count("depth", depth, most=64)
    blocks = (GatedBlock(width, inner or width, activation) for _ in range(depth))
    return nn.Sequential(nn.Linear(inputs, width), *blocks, nn.Linear(width, outputs))


def polynomial_in_numpy(mlp: nn.Sequential, inputs: np.ndarray) -> np.ndarray:
    """A `gated_mlp` that has no activation, on one vector."""
    first, *blocks, last = mlp
    hidden = _affine(first, inputs)
    for block in cast(list[GatedBlock], blocks):
        hidden += _affine(block.mix, _affine(block.gate, hidden) * _affine(block.value, hidden))
    return _affine(last, hidden)
