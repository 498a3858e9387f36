"""A model of a plant file, sample by sample."""

import warnings
from abc import abstractmethod
from math import isclose, isfinite
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ...common import Array, checks
from ...estimators import Track
from ...estimators.gate import is_skipped, runs_after
from ...estimators.outputs import Asked
from ...estimators.recursion import Progress, Recursion, Sample
from ...estimators.state_files import State
from ...estimators.streams import MOST_STEPS_AT_ONCE, overflow_error
from ...estimators.tracks import Samples
from ...plants import Plant, columns
from ...plants.parts.faults import LONGEST_RUN
from ..binding import OutsideFamilyWarning
from .channels import MATURE, Channels, Scaling, own_start
from .rollout import Network, first_inputs, in_units

OFF_THE_STEP = 0.1  # of a step: how far a sample's time may be from the model's own
ANY_STEP = "Use NonlinearMHE (--model nonlinear), which takes any step."


class Bound(Protocol):
    """What the recursion needs of its estimator."""

    plant: Plant
    channels: Channels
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

    def as_track(self, values: Array, std: Array, at: ArrayLike, samples: Samples) -> Track: ...

    def check_record(self, samples: Samples, values: Array, std: Array) -> None: ...


class LearnedRecursion(Recursion[Any]):
    """Its state is a named tuple with `latest`, `sample` and `outside`, as in `NetworkState`."""

    has_fixed_step = True

    def __init__(self, model: Bound) -> None:
        super().__init__(model.plant, model.x, model.dt)
        channels = model.channels
        self._model = model
        self._channels = channels
        self._reading_scaling = model.outputs.part(slice(channels.carried, None))
        self._state_scaling = model.outputs.part(slice(channels.states))
        self._readout = model.readout(model.x)
        self._bounds = model.plant.bounds_of(model.plant.state_readings(model.x)) if model.plant.has_bounds else None

    def checked_step(self, dt: float) -> float:
        if not isclose(checks.positive("dt", dt), self.dt, rel_tol=0.01):
            raise ValueError(
                f"This model was learned for a step of {self.dt:g}, and dt is {dt:g}. Give NaN for the readings that "
                f"were missed{', or use NonlinearMHE, which takes any step' * self.plant.has_equation}."
            )
        return self.dt

    @abstractmethod
    def _before_start(self, guess: Array | None, first_sample: Samples) -> Any: ...

    def _scaled(self, state: Any, signals: Array) -> tuple[Array, Array]:
        """The readings and the drives, from the next sample's readings and inputs."""
        channels = self._channels
        given = signals[: channels.measurements]
        inputs = signals[channels.measurements :]
        readings = self._reading_scaling.to_unit(given)
        if channels.conditions.stuck:
            readings[given == state.sample[: len(given)]] = np.nan
        driving = channels.driving(inputs, np.array(state.steps * self.dt)) if channels.formulas else inputs
        return readings, self._model.drive_scaling.to_unit(driving)

    def _gate(self, state: Any, signals: Array, readings: Array, predicted: Array, reject: float) -> np.ndarray:
        """Make NaN of the scaled `readings` that are too far from the outputs without them. Returns the runs."""
        channels = self._channels
        values, std = in_units(channels, self._model.outputs, predicted)
        spread = np.hypot(std[channels.carried :], list(channels.conditions.noise.values()))
        residuals = signals[: channels.measurements] - values[channels.carried :]
        outside = runs_after(state.outside, residuals / spread + 0 * readings, reject)
        readings[is_skipped(outside)] = np.nan
        return outside

    def start(self, guess: Array | None, sample: Sample) -> Any:
        return self.step(self._before_start(guess, sample.as_record()), sample)

    def estimate(self, state: Any) -> Array:
        centre, scale = self._state_scaling
        profile = centre + scale * state.latest[: len(scale)]
        if self._bounds is None:
            values = self._readout.dot(profile)
        else:
            values = _within(self._readout.dot(_within(profile, self._channels.bounds)), self._bounds)
        return self.plant.shaped(values)[0]

    def read(self, state: Any) -> Track:
        latest = Samples(np.array([(state.steps - 1) * self.dt]), np.zeros((1, 0)), self.inputs(state)[None])
        return self._track_of(state.latest, latest)

    def read_before_start(self) -> Track:
        usual = Samples(np.zeros(1), np.zeros((1, 0)), self._model.drive_scaling.centre[None, : len(self.plant.inputs)])
        return self._track_of(np.zeros(2 * self._channels.outputs + self._channels.memory), usual)

    def _track_of(self, outputs: Array, sample: Samples) -> Track:
        return self._model.as_track(*in_units(self._channels, self._model.outputs, outputs[None]), self.x, sample)

    def outputs_along(
        self, guess: Array | None, state: Any, samples: Samples, progress: Progress | None = None
    ) -> tuple[Any, Array]:
        """The network's outputs at samples that are one step apart."""
        if state is None:
            state = self._before_start(guess, samples.part(0, 1))
        state = self.restored(self.stored(state))  # a copy, since a step may reuse its memory
        outputs = np.empty((len(samples), 2 * self._channels.outputs + self._channels.memory), np.float32)
        with np.errstate(all="ignore"):
            for row, time in enumerate(samples.times):
                state = self.step(state, Sample(time, self.dt, samples.Y[row], samples.U[row]))
                outputs[row] = state.latest
                if progress:
                    progress(1)
        return state, outputs

    def along(
        self, guess: Array | None, state: Any, samples: Samples, asked: Asked, progress: Progress | None
    ) -> tuple[Any, Track]:
        """A step that the samples leave out has no readings, and inputs that are held or on a straight line."""
        steps = np.rint(samples.times / self.dt).astype(int)
        is_off = np.abs(samples.times / self.dt - steps) > OFF_THE_STEP
        is_off[1:] |= np.diff(steps) < 1
        if is_off.any() or steps[-1] - steps[0] > MOST_STEPS_AT_ONCE + len(samples):
            raise ValueError(
                f"This model was learned for a step of {self.dt:g}, and the sample at t = "
                f"{samples.times[is_off.argmax() if is_off.any() else -1]:g} is not a whole number of steps after the "
                "last, or is far too late. "
                + (ANY_STEP if self.plant.has_equation else "Resample the log to that step.")
            )
        new = 0 if state is None else 1
        every = np.arange(steps[0] + new, steps[-1] + 1)
        rows = steps[new:] - every[0]
        inputs = columns([np.interp(every, steps, each) for each in samples.U.T], len(every))
        if self._channels.conditions.held:
            inputs = samples.U[np.searchsorted(steps, every)]
        readings = np.full((len(every), self._channels.measurements), np.nan)
        readings[rows] = samples.Y[new:]
        state, outputs = self.outputs_along(guess, state, Samples(self.dt * every, readings, inputs), progress)
        values, std = in_units(self._channels, self._model.outputs, outputs[rows])
        self._model.check_record(samples.part(new, len(samples)), values, std)
        return state, self._model.as_track(values, std, asked.at, samples.part(new, len(samples)))

    def inputs(self, state: Any) -> Array:
        return state.sample[self._channels.measurements :]

    def skipped(self, state: Any) -> np.ndarray:
        return is_skipped(state.outside)

    def stored(self, state: Any) -> State:
        return {name: np.array(value) for name, value in state._asdict().items()}


