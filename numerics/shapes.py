"""A formula of the position: its integrals, and where to cut it into smooth pieces, however narrow its features."""

from collections.abc import Mapping, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from ..common import Array
from .expressions import Expression
from .interpolation import gauss_rule
from .panels import smooth_panels

FORMULA_INTERVALS = 16  # to begin from; a function that cannot be bounded asks for more, as its `intervals`
ORDER = 8
SMOOTH_DEGREE = 48
PIECE_DEGREE = 24
MISFIT = 1e-4  # of the integral of the formula's size
NARROWEST = 1e-6  # of the whole; cuts that are closer are one


@cache
def _interpolation(degree: int) -> tuple[Array, Array]:
    """Chebyshev points that lie within [-1, 1], clear of a jump at an end, and the map from values to a series."""
    points = chebyshev.chebpts1(degree + 1)
    return points, np.linalg.inv(chebyshev.chebvander(points, degree))


class Shape:
    """`expression` as a function of its variable `name` on [left, right], with `values` for its other variables."""

    def __init__(
        self, expression: Expression, values: Mapping[str, Any], left: float, right: float, name: str = "x"
    ) -> None:
        self.expression = expression
        self._values = values
        self.left = left
        self.right = right
        self._name = name

    def __call__(self, x: Array) -> Array:
        return self.expression.evaluate({**self._values, self._name: x}) + np.zeros(np.shape(x))

    @cached_property
    def edges(self) -> Array:
        """Of panels on which it is smooth."""
        count = max(FORMULA_INTERVALS, *(getattr(part.payload, "intervals", 0) for part in self.expression.parts))
        width = (self.right - self.left) / count

        def variables(intervals: np.ndarray, fractions: Array) -> dict[str, Any]:
            return {**self._values, self._name: np.minimum(self.left + width * (intervals + fractions), self.right)}

        panels = smooth_panels(self.expression, self._name, count, variables)
        return np.append(self.left + width * (panels.interval + panels.begins), self.right)

    @cached_property
    def _samples(self) -> tuple[Array, Array, Array]:
        """The points of its quadrature, their weights, and its values there."""
        points, weights = quadrature([self], np.array([self.left, self.right]))
        return points, weights, np.nan_to_num(self(points), posinf=0, neginf=0)

    @property
    def extremes(self) -> tuple[float, float]:
        values = self(self._samples[0])
        return float(values.min()), float(values.max())

    def fits(self, left: float, right: float, degree: int) -> bool:
        """Whether a polynomial of this degree holds it between these positions."""
        points, weights, values = self._samples
        within = slice(*np.searchsorted(points, [left, right]))
        nodes, to_series = _interpolation(degree)
        series = to_series @ np.nan_to_num(self(left + (right - left) * (nodes + 1) / 2), posinf=0, neginf=0)
        fitted = chebyshev.chebval(2 * (points[within] - left) / (right - left) - 1, series)
        return bool(weights[within] @ np.abs(fitted - values[within]) <= self._allowed_misfit)

    @cached_property
    def _allowed_misfit(self) -> float:
        """A level must not hide a narrow feature that stands on it, so the misfit is set against what varies."""
        _, weights, values = self._samples
        level = np.median(self(np.linspace(self.left, self.right, 65)))
        varying = weights @ np.abs(values - np.nan_to_num(level, posinf=0, neginf=0))
        return float(MISFIT * varying + 1e-9 * weights @ np.abs(values))

    @cached_property
    def is_sharp(self) -> bool:
        """Whether it has a jump, a corner or a feature that is too narrow for one polynomial."""
        return self._name in self.expression.names and not self.fits(self.left, self.right, SMOOTH_DEGREE)

    def integrals(self, edges: Array) -> Array:
        """Between each pair of neighbouring `edges`."""
        points, weights = quadrature([self], edges)
        cells = np.clip(np.searchsorted(edges, points) - 1, 0, len(edges) - 2)
        return np.bincount(cells, weights * self(points), len(edges) - 1).astype(float)

    def at_nodes(self, x: Array) -> Array:
        """Its values at `x`; or, if it is sharp, its means over the cells about them."""
        if not self.is_sharp:
            return self(x)
        order = np.argsort(x)
        means = np.empty(len(x))
        edges = np.concatenate([[self.left], (x[order][1:] + x[order][:-1]) / 2, [self.right]])
        means[order] = self.integrals(edges) / np.diff(edges)
        return means


def quadrature(shapes: Sequence[Shape], breaks: Array) -> tuple[Array, Array]:
    """Gauss points and weights from the first of `breaks` to the last, on panels where every shape is smooth."""
    edges = np.unique(np.concatenate([breaks, *(shape.edges for shape in shapes)]).clip(breaks[0], breaks[-1]))
    (nodes, weights) = gauss_rule(ORDER)
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * nodes).ravel(), (widths * weights).ravel()


def smooth_cuts(shapes: Sequence[Shape], most: int) -> list[float] | None:
    """The fewest positions between which all the shapes are smooth; None if there are more than `most`."""
    shapes = [shape for shape in shapes if shape.is_sharp]
    if not shapes:
        return []
    edges = np.unique(np.concatenate([shape.edges for shape in shapes]))
    cuts = [float(edges[0])]
    first = 0
    narrowest = NARROWEST * (edges[-1] - edges[0])
    while len(cuts) <= most + 1:
        reached = first + 1
        too_far = len(edges)
        while too_far - reached > 1:
            tried = len(edges) - 1 if too_far == len(edges) else (reached + too_far) // 2
            if all(shape.fits(edges[first], edges[tried], PIECE_DEGREE) for shape in shapes):
                reached = tried
            else:
                too_far = tried
        reached = _at_the_jump(edges, first, reached)
        if edges[-1] - edges[reached] < narrowest:
            return cuts[1:]
        if edges[reached] - cuts[-1] > narrowest:
            cuts.append(float(edges[reached]))
        first = reached
    return None


def _at_the_jump(edges: Array, first: int, reached: int) -> int:
    """A piece that ends near a jump or a corner, where the panels shrink to nothing, is made to end on it."""
    is_tiny = np.diff(edges) < 1e-3 * NARROWEST * (edges[-1] - edges[0])
    is_near = np.abs(edges[1:] - edges[reached]) < 10 * MISFIT * (edges[reached] - edges[first])
    candidates = 1 + np.flatnonzero(is_tiny & is_near)
    return int(candidates[-1]) if candidates.size and candidates[-1] > first else reached
