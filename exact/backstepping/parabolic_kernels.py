"""The parabolic kernel equations, to second order."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...common import Array
from ..numerics import Profile
from .kernels import KernelGrid


def solve_parabolic(reaction: Profile, decay: float, cells: int, refinement: int) -> KernelGrid:
    """March k_xx - k_yy = λ(y) k and l_xx - l_yy = -λ(x) l along their characteristics."""
    stride = 2 * refinement  # the lattice of characteristics holds every other node
    marched = _march(reaction.sampled(stride * cells + 1) + decay)[::stride, ::refinement]
    rows = np.arange(cells + 1)[:, None]
    direct, inverse = np.tril(np.moveaxis(marched[rows, np.abs(rows - rows.T)], -1, 0))
    return KernelGrid(direct, inverse, direct[-1], inverse[-1])


def _march(reaction: Array) -> Array:
    """Entry [i, b] holds (k, l) at x = i h, y = (i - 2 b) h, and zero where y ≤ 0."""
    steps = len(reaction) - 1
    width = steps // 2
    half_step = reaction / (2 * steps**2)

    def along_y(values: Array) -> Array:
        padded = np.concatenate([np.zeros(steps + 1), values[1:]])
        return sliding_window_view(padded, steps + 1)[2:, -3::-2]

    factor = np.empty((steps - 1, width, 2))
    factor[..., 0] = along_y(1 + half_step)
    np.multiply(along_y(np.ones(steps + 1)), 1 - half_step[1:-1, None], out=factor[..., 1])
    kernels = np.zeros((steps + 1, width + 1, 2))
    kernels[1:, 0] = -np.cumsum(reaction[1:] + reaction[:-1])[:, None] / (4 * steps)
    flat = kernels.reshape(steps + 1, -1)
    for new, above, below, behind, weight in zip(
        flat[2:, 2:], flat[1:-1, :-2], flat[1:-1, 2:], flat[:-2, :-2], factor.reshape(steps - 1, -1), strict=True
    ):
        np.add(above, below, new)
        new *= weight
        new -= behind
    return kernels
