"""The Kalman filter of a linear plant, sample by sample."""

from dataclasses import dataclass, replace
from math import isfinite, isnan
from typing import cast

import numpy as np
from scipy.linalg.blas import dasum  # pyright: ignore[reportAttributeAccessIssue]

from ...common import Array
from ...plants.discrete.timed import TimedForcing
from ..gate import is_skipped
from ..levels import AllLevels
from ..outputs import Asked
from ..priors import PriorRule
from ..recursion import Progress, Recursion, Sample
from ..state_files import State
from ..streams import overflow_error
from ..tracks import Samples, Track
from ..unknowns import first_guesses
from .filter import Filter
from .kalman import KalmanState, SteadyGain


@dataclass(slots=True)
class LinearState:
    """While the gain is steady, a step is one matrix product, and only `vector` changes.

    Attributes:
        vector: the state z, the latest drives w, room for the next drives and readings, and the estimate.
        product: from the front of one `vector` to the whole of the next; None if the gain is not steady.
    """

    vector: Array
    kalman: KalmanState
    product: Array | None


class LinearRecursion(Recursion[LinearState]):
    """If it `echoes`, a start that is given is the first estimate, without the rounding of the grid."""

    def __init__(self, kalman: Filter, x: Array, prior: PriorRule, levels: AllLevels, echoes: bool) -> None:
        model = kalman.model
        super().__init__(model.plant, x, model.dt)
        self._kalman = kalman
        self._model = model
        self._prior = prior
        self._levels = levels
        self._echoes = echoes
        self._rows = model.value_rows(x)
        self._asked = Asked(self.plant, x, ())
        self._asked_rows = model.output_rows(self._asked.readings)
        self._unread_variances = model.unread_variances(self._asked.readings)

        drives = kalman.on_inputs.shape[1]
        self._drives = slice(model.size, model.size + drives)
        self._next_drives = slice(self._drives.stop, self._drives.stop + drives)
        self._front = slice(self._next_drives.stop + len(kalman.used))
        self._estimate = slice(self._front.stop, None)
        self._first_input = self._next_drives.start
        self._first_reading = self._next_drives.stop
        self._has_plain_inputs = drives - 1 == len(self.plant.inputs)  # and no formulas of them or of t
        self._has_product = not (self.plant.linear.timed or kalman.reject)
        self._products: dict[SteadyGain, Array] = {}

    def _state_of(self, kalman: KalmanState, drives: Array) -> LinearState:
        carried = np.append(kalman.state, drives)
        vector = np.concatenate([carried, drives, np.zeros(len(self._kalman.used)), self._rows @ carried])
        if not isfinite(dasum(vector)):
            raise overflow_error()
        steady = kalman.steady if kalman.is_steady and self._has_product else None
        return LinearState(vector, kalman, steady and self._product(steady))

    def _product(self, steady: SteadyGain) -> Array:
        if steady not in self._products:
            to_state = np.hstack([steady.transition, self._kalman.on_samples(steady.gain)])
            identity = np.eye(self._front.stop)
            carried = np.vstack([to_state, identity[self._next_drives]])
            self._products = {steady: np.vstack([carried, identity[self._first_input :], self._rows @ carried])}
        return self._products[steady]

    def _current(self, state: LinearState) -> KalmanState:
        """A copy with the latest z, which the product does not bring up to date."""
        return replace(state.kalman, state=state.vector[: self._model.size].copy())

    def _driving(self, sample: Sample) -> Array:
        return self.plant.linear.driving(np.array([sample.inputs], float), np.array([sample.time]))[0]

    def start(self, guess: Array | None, sample: Sample) -> LinearState:
        drives = self._driving(sample)
        with np.errstate(all="ignore"):
            prior = self._prior(guess, sample.as_record(), self._levels)
            measured, is_present = self._kalman.measured(np.array(sample.readings, float), drives)
            kalman, _ = self._kalman.begin(prior.mean, prior.covariance, measured, is_present)
            state = self._state_of(kalman, drives)
        if self._echoes and guess is not None:
            state.vector[self._estimate] = guess
        return state

    def step(self, state: LinearState, sample: Sample) -> LinearState:
        product = state.product
        readings = sample.readings
        if product is None or sample.dt != self.dt or isnan(sum(readings)):
            with np.errstate(all="ignore"):
                return self._full_step(state, sample)
        vector = state.vector
        drives = sample.inputs if self._has_plain_inputs else self._driving(sample)
        if len(readings) == len(drives) == 1:  # two numbers are stored faster than two slices
            vector[self._first_input] = drives[0]
            vector[self._first_reading] = readings[0]
        else:
            vector[self._first_input : self._first_input + len(drives)] = drives
            vector[self._first_reading : self._front.stop] = readings
        vector = product.dot(vector[self._front])
        if not isfinite(dasum(vector)):
            raise overflow_error()
        state.vector = vector
        return state

    def _full_step(self, state: LinearState, sample: Sample) -> LinearState:
        model = self._model
        step = model.step(sample.dt)
        drives = self._driving(sample)
        both_drives = np.append(state.vector[self._drives], drives)
        forcing = step.drive @ both_drives
        if self.plant.linear.timed:
            times = sample.time - np.array([sample.dt, 0])
            forcing += cast(TimedForcing, model.pushes(times, both_drives.reshape(2, -1), np.array([step.dt])))[:][0]
        measured, is_present = self._kalman.measured(np.array(sample.readings, float), drives)
        is_regular = step is model.usual and bool(is_present.all())
        kalman = self._current(state)
        if not is_regular or self._kalman.take_steadily(kalman, step, forcing, measured) is None:
            self._kalman.advance(kalman, step, forcing, measured, is_present, is_regular)
        return self._state_of(kalman, drives)

    def estimate(self, state: LinearState) -> Array:
        return state.vector[self._estimate]

    def read(self, state: LinearState) -> Track:
        return self._track_of(state.vector[: self._drives.stop], state.kalman.covariance)

    def read_before_start(self) -> Track:
        carried = np.zeros(self._drives.stop)
        carried[self._model.unknowns] = first_guesses(self.plant)
        return self._track_of(carried, self._kalman.first_covariance(None))

    def _track_of(self, carried: Array, covariance: Array) -> Track:
        variances = self._kalman.variances(self._asked_rows, covariance) + self._unread_variances
        std = self._kalman.deviations(variances)
        unknowns = slice(len(std) - len(self.plant.unknown), None)
        std[unknowns] = np.sqrt(np.maximum(variances[unknowns], 0))
        return self._asked.shaped((self._asked_rows @ carried)[None], std[None])

    def along(
        self, guess: Array | None, state: LinearState | None, samples: Samples, asked: Asked, progress: Progress | None
    ) -> tuple[LinearState, Track]:
        record = self._model.record(samples)
        if state is None:
            start, covariance, *_ = self._prior(guess, samples, self._levels)
        else:
            start = self._current(state)
            covariance = None
        rows = self._model.output_rows(asked.readings)
        found = self._kalman.along(record, start, covariance, rows, variances=True, progress=progress)
        new = slice(0 if state is None else 1, None)
        std = self._kalman.deviations(np.asarray(found.variances) + self._model.unread_variances(asked.readings))
        track = asked.track(found.values[new], std[new], samples.U[new])
        return self._state_of(cast(KalmanState, found.cursor), record.W[-1]), track

    def widened(self, state: LinearState, usual: Samples) -> LinearState:
        kalman = self._current(state)
        covariance = kalman.covariance + self._prior.usual_covariance(kalman.state, usual)
        kalman = replace(kalman, covariance=covariance, is_steady=False, regular_rows=0)
        return self._state_of(kalman, state.vector[self._drives])

    def inputs(self, state: LinearState) -> Array:
        return state.vector[self._drives][: len(self.plant.inputs)]

    def skipped(self, state: LinearState) -> np.ndarray:
        return is_skipped(state.kalman.runs, self._kalman.burst)

    def stored(self, state: LinearState) -> State:
        kalman = state.kalman
        arrays = {
            "known": state.vector[: self._drives.stop].copy(),
            "runs": kalman.runs,
            "covariance": kalman.covariance,
            "tolerance": kalman.tolerance,
            "is_steady": np.array(kalman.is_steady),
            "regular_rows": np.array(kalman.regular_rows),
        }
        if kalman.steady is not None and kalman.steady is not self._kalman.steady:
            arrays["steady_prior"] = kalman.steady.prior
        if kalman.earlier_variances is not None:
            arrays["earlier_variances"] = kalman.earlier_variances
        return arrays

    def restored(self, arrays: State) -> LinearState:
        outputs = self._kalman.on_state
        if "steady_prior" in arrays:
            steady = SteadyGain(arrays["steady_prior"], outputs, self._model.usual.transition)
        else:
            steady = None if self.plant.unknown else self._kalman.steady
        kalman = KalmanState(
            outputs=outputs,
            state=arrays["known"][: self._model.size],
            covariance=arrays["covariance"],
            is_steady=bool(arrays["is_steady"]),
            steady=steady,
            tolerance=arrays["tolerance"],
            runs=arrays["runs"],
            regular_rows=int(arrays["regular_rows"]),
            earlier_variances=arrays.get("earlier_variances"),
        )
        return self._state_of(kalman, arrays["known"][self._drives])
