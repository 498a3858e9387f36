"""The parabolic kernel equations, to second order."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...common import Array
from .. import Profile
from .kernels import KernelGrid

# Rows are marched in stretches that are just wide enough for the triangle, and small enough to stay in cache.
STRETCH = 64
SHORTEST_STRETCH = 8


def solve_parabolic(reactions: Sequence[Profile], decay: float, cells: int, refinement: int) -> list[KernelGrid]:
    """March k_xx - k_yy = λ(y) k and l_xx - l_yy = -λ(x) l along their characteristics, for plants side by side."""
    stride = 2 * refinement  # the lattice of characteristics holds every other node
    sampled = np.column_stack([reaction.sampled(stride * cells + 1) for reaction in reactions])
    marched = np.ascontiguousarray(_march(sampled + decay, stride)[:, ::refinement].transpose(3, 2, 0, 1))
    kernels = marched.reshape(len(reactions), 2, -1).take(_by_y(cells), axis=2)
    return [KernelGrid(direct, inverse, direct[-1], inverse[-1]) for direct, inverse in kernels]


@lru_cache(maxsize=4)
def _by_y(cells: int) -> np.ndarray:
    """Where [i, j] stands in a flat array of [i, i - j]. Above the diagonal, it points to k(0, 0) = 0."""
    rows = np.arange(cells + 1)[:, None]
    return np.tril(rows * (cells + 2) - rows.T)


def _march(reaction: Array, stride: int) -> Array:
    """Entry [i / stride, b] holds (k, l) of each plant at x = i h, y = (i - 2 b) h, and zero where y ≤ 0."""
    steps = len(reaction) - 1
    plants = reaction.shape[1]
    half_step = reaction / (2 * steps**2)
    cell = 2 * plants
    diagonal = -np.cumsum(reaction[1:] + reaction[:-1], axis=0) / (4 * steps)  # from x = h on
    along_y = np.zeros((2, 2 * steps + 2, plants))  # the factors of k and of l, from y = 1 down, and zero from y = 0 on
    along_y[0, :steps] = 1 + half_step[:0:-1]
    along_y[1, :steps] = 1
    by_row = sliding_window_view(along_y, steps, axis=1)[:, steps:1:-1, :, ::2].swapaxes(2, 3)
    kept = np.zeros((steps // stride + 1, steps // 2 + 1, 2, plants))
    newest = np.zeros((2, 1, 2, plants))
    stretch = max(STRETCH // plants, SHORTEST_STRETCH)
    newest[1] = diagonal[0]
    for first in range(2, steps + 1, stretch):
        last = min(first + stretch, steps + 1)
        count = last - first
        width = (last - 1) // 2
        rows = np.zeros((count + 2, width + 1, 2, plants))
        rows[:2, : newest.shape[1]] = newest
        rows[2:, 0] = diagonal[first - 1 : last - 1, None]
        at_y = by_row[:, first - 2 : last - 2, :width]
        factor = np.empty((count, width, 2, plants))
        factor[:, :, 0] = at_y[0]
        np.multiply(at_y[1], 1 - half_step[first - 1 : last - 1, None], out=factor[:, :, 1])
        flat = rows.reshape(count + 2, -1)
        factor = factor.reshape(count, -1)
        for new, above, below, behind, weight in zip(
            flat[2:, cell:], flat[1:-1, :-cell], flat[1:-1, cell:], flat[:-2, :-cell], factor, strict=True
        ):
            np.add(above, below, new)
            new *= weight
            new -= behind
        wanted = rows[2 + -first % stride :: stride]
        kept[-(-first // stride) :][: len(wanted), : width + 1] = wanted
        newest = rows[-2:]
    return kept
