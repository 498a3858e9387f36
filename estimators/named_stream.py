"""The stream of an estimator that takes signals by name: uneven steps, many samples at once, and forecasts."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..common import Array, checks
from ..plants import Plant, Signals, by_name, columns, record_length
from .gate import is_skipped
from .state_files import State
from .streams import MOST_STEPS_AT_ONCE, Stream
from .tracks import Samples, Track, read_samples

Progress = Callable[[int], Any]  # called with the number of rows just done


class NamedStream(Stream):
    """Its clock is 0 at its first sample."""

    def __init__(self, plant: Plant, x: Array, dt: float, start: Array | None) -> None:
        self._plant, self._x, self._dt, self._start = plant, x, dt, start
        self._steps, self._delay = 0, 0.0  # uneven steps have added this much to the clock
        self._field_order: list[int] | None = None  # of its results, if that is not its plant's

    def _give_fields_as(self, fields: Sequence[str]) -> None:
        if self._plant.is_coupled:
            self._field_order = [self._plant.fields.index(name) for name in fields]

    def _in_field_order(self, values: Any) -> Any:
        """Of (..., field, position), or of None."""
        return values if self._field_order is None or values is None else values[..., self._field_order, :]

    def _ordered_track(self, track: Track) -> Track:
        return replace(track, values=self._in_field_order(track.values), std=self._in_field_order(track.std))

    @abstractmethod
    def step(self, y: Any, u: Any, *, left: float | None = None, dt: float | None = None) -> Array:
        """Take the next sample and return the estimate at its time. The first call gives the sample at time 0.

        `y` and `u` map names to numbers; one measurement or one input may be a plain number. NaN in `y` is a missing
        reading. `dt` is the time since the sample before, if that is not the estimator's own step. A bad sample raises
        ValueError and leaves the stream as it was.
        """

    @abstractmethod
    def _extend(self, samples: Samples, at: ArrayLike, flux_at: ArrayLike, progress: Progress | None) -> Track: ...

    @property
    @abstractmethod
    def _latest_inputs(self) -> Array: ...

    @property
    @abstractmethod
    def _runs(self) -> np.ndarray:
        """Of each sensor's readings outside the gate."""

    @property
    def time(self) -> float:
        """Of the latest sample."""
        return max(self._steps - 1, 0) * self._dt + self._delay

    @property
    def skipped(self) -> list[str]:
        """The measurements whose latest readings `reject` has skipped."""
        return [name for name, flag in zip(self._plant.measurements, is_skipped(self._runs), strict=True) if flag]

    def _delay_after(self, dt: float | None) -> float:
        if dt is None:
            return self._delay
        return self._delay + (checks.positive("dt", dt) - self._dt) * bool(self._steps)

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
        """Take many samples at once, and give what `track` would. `times` are on the stream's clock."""
        samples = read_samples(self._plant, Y, U, times, self._dt)
        if not len(samples):
            raise ValueError("The record has no samples; give at least one.")
        first = self._steps * self._dt + self._delay if times is None else float(np.asarray(times)[0])
        if (first <= self.time) if self._steps else (first != 0):
            raise ValueError(f"times must begin {f'after {self.time:g}' if self._steps else 'at 0'}, not at {first:g}.")
        samples, before = Samples(first + samples.times, samples.Y, samples.U), self._state()
        try:
            track = self._extend(samples, self._x if at is None else at, flux_at, progress)
        except BaseException:
            self._restore(before)
            raise
        return self._ordered_track(track)

    def _widen(self, usual: Samples) -> None:
        """Doubt the estimate, after a time in which the inputs were not known, by as much as the plant usually varies.

        `usual` holds the next sample, and then some earlier ones. A learned model has no covariance to widen.
        """

    def _count(self, samples: Samples) -> None:
        self._steps += len(samples)
        delay = float(samples.times[-1]) - (self._steps - 1) * self._dt
        self._delay = self._delay if abs(delay - self._delay) < 1e-9 * self._dt else delay

    def forecast(
        self, samples: int | Signals = None, U: Signals = None, *, at: ArrayLike | None = None, flux_at: ArrayLike = ()
    ) -> Track:
        """The state and its widening band over the coming samples. The stream stays as it was.

        `forecast(24)` holds the latest inputs for 24 samples. `forecast(U)` or `forecast(24, U)` takes those that are
        to come, as arrays or numbers. The band trusts them.
        """
        if not self._steps:
            raise ValueError("The stream has had no sample yet, so there is nothing to forecast from; call step first.")
        count: Any = samples
        if U is None and not isinstance(samples, Integral | float):
            count, U = None, samples
        plant = self._plant
        inputs = (
            list(self._latest_inputs) if U is None else by_name("U", U, plant.inputs, aliases=plant.resolver.aliases)
        )
        length = None if U is None else record_length(inputs, U)
        if (count is None and length is None) or (None not in (count, length) and count != length):
            raise ValueError("forecast takes a number of samples, or arrays of inputs; if both, they must agree.")
        count = checks.count("samples", length if count is None else count, 1, MOST_STEPS_AT_ONCE)
        times = self.time + self._dt * np.arange(1, count + 1)
        coming, before = (
            Samples(times, np.full((count, len(plant.measurements)), np.nan), columns(inputs, count)),
            self._state(),
        )
        try:
            return self._ordered_track(self._extend(coming, self._x if at is None else at, flux_at, None))
        finally:
            self._restore(before)

    def _state(self) -> State:
        start = {} if self._start is None else {"start": self._start}
        return start | {"steps": np.array(self._steps), "delay": np.array(self._delay)}

    def _restore(self, state: State) -> None:
        self._steps, self._delay = int(state["steps"]), float(state["delay"])
