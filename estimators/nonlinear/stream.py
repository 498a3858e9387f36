"""The nonlinear MHE, sample by sample."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ...common import Array
from ...numerics.layout import POSTERIOR, STATE
from ...plants.discrete.stepper import Stepper
from ..named import refuse_left
from ..named_stream import NamedStream, Progress
from ..outputs import Asked
from ..state_files import State
from ..tracks import Samples, Track, read_sample
from .follower import Beginning, Followed, Follower, in_pieces
from .records import UNCONVERGED, along_record, readout_with_measurements, warn_of_shortfalls
from .starts import usual_covariance

ABSURD = 1e3  # standard deviations of an innovation
TRIAL_STEPS = 3


class HorizonStream(NamedStream):
    """`begin` takes the first samples, and `follower_of` a beginning and a readout."""

    def __init__(
        self,
        stepper: Stepper,
        x: Array,
        dt: float,
        start: Array | None,
        begin: Callable[[Samples], Beginning],
        follower_of: Callable[[Beginning, Array], Follower],
    ) -> None:
        super().__init__(plant := stepper.plant, x, dt, start)
        self._stepper, self._begin, self._follower_of = stepper, begin, follower_of
        self._readout, self._bounds = stepper.value_weights(x), plant.bounds_of(plant.state_readings(x))
        self._points, self._has_bounds = len(self._readout), plant.has_bounds
        self._follower: Follower | None = None
        self._row, self._readings = np.zeros((1, 1 + len(plant.inputs))), np.zeros((1, len(plant.measurements)))
        self._values = np.append(np.full(self._points, np.nan), stepper.guesses)

    def step(self, y: Any, u: Any, *, left: float | None = None, dt: float | None = None) -> Array:
        refuse_left(left)
        row, readings, delay = self._row, self._readings, self._delay_after(dt)
        readings[0], row[0, 1:] = read_sample(self._plant, y, u)
        follower = self._follower
        if follower is None:
            follower = self._follower_of(self._begin(Samples(np.zeros(1), readings, row[:, 1:])), self._readout)
        row[0, 0] = self._steps * self._dt + delay
        follower.remember()
        try:
            found = self._take(follower)
        except BaseException:
            follower.undo()
            raise
        self._follower, self._values, self._steps, self._delay = follower, found.values[0], self._steps + 1, delay
        profile = self._values[: self._points]
        self._plant.fourth_powers.check(row[:, 1:], profile)
        if self._has_bounds:
            np.clip(profile, *self._bounds, out=profile)
        return self._in_field_order(self._plant.shaped(profile)[0])

    def _after_latest(self, follower: Follower, samples: Samples) -> Samples:
        """With the follower's newest sample before them."""
        row = follower.window.rows[follower.newest]
        readings = np.vstack([samples.Y[:1], samples.Y])
        return Samples(np.append(row[0], samples.times), readings, np.vstack([row[1:], samples.U]))

    def _take(self, follower: Follower) -> Followed:
        if self._steps and self._plant.is_timed:
            sample = Samples(self._row[:, 0], self._readings, self._row[:, 1:])
            pieces, _ = in_pieces(self._stepper, self._after_latest(follower, sample))
            found = follower.take(np.column_stack([pieces.times, pieces.U])[1:], pieces.Y[1:], with_variances=False)
            found = found.at_rows(slice(-1, None))
        else:
            found = follower.take(self._row, self._readings, with_variances=False)
        self._require_way_on(follower, found)
        if found.shortfalls[0] > UNCONVERGED:
            warn_of_shortfalls(found.shortfalls, self._row[0])
        return found

    def _require_way_on(self, follower: Follower, found: Followed) -> None:
        """An absurd reading may throw the estimate to where no later step has a solution. Then it is refused."""
        if np.vdot(found.innovations, found.innovations) < ABSURD**2 * len(found.innovations):
            return
        trial = self._follower_of(follower.beginning, self._readout)
        trial.restore(follower.saved())
        rows = np.tile(follower.window.rows[follower.newest], (TRIAL_STEPS, 1))
        rows[:, 0] += self._dt * np.arange(1, TRIAL_STEPS + 1)
        try:
            trial.take(rows, np.full((TRIAL_STEPS, self._readings.size), np.nan))
        except ValueError as error:
            raise ValueError(
                f"A reading is so far from its prediction that the estimate could not go on from it. {error} Give "
                "NaN in its place, or set `reject`."
            ) from None

    def _extend(self, samples: Samples, at: ArrayLike, flux_at: ArrayLike, progress: Progress | None) -> Track:
        asked, own = Asked(self._plant, at, flux_at), self._follower
        beginning = self._begin(samples) if own is None else own.beginning
        follower = self._follower_of(beginning, readout_with_measurements(self._stepper, asked.readings))
        if own is not None:
            follower.restore(own.saved())
        joined = samples if own is None else self._after_latest(own, samples)
        found = along_record(follower, self._stepper, joined, asked.readings, 0, progress)
        self._require_way_on(follower, found)
        self._follower = own or self._follower_of(beginning, self._readout)
        self._follower.restore(follower.saved())
        self._values = self._follower.latest_outputs()
        self._count(samples)
        return asked.track(found.values, np.sqrt(found.variances), samples.U)

    def _widen(self, usual: Samples) -> None:
        """The window begins anew at its latest sample, with a broader arrival cost."""
        old = cast(Follower, self._follower)
        row, state = old.window.rows[old.newest], old.window.vectors[old.newest, STATE]
        covariance = old.window.squares[old.newest, POSTERIOR] + usual_covariance(self._stepper, state, usual, self._dt)
        beginning = Beginning(state, covariance, old.beginning.unknown_doubts, reads_first_sample=False)
        self._follower = self._follower_of(beginning, self._readout)
        self._follower.take(row[None], np.full(self._readings.shape, np.nan))

    @property
    def _latest_inputs(self) -> Array:
        follower = cast(Follower, self._follower)
        return follower.window.rows[follower.newest, 1:]

    @property
    def _runs(self) -> np.ndarray:
        return np.zeros(self._readings.size, int) if self._follower is None else self._follower.window.runs

    def _state(self) -> State:
        state = super()._state() | {"values": self._values.copy()}
        if self._follower is None:
            return state
        return state | self._follower.saved() | {"unknown_doubts": self._follower.beginning.unknown_doubts}

    def _restore(self, state: State) -> None:
        super()._restore(state)
        self._values = state["values"]
        if "counters" not in state:
            self._follower = None
            return
        if self._follower is None:
            size = state["vectors"].shape[-1]
            begun = Beginning(np.zeros(size), np.zeros((size, size)), state["unknown_doubts"], True)
            self._follower = self._follower_of(begun, self._readout)
        self._follower.restore(state)

    @property
    def _variances(self) -> Array:
        return np.full(len(self._values), np.inf) if self._follower is None else self._follower.latest_variances()

    @property
    def std(self) -> Array:
        """The standard deviation of the latest estimate's error."""
        deviations = np.sqrt(np.maximum(self._variances[: self._points], 0))
        return self._in_field_order(self._plant.shaped(deviations)[0])

    @property
    def lumps(self) -> dict[str, float]:
        """The latest estimate of each lump of a coupled plant."""
        return self._of_lumps(self._values)

    @property
    def lumps_std(self) -> dict[str, float]:
        return self._of_lumps(np.sqrt(np.maximum(self._variances, 0)))

    def _of_lumps(self, outputs: Array) -> dict[str, float]:
        return {name: float(each) for name, each in (self._plant.shaped(outputs[: self._points])[1] or {}).items()}

    @property
    def unknown(self) -> dict[str, float]:
        """The latest estimate of each unknown."""
        return dict(zip(self._plant.unknown, self._values[self._points :].tolist(), strict=True))

    @property
    def unknown_std(self) -> dict[str, float]:
        deviations = np.sqrt(np.maximum(self._variances[self._points :], 0))
        return dict(zip(self._plant.unknown, deviations.tolist(), strict=True))
