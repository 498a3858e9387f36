"""The least-squares moving-horizon estimator of a linear plant."""

from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ...common import Array, checks
from ...plants import Plant, Reading, Signals, require_plant
from ...plants.parts.starts import first_variables
from ..estimator import Estimator, checked_horizon
from ..least_squares import LeastSquaresMHE, Noise, Outputs, Progress
from ..levels import Likelihood
from ..linear import LinearEstimator
from ..priors import first_guesses, sizes_at_ends
from ..streams import overflow_error
from ..tracks import Samples
from .filter import Filter
from .levels import likelihood
from .model import Record, SampledModel
from .starts import at_rest, first_doubt, record_doubt, start_errors
from .stream import FilterStream
from .window import window_matrix

MAX_ENTRIES = 60_000_000
SETTLING_ROWS = 5000


class OptimalMHE(LeastSquaresMHE, LinearEstimator):  # pyright: ignore[reportIncompatibleVariableOverride]
    """Minimises the weighted squares of the arrival error, the disturbance and the measurement errors over a window.

    With the Kalman arrival cost this equals the Kalman filter, so it is one matrix. It takes every linear plant.
    `Y` and `U` map the plant's names to arrays, and a DataFrame serves; one measurement or one input may be a plain
    array, and none may be None. NaN in `Y` is a missing reading.

    Args:
        plant, horizon, points, samples: as for `ExactMHE`.
        noise: the standard deviation of one sample: a number, or a mapping from each measurement's name.
        disturbance: q. A source w is added to u_t, with E[w(x, t) w(x', t')] = q² exp(-(x - x')² / 2ℓ²) δ(t - t').
        correlation: ℓ; by default a fifth of the length.
        inputs: "linear", if straight lines join the samples, or "held", if U[i] stood from sample i - 1 to sample i.
        doubt: the standard deviation of the start's error, which the first sample then corrects. Without it, the start
            is taken for a settled estimate at the first sample, so that sample's `Y` is not used again.
        reject: skip a reading that is over this many standard deviations from its prediction. A sensor that stays so
            far off for more than four samples is believed, so a true step is followed.

    Attributes:
        matrix, offset: the estimate is `matrix @ concatenate([start, *Y, *U]) + offset`, with the signals in the
            order of `plant.measurements` and `plant.inputs`, and then any formulas that are not linear in the inputs.
            The offset comes from the plant's constant signals. The matrix knows a formula of t only at the samples;
            the methods follow it between them too. With `doubt`, it takes the start to meet the ends that are set.
        std: (points,), the standard deviation of the error once settled.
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
        inputs: str = "linear",
        doubt: float | None = None,
        reject: float | None = None,
    ) -> None:
        if cause := require_plant(plant).needs_nonlinear:
            raise ValueError(
                f"OptimalMHE takes linear plants that are constant in time, and this one has {cause}. "
                "Use NonlinearMHE (--model nonlinear)."
            )
        horizon, (points, samples) = checked_horizon(plant, horizon), checks.grid(points, samples)
        if points * samples * (len(plant.measurements) + len(plant.linear.drives)) > MAX_ENTRIES:
            raise ValueError(f"The matrix would be past the limit of {MAX_ENTRIES:,} entries; use fewer samples.")
        grids = {"plant": plant, "horizon": horizon, "points": points, "samples": samples}
        levels = {"noise": noise, "disturbance": disturbance, "correlation": correlation, "doubt": doubt}
        self._configure(grids | levels | {"inputs": inputs, "reject": reject})
        self._model = model = SampledModel(plant, horizon / (samples - 1), correlation, inputs)
        self._from_start = model.space.from_profile(points)
        self._rows = model.space.rows("value", np.linspace(0, plant.length, points))
        self._is_plain = False
        if self._has_auto:
            Estimator.__init__(self, plant.length, horizon, points, samples)
            return
        self._filter = self._filter_of(None)
        matrix, self.offset = self._window(samples)
        LinearEstimator.__init__(self, matrix, plant.length, horizon, samples=samples)
        is_single = len(plant.measurements) == len(plant.inputs) == len(plant.linear.drives) == 1
        self._is_plain = is_single and not self.offset.any() and not self.doubt and not reject

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name in ("matrix", "offset", "_filter", "_on_start"):
                self._require_levels("a matrix, a window or a stream")
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def _filter_of(self, used: list[int] | None) -> Filter:
        return Filter(self._model, self._levels.noise, self.disturbance, used, None, self._levels.walks, self.reject)

    @cached_property
    def std(self) -> Array:
        owner, model = self._filter, self._model
        rows = SETTLING_ROWS if self.plant.unknown else 1
        Y, W = np.zeros((rows, len(owner.used))), np.zeros((rows, owner.on_inputs.shape[1]))
        covariance = owner.run(np.zeros(model.size), Y, W, self._rows[:0]).covariance
        return owner.deviations(owner.variances(self._rows, covariance))

    def _doubt_covariance(self, size: float | None, misses: Array | None = None) -> Array | None:
        if size is None:
            return None
        return size**2 * start_errors(self._model, None if misses is None else sizes_at_ends(misses, size))

    def _window(self, samples: int) -> tuple[Array, Array]:
        doubt = self._doubt_covariance(self.doubt)
        matrix, on_unknowns, offset = window_matrix(self._filter, doubt, self._rows, self._from_start, samples)
        return matrix, offset + on_unknowns @ first_guesses(self.plant)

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

    def _first_state(self, start: Array | None, record: Record) -> Array:
        plant, inputs = self.plant, record.W[0, : len(self.plant.inputs)]
        space = self._model.space
        nodes = plant.stated_start(space.x, record.Y, inputs, space) if start is None else self._from_start @ start
        return at_rest(self._model, record) if nodes is None else np.append(nodes, first_guesses(plant))

    def _beginning(self, start: Array | None, record: Record) -> tuple[Array, Array | None]:
        """The first state, and the covariance that it has beyond a settled estimate's."""
        if not len(record.W):
            return np.zeros(self._model.size), None
        state, doubt = self._first_state(start, record), self.doubt
        first_sample = Samples(np.zeros(1), record.Y[:1], record.W[:1, : len(self.plant.inputs)])
        if doubt is None and (not self._is_settled_start(start) or self._is_contradicted(start, first_sample)):
            doubt = first_doubt(self._model, state, record, self._levels.noise)
        return state, self._doubt_covariance(doubt, self._misses_at_ends(start, record.W[0]) if doubt else None)

    def _first_surprises(self, samples: Samples) -> Array:
        if self._has_auto:  # a draft, which has no filter yet
            return np.zeros(0)
        record = self._model.record(samples.part(0, 1))
        owner = self._filter
        measured, is_present = owner.measured(record.Y[0], record.W[0])
        is_present &= ~owner.on_state[:, self._model.nodes :].any(axis=1)  # an unknown offset explains any miss
        return is_present * (measured - owner.on_state @ self._first_state(None, record)) / owner.steady.deviations

    def _values(self, start: Array | None, samples: Samples, at: Array | None) -> Array:
        if self._has_auto:
            return self._with_levels(self._levels, start, samples)._values(start, samples, at)
        record, rows = self._model.record(samples), self._rows if at is None else self._model.space.rows("value", at)
        state, doubt = self._beginning(start, record)
        values = self._filter.run(state, record.Y, record.W, rows, None, doubt, pushes=record.pushes).values
        if at is None and start is not None and doubt is None:
            values[:1] = start
        return values

    def _outputs(
        self, start: Array | None, samples: Samples, readings: list[Reading], smooth: bool, progress: Progress | None
    ) -> Outputs:
        model, record, owner = self._model, self._model.record(samples), self._filter
        state, doubt = self._beginning(start, record)
        used = np.flatnonzero(~np.isnan(record.Y).all(axis=0)).tolist()
        if len(used) < len(owner.used) and (start is None or doubt is not None):
            owner = self._filter_of(used)  # without the sensors that never read, the gain can settle
        rows = model.output_rows(readings)
        found = owner.run(state, record.Y, record.W, rows, record.steps, doubt, True, smooth, progress, record.pushes)
        innovations = np.zeros(record.Y.shape)
        innovations[:, owner.used] = found.innovations
        std, last = owner.deviations(np.asarray(found.variances)), np.asarray(found.covariance)
        of_unknowns = owner.unknown_doubts, last[model.nodes :, model.nodes :]
        return Outputs(found.values, std, innovations, found.log_spread, *of_unknowns)

    def _open_stream(self, start: Array | None) -> FilterStream:
        return FilterStream(self._filter, self.x, start, partial(self._beginning, start), self.doubt is None)

    def _suited_to(self, start: Array | None, samples: Samples) -> dict[str, Any]:
        return {} if start is None and self._is_settled_start(start) else {"doubt": self._record_doubt(start, samples)}

    def _record_doubt(self, start: Array | None, samples: Samples) -> float:
        record, everyone = self._model.record(samples), list(range(samples.Y.shape[1]))
        return record_doubt(self._model, self._first_state(start, record), record, everyone)

    def _likelihood(self, start: Array | None, samples: Samples, noise: Array) -> Likelihood:
        record, known = self._model.record(samples), None
        if start is not None or self.plant.start is not None:
            state, doubt = self._beginning(start, record)
            known = state, 0 * start_errors(self._model) if doubt is None else doubt
        return likelihood(self._model, record, known, noise)
