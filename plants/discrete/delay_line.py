"""Transport as a line of cells that move one place at a time, so that a held input's jumps stay sharp."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from ...common import Array
from ...numerics import powers_applied, sampled_step
from ...numerics.interpolation import gauss_rule
from ...numerics.panels import Panels
from .state_space import PANEL_ORDER, StateSpace, require_values

FEWEST_CELLS, MOST_CELLS = 96, 400
Sources = Callable[[Array, float], tuple[Array, Array]]  # from the cells' centres and width: weights on z and on w


def cell_width(length: float, travel: float) -> float | None:
    """A whole fraction of the `travel` of one step; None if that takes too many cells."""
    width = travel / np.ceil(FEWEST_CELLS * travel / length - 1e-9)
    return width if length / width < MOST_CELLS + 1 else None


class _Move(NamedTuple):
    """A step is `moves` moves. Each acts on z, on w at its beginning, and on the rise of w over it."""

    moves: int
    transition: Array
    on_level: Array
    on_rise: Array


class DelayLine(StateSpace):
    """Cell 0 is at the inlet, x = L. `generator` and `drive` hold the sources alone, which act between the moves."""

    def __init__(self, length: float, speed: float, width: float, inflow: Array, sources: Sources) -> None:
        self.length, self.fixed, self._speed, self._width, self._inflow = length, [length], speed, width, inflow
        self.x = np.maximum(length - width * (np.arange(int(length / width + 1e-9) + 1) + 0.5), 0)
        self.generator, self.drive = sources(self.x, width)

    def rows(self, quantity: str, at: Array) -> Array:
        require_values(quantity, at)
        rows = np.eye(len(self.x), len(self.x) + len(self._inflow))[
            ((self.length - at) / self._width + 1e-9).astype(int)
        ]
        rows[at >= self.length] = np.append(0 * self.x, self._inflow)
        return rows

    def _move(self, dt: float) -> "_Move":
        size, cells = len(self.x), self._speed * dt / self._width
        moves = max(int(np.ceil(cells - 1e-6)), 1)
        share = cells / moves  # 1 at the usual step; any other smears the jumps
        half, before, after = sampled_step(self.generator, self.drive, dt / moves / 2, "linear")
        shifted = half @ ((1 - share) * np.eye(size) + share * np.eye(size, k=-1))
        entering, level = share * np.outer(half[:, 0], self._inflow), before + after
        on_rise = (shifted @ after + entering + level + after) / 2
        return _Move(moves, shifted @ half, shifted @ level + entering + level, on_rise)

    def step(self, dt: float) -> tuple[Array, Array, Array]:
        moves, move, on_level, on_rise = self._move(dt)
        transition, levels, rises, done = np.eye(len(move)), 0 * on_level, 0 * on_rise, 0
        for power in range(moves.bit_length()):  # `move` spans 2^power moves
            if moves >> power & 1:
                transition, levels = move @ transition, move @ levels + on_level
                rises, done = move @ rises + on_rise + done * on_level, done + 2**power
            on_rise = move @ on_rise + on_rise + 2**power * on_level
            move, on_level = move @ move, move @ on_level + on_level
        return transition, levels - rises / moves, rises / moves

    def pushed(self, dt: float, column: int, panels: Panels, values: Array) -> Array:
        """By the mean over each move."""
        moves, move, on_level, _ = self._move(dt)
        to_powers = np.linalg.inv(np.vander(gauss_rule(PANEL_ORDER)[0], increasing=True))
        integrals = polynomial.polyint(to_powers @ values.T) * panels.widths
        totals, begins = np.append(0, np.cumsum(integrals.sum(axis=0))), panels.interval + panels.begins
        edges = np.arange(panels.interval[-1] + 1) + np.linspace(0, 1, moves + 1)[:, None]
        within = np.searchsorted(begins, edges, "right") - 1
        fractions = (edges - begins[within]) / panels.widths[within]
        so_far = totals[within] + polynomial.polyval(fractions, integrals[:, within], tensor=False)
        responses = powers_applied(move, on_level[:, [column]], moves)[::-1, :, 0]
        return moves * np.diff(so_far, axis=0).T @ responses

    def spread(self, dt: float, source: Array) -> Array:
        (moves, move, _, _), spread = self._move(dt), 0 * source
        for _ in range(min(moves, 4 * len(self.x))):
            spread = move @ (spread + dt / moves / 2 * source) @ move.T + dt / moves / 2 * source
        return spread
