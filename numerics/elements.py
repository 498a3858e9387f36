"""Spectral elements: polynomials through Gauss-Lobatto nodes, joined at their edges."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.special import roots_jacobi

from ..common import Array


class _Reference(NamedTuple):
    nodes: Array  # on [0, 1]
    weights: Array
    to_series: Array
    derivative: Array


@lru_cache(maxsize=64)
def _reference(degree: int) -> _Reference:
    nodes = np.concatenate([[-1], roots_jacobi(degree - 1, 1, 1)[0], [1]])
    polynomials = legendre.legvander(nodes, degree)
    top = polynomials[:, -1]
    derivative = top[:, None] / top / (nodes[:, None] - nodes + np.eye(degree + 1))
    derivative -= np.diag(derivative.sum(axis=1))
    return _Reference((nodes + 1) / 2, 1 / (degree * (degree + 1) * top**2), np.linalg.inv(polynomials), 2 * derivative)


class Element(NamedTuple):
    place: slice  # among the mesh's nodes
    x: Array
    weights: Array
    derivative: Array

    def interpolation(self, at: Array) -> Array:
        degree, unit = len(self.x) - 1, (at - self.x[0]) / (self.x[-1] - self.x[0])
        return legendre.legvander(2 * unit - 1, degree) @ _reference(degree).to_series


def build_elements(edges: Sequence[float], degrees: Sequence[int]) -> list[Element]:
    """Neighbours share the node at their edge."""
    built, first = [], 0
    for left, right, degree in zip(edges, edges[1:], degrees, strict=False):
        unit, width = _reference(degree), right - left
        x = np.append(left + width * unit.nodes[:-1], right)
        built.append(Element(slice(first, first + degree + 1), x, width * unit.weights, unit.derivative / width))
        first += degree
    return built


def degree_needed(values: Array, tolerance: float) -> int:
    """The degree that holds these values at Chebyshev nodes, to a `tolerance` of their size."""
    series = np.abs(np.fft.rfft(np.append(values, values[-2:0:-1])).real)
    return int(np.flatnonzero(series > tolerance * series.max()).max(initial=0))
