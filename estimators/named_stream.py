"""The stream of every estimator that takes signals by name. It owns the clock, forecasts and saving."""

from collections.abc import Mapping
from dataclasses import replace
from math import isfinite
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..common import Array, checks
from ..plants import Plant, Signals, by_name, columns, record_length
from .outputs import Asked
from .recursion import Progress, Recursion, Sample
from .state_files import State
from .streams import MOST_STEPS_AT_ONCE, Stream
from .tracks import Samples, Track, read_sample, read_samples

NO_LEFT = 'left was given, but this estimator takes it as an input of the plant: build that with left={"value": "V"}.'


def _first_row(by_name: Mapping[str, Array] | None) -> dict[str, float]:
    return {name: float(values[0]) for name, values in (by_name or {}).items()}


class NamedStream(Stream):
    """Its clock is 0 at its first sample."""

    def __init__(self, recursion: Recursion, guess: Array | None) -> None:
        self._recursion = recursion
        self._guess = guess
        self._plant = recursion.plant
        self._shown = recursion.plant  # whose order its results have
        self._dt = recursion.dt
        self._has_single_signals = len(self._plant.measurements) == len(self._plant.inputs) == 1
        self._field_order: list[int] | None = None  # of its results, if that is not its plant's
        self._sample = Sample(0.0, 0.0, (), ())
        self._steps = 0
        self._delay = 0.0  # uneven steps have added this much to the clock
        self._latest: Any = None  # the filter's state, once there has been a step

    def give_results_as(self, plant: Plant) -> None:
        """Order the results' fields, lumps and unknowns as `plant` lists them. It must differ only in that order."""
        self._shown = plant
        is_same = plant.fields == self._plant.fields
        self._field_order = None if is_same else [self._plant.fields.index(name) for name in plant.fields]

    def _ordered(self, track: Track) -> Track:
        changes: dict[str, Any] = {}
        if self._field_order is not None:
            changes["values"] = track.values[:, self._field_order]
            changes["std"] = None if track.std is None else track.std[:, self._field_order]
        for key in ("unknown", "lumps", "outputs"):
            for part in (key, f"{key}_std"):
                if by_name := getattr(track, part):
                    changes[part] = {name: by_name[name] for name in getattr(self._shown, key) or by_name}
        return replace(track, **changes)

    def step(self, y: Any, u: Any, *, left: float | None = None, dt: float | None = None) -> Array:
        """Take the next sample and return the estimate at its time. The first call gives the sample at time 0.

        `y` and `u` map names to numbers; one measurement or one input may be a plain number. NaN in `y` is a missing
        reading. `dt` is the time since the sample before, if that is not the estimator's own step. A bad sample raises
        ValueError and leaves the stream as it was.
        """
        if left is not None:
            raise ValueError(NO_LEFT)
        recursion = self._recursion
        steps = self._steps
        delay = self._delay
        if dt is None:
            dt = self._dt
        else:
            dt = recursion.checked_step(dt)
            delay += dt - self._dt if steps else 0.0
        # A linear filter's whole step costs little more than a new `Sample`, and less than `read_sample`.
        sample = self._sample
        sample.time = steps * self._dt + delay
        sample.dt = dt
        if self._has_single_signals and isinstance(y, float) and isinstance(u, float) and isfinite(y + u):
            sample.readings = (y,)
            sample.inputs = (u,)
        else:
            sample.readings, sample.inputs = read_sample(self._plant, y, u)

        self._latest = recursion.step(self._latest, sample) if steps else recursion.start(self._guess, sample)
        self._steps = steps + 1
        self._delay = delay
        estimate = recursion.estimate(self._latest)
        return estimate if self._field_order is None else estimate[self._field_order]

    def extend(
        self,
        Y: Signals,
        U: Signals,
        *,
        times: ArrayLike | None = None,
        at: ArrayLike | None = None,
        flux_at: ArrayLike = (),
        progress: Progress | None = None,
    ) -> Track:
        """Take many samples at once, as `track` does. `times` count from the stream's very first sample."""
        samples = read_samples(self._plant, Y, U, times, self._dt)
        if not len(samples):
            raise ValueError("The record has no samples; give at least one.")
        first = self._steps * self._dt + self._delay if times is None else float(np.asarray(times)[0])
        if (first <= self.time) if self._steps else (first != 0):
            raise ValueError(f"times must begin {f'after {self.time:g}' if self._steps else 'at 0'}, not at {first:g}.")
        samples = replace(samples, times=first + samples.times)
        self._latest, track = self._along(samples, at, flux_at, progress)
        self._move_clock(samples)
        return track

    def _along(
        self, samples: Samples, at: ArrayLike | None, flux_at: ArrayLike, progress: Progress | None
    ) -> tuple[Any, Track]:
        asked = Asked(self._plant, self._recursion.x if at is None else at, flux_at)
        if self._steps:
            samples = samples.after(self.time, self._recursion.inputs(self._latest))
        state, track = self._recursion.along(self._guess, self._latest, samples, asked, progress)
        return state, self._ordered(track)

    def _move_clock(self, samples: Samples) -> None:
        if self._recursion.has_fixed_step:
            self._steps = round(samples.times[-1] / self._dt) + 1
            return
        self._steps += len(samples)
        delay = float(samples.times[-1]) - (self._steps - 1) * self._dt
        if abs(delay - self._delay) >= 1e-9 * self._dt:
            self._delay = delay

    def forecast(
        self, samples: int | Signals = None, U: Signals = None, *, at: ArrayLike | None = None, flux_at: ArrayLike = ()
    ) -> Track:
        """Predict the state over the coming samples, with its growing uncertainty. The stream stays as it was.

        `forecast(24)` keeps the inputs at their latest values for 24 samples. To give the coming inputs, as arrays or
        numbers, call `forecast(U)` or `forecast(24, U)`. The standard deviations take those inputs as exact.
        """
        self._require_a_sample("forecast from")
        count: Any = samples
        if U is None and not isinstance(samples, Integral | float):
            count = None
            U = samples
        plant = self._plant
        if U is None:
            inputs = list(self._recursion.inputs(self._latest))
            length = None
        else:
            inputs = by_name("U", U, plant.inputs, aliases=plant.resolver.aliases)
            length = record_length(inputs, U)
        if (count is None and length is None) or (None not in (count, length) and count != length):
            raise ValueError("forecast takes a number of samples, or arrays of inputs; if both, they must agree.")
        count = checks.count("samples", length if count is None else count, 1, MOST_STEPS_AT_ONCE)
        times = self.time + self._dt * np.arange(1, count + 1)
        coming = Samples(times, np.full((count, len(plant.measurements)), np.nan), columns(inputs, count))
        _, track = self._along(coming, at, flux_at, progress=None)
        self._recursion.check_forecast(count)
        return track

    def widen(self, Y: Signals, U: Signals) -> None:
        """Inflate the covariance by as much as the plant usually varies, after a time with unknown inputs.

        `Y` and `U` hold the next sample first, and then some earlier samples, which show the usual variation. The next
        sample is not consumed. A learned model has no covariance, so its stream stays as it was.
        """
        self._require_a_sample("widen")
        usual = read_samples(self._plant, Y, U, None, self._dt)
        self._latest = self._recursion.widened(self._latest, replace(usual, times=self.time + usual.times))

    def _require_a_sample(self, purpose: str) -> None:
        if not self._steps:
            raise ValueError(f"The stream has had no sample yet, so there is nothing to {purpose}; call step first.")

    @property
    def time(self) -> float:
        """The time of the latest sample, counted from the first."""
        return max(self._steps - 1, 0) * self._dt + self._delay

    @property
    def skipped(self) -> list[str]:
        """The measurements whose latest readings were skipped as outliers."""
        if not self._steps:
            return []
        flags = self._recursion.skipped(self._latest)
        return [name for name, flag in zip(self._plant.measurements, flags, strict=True) if flag]

    def _read(self) -> Track:
        return self._ordered(self._recursion.read(self._latest) if self._steps else self._recursion.read_before_start())

    @property
    def std(self) -> Array:
        """The standard deviation of the latest estimate's error, which grows while readings are missing."""
        track = self._read()
        return np.full(track.values.shape[1:], np.inf) if track.std is None else track.std[0]

    @property
    def unknown(self) -> dict[str, float]:
        """The latest estimate of each unknown."""
        return _first_row(self._read().unknown)

    @property
    def unknown_std(self) -> dict[str, float]:
        """The standard deviation of the error of each unknown's latest estimate."""
        return _first_row(self._read().unknown_std)

    @property
    def lumps(self) -> dict[str, float]:
        """The latest estimate of each lump of a coupled plant."""
        return _first_row(self._read().lumps)

    @property
    def lumps_std(self) -> dict[str, float]:
        """The standard deviation of the error of each lump's latest estimate."""
        return _first_row(self._read().lumps_std)

    @property
    def outputs(self) -> dict[str, float]:
        """The latest estimate of each of the plant's outputs."""
        return _first_row(self._read().outputs)

    @property
    def outputs_std(self) -> dict[str, float]:
        """The standard deviation of the error of each output's latest estimate."""
        return _first_row(self._read().outputs_std)

    def _state(self) -> State:
        arrays = {"steps": np.array(self._steps), "delay": np.array(self._delay)}
        if self._guess is not None:
            arrays["start"] = self._guess
        if self._steps:
            arrays |= self._recursion.stored(self._latest)
        return arrays

    def _restore(self, state: State) -> None:
        self._steps = int(state["steps"])
        self._delay = float(state["delay"])
        self._latest = self._recursion.restored(state) if self._steps else None
