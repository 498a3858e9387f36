"""A model of a plant file, sample by sample."""

import warnings
from math import isclose, isfinite
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ...common import Array, checks
from ...estimators import Track
from ...estimators.gate import is_skipped, runs_after
from ...estimators.named import refuse_left
from ...estimators.named_stream import NamedStream, Progress
from ...estimators.state_files import State
from ...estimators.streams import MOST_STEPS_AT_ONCE, overflow_error
from ...estimators.tracks import Samples, read_sample
from ...plants import Plant, columns
from ...plants.parts.faults import LONGEST_RUN
from ..binding import OutsideFamilyWarning
from .channels import MATURE, Channels, Scaling, own_start
from .rollout import Network, first_inputs, in_units

OFF_THE_STEP = 0.1  # of a step: how far a sample's time may be from the model's own
ARRAYS = ("readings", "drives", "handed", "first", "latest", "sample", "outside")


class Bound(Protocol):
    """What a stream needs of its estimator."""

    plant: Plant
    channels: Channels
    network: Network
    outputs: Scaling
    drive_scaling: Scaling
    parameters: Array
    reject: float | None
    x: Array
    dt: float

    @property
    def why_no_bands(self) -> str | None: ...

    def readout(self, at: Array) -> Array: ...

    def first_state(self, start: Array | None, samples: Samples) -> Array | None: ...

    def as_track(self, values: Array, std: Array, at: ArrayLike) -> Track: ...

    def check_record(self, samples: Samples, values: Array, std: Array) -> None: ...


