"""The parabolic kernel equations, to second order."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...common import Array
from ..numerics import Profile
from .kernels import KernelGrid

# Rows are marched in stretches that are just wide enough for the triangle, and small enough to stay in cache.
STRETCH = 64


def solve_parabolic(reaction: Profile, decay: float, cells: int, refinement: int) -> KernelGrid:
    """March k_xx - k_yy = λ(y) k and l_xx - l_yy = -λ(x) l along their characteristics."""
    stride = 2 * refinement  # the lattice of characteristics holds every other node
    marched = _march(reaction.sampled(stride * cells + 1) + decay, stride)[:, ::refinement]
    direct, inverse = np.ascontiguousarray(marched.transpose(2, 0, 1)).reshape(2, -1).take(_by_y(cells), axis=1)
    return KernelGrid(direct, inverse, direct[-1], inverse[-1])


@lru_cache(maxsize=4)
def _by_y(cells: int) -> np.ndarray:
    """Where [i, j] stands in a flat array of [i, i - j]. Above the diagonal, it points to k(0, 0) = 0."""
    rows = np.arange(cells + 1)[:, None]
    return np.tril(rows * (cells + 2) - rows.T)


def _march(reaction: Array, stride: int) -> Array:
    """Entry [i / stride, b] holds (k, l) at x = i h, y = (i - 2 b) h, and zero where y ≤ 0."""
    steps = len(reaction) - 1
    half_step = reaction / (2 * steps**2)
    diagonal = np.append(0.0, -np.cumsum(reaction[1:] + reaction[:-1]) / (4 * steps))
    along_y = np.zeros((2, 2 * steps + 2))  # the factors of k and of l, from y = 1 down, and zero from y = 0 on
    along_y[0, :steps], along_y[1, :steps] = 1 + half_step[:0:-1], 1
    by_row = sliding_window_view(along_y, steps, axis=1)[:, steps:1:-1, ::2]
    kept = np.zeros((steps // stride + 1, steps // 2 + 1, 2))
    newest = np.zeros((2, 1, 2))
    newest[1] = diagonal[1]
    for first in range(2, steps + 1, STRETCH):
        last = min(first + STRETCH, steps + 1)
        count, width = last - first, (last - 1) // 2
        rows = np.zeros((count + 2, width + 1, 2))
        rows[:2, : newest.shape[1]], rows[2:, 0] = newest, diagonal[first:last, None]
        at_y = by_row[:, first - 2 : last - 2, :width]
        factor = np.empty((count, width, 2))
        factor[..., 0] = at_y[0]
        np.multiply(at_y[1], 1 - half_step[first - 1 : last - 1, None], out=factor[..., 1])
        flat = rows.reshape(count + 2, -1)
        for new, above, below, behind, weight in zip(
            flat[2:, 2:], flat[1:-1, :-2], flat[1:-1, 2:], flat[:-2, :-2], factor.reshape(count, -1), strict=True
        ):
            np.add(above, below, new)
            new *= weight
            new -= behind
        wanted = rows[2 + -first % stride :: stride]
        kept[-(-first // stride) :][: len(wanted), : width + 1] = wanted
        newest = rows[-2:]
    return kept
