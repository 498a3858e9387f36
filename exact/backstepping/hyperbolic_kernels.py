"""The hyperbolic kernel equations, to second order."""

import numpy as np
from scipy.linalg import get_lapack_funcs, solve_triangular

from ...common import Array
from ..numerics import Profile, Surface
from .kernels import KernelGrid


def solve_hyperbolic(g: Profile, f: Surface, cells: int, refinement: int) -> KernelGrid:
    """Solve k_x + k_y = f - ∫ f k, then l = k + ∫ k l and θ = p1 + ∫ k θ, by the trapezoid rule."""
    size = cells * refinement + 1
    h = 1 / (size - 1)
    direct = _march(f.square(size))
    gain = g.sampled(size) - direct[:, 0]
    columns, diagonal = direct[:, ::refinement], direct.diagonal()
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
    source = np.ascontiguousarray(half * (f * (1 + half * on_diagonal)).T)
    system = -2 * half**2 * f
    np.fill_diagonal(system, 1 - half**2 * f.diagonal())
    system[last, last] = 1  # k(1, y) = 0, so the last row yields that row's integral instead
    # A trailing block of a triangular inverse is the inverse of the trailing block: one inverse serves every column.
    (invert,) = get_lapack_funcs(("trtri",), (system,))
    inverse = invert(system.T, overwrite_c=True)[0].T
    columns = np.zeros_like(f)
    carried = np.zeros(last + 1)  # by distance below the diagonal
    for j in range(last, -1, -1):
        known, right, solved = carried[: last + 1 - j], source[j, j:], columns[j, j:]
        np.subtract(known, right, right)
        np.matmul(inverse[j:, j:], right, solved)
        np.subtract(solved, known, known)
        known += solved
        known[-1] = solved[-1]
    columns[:, last] = 0
    return columns.T
