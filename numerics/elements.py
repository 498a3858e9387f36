"""Spectral elements: polynomials through Gauss-Lobatto nodes, joined at their edges."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.special import roots_jacobi

from ..common import Array
from .shapes import Shape, quadrature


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
        degree = len(self.x) - 1
        unit = (at - self.x[0]) / (self.x[-1] - self.x[0])
        return legendre.legvander(2 * unit - 1, degree) @ _reference(degree).to_series


class Projection:
    """Nodal values that keep a function's integral against each polynomial of an element, from its values at `points`.

    With no `shapes`, the function is smooth, and the points are the nodes. `area` weights the integrals.
    """

    def __init__(
        self, element: Element, shapes: Sequence[Shape], area: Callable[[Array], Array] = np.ones_like
    ) -> None:
        self.points = element.x
        self._matrices = []
        if not shapes:
            return
        # The weights, laid end to end, make a cell about each node.
        edges = np.append(element.x[0] + np.cumsum(element.weights) - element.weights, element.x[-1])
        self.points, weights = quadrature(shapes, edges)
        in_cells = np.eye(len(element.x))[np.searchsorted(edges[1:-1], self.points)]
        volumes = element.weights * area(element.x)
        for basis in (element.interpolation(self.points), in_cells):
            matrix = basis.T * weights * area(self.points)
            if not volumes[0]:  # the centre of a cylinder or a sphere hands its share on
                matrix[1] += matrix[0]
                matrix[0] = in_cells[:, 0] / in_cells[:, 0].sum()
            self._matrices.append(matrix / np.where(volumes, volumes, 1)[:, None])

    def __call__(self, values: Array) -> Array:
        return self._matrices[0] @ values if self._matrices else values

    def positive(self, values: Array) -> Array:
        """Where the polynomials would swing near zero or below it, the cells' means take their place."""
        projected = self(values)
        return projected if projected.min() >= values.min() / 2 else self._matrices[1] @ values


def build_elements(edges: Sequence[float], degrees: Sequence[int]) -> list[Element]:
    """Neighbours share the node at their edge."""
    built = []
    first = 0
    for left, right, degree in zip(edges, edges[1:], degrees, strict=False):
        unit = _reference(degree)
        width = right - left
        x = np.append(left + width * unit.nodes[:-1], right)
        built.append(Element(slice(first, first + degree + 1), x, width * unit.weights, unit.derivative / width))
        first += degree
    return built


def degree_needed(values: Array, tolerance: float) -> int:
    """The degree that holds these values at Chebyshev nodes, to a `tolerance` of their size."""
    series = np.abs(np.fft.rfft(np.append(values, values[-2:0:-1])).real)
    return int(np.flatnonzero(series > tolerance * series.max()).max(initial=0))