class RecordStream(NamedStream):
    """It keeps a window of scaled samples, and what each window of the last horizon handed on."""

    def __init__(self, owner: Bound, start: Array | None) -> None:
        super().__init__(owner.plant, owner.x, owner.dt, start)
        self._owner, self._channels, self._lag = owner, (channels := owner.channels), owner.channels.samples - 1
        self._readings = np.zeros((channels.samples, channels.measurements))
        self._drives = np.zeros((channels.samples, channels.drives))
        self._handed, self._first = np.zeros((self._lag, channels.handed)), np.zeros(channels.handed + 3)
        self._latest = np.zeros(2 * channels.outputs + channels.memory)
        self._sample = np.full(channels.measurements + len(owner.plant.inputs), np.nan)  # as it was given
        self._outside = np.zeros(channels.measurements, int)

        self._reading_scaling, self._widths = (
            owner.outputs.part(slice(channels.carried, None)),
            channels.spike_widths(owner.outputs),
        )
        self._kinds = own_start(np.arange(MATURE * self._lag + 1), self._lag)
        self._is_early = np.arange(channels.samples)[:, None] < np.arange(self._lag, -1, -1)[:, None, None]
        self._state_scaling, self._readout = owner.outputs.part(slice(channels.states)), owner.readout(owner.x)
        self._bounds = owner.plant.bounds_of(owner.plant.state_readings(owner.x)) if owner.plant.has_bounds else None

    def step(self, y: Any, u: Any, *, left: float | None = None, dt: float | None = None) -> Array:
        refuse_left(left)
        if dt is not None and not isclose(checks.positive("dt", dt), self._dt, rel_tol=0.01):
            raise ValueError(
                f"This model was learned for a step of {self._dt:g}, and dt is {dt:g}. Give NaN for the readings that "
                "were missed, or use NonlinearMHE, which takes any step."
            )
        self._take(*read_sample(self._plant, y, u))
        centre, scale = self._state_scaling
        state = centre + scale * self._latest[: len(scale)]
        if self._bounds is None:
            values = self._readout.dot(state)
        else:
            values = _within(self._readout.dot(_within(state, self._channels.bounds)), self._bounds)
        return self._in_field_order(self._plant.shaped(values)[0])

    def _take(self, given: Array, inputs: Array) -> None:
        """If it fails, the stream is as it was."""
        channels, owner, steps, lag, first = self._channels, self._owner, self._steps, self._lag, self._first
        newest = self._reading_scaling.to_unit(given)
        if channels.conditions.stuck:
            newest[given == self._sample[: len(given)]] = np.nan
        driving = channels.driving(inputs, np.array(steps * self._dt)) if channels.formulas else inputs
        drives = self._shifted(self._drives, owner.drive_scaling.to_unit(driving))
        if not steps:
            state = owner.first_state(self._start, Samples(np.zeros(1), given[None], inputs[None]))
            first = np.concatenate(first_inputs(channels, owner.outputs, state))
        leading = (first,) if steps <= lag else (self._handed[steps % lag], self._kinds[min(steps - lag, MATURE * lag)])

        outside = self._outside
        if owner.reject:
            values, std = in_units(channels, owner.outputs, self._network(leading, np.nan * newest, drives)[1])
            spread = np.hypot(std[channels.carried :], list(channels.conditions.noise.values()))
            outside = runs_after(outside, (given - values[channels.carried :]) / spread + 0 * newest, owner.reject)
            newest[is_skipped(outside)] = np.nan
        self._readings, self._latest = self._network(leading, newest, drives)
        self._handed[steps % lag] = channels.handed_on(self._latest)
        self._drives, self._first, self._outside, self._steps = drives, first, outside, steps + 1
        self._sample = np.concatenate([given, inputs])

    def _shifted(self, window: Array, newest: Array) -> Array:
        """The first sample stands in for those before it."""
        return np.concatenate([window[1:], newest[None]]) if self._steps else np.tile(newest, (len(window), 1))

    def _network(self, leading: tuple[Array, ...], newest: Array, drives: Array) -> tuple[Array, Array]:
        """The window's readings, and the network's outputs."""
        readings, is_early = self._shifted(self._readings, newest), self._is_early[min(self._steps, self._lag)]
        window = self._channels.features(readings, drives, is_early, self._widths)
        found = self._owner.network(np.concatenate([*leading, self._owner.parameters, window])[None])[0]
        if not isfinite(found.dot(found)):
            raise overflow_error()
        return readings, found

    def take_all(self, samples: Samples, progress: Progress | None = None) -> Array:
        """The network's outputs at samples that are one step apart."""
        found = np.empty((len(samples), len(self._latest)), np.float32)
        with np.errstate(all="ignore"):
            for row, (readings, inputs) in enumerate(zip(samples.Y, samples.U, strict=True)):
                self._take(readings, inputs)
                found[row] = self._latest
                if progress:
                    progress(1)
        return found

    def _extend(self, samples: Samples, at: ArrayLike, flux_at: ArrayLike, progress: Progress | None) -> Track:
        """A step that the samples leave out has no readings, and inputs on the straight line between theirs."""
        steps = np.rint(samples.times / self._dt).astype(int)
        is_off = (np.abs(samples.times / self._dt - steps) > OFF_THE_STEP) | (
            np.diff(steps, prepend=self._steps - 1) < 1
        )
        if is_off.any() or steps[-1] - self._steps > MOST_STEPS_AT_ONCE + len(samples):
            raise ValueError(
                f"This model was learned for a step of {self._dt:g}, and the sample at t = "
                f"{samples.times[is_off.argmax() if is_off.any() else -1]:g} is not on one, or far too late. Use "
                "NonlinearMHE (--model nonlinear), which takes any step."
            )
        every, rows = np.arange(self._steps, steps[-1] + 1), steps - self._steps
        known = np.vstack([self._latest_inputs if self._steps else samples.U[0], samples.U])
        inputs = columns([np.interp(every, np.append(self._steps - 1, steps), each) for each in known.T], len(every))
        readings = np.full((len(every), self._channels.measurements), np.nan)
        readings[rows] = samples.Y
        found = self.take_all(Samples(self._dt * every, readings, inputs), progress)[rows]
        values, std = in_units(self._channels, self._owner.outputs, found)
        self._owner.check_record(samples, values, std)
        return self._owner.as_track(values, std, at)

    def forecast(self, *arguments: Any, **options: Any) -> Track:
        track = super().forecast(*arguments, **options)
        if not self._channels.memory and len(track.values) > LONGEST_RUN:
            warnings.warn(
                f"This model was taught gaps of up to {LONGEST_RUN} samples, so its band may not hold beyond them. "
                "A model with a memory, such as model=recurrent, is taught to forecast.",
                OutsideFamilyWarning,
                stacklevel=2,
            )
        return track

    forecast.__doc__ = NamedStream.forecast.__doc__

    @property
    def _latest_inputs(self) -> Array:
        return self._sample[self._channels.measurements :]

    @property
    def _runs(self) -> np.ndarray:
        return self._outside

    def _state(self) -> State:
        return super()._state() | {name: getattr(self, f"_{name}").copy() for name in ARRAYS}

    def _restore(self, state: State) -> None:
        super()._restore(state)
        for name in ARRAYS:
            setattr(self, f"_{name}", state[name].copy())

    def _track(self) -> Track:
        return self._owner.as_track(*in_units(self._channels, self._owner.outputs, self._latest[None]), self._x)

    @property
    def std(self) -> Array:
        """The standard deviation of the latest estimate's error."""
        track = self._track()
        return np.full(track.values.shape[1:], np.inf) if track.std is None else self._in_field_order(track.std[0])

    @property
    def unknown(self) -> dict[str, float]:
        """The latest estimate of each unknown."""
        return _numbers(self._track().unknown)

    @property
    def unknown_std(self) -> dict[str, float]:
        return _numbers(self._track().unknown_std)

    @property
    def lumps(self) -> dict[str, float]:
        """The latest estimate of each lump of a coupled plant."""
        return _numbers(self._track().lumps)

    @property
    def lumps_std(self) -> dict[str, float]:
        return _numbers(self._track().lumps_std)


def _within(values: Array, bounds: Array) -> Array:
    """`clip`, at a third of its cost."""
    return np.minimum(np.maximum(values, bounds[0]), bounds[1])


def _numbers(by_name: Any) -> dict[str, float]:
    return {name: float(values[0]) for name, values in (by_name or {}).items()}