class NetworkState(NamedTuple):
    """Its names are those of a state file."""

    steps: int
    readings: Array  # of the window, scaled
    drives: Array  # likewise
    handed: Array  # what each window of the last horizon handed on
    first: Array  # what stands for that during the first horizon
    latest: Array  # the network's outputs
    sample: Array  # the readings and inputs, as they were given
    outside: np.ndarray  # each sensor's run of readings outside the gate


class NetworkRecursion(LearnedRecursion):
    """Of a model that goes window by window."""

    def __init__(self, model: Bound, network: Network) -> None:
        super().__init__(model)
        channels = model.channels
        self._forward = network
        self._lag = channels.samples - 1
        self._spike_widths = channels.spike_widths(model.outputs)
        self._kinds = own_start(np.arange(MATURE * self._lag + 1), self._lag)
        self._is_early = np.arange(channels.samples)[:, None] < np.arange(self._lag, -1, -1)[:, None, None]

    def _before_start(self, guess: Array | None, first_sample: Samples) -> NetworkState:
        channels = self._channels
        profile = self._model.first_state(guess, first_sample)
        return NetworkState(
            steps=0,
            readings=np.zeros((channels.samples, channels.measurements)),
            drives=np.zeros((channels.samples, channels.drives)),
            handed=np.zeros((self._lag, channels.handed)),
            first=np.concatenate(first_inputs(channels, self._model.outputs, profile)),
            latest=np.zeros(0),
            sample=np.full(channels.measurements + len(self.plant.inputs), np.nan),
            outside=np.zeros(channels.measurements, int),
        )

    def step(self, state: NetworkState, sample: Sample) -> NetworkState:
        steps = state.steps
        lag = self._lag
        signals = np.array([*sample.readings, *sample.inputs])
        newest, driving = self._scaled(state, signals)
        drives = _shifted(state.drives, driving, steps)
        if steps <= lag:
            leading = (state.first,)
        else:
            leading = (state.handed[steps % lag], self._kinds[min(steps - lag, MATURE * lag)])

        outside = state.outside
        if reject := self._model.reject:
            predicted = self._network(leading, _shifted(state.readings, np.nan * newest, steps), drives, steps)
            outside = self._gate(state, signals, newest, predicted, reject)
        readings = _shifted(state.readings, newest, steps)
        latest = self._network(leading, readings, drives, steps)
        state.handed[steps % lag] = self._channels.handed_on(latest)
        return NetworkState(
            steps + 1, readings, drives, state.handed, state.first, latest=latest, sample=signals, outside=outside
        )

    def _network(self, leading: tuple[Array, ...], readings: Array, drives: Array, steps: int) -> Array:
        window = self._channels.features(readings, drives, self._is_early[min(steps, self._lag)], self._spike_widths)
        outputs = self._forward(np.concatenate([*leading, self._model.parameters, window])[None])[0]
        if not isfinite(outputs.dot(outputs)):
            raise overflow_error()
        return outputs

    def check_forecast(self, samples: int) -> None:
        if not self._channels.memory and samples > LONGEST_RUN:
            warnings.warn(
                f"This model was trained on gaps of up to {LONGEST_RUN} samples, so its band may be too narrow in "
                "longer ones. A model with a memory, such as model=recurrent, is trained to forecast.",
                OutsideFamilyWarning,
                stacklevel=3,
            )

    def restored(self, arrays: State) -> NetworkState:
        return NetworkState(int(arrays["steps"]), *(arrays[name].copy() for name in NetworkState._fields[1:]))


def _shifted(window: Array, newest: Array, steps: int) -> Array:
    """The first sample stands in for those before it."""
    return np.concatenate([window[1:], newest[None]]) if steps else np.tile(newest, (len(window), 1))


def _within(values: Array, bounds: Array) -> Array:
    """`clip`, at a third of its cost."""
    return np.minimum(np.maximum(values, bounds[0]), bounds[1])
