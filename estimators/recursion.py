"""What a filter must offer, so that one stream serves them all: a few functions over an explicit state."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from ..common import Array, checks
from ..plants import Plant
from .outputs import Asked
from .state_files import State
from .tracks import Samples, Track

Progress = Callable[[int], Any]  # called with the number of rows just done
FilterState = TypeVar("FilterState")


@dataclass(slots=True)
class Sample:
    """`dt` is the time since the sample before. A reading that is missing is NaN. A stream reuses it, so keep none."""

    time: float
    dt: float
    readings: Sequence[float] | Array
    inputs: Sequence[float] | Array

    def as_record(self) -> Samples:
        return Samples(np.array([self.time]), np.array([self.readings], float), np.array([self.inputs], float))


class Recursion(ABC, Generic[FilterState]):
    """A filter that carries a state from sample to sample.

    It keeps nothing of a record itself, so streams may share it. A `guess` is the user's start at the positions `x`,
    or None for the plant's own.
    """

    has_fixed_step = False  # whether it takes samples only at multiples of `dt`

    def __init__(self, plant: Plant, x: Array, dt: float) -> None:
        self.plant = plant
        self.x = x
        self.dt = dt

    @abstractmethod
    def start(self, guess: Array | None, sample: Sample) -> FilterState:
        """The state at the first sample."""

    @abstractmethod
    def step(self, state: FilterState, sample: Sample) -> FilterState:
        """The state one sample on. It may reuse the memory of `state`, which it leaves whole if it raises."""

    @abstractmethod
    def estimate(self, state: FilterState) -> Array:
        """The fields at `x`. This is the part of `read` that every step needs, so it must be cheap."""

    @abstractmethod
    def read(self, state: FilterState) -> Track:
        """One row at `x`, with its standard deviations."""

    @abstractmethod
    def along(
        self, guess: Array | None, state: FilterState | None, samples: Samples, asked: Asked, progress: Progress | None
    ) -> tuple[FilterState, Track]:
        """Many samples at once, from `guess` or after `state`, which it leaves as it was.

        After a state, the record begins with that state's own sample, which gets no row.
        """

    @abstractmethod
    def inputs(self, state: FilterState) -> Array:
        """Those of the latest sample."""

    @abstractmethod
    def skipped(self, state: FilterState) -> np.ndarray:
        """For each measurement: whether its latest reading was skipped as an outlier."""

    @abstractmethod
    def stored(self, state: FilterState) -> State:
        """Copies of its arrays, for a file."""

    @abstractmethod
    def restored(self, arrays: State) -> FilterState: ...

    def read_before_start(self) -> Track:
        """What is known before the first sample."""
        asked = Asked(self.plant, self.x, ())
        guesses = [self.plant.parameters[name] for name in self.plant.unknown]
        values = np.append(np.full(len(asked.readings) + len(self.plant.measurements), np.nan), guesses)
        return asked.shaped(values[None], np.full((1, len(values)), np.inf))

    def widened(self, state: FilterState, usual: Samples) -> FilterState:
        """With as much more uncertainty as the plant varies over the `usual` samples, if it has a way to hold that."""
        return state

    def checked_step(self, dt: float) -> float:
        return checks.positive("dt", dt)

    def check_forecast(self, samples: int) -> None:
        """Warn if its bands may not hold so far ahead."""
