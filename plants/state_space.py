"""A plant as ordinary differential equations, in the user's units."""

from abc import ABC, abstractmethod
from collections.abc import Iterable

import numpy as np

from ..common import Array
from ..numerics import Collocation, chebyshev_interpolation, interpolation_matrix
from .arguments import Reading


class StateSpace(ABC):
    """z' = generator @ z + drive @ w, where z holds the values at the nodes `x`, and w the inputs and then a 1.

    A *row* acts on z and w, joined.
    """

    x: Array
    length: float
    generator: Array
    drive: Array
    fixed: list[float]  # the positions whose values the inputs set

    @abstractmethod
    def rows(self, quantity: str, at: Array) -> Array:
        """A row for the value, gradient or flux at each position."""

    def from_profile(self, points: int) -> Array:
        """The map to z from values on a uniform grid."""
        return interpolation_matrix(points, self.x / self.length, 8 if points > 16 else 4).toarray()

    def read(self, readings: Iterable[Reading]) -> Array:
        rows = [self.rows(quantity, np.array([position])) for quantity, position in readings]
        return np.vstack([np.zeros((0, len(self.x) + self.drive.shape[1])), *rows])


class CollocatedSpace(StateSpace):
    """From a collocation with one driven node. `inflow` gives that node's value from w."""

    def __init__(self, model: Collocation, inflow: Array, length: float, time_scale: float) -> None:
        free, (driven,) = model.free, model.driven
        self.x, self.length, self.fixed = length * model.x[free], length, [length * float(model.x[driven])]
        self.generator = model.generator[np.ix_(free, free)] / time_scale
        self.drive = np.outer(model.generator[free, driven], inflow) / time_scale
        identity = np.eye(len(model.x))
        self._to_nodes = np.hstack([identity[:, free], np.outer(identity[driven], inflow)])

    def rows(self, quantity: str, at: Array) -> Array:
        if quantity != "value" and len(at):
            raise ValueError(f"A hyperbolic plant has values, and no {quantity}; ask for values.")
        return chebyshev_interpolation(len(self._to_nodes), at / self.length) @ self._to_nodes


def signal_row(signal: float | str, inputs: tuple[str, ...]) -> Array:
    """The weights on w that give a signal."""
    row = np.zeros(len(inputs) + 1)
    row[inputs.index(signal) if isinstance(signal, str) else -1] = 1.0 if isinstance(signal, str) else signal
    return row
