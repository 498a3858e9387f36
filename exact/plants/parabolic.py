"""The reaction-diffusion plant and its kernel equations."""

from functools import partial
from typing import ClassVar

import numpy as np

from ...common import positive
from ..backstepping import KernelGrid, WindowWeights, converge, mode_count, parabolic_weights, solve_parabolic
from ..numerics import Coefficient, Collocation, Profile, chebyshev_nodes, differentiation
from .plant import Plant

# Past a factor of exp(MAX_GROWTH), undoing the transform cancels the digits that the estimate needs.
MAX_GROWTH = 14.0
# Near (1, 1) the kernels are extrapolated across the diagonal, and l_x(1, ·) magnifies that error.
CORNER_WEIGHT = 10.0


class ParabolicPlant(Plant):
    """u_t = D u_xx + λ(x) u on [0, L], with u(0) = 0, u(L) = U and the measurement Y = u_x(L).

    Args:
        reaction: λ, per unit of time. A number, a function of an array of positions, or samples on a uniform grid of
            [0, L]. Full accuracy needs a smooth λ.
        diffusivity: D.
        length: L.
    """

    kind = "parabolic"
    dimensions: ClassVar[dict[str, int]] = {"reaction": 1}
    unit_horizon = 0.1
    unit_shortest_horizon = 1e-3

    def __init__(self, reaction: Coefficient = 0.0, diffusivity: float = 1.0, length: float = 1.0) -> None:
        self.diffusivity = positive("diffusivity", diffusivity)
        self.length = self.output_scale = positive("length", length)
        self.time_scale = positive("length² / diffusivity", self.length * self.length / self.diffusivity)
        self._reaction = Profile("reaction", reaction, self.length, self.time_scale)
        self.unit_coefficients = {"reaction": self._reaction}
        self.sensors()  # a bad coefficient fails here, not in the middle of a job

    def unit_kernels(self, decay: float) -> KernelGrid:
        shifted = self._reaction.sampled(513) + decay
        rising, falling = (float(np.sqrt(np.maximum(sign * shifted, 0)).mean()) for sign in (1, -1))
        if rising + falling > MAX_GROWTH:
            cause, remedy = (
                ("too unstable", "Lower the reaction or the decay, or shorten the domain.")
                if rising > falling
                else ("too strongly damped", f"Set decay near {(decay - shifted.mean()) / self.time_scale:.3g}.")
            )
            raise ValueError(
                f"The plant is {cause} to resolve in float64: the mean of L·sqrt(|reaction + decay| / D) is "
                f"{rising + falling:.3g}, and the limit is {MAX_GROWTH:g}. {remedy}"
            )
        return converge(partial(self.second_order_kernels, decay), rising + falling, CORNER_WEIGHT)

    def second_order_kernels(self, decay: float, cells: int, refinement: int) -> KernelGrid:
        return solve_parabolic(self._reaction, decay, cells, refinement)

    def unit_weights(self, horizon: float, points: int, samples: int, decay: float, terms: int | None) -> WindowWeights:
        modes = mode_count(horizon, samples, terms)
        kernels = self.unit_kernels(decay)
        return parabolic_weights(kernels, self._reaction, horizon, points, samples, decay, modes, terms)

    def unit_collocation(self, nodes: int) -> Collocation:
        x, derivative = chebyshev_nodes(nodes), differentiation(nodes)
        return Collocation(x, derivative @ derivative + np.diag(self._reaction(x)), derivative[-1], [nodes - 1, 0])
