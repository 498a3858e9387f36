"""A plant on a grid of nodes: the form that takes any plant, linear or not."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ...common import Array
from ...numerics.expressions import Expression, apply, number
from ...numerics.programs import Assembler
from ...numerics.shapes import Shape
from ..parts.arguments import Term, U

MAX_NODES = 2049


def lagrange(nodes: Array, at: float, width: int, derivative: int = 0) -> Array:
    """Weights on all the `nodes`, from the polynomial through the `width` that are nearest."""
    width = min(width, len(nodes))
    first = min(max(int(nodes.searchsorted(at)) - width // 2, 0), len(nodes) - width)
    near, weights = nodes[first : first + width], np.zeros(len(nodes))
    span = near[-1] - near[0] or 1.0
    closest = int(np.abs(near - at).argmin())
    if derivative == 0 and abs(near[closest] - at) < 1e-14 * span:
        weights[first + closest] = 1.0
        return weights
    powers = np.vander((near - at) / span, increasing=True)
    weights[first : first + width] = np.linalg.solve(powers.T, np.eye(width)[derivative]) / span**derivative
    return np.where(np.abs(weights) < 1e-13 * np.abs(weights).max(), 0, weights)


class Grid(ABC):
    """
    Attributes:
        x: the nodes.
        points: the position of each point, as `numerics.layout` calls them.
        geometry: the fields of a `Model` that the grid decides.
        checks: the terms that must stay finite on their points, each with the word for any sign that it must keep.
    """

    x: Array
    points: Array
    geometry: dict[str, Any]
    checks: list[tuple[Term, range, str]]

    def __init__(self, bounds: tuple[float, float]) -> None:
        self._clipped = U
        for operation, limit in zip(("maximum", "minimum"), bounds, strict=True):
            if np.isfinite(limit):
                self._clipped = apply(operation, self._clipped, number(limit))

    def within_bounds(self, expression: Expression) -> Expression:
        """A solver's trial may pass the bounds, beyond which a formula need not make sense."""
        return expression.substitute({"u": self._clipped})

    @staticmethod
    def assign_with_slope(assembler: Assembler, register: int, expression: Expression, points: range) -> None:
        assembler.assign(register, expression, points)
        assembler.assign(register + 1, expression.derivative("u"), points)

    def from_shape(self, shape: Shape) -> Array:
        """The nodes' values for a profile that is given as a formula or a function."""
        return shape.at_nodes(self.x)

    def heat_ratio(self, low: Array, high: Array, variables: dict[str, Any]) -> Array:
        return np.ones(len(self.x))

    @abstractmethod
    def assemble(self, assembler: Assembler) -> None: ...

    @abstractmethod
    def weights(self, quantity: str, position: float) -> Array:
        """On u, each cell's flux, and what enters at the two ends."""
