"""The transport plant with recirculation, and its kernel equation."""

from functools import lru_cache
from typing import ClassVar

import numpy as np

from ...common import Array, positive
from ..backstepping import KernelGrid, WindowWeights, converge, hyperbolic_weights, solve_hyperbolic
from ..numerics import (
    Coefficient,
    Collocation,
    Profile,
    Surface,
    chebyshev_interpolation,
    chebyshev_nodes,
    differentiation,
    gauss_rule,
)
from .plant import Plant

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
        return solve_hyperbolic(self._g, self._f, cells, refinement)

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
