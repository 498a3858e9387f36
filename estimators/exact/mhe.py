"""The exact moving-horizon estimator and its kernels, in the user's units."""

from dataclasses import dataclass

import numpy as np

from ...common import Array, checks
from ...numerics import interpolate, uniform
from ...numerics.backstepping import kernel_at
from ...plants import Plant, require_plant
from ...plants.one_field import as_paper_plant
from ...plants.parts.conditions import SMOOTH_UNLESS_HELD
from ..estimator import checked_horizon
from .explicit import ExplicitEstimator


class ExactMHE(ExplicitEstimator):
    """The backstepping observer, solved explicitly over a moving horizon.

    The estimate is that of the observer PDE driven by the polynomial interpolants of the samples. Signals that the
    samples do not resolve (more than about 0.3 rad a sample) and coefficients with jumps cost accuracy.

    Args:
        plant: a `ParabolicPlant` or a `HyperbolicPlant`.
        horizon: T. The default is 0.1 length²/diffusivity for a parabolic plant, and length/speed for a hyperbolic one.
        points: the number of values in a profile, 3 to 1,025.
        samples: the number of samples in a window, 2 to 200,001; points × samples may not exceed 15 million.
        decay: parabolic only. The error then falls like exp(-(π² D/L² + decay) t).
        terms: parabolic only. The paper's formula is a sine series in x; cut it after this many terms, at most 256. By
            default it is summed in full.
        inputs: "smooth"; or "held", for a digital controller's zero-order hold. U[i] is then the input that acted
            *before* sample i, from sample i - 1 on, and Y[i] is read just before U changes again. If you leave it out,
            the input is held where the plant's `conditions` say so.
    """

    def __init__(
        self,
        plant: Plant,
        horizon: float | None = None,
        points: int = 65,
        samples: int = 101,
        decay: float = 0.0,
        terms: int | None = None,
        inputs: str = SMOOTH_UNLESS_HELD,
    ) -> None:
        horizon = checked_horizon(require_plant(plant), horizon)
        points, samples = checks.grid(points, samples)
        self.decay = checks.non_negative("decay", decay)
        self.terms = terms
        plant = as_paper_plant(plant)
        factors = plant.unit_factors(horizon / plant.time_scale, points, samples, self.decay * plant.time_scale, terms)
        plant.warn_if_narrow()
        super().__init__(plant, factors, horizon, samples, inputs)


@dataclass(frozen=True)
class Kernels:
    """The backstepping design on a uniform grid `x`.

    Attributes:
        direct: the kernel k of the backstepping transformation: `k[i, j] = k(x_i, x_j)` for j ≤ i, and zero above the
            diagonal.
        inverse: the kernel l of the inverse transformation, in the same form.
        gain: the observer's gain p1(x), which multiplies the error of the predicted measurement.
        theta: θ(x), that gain in the coordinates of the target system; see docs/mathematics.md. For a parabolic plant
            this is l(1, x).
    """

    x: Array
    direct: Array
    inverse: Array
    gain: Array
    theta: Array


def solve_kernels(plant: Plant, points: int = 65, decay: float = 0.0) -> Kernels:
    """Solve the plant's kernel equations; with `decay`, those of λ + decay."""
    plant = as_paper_plant(plant)
    x = uniform(checks.count("points", points, 2, checks.MAX_POINTS))
    unit = plant.unit_kernels(checks.non_negative("decay", decay) * plant.time_scale)
    direct, inverse = (kernel_at(kernel, x, x) / plant.length for kernel in (unit.direct, unit.inverse))
    gain, theta = interpolate(np.stack([unit.gain, unit.theta]), x) * plant.output_scale / plant.time_scale
    return Kernels(plant.length * x, direct, inverse, gain, theta)
