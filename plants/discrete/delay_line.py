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

FEWEST_CELLS = 96
MOST_CELLS = 400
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

    def then(self, later: "_Move") -> "_Move":
        """Both in turn, where each holds the effect of all its moves. By the later, w has risen `self.moves` times."""
        return _Move(
            self.moves + later.moves,
            later.transition @ self.transition,
            later.transition @ self.on_level + later.on_level,
            later.transition @ self.on_rise + later.on_rise + self.moves * later.on_level,
        )


class DelayLine(StateSpace):
    """Cell 0 is at the inlet, x = L. `generator` and `drive` hold the sources alone, which act between the moves."""

    def __init__(self, length: float, speed: float, width: float, inflow: Array, sources: Sources) -> None:
        self.length = length
        self.fixed = [length]
        self._speed = speed
        self._width = width
        self._inflow = inflow
        self.x = np.maximum(length - width * (np.arange(int(length / width + 1e-9) + 1) + 0.5), 0)
        self.generator, self.drive = sources(self.x, width)

    def rows(self, quantity: str, at: Array) -> Array:
        require_values(quantity, at)
        cells = ((self.length - at) / self._width + 1e-9).astype(int)
        rows = np.eye(len(self.x), len(self.x) + len(self._inflow))[cells]
        rows[at >= self.length] = np.append(0 * self.x, self._inflow)
        return rows

    @property
    def edges(self) -> Array:
        return np.unique(np.maximum(self.length - self._width * np.arange(len(self.x) + 1), 0))

    def _move(self, dt: float) -> "_Move":
        """Strang's splitting (1968): the sources act for half a move, the cells shift, and the sources act again."""
        size = len(self.x)
        cells = self._speed * dt / self._width
        moves = max(int(np.ceil(cells - 1e-6)), 1)
        courant = cells / moves  # 1 at the usual step; any other smears the jumps
        shift = (1 - courant) * np.eye(size) + courant * np.eye(size, k=-1)
        half, on_first, on_last = sampled_step(self.generator, self.drive, dt / moves / 2, "linear")
        after_shift = half @ shift
        entering = courant * np.outer(half[:, 0], self._inflow)
        on_steady = on_first + on_last
        on_level = after_shift @ on_steady + entering + on_steady
        on_rise = (after_shift @ on_last + entering + on_steady + on_last) / 2
        return _Move(moves, after_shift @ half, on_level, on_rise)

    def step(self, dt: float) -> tuple[Array, Array, Array]:
        """All the moves of a step, by repeated doubling."""
        block = self._move(dt)
        moves = block.moves
        block = block._replace(moves=1)
        total = _Move(0, np.eye(len(self.x)), 0 * block.on_level, 0 * block.on_rise)
        while block.moves <= moves:
            if moves & block.moves:
                total = total.then(block)
            block = block.then(block)
        return total.transition, total.on_level - total.on_rise / moves, total.on_rise / moves

    def forced_response(self, dt: float, column: int, panels: Panels, values: Array) -> Array:
        """By the formula's mean over each move: its running integral, taken at the moves' edges."""
        moves, move, on_level, _ = self._move(dt)
        to_powers = np.linalg.inv(np.vander(gauss_rule(PANEL_ORDER)[0], increasing=True))
        integrals = polynomial.polyint(to_powers @ values.T) * panels.widths
        before_panel = np.append(0, np.cumsum(integrals.sum(axis=0)))
        begins = panels.interval + panels.begins
        edges = np.arange(panels.interval[-1] + 1) + np.linspace(0, 1, moves + 1)[:, None]
        within = np.searchsorted(begins, edges, "right") - 1
        fractions = (edges - begins[within]) / panels.widths[within]
        so_far = before_panel[within] + polynomial.polyval(fractions, integrals[:, within], tensor=False)
        responses = powers_applied(move, on_level[:, [column]], moves)[::-1, :, 0]
        return moves * np.diff(so_far, axis=0).T @ responses

    def spread(self, dt: float, source: Array) -> Array:
        moves, move, _, _ = self._move(dt)
        half_push = dt / moves / 2 * source
        spread = 0 * source
        for _ in range(min(moves, 4 * len(self.x))):  # by then the earliest forcing have left
            spread = move @ (spread + half_push) @ move.T + half_push
        return spread
