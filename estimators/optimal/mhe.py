"""The least-squares moving-horizon estimator of a linear plant."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...common import Array, checks
from ...plants import Plant, Reading, Signals, require_plant
from ...plants.parts.conditions import LINEAR_UNLESS_HELD, between_samples
from ...plants.parts.starts import first_variables
from ..estimator import Estimator, checked_horizon
from ..least_squares import LeastSquaresMHE, Level, Noise, Outputs, Progress
from ..levels import Likelihood
from ..linear import LinearEstimator
from ..priors import Prior, sizes_at_ends
from ..streams import overflow_error
from ..tracks import Samples
from ..unknowns import first_guesses
from .filter import Filter
from .levels import likelihood
from .linearisation import LinearForm, start_errors
from .model import SampledModel
from .recursion import LinearRecursion
from .window import window_matrix

MAX_ENTRIES = 60_000_000
SETTLING_ROWS = 5000


class OptimalMHE(LeastSquaresMHE, LinearEstimator):  # pyright: ignore[reportIncompatibleVariableOverride]
    """The least-squares MHE of a linear plant. It takes every linear plant.

    Over a window, it minimises the weighted squares of the start's error, the disturbance and the measurement errors.
    The weight on the start, called the arrival cost, is the Kalman filter's. So the estimate equals that filter's, and
    is a linear function of the window.

    `Y` and `U` map the plant's names to arrays, or are DataFrames. For one measurement or one input, a plain array
    serves; for none, pass None. NaN in `Y` is a missing reading.

    Args:
        plant, horizon, points, samples: as for `ExactMHE`.
        noise: the standard deviation of one reading: a number, or a mapping from each measurement's name.
        disturbance: the strength q of the process noise. A source w is added to u_t, with E[w(x, t) w(x', t')] = q²
            exp(-(x - x')² / 2ℓ²) δ(t - t').
        correlation: its correlation length ℓ; by default a fifth of the plant's length.
        inputs: "linear", for linear interpolation between samples; or "held", as for `ExactMHE`. If you leave it out,
            the inputs are held where the plant's `conditions` say so.
        doubt: the standard deviation of the start's error. The first reading then corrects the start. Without `doubt`,
            the start counts as the estimate of a steady-state filter that has already used the first reading.
        reject: skip any reading that is more than this many standard deviations from its prediction.
        burst: the most readings of a sensor in a row that `reject` skips; 4 by default. After that the sensor is used
            again, so that a true step change is followed.
        prior: examples of the initial state, one in each row, whose mean and covariance are the prior when the start is
            None. A row holds each field at its `points`, then any lumps, then any unknowns.
        bias: the standard deviation of a slowly varying error of the model. That error is added to the state wherever
            the state is measured or reported, and does not enter the equation. A stream keeps its estimate of the bias
            from step to step. A single window begins with a bias of zero.
        bias_time, bias_length: the bias's correlation time and length; by default the plant's time scale and its
            length.

    Attributes:
        matrix, offset: the estimate is `matrix @ concatenate([start, *Y, *U]) + offset`, with the signals in the order
            of `plant.measurements` and `plant.inputs`. If the plant has formulas that are not linear in its inputs,
            their samples follow. The offset comes from the plant's constant signals. The matrix makes two
            approximations that the methods do not make. It evaluates a formula of t only at the samples. With `doubt`,
            it assumes that the start satisfies the Dirichlet boundary conditions.
        std: the steady-state standard deviation of the error, at each of the `points`.
    """

    def __init__(
        self,
        plant: Plant,
        horizon: float | None = None,
        points: int = 65,
        samples: int = 101,
        noise: Noise = 0.1,
        disturbance: float = 1e-3,
        correlation: float | None = None,
        inputs: str = LINEAR_UNLESS_HELD,
        doubt: float | None = None,
        reject: float | None = None,
        burst: int | None = None,
        prior: ArrayLike | None = None,
        bias: Level | None = None,
        bias_time: float | str | None = None,
        bias_length: float | None = None,
    ) -> None:
        if cause := require_plant(plant).needs_nonlinear:
            raise ValueError(
                f"OptimalMHE takes linear plants that are constant in time, and this one has {cause}. "
                "Use NonlinearMHE (--model nonlinear)."
            )
        horizon = checked_horizon(plant, horizon)
        (points, samples) = checks.grid(points, samples)
        if points * samples * (len(plant.measurements) + len(plant.linear.drives)) > MAX_ENTRIES:
            raise ValueError(f"The matrix would be past the limit of {MAX_ENTRIES:,} entries; use fewer samples.")
        grids = {"plant": plant, "horizon": horizon, "points": points, "samples": samples}
        levels = {"noise": noise, "disturbance": disturbance, "correlation": correlation, "doubt": doubt}
        levels |= {"bias": bias, "bias_time": bias_time, "bias_length": bias_length}
        inputs = between_samples(plant.conditions, inputs)
        self._configure(grids | levels | {"inputs": inputs, "reject": reject, "burst": burst, "prior": prior})
        Estimator.__init__(self, plant.length, horizon, points, samples)
        self.model = SampledModel(plant, horizon / (samples - 1), correlation, inputs, bias=self.levels.bias)
        self.form = LinearForm(self.model, points, lambda: self.kalman)
        self._use_form(self.form)
        self._rows = self.model.value_rows(self.x)
        if not self._has_auto:
            _ = self.matrix  # so that a plant which no filter can follow is refused here

    @cached_property
    def kalman(self) -> Filter:
        self.require_levels("a matrix, a window or a stream")
        return self._filter_of(None)

    def _filter_of(self, used: list[int] | None) -> Filter:
        levels = self.levels
        gate = {"reject": self.reject, "burst": self.burst}
        kalman = Filter(self.model, levels.noise, levels.disturbance, used, walks=levels.walks, **gate)
        if self.prior_rule.unknown_stds is not None:
            kalman.unknown_doubts = self.prior_rule.unknown_stds
        return kalman

    @cached_property
    def _window(self) -> tuple[Array, Array]:
        """The rows of the profile, and then those of the outputs. There is none while a level is `auto`."""
        rows = np.vstack([self._rows, self.model.reading_rows(self.plant.outputs.readings)])
        covariance = None if self.doubt is None else self.doubt**2 * start_errors(self.model)
        matrix, on_unknowns, offset = window_matrix(self.kalman, covariance, rows, self.form.from_start, self.samples)
        matrix.flags.writeable = False
        return matrix, offset + on_unknowns @ first_guesses(self.plant)

    @cached_property
    def matrix(self) -> Array:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self._window[0][: self.points]

    @cached_property
    def offset(self) -> Array:
        return self._window[1][: self.points]

    @cached_property
    def output_matrix(self) -> Array:
        return self._window[0][self.points :]

    @cached_property
    def output_offset(self) -> Array:
        return self._window[1][self.points :]

    @cached_property
    def _is_plain(self) -> bool:
        """Whether a window is the matrix on one reading and one input, and no more."""
        plant = self.plant
        is_single = len(plant.measurements) == len(plant.inputs) == len(plant.linear.drives) == 1
        return is_single and not self.doubt and not self.reject and not self.offset.any()

    @cached_property
    def std(self) -> Array:
        kalman = self.kalman
        rows = SETTLING_ROWS if self.plant.unknown else 1
        Y = np.zeros((rows, len(kalman.used)))
        W = np.zeros((rows, kalman.on_inputs.shape[1]))
        covariance = kalman.run(np.zeros(self.model.size), Y, W, self._rows[:0]).covariance
        unread = self.model.bias.unread_variances(self.plant.state_readings(self.x))
        return kalman.deviations(kalman.variances(self._rows, covariance) + unread)

    def __call__(self, start: ArrayLike, Y: Signals, U: Signals, *, left: ArrayLike | None = None) -> Array:
        if self._is_plain and left is None and (estimate := self._one_clean_window(start, Y, U)) is not None:
            return estimate
        return super().__call__(start, Y, U, left=left)

    __call__.__doc__ = LeastSquaresMHE.__call__.__doc__

    def _windows(self, start: Array, signals: list[Array]) -> Array:
        if self.reject or len(self.plant.linear.drives) > len(self.plant.inputs):
            return super()._windows(start, signals)
        with np.errstate(all="ignore"):
            estimate = self._advance(start, signals) + self.offset
        is_irregular = np.isnan(estimate).any(axis=-1)  # from missing readings
        if self.doubt:
            inputs = [signal[..., 0] for signal in signals[len(self.plant.measurements) :]]
            for end, term in self.plant.set_ends().items():
                first = dict(zip(self.plant.inputs, inputs, strict=True))
                value = term.expression.evaluate(first_variables(self.plant.resolver, first))
                is_irregular = is_irregular | (sizes_at_ends(start[..., -1 if end else 0] - value, self.doubt) > 0)
        for index in map(tuple, np.argwhere(is_irregular)):
            estimate[index] = self._one_window(start, signals, estimate.shape[:-1], index)
        if not np.isfinite(estimate).all():
            raise overflow_error()
        return estimate

    def _prior_for(self, start: Array | None, samples: Samples) -> Prior:
        return self.prior_rule(start, samples, self.levels) if len(samples) else Prior(np.zeros(self.model.size))

    def _values(self, start: Array | None, samples: Samples, at: Array | None) -> Array:
        if self._has_auto:
            return self._with_levels(self.levels, start, samples)._values(start, samples, at)
        rows = self._rows if at is None else self.model.value_rows(at)
        prior = self._prior_for(start, samples)
        values = self.kalman.along(self.model.record(samples), prior.mean, prior.covariance, rows).values
        if at is None and start is not None and prior.covariance is None:
            values[:1] = start
        return values

    def _outputs(
        self, start: Array | None, samples: Samples, readings: list[Reading], smooth: bool, progress: Progress | None
    ) -> Outputs:
        model = self.model
        record = model.record(samples)
        kalman = self.kalman
        prior = self._prior_for(start, samples)
        used = np.flatnonzero(~np.isnan(record.Y).all(axis=0)).tolist()
        if len(used) < len(kalman.used) and (start is None or prior.covariance is not None):
            kalman = self._filter_of(used)  # without the sensors that never read, the gain can settle
        rows = model.output_rows(readings)
        found = kalman.along(
            record, prior.mean, prior.covariance, rows, variances=True, smooth=smooth, progress=progress
        )
        innovations = np.zeros(record.Y.shape)
        innovations[:, kalman.used] = found.innovations
        std = kalman.deviations(np.asarray(found.variances) + model.unread_variances(readings))
        of_unknowns = np.asarray(found.covariance)[model.unknowns, model.unknowns]
        return Outputs(found.values, std, innovations, found.log_spread, kalman.unknown_doubts, of_unknowns)

    def recursion(self) -> LinearRecursion:
        return LinearRecursion(self.kalman, self.x, self.prior_rule, self.levels, echoes=self.doubt is None)

    def _suited_to(self, start: Array | None, samples: Samples) -> dict[str, Any]:
        if start is None and self.prior_rule.is_settled(start):
            return {}
        return {"doubt": self._doubt_from_record(start, samples)}

    def _doubt_from_record(self, start: Array | None, samples: Samples) -> float:
        return float(self._record_stds(start, samples)[0])

    def _likelihood(self, start: Array | None, samples: Samples, noise: Array) -> Likelihood:
        known = None
        if start is not None or self.plant.start is not None:
            mean, covariance, *_ = self._prior_for(start, samples)
            known = mean, 0 * start_errors(self.model) if covariance is None else covariance
        return likelihood(self.model, self.model.record(samples), known, noise)
