"""The exact moving-horizon estimator and its kernels, in the user's units."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ...common import Array, checks
from ..backstepping import kernel_at
from ..numerics import interpolate, uniform
from ..plants import Plant, require_plant
from .linear import LinearEstimator
from .streams import RecursiveStream, Stream


class ExactMHE(LinearEstimator):
    """The backstepping observer, solved explicitly over a moving horizon.

    The estimate is that of the observer PDE driven by the polynomial interpolants of the samples. Signals that the
    samples do not resolve (more than about 0.3 rad a sample) and coefficients with jumps cost accuracy.

    Args:
        plant: a `ParabolicPlant` or a `HyperbolicPlant`.
        horizon: T. By default 0.1 length²/diffusivity, or length/speed.
        points: values in a profile, 3 to 1,025.
        samples: values in a window, 2 to 200,001; points × samples may not pass 15 million.
        decay: parabolic only. The error then falls like exp(-(π² D/L² + decay) t).
        terms: parabolic only. Cut the sine series after this many terms, at most 256. By default it is summed in full.
    """

    def __init__(
        self,
        plant: Plant,
        horizon: float | None = None,
        points: int = 65,
        samples: int = 101,
        decay: float = 0.0,
        terms: int | None = None,
    ) -> None:
        self.plant = require_plant(plant)
        horizon = checks.positive("horizon", plant.unit_horizon * plant.time_scale if horizon is None else horizon)
        points, samples = checks.grid(points, samples)
        self.decay, self.terms = checks.non_negative("decay", decay), terms
        unit_horizon = horizon / plant.time_scale
        if not 1e-9 <= unit_horizon <= 1e9:
            raise ValueError(
                f"horizon = {horizon:g} is over a billion times apart from the plant's time scale, "
                f"{plant.time_scale:g}; check its units."
            )
        weights = plant.unit_weights(unit_horizon, points, samples, self.decay * plant.time_scale, terms)
        on_y, on_u, *on_left = weights.signals
        matrix = np.hstack([weights.start, plant.output_scale * on_y, on_u])
        super().__init__(matrix, plant.length, horizon, *on_left)
        self._modal = weights.modal and replace(
            weights.modal, entering=weights.modal.entering * [plant.output_scale, 1, 1]
        )

    def stream(self, start: ArrayLike) -> Stream:
        if self._modal is None:
            return super().stream(start)
        return RecursiveStream(self._one_start(start), self._on_start, self._on_signals, self._modal)


@dataclass(frozen=True)
class Kernels:
    """The backstepping design on a uniform grid `x`.

    Attributes:
        direct: `k[i, j] = k(x_i, x_j)` for j ≤ i, and zero above the diagonal.
        inverse: l, likewise.
        gain: the observer's gain p1.
        theta: θ, the gain as the target system sees it. For a parabolic plant this is l(1, x).
    """

    x: Array
    direct: Array
    inverse: Array
    gain: Array
    theta: Array


def solve_kernels(plant: Plant, points: int = 65, decay: float = 0.0) -> Kernels:
    """Solve the plant's kernel equations; with `decay`, those of λ + decay."""
    plant = require_plant(plant)
    x = uniform(checks.count("points", points, 2, checks.MAX_POINTS))
    unit = plant.unit_kernels(checks.non_negative("decay", decay) * plant.time_scale)
    direct, inverse = (kernel_at(kernel, x, x) / plant.length for kernel in (unit.direct, unit.inverse))
    gain, theta = interpolate(np.stack([unit.gain, unit.theta]), x) * plant.output_scale / plant.time_scale
    return Kernels(plant.length * x, direct, inverse, gain, theta)
