"""The fixed part of a hyperbolic plant's f, and its integrals over y."""

from functools import cached_property

import numpy as np

from ...common import Array
from ...numerics import Surface
from ...numerics.expressions import Expression
from ...numerics.shapes import Shape, quadrature
from .arguments import Resolver
from .features import Feature, is_sharp

SLICES = (0.0, 0.37, 0.71, 1.0)  # of the length: where it is searched for narrow features


class Kernel:
    """f(x, y) = unit(x / length, y / length) / scale. Only a `formula` is searched for narrow features."""

    def __init__(
        self, unit: Surface, length: float, scale: float, formula: Expression | None, resolver: Resolver
    ) -> None:
        self._unit = unit
        self._length = length
        self._scale = scale
        self._formula = formula
        self._resolver = resolver

    def __call__(self, x: Array) -> Array:
        """At (x[i], min(x[i], x[j]))."""
        unit = x / self._length
        return self._unit(unit, np.minimum(unit[:, None], unit)) / self._scale

    def _along_y(self, x: float) -> list[Shape]:
        return [] if self._formula is None else [Shape(self._formula, self._resolver.values | {"x": x}, 0.0, x, "y")]

    @cached_property
    def features(self) -> list[Feature]:
        """Along y, and along x, where u takes on their shape."""
        if self._formula is None:
            return []
        values = self._resolver.values
        positions = [self._length * share for share in SLICES]
        shapes = [shape for x in positions[1:] for shape in self._along_y(x)]
        shapes += [Shape(self._formula, values | {"y": y}, y, self._length) for y in positions[:-1]]
        return [feature for shape in shapes if is_sharp(feature := Feature("f", shape))]

    def quadrature(self, x: float, breaks: Array) -> tuple[Array, Array]:
        """Points y from 0 to x, on panels that end at `breaks`; and their weights, times f(x, y)."""
        points, weights = quadrature(self._along_y(x) if self.features else [], breaks)
        values = self._unit(np.array([x / self._length]), points[None] / self._length)[0] if len(points) else points
        return points, weights * values / self._scale

    def on_cells(self, x: Array, edges: Array) -> Array:
        """∫ f(x[i], y) dy over each cell between `edges`, as far as it lies below x[i]. Cell j is about x[j]."""
        if not self.features:
            return self(x) * np.diff(np.minimum(edges, x[:, None]))
        rows = np.zeros((len(x), len(x)))
        for row, position in zip(rows, x.tolist(), strict=True):
            points, weights = self.quadrature(position, np.append(edges[edges < position], position))
            row += np.bincount(np.searchsorted(edges[1:-1], points), weights, len(x))
        return rows
