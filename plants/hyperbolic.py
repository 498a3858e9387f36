"""The transport plant with recirculation, and its kernel equation."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from ..common import Array, positive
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
from ..numerics.backstepping import Factors, KernelGrid, TransportFactors, converge, solve_hyperbolic, warn_if_too_short
from .arguments import Resolver, require_keys
from .plant import Plant
from .state_space import CollocatedSpace, StateSpace, signal_row

# Past these, undoing the transform cancels the digits that the estimate needs.
MAX_F = 64.0
MAX_G = 1e4
MAX_NODES = 200


class HyperbolicPlant(Plant):
    """u_t = v u_x + g(x) u(0) + ∫_0^x f(x, y) u(y) dy on [0, L], with u(L) = U and the measurement Y = u(0).

    Args:
        g: a number, a function of an array of positions, or samples on a uniform grid of [0, L].
        f: a number, a function of two arrays (x, y), or a square array with `f[i, j]` at (x_i, y_j). Only y ≤ x
            matters; the rest of an array may be all zeros or all NaN.
        speed: v. The state moves from x = L to x = 0.
        length: L.
        right: {"value": S}, to give the inflow another name than U, or a constant value.
        measurements: by name, {"value": x}, in place of Y. A plant that names its end has only these.
        parameters: names for numbers. A number or a coefficient may be a formula in them, as text.
    """

    kind = "hyperbolic"
    dimensions: ClassVar[dict[str, int]] = {"g": 1, "f": 2}
    unit_horizon = 1.0
    unit_shortest_horizon = 1.0
    has_delay = True

    def __init__(
        self,
        g: Coefficient = 0.0,
        f: Coefficient = 0.0,
        speed: float | str = 1.0,
        length: float | str = 1.0,
        *,
        right: Mapping[str, Any] | None = None,
        measurements: Mapping[str, Mapping[str, Any]] | None = None,
        parameters: Mapping[str, float] | None = None,
    ) -> None:
        self._arguments = {name: value for name, value in locals().items() if value is not self}
        resolver = Resolver(parameters)
        self.parameters = resolver.parameters
        self.speed, self.length = resolver.positive("speed", speed), resolver.positive("length", length)
        self.time_scale, self.output_scale = positive("length / speed", self.length / self.speed), 1.0
        self._g = Profile("g", resolver.coefficient("g", g), self.length, self.time_scale)
        self._f = Surface("f", resolver.coefficient("f", f, 2), self.length, self.time_scale * self.length)
        self.unit_coefficients = {"g": self._g, "f": self._f}
        self.sensors()  # a bad coefficient fails here, not in the middle of a job

        inflow = "U" if right is None else require_keys("right", right, ["value"], "{value: inlet}")["value"]
        self._inflow = "U" if right is None else resolver.signal("right: value", inflow)
        self.inputs = (self._inflow,) if isinstance(self._inflow, str) else ()
        if measurements is None:
            measurements = {"Y": {"value": 0.0}} if right is None else {}
        self.measurements = resolver.measurements(measurements, ("value",), self.length)
        if list(self.measurements.values()) != [("value", 0.0)]:
            self.beyond_backstepping = "its own measurements"
        elif not self.inputs:
            self.beyond_backstepping = "a constant right end"

    def state_space(self, dt: float, detail: float) -> StateSpace:
        """Enough nodes for tones of about 0.15 rad a sample, up to 200 rad over the length."""
        nodes = max(min(24 + 0.12 * self.time_scale / dt, 128), 36, 8 + 2.2 * self.length / detail)
        if nodes > MAX_NODES:
            raise ValueError(f"This plant needs more than the limit of {MAX_NODES} nodes. Use a longer correlation.")
        model = self._collocation(4 * int(np.ceil(nodes / 4)) + 1)
        return CollocatedSpace(model, signal_row(self._inflow, self.inputs), self.length, self.time_scale)

    @classmethod
    def check_decay(cls, decay: float) -> None:
        if decay:
            raise ValueError("decay is for parabolic plants: the hyperbolic error vanishes after length / speed.")

    def unit_kernels(self, decay: float) -> KernelGrid:
        self.require_backstepping()
        self.check_decay(decay)
        largest_f, largest_g = np.abs(self._f.square(65)).max(), np.abs(self._g.sampled(65)).max()
        if largest_f > MAX_F or largest_g > MAX_G:
            raise ValueError(
                f"The plant is too unstable to resolve in float64: |f| L²/v reaches {largest_f:.3g} (limit "
                f"{MAX_F:g}) and |g| L/v reaches {largest_g:.3g} (limit {MAX_G:g}). Lower them, or shorten "
                "the domain."
            )
        return converge(self.second_order_kernels, float(np.sqrt(largest_f)))

    def second_order_kernels(self, cells: int, refinement: int) -> KernelGrid:
        return solve_hyperbolic(self._g, self._f, cells, refinement)

    def unit_factors(self, horizon: float, points: int, samples: int, decay: float, terms: int | None) -> Factors:
        if terms is not None:
            raise ValueError("terms is for parabolic plants: the hyperbolic formula has no series. Leave it out.")
        kernels = self.unit_kernels(decay)
        return TransportFactors(kernels.direct, kernels.inverse, kernels.theta, points)

    def check_feedback(self, horizon: float, on_start: Array) -> None:
        warn_if_too_short(horizon, on_start)

    def unit_collocation(self, nodes: int) -> Collocation:
        self.require_backstepping()
        return self._collocation(nodes)

    def _collocation(self, nodes: int) -> Collocation:
        x = chebyshev_nodes(nodes)
        y, quadrature = _volterra_quadrature(nodes)
        generator = differentiation(nodes) + (self._f(x, y)[:, None, :] @ quadrature)[:, 0]
        generator[:, 0] += self._g(x)
        return Collocation(x, generator, np.eye(nodes)[0], [nodes - 1])


@lru_cache(maxsize=4)
def _volterra_quadrature(nodes: int) -> tuple[Array, Array]:
    """Gauss points y[i, m] of [0, x_i], and their weights times the interpolation from the nodes."""
    x = chebyshev_nodes(nodes)
    points, weights = gauss_rule(3 * nodes // 4)
    y = np.outer(x, points)
    return y, np.outer(x, weights)[..., None] * chebyshev_interpolation(nodes, y)
