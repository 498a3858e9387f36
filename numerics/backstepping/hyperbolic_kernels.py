"""The hyperbolic kernel equations, to second order."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.blas import dtpsv  # pyright: ignore[reportAttributeAccessIssue]

from ...common import Array
from .. import Profile, Surface
from .kernels import KernelGrid


def solve_hyperbolic(g: Profile, f: Surface, cells: int, refinement: int) -> KernelGrid:
    """Solve k_x + k_y = f - ∫ f k, then l = k + ∫ k l and θ = p1 + ∫ k θ, by the trapezoid rule."""
    size = cells * refinement + 1
    h = 1 / (size - 1)
    direct = _march(f.square(size))
    gain = g.sampled(size) - direct[:, 0]
    columns = direct[:, ::refinement]
    diagonal = direct.diagonal()
    sources = np.column_stack([columns * (1 - h / 2 * diagonal[::refinement]), gain - h / 2 * gain[0] * direct[:, 0]])
    volterra = -h * direct
    np.fill_diagonal(volterra, 1 - h / 2 * diagonal)
    solved = solve_triangular(volterra, sources, lower=True, check_finite=False)[::refinement]
    return KernelGrid(columns[::refinement], solved[:, :-1], gain[::refinement], solved[:, -1])


def _march(f: Array) -> Array:
    """The direct kernel, a column at a time from y = 1 down, by the implicit trapezoid rule along x - y = const."""
    last = len(f) - 1
    half = 0.5 / last
    on_diagonal = np.append(-half * np.cumsum((f.diagonal()[1:] + f.diagonal()[:-1])[::-1])[::-1], 0.0)
    # Counted from x = 1 down, each column's system is a leading block of one triangular matrix. Packed by columns,
    # that block is the start of the array, so nothing is copied or inverted.
    columns = np.multiply(f.T[::-1, ::-1], -half, order="C")
    system = 2 * half * columns
    np.fill_diagonal(system, 1 + half * columns.diagonal())
    system[0, 0] = 1  # k(1, y) = 0, so that row yields its integral instead
    packed = system[np.tri(last + 1, dtype=bool)]
    columns *= 1 + half * on_diagonal[::-1, None]
    carried = np.zeros(last + 1)  # its last entry is on the diagonal
    for size, column in enumerate(columns, 1):
        known = carried[-size:]
        solved = column[:size]
        solved += known
        dtpsv(size, packed, solved, overwrite_x=True)
        np.subtract(solved, known, known)
        known += solved
        known[0] = solved[0]
    columns = columns[::-1, ::-1]
    columns[:, last] = 0
    return np.ascontiguousarray(columns.T)
