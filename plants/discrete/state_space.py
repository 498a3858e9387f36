"""A linear plant as ordinary differential equations, in the user's units."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache, partial

import numpy as np

from ...common import Array
from ...numerics import Collocation, chebyshev_interpolation, interpolation_matrix, noise_covariance, sampled_step
from ...numerics.panels import Panels
from ...numerics.shapes import Shape
from ...numerics.stepping import discretise
from ..parts.arguments import Reading

PANEL_ORDER = 7
KEPT_BYTES = 50e6


class StateSpace(ABC):
    """A linear plant, discretised in space: z' = generator @ z + drive @ w.

    A linear plant's `state_space` gives one. z holds the state at the nodes `x`, and w the signals that drive it. In
    the usual notation, `generator` is A and `drive` is B. A *row* is a row of [C D], so it acts on z and w joined.
    """

    x: Array
    length: float
    generator: Array
    drive: Array
    fixed: list[float]  # the positions whose values the inputs set
    leak: Array | None = None  # generator @ 1, without the rounding of that sum

    @abstractmethod
    def rows(self, quantity: str, at: Array) -> Array:
        """A row for the value, gradient or flux at each position."""

    @property
    def edges(self) -> Array:
        """The positions that bound the pieces within which a profile is smooth."""
        return np.unique([0, *self.x, self.length])

    def from_profile(self, points: int) -> Array:
        """The matrix that gives z from a profile on a uniform grid of that many `points`."""
        return interpolation_matrix(points, self.x / self.length, 8 if points > 16 else 4).toarray()

    def from_shape(self, shape: Shape) -> Array:
        """The state z of a profile that is given as a formula or a function."""
        return shape.at_nodes(self.x)

    def read(self, readings: Iterable[Reading]) -> Array:
        readings = list(readings)
        rows = np.zeros((len(readings), len(self.x) + self.drive.shape[1]))
        for quantity in {reading.quantity for reading in readings}:
            own = [index for index, reading in enumerate(readings) if reading.quantity == quantity]
            rows[own] = self.rows(quantity, np.array([readings[index].position for index in own]))
        return rows

    def step(self, dt: float) -> tuple[Array, Array, Array]:
        """Discretise in time, with w linear over a step of `dt`: a first-order hold.

        Returns the transition matrix, and the matrices that act on w at the step's beginning and at its end.
        """
        return sampled_step(self.generator, self.drive, dt, "linear", self.leak)

    def forced_response(self, dt: float, column: int, panels: Panels, values: Array) -> Array:
        """(step, state): what one entry of w adds over each step, from its `values` (panel, Gauss node)."""
        places = np.zeros(0, np.int64)
        forcing = np.zeros((0, len(self.x)))
        for level in range(panels.level.max(), -1, -1):
            transition, weights = self._panel_step(dt * 0.5**level, column)
            own = panels.level == level
            places = np.append(places, (panels.interval[own] << level) + panels.place[own])
            order = np.argsort(places)
            places = places[order]
            forcing = np.vstack([forcing, values[own] @ weights.T])[order]
            if level:  # each pair of halves becomes one panel
                places = places[::2] // 2
                forcing = forcing[::2] @ transition.T + forcing[1::2]
        return forcing

    @cached_property
    def _panel_step(self) -> Callable[[float, int], tuple[Array, Array]]:
        return lru_cache(int(KEPT_BYTES / self.generator.nbytes))(partial(_panel_step, self.generator, self.drive))

    def growth_rate(self) -> float:
        return float(np.linalg.eigvals(self.generator).real.max())

    def spread(self, dt: float, source: Array) -> Array:
        """The covariance that z gains in a step of `dt`, from white process noise with the covariance `source`."""
        return noise_covariance(self.generator, source, dt)


def _panel_step(generator: Array, drive: Array, dt: float, column: int) -> tuple[Array, Array]:
    size = dt * np.abs(drive[:, column]).max() + 1e-300
    transition, weights = discretise(generator, drive[:, [column]] / size, dt, PANEL_ORDER)
    return transition, size * weights[..., 0]


def require_values(quantity: str, at: Array) -> None:
    if quantity != "value" and len(at):
        raise ValueError(f"A hyperbolic plant has values, and no {quantity}; ask for values.")


class CollocatedSpace(StateSpace):
    """From a collocation with one driven node. `inflow` gives that node's value from w.

    `source` holds the weights on u and on w of a source at the nodes.
    """

    def __init__(
        self, model: Collocation, inflow: Array, length: float, time_scale: float, source: tuple[Array, Array]
    ) -> None:
        free = model.free
        (driven,) = model.driven
        self.x = length * model.x[free]
        self.length = length
        self.fixed = [length * float(model.x[driven])]
        self.generator = model.generator[np.ix_(free, free)] / time_scale + np.diag(source[0][free])
        self.drive = np.outer(model.generator[free, driven], inflow) / time_scale + source[1][free]
        identity = np.eye(len(model.x))
        self._to_nodes = np.hstack([identity[:, free], np.outer(identity[driven], inflow)])

    def rows(self, quantity: str, at: Array) -> Array:
        require_values(quantity, at)
        return chebyshev_interpolation(len(self._to_nodes), at / self.length) @ self._to_nodes
