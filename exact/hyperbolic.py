"""The transport plant with recirculation, and its kernel equation."""

from functools import lru_cache
from typing import ClassVar

import numpy as np
from scipy.linalg import get_lapack_funcs, solve_triangular

from .checks import Array, positive
from .coefficients import Coefficient, Profile, Surface, unpack_triangle
from .collocation import Collocation, chebyshev_interpolation, chebyshev_nodes, differentiation
from .hyperbolic_window import hyperbolic_weights
from .interpolation import gauss_rule
from .kernels import KernelGrid, converge
from .plant import Plant, WindowWeights

# Past these, undoing the transform cancels the digits that the estimate needs.
MAX_F = 64.0
MAX_G = 1e4


class HyperbolicPlant(Plant):
    """u_t = v u_x + g(x) u(0) + ∫_0^x f(x, y) u(y) dy on [0, L], with u(L) = U and the measurement Y = u(0).

    Args:
        g: a number, a function of an array of positions, or samples on a uniform grid of [0, L].
        f: a number, a function of two arrays (x, y), or a square array with `f[i, j]` at (x_i, y_j). Only y ≤ x
            matters; the rest of an array may be all zeros or all NaN.
        speed: v. The state moves from x = L to x = 0.
        length: L.
    """

    kind = "hyperbolic"
    dimensions: ClassVar[dict[str, int]] = {"g": 1, "f": 2}
    unit_horizon = 1.0
    unit_shortest_horizon = 1.0

    def __init__(self, g: Coefficient = 0.0, f: Coefficient = 0.0, speed: float = 1.0, length: float = 1.0) -> None:
        self.speed, self.length = positive("speed", speed), positive("length", length)
        self.time_scale, self.output_scale = positive("length / speed", self.length / self.speed), 1.0
        self._g = Profile("g", g, self.length, self.time_scale)
        self._f = Surface("f", f, self.length, self.time_scale * self.length)
        self.unit_coefficients = {"g": self._g, "f": self._f}
        self.sensors()  # a bad coefficient fails here, not in the middle of a job

    def unit_kernels(self, decay: float) -> KernelGrid:
        if decay:
            raise ValueError("decay is for parabolic plants: the hyperbolic error vanishes after length / speed.")
        largest_f, largest_g = np.abs(self._f.sampled(65)).max(), np.abs(self._g.sampled(65)).max()
        if largest_f > MAX_F or largest_g > MAX_G:
            raise ValueError(
                f"The plant is too unstable to resolve in float64: |f| L²/v reaches {largest_f:.3g} (limit "
                f"{MAX_F:g}) and |g| L/v reaches {largest_g:.3g} (limit {MAX_G:g}). Lower them, or shorten "
                "the domain."
            )
        return converge(self.second_order_kernels, float(np.sqrt(largest_f)))

    def second_order_kernels(self, cells: int, refinement: int) -> KernelGrid:
        """Solve k_x + k_y = f - ∫ f k, then l = k + ∫ k l and θ = p1 + ∫ k θ, by the trapezoid rule."""
        size = cells * refinement + 1
        h = 1 / (size - 1)
        direct = _march(unpack_triangle(self._f.sampled(size), size))
        gain = self._g.sampled(size) - direct[:, 0]
        columns, diagonal = direct[:, ::refinement], direct.diagonal()
        sources = np.column_stack(
            [columns * (1 - h / 2 * diagonal[::refinement]), gain - h / 2 * gain[0] * direct[:, 0]]
        )
        volterra = -h * direct
        np.fill_diagonal(volterra, 1 - h / 2 * diagonal)
        solved = solve_triangular(volterra, sources, lower=True, check_finite=False)[::refinement]
        return KernelGrid(columns[::refinement], solved[:, :-1], gain[::refinement], solved[:, -1])

    def unit_weights(self, horizon: float, points: int, samples: int, decay: float, terms: int | None) -> WindowWeights:
        if terms is not None:
            raise ValueError("terms is for parabolic plants: the hyperbolic formula has no series. Leave it out.")
        return hyperbolic_weights(self.unit_kernels(decay), horizon, points, samples)

    def unit_collocation(self, nodes: int) -> Collocation:
        x = chebyshev_nodes(nodes)
        y, quadrature = _volterra_quadrature(nodes)
        generator = differentiation(nodes) + (self._f(x, y)[:, None, :] @ quadrature)[:, 0]
        generator[:, 0] += self._g(x)
        return Collocation(x, generator, np.eye(nodes)[0], [nodes - 1])


@lru_cache(maxsize=2)
def _volterra_quadrature(nodes: int) -> tuple[Array, Array]:
    """Gauss points y[i, m] of [0, x_i], and their weights times the interpolation from the nodes."""
    x = chebyshev_nodes(nodes)
    points, weights = gauss_rule(3 * nodes // 4)
    y = np.outer(x, points)
    return y, np.outer(x, weights)[..., None] * chebyshev_interpolation(nodes, y)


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
        below = last - j
        solved = inverse[j:, j:] @ (carried[: below + 1] - source[j, j:])
        columns[j, j:] = solved
        carried[:below] = 2 * solved[:-1] - carried[:below]
        carried[below] = solved[-1]
    columns[:, last] = 0
    return columns.T
