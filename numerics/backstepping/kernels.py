"""Backstepping kernels to high order: Richardson extrapolation of second-order schemes, refined until it settles."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...common import Array
from .. import STENCIL, extend_above_diagonal, interpolation_matrix

FIRST_CELLS = 64
LAST_CELLS = 256
REFINEMENTS = (1, 2, 3)
TOLERANCE = 1e-7
WARN_ABOVE = 1e-5


class AccuracyWarning(UserWarning):
    """The result is usable, but less accurate than the documented figures."""


class KernelGrid(NamedTuple):
    """Kernels `[i, j]` at (x_i, y_j), the gain and θ, on a uniform grid of the unit domain."""

    direct: Array
    inverse: Array
    gain: Array
    theta: Array


def extrapolate(scheme: Callable[[int, int], KernelGrid], cells: int, corner: float = 1.0) -> tuple[KernelGrid, float]:
    """Cancel the h² and h⁴ errors of `scheme(cells, refinement)`, and estimate the relative error that is left.

    The estimate counts roughness near the far end of each edge `corner` times.
    """
    best = []
    error = 0.0
    for coarse, middle, fine in zip(*(scheme(cells, refinement) for refinement in REFINEMENTS), strict=True):
        fourth_order = (9 * fine - 4 * middle) / 5
        correction = (fourth_order - (4 * middle - coarse) / 3) / 8
        values = fourth_order + correction
        # The first column and the last row stay inside the triangle.
        edges = values if values.ndim == 1 else np.stack([values[:, 0], values[-1], values.diagonal()])
        roughness = np.abs(np.diff(edges, STENCIL))
        between_nodes = 1e-3 * max(roughness.max(), corner * roughness[..., -STENCIL:].max())
        error = max(error, (0.1 * np.abs(correction).max() + between_nodes) / (1 + np.abs(values).max()))
        best.append(values)
    return KernelGrid(*best), error


def converge(scheme: Callable[[int, int], KernelGrid], growth: float, corner: float = 1.0) -> KernelGrid:
    """Refine until the kernels settle. They come back continued above the diagonal, ready to interpolate."""
    tolerance = TOLERANCE * min(1.0, np.exp(7.0 - growth))  # large kernels magnify their own error
    cells = FIRST_CELLS
    kernels, error = extrapolate(scheme, cells, corner)
    while error > tolerance and cells < LAST_CELLS:
        cells *= 2
        kernels, error = extrapolate(scheme, cells, corner)
    if error > WARN_ABOVE:
        warnings.warn(
            f"The plant's coefficients are too rough for full accuracy: the kernels are good to about {10 * error:.0e}."
            " Smooth any jump over at least 2% of the length.",
            AccuracyWarning,
            stacklevel=4,
        )
    direct, inverse = extend_above_diagonal(np.stack([kernels.direct, kernels.inverse]))
    return KernelGrid(direct, inverse, kernels.gain, kernels.theta)


def kernel_at(kernel: Array, x: Array, y: Array) -> Array:
    """The kernel at (x[i], y[j]), and zero where y > x."""
    size = len(kernel)
    values = interpolation_matrix(size, x) @ (interpolation_matrix(size, y) @ kernel.T).T
    return np.where(y <= x[:, None], values, 0.0)
