"""A formula as its mean over each cell of a grid, so that a narrow source gives all its heat and no more."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...common import Array
from ...numerics.backstepping import AccuracyWarning
from ...numerics.expressions import ONE, ZERO, Expression, apply, function_of
from ...numerics.panels import TooFastError
from ...numerics.shapes import Shape, quadrature, smooth_cuts
from ..parts.arguments import INPUT, PARAMETER, Resolver, X
from ..parts.features import MOST_CUTS

MOST_SLICES = 32
SLICES_A_FEATURE = 16
PROBED_STEPS = (0, 1, 3, 10, 30, 100, 300, 1000, 3000)


@dataclass(frozen=True, eq=False)
class _ByNode:
    values: Array

    def __call__(self, x: Array) -> Array:
        return np.pad(self.values, (len(x) - len(self.values)) // 2, "edge")  # a row of points may end in ghosts


def by_node(values: Array) -> Expression:
    return function_of(X, _ByNode(values))


def factors(expression: Expression, resolver: Resolver) -> tuple[Expression, Expression, Expression]:
    """Three whose product it is: one of x alone, one without x, and one in which x is mixed with what changes."""
    if "x" not in expression.names:
        return ONE, expression, ONE
    if resolver.is_constant(expression):
        return expression, ONE, ONE
    if expression.operation not in ("multiply", "divide"):
        return ONE, ONE, expression
    first, second = (factors(each, resolver) for each in expression.operands)
    join = Expression.__mul__ if expression.operation == "multiply" else Expression.__truediv__
    return join(first[0], second[0]), join(first[1], second[1]), join(first[2], second[2])


class CellMeans:
    """For the cells between `edges`, one about each node, weighted by `area`. `dt` is the time between samples."""

    def __init__(
        self, resolver: Resolver, edges: Array, dt: float, area: Callable[[Array], Array] = np.ones_like
    ) -> None:
        self._resolver = resolver
        self._edges = edges
        self._dt = dt
        self._area = area

    def __call__(self, expression: Expression, weight: Expression = ONE) -> Expression:
        """The mean of weight × expression, with u at the node's value. `weight` depends on x alone."""
        fixed, free, mixed = factors(expression, self._resolver)
        weight = weight * fixed
        if mixed.operation in ("add", "subtract", "negative"):
            return free * apply(mixed.operation, *(self(each, weight) for each in mixed.operands))
        slices = self._slices_for(mixed)
        if slices == 1:
            return expression if weight is ONE else free * by_node(self._shares(weight, 1)[:, 0]) * mixed
        total = ZERO
        widths = np.diff(self._edges)
        for index, share in enumerate(self._shares(weight, slices).T):
            middles = self._edges[:-1] + widths * (index + 0.5) / slices
            total += by_node(share) * mixed.substitute({"x": by_node(middles)})
        return free * total

    def harmonic(self, expression: Expression) -> Expression:
        """For a speed, whose inverse adds up to the time of travel."""
        fixed, free, mixed = factors(expression, self._resolver)
        return free / self(ONE / mixed, ONE / fixed)

    def _shares(self, weight: Expression, slices: int) -> Array:
        """(cell, slice): what each equal slice of a cell adds to the cell's mean of `weight`."""
        cells = len(self._edges) - 1
        shape = Shape(weight, self._resolver.values, self._edges[0], self._edges[-1])
        breaks = np.interp(np.arange(cells * slices + 1) / slices, np.arange(cells + 1), self._edges)
        points, weights = quadrature([shape], breaks)
        places = np.searchsorted(breaks[1:-1], points)
        weights = weights * self._area(points)
        totals = np.bincount(places, weights * shape(points), cells * slices).reshape(cells, slices)
        return totals / np.bincount(places // slices, weights, cells)[:, None]

    def _slices_for(self, mixed: Expression) -> int:
        """A feature that moves with time, an input or an unknown can have no edge of its own, so it gets samples."""
        if "x" not in mixed.names:
            return 1
        narrowest = self._narrowest(mixed)
        moves = any(self._moves(name) for name in mixed.names)
        needed = SLICES_A_FEATURE * np.diff(self._edges).max() / narrowest
        if needed > 4 * MOST_SLICES and moves:
            warnings.warn(
                f"A formula has a feature that moves, and is only {narrowest:.2g} wide, which this grid cannot follow. "
                "Widen it, or give more `nodes` (--nodes of `estimate`).",
                AccuracyWarning,
                stacklevel=2,
            )
        return 1 if narrowest == np.inf else MOST_SLICES

    def _moves(self, name: str) -> bool:
        return name == "t" or name.startswith(INPUT) or name.removeprefix(PARAMETER) in self._resolver.unknown

    def _narrowest(self, mixed: Expression) -> float:
        """The width of its narrowest feature, at some times and inputs; infinite if it is smooth at them all."""
        left = self._edges[0]
        right = self._edges[-1]
        narrowest = np.inf
        is_timed = any(map(self._moves, mixed.names))
        for number, steps in enumerate(PROBED_STEPS if is_timed else PROBED_STEPS[:1]):
            level = (1.0, (left + right) / 2, -1.0)[number % 3]
            values: dict[str, Any] = {name: level if name.startswith(INPUT) else 1.0 for name in mixed.names}
            shape = Shape(mixed, values | self._resolver.values | {"t": steps * self._dt}, left, right)
            try:
                cuts = smooth_cuts([shape], MOST_CUTS)
            except TooFastError:
                continue
            if cuts:
                narrowest = min(narrowest, np.diff(cuts).min(initial=right - left))
        return float(narrowest)
