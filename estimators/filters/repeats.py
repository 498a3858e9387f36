"""For sensors that stick: any filter, to which a reading that repeats the one before it is a lost one."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...common import Array
from ...plants.parts.faults import without_repeats
from ..outputs import Asked
from ..recursion import Progress, Recursion, Sample
from ..state_files import State
from ..tracks import Samples, Track


class WithReadings(NamedTuple):
    inner: Any
    readings: Array  # the latest, as they were given


class WithoutRepeats(Recursion[WithReadings]):
    def __init__(self, inner: Recursion) -> None:
        super().__init__(inner.plant, inner.x, inner.dt)
        self._inner = inner

    def start(self, guess: Array | None, sample: Sample) -> WithReadings:
        return WithReadings(self._inner.start(guess, sample), np.array(sample.readings, float))

    def step(self, state: WithReadings, sample: Sample) -> WithReadings:
        readings = np.array(sample.readings, float)
        fresh = Sample(sample.time, sample.dt, np.where(readings == state.readings, np.nan, readings), sample.inputs)
        return WithReadings(self._inner.step(state.inner, fresh), readings)

    def along(
        self, guess: Array | None, state: WithReadings | None, samples: Samples, asked: Asked, progress: Progress | None
    ) -> tuple[WithReadings, Track]:
        readings = samples.Y.copy()
        if state is not None:
            readings[0] = state.readings
        fresh = replace(samples, Y=without_repeats(self.plant.require_conditions(), readings))
        inner, track = self._inner.along(guess, None if state is None else state.inner, fresh, asked, progress)
        return WithReadings(inner, readings[-1]), track

    def estimate(self, state: WithReadings) -> Array:
        return self._inner.estimate(state.inner)

    def read(self, state: WithReadings) -> Track:
        return self._inner.read(state.inner)

    def widened(self, state: WithReadings, usual: Samples) -> WithReadings:
        return state._replace(inner=self._inner.widened(state.inner, usual))

    def inputs(self, state: WithReadings) -> Array:
        return self._inner.inputs(state.inner)

    def skipped(self, state: WithReadings) -> np.ndarray:
        return self._inner.skipped(state.inner)

    def stored(self, state: WithReadings) -> State:
        return self._inner.stored(state.inner) | {"given_readings": state.readings}

    def restored(self, arrays: State) -> WithReadings:
        return WithReadings(self._inner.restored(arrays), arrays["given_readings"])
