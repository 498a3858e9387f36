"""Chebyshev collocation on [0, 1]: the discretisation behind the simulator, which the estimators never use."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from ..common import Array


@dataclass(frozen=True)
class Collocation:
    """`u' = generator @ u` and `Y = output @ u` at the nodes `x`, with `u[driven]` set by (U, left)."""

    x: Array
    generator: Array
    output: Array
    driven: list[int]

    @property
    def free(self) -> list[int]:
        return [node for node in range(len(self.x)) if node not in self.driven]


def chebyshev_nodes(size: int) -> Array:
    return (1 - np.cos(np.pi * np.arange(size) / (size - 1))) / 2


@lru_cache(maxsize=8)
def _to_series(size: int) -> Array:
    return np.linalg.inv(chebyshev.chebvander(2 * chebyshev_nodes(size) - 1, size - 1))


def chebyshev_interpolation(size: int, at: Array) -> Array:
    """The map from values at the nodes to values at `at`, shape `at.shape + (size,)`."""
    return chebyshev.chebvander(2 * at - 1, size - 1) @ _to_series(size)


@lru_cache(maxsize=8)
def differentiation(size: int) -> Array:
    x = chebyshev_nodes(size)
    barycentric = (-1.0) ** np.arange(size)
    barycentric[[0, -1]] /= 2
    matrix = barycentric / barycentric[:, None] / (x[:, None] - x + np.eye(size))
    return matrix - np.diag(matrix.sum(axis=1))
