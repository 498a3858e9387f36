"""Transport as a line of cells that move one place at a time, so that a held input's jumps stay sharp."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import block_diag

from ..common import Array
from ..numerics import sampled_step
from .state_space import StateSpace, require_values

FEWEST_CELLS, MOST_CELLS = 96, 400
Sources = Callable[[Array, float], tuple[Array, Array]]  # from the cells' centres and width: weights on z and on w


def cell_width(length: float, travel: float) -> float | None:
    """A whole fraction of the `travel` of one step; None if that takes too many cells."""
    width = travel / np.ceil(FEWEST_CELLS * travel / length - 1e-9)
    return width if length / width < MOST_CELLS + 1 else None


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

    def _move(self, dt: float) -> tuple[int, Array]:
        """The number of moves in a step, and one of them as a map of (z, w, the rise of w in a move)."""
        size, width = self.drive.shape
        cells = self._speed * dt / self._width
        moves = max(int(np.ceil(cells - 1e-6)), 1)
        share = cells / moves  # 1 at the usual step; any other smears the jumps
        half = np.eye(size + 2 * width)
        transition, before, after = sampled_step(self.generator, self.drive, dt / moves / 2, "linear")
        half[:size] = np.hstack([transition, before + after, after / 2])
        half[size : size + width, size + width :] = np.eye(width) / 2
        shift = np.asarray(block_diag((1 - share) * np.eye(size) + share * np.eye(size, k=-1), np.eye(2 * width)))
        shift[0, size : size + width] = share * self._inflow
        return moves, half @ shift @ half

    def step(self, dt: float) -> tuple[Array, Array, Array]:
        (moves, move), (size, width) = self._move(dt), self.drive.shape
        transition, on_level, on_rise = np.hsplit(np.linalg.matrix_power(move, moves)[:size], [size, size + width])
        return transition, on_level - on_rise / moves, on_rise / moves

    def spread(self, dt: float, source: Array) -> Array:
        moves, move = self._move(dt)
        move, spread = move[: len(self.x), : len(self.x)], 0 * source
        for _ in range(min(moves, 4 * len(self.x))):
            spread = move @ (spread + dt / moves / 2 * source) @ move.T + dt / moves / 2 * source
        return spread
