"""The optimal MHE, sample by sample."""

from collections.abc import Callable
from copy import copy
from math import isfinite
from typing import Any, cast

import numpy as np
from scipy.linalg.blas import dasum  # pyright: ignore[reportAttributeAccessIssue]

from ...common import Array
from ...plants.discrete.timed import Pushes
from ..named import refuse_left
from ..streams import Stream, overflow_error
from ..tracks import read_sample
from .filter import Filter
from .kalman import Cursor, SteadyGain
from .model import Record

Beginning = Callable[[Record], tuple[Array, Array | None]]  # from the first sample: the state, and the doubt


class FilterStream(Stream):
    """It keeps the filter's state, so it needs no memory of the window."""

    def __init__(self, owner: Filter, beginning: Beginning, rows: Array, first_estimate: Array | None) -> None:
        self._filter, self._beginning, self._rows, self._first_estimate = owner, beginning, rows, first_estimate
        self._plant, self._size, width = owner.model.plant, owner.model.size, owner.on_inputs.shape[1]
        self._is_single = len(self._plant.measurements) == len(self._plant.inputs) == width - 1 == 1
        self._cursor: Cursor | None = None
        self._steps = 0
        # While the gain is steady, (z, w before, w now, y now) -> (z, w now, estimate) is one product.
        self._known = np.ones(self._size + 2 * width + len(owner.used))
        self._now = slice(self._size + width, self._size + 2 * width)
        self._product: Array | None = None
        self._steady: SteadyGain | None = None

    def step(self, y: Any, u: Any, *, left: float | None = None) -> Array:
        """Take the next sample and return the estimate at its time. The first call gives the sample at time 0.

        `y` and `u` map names to numbers; one measurement or one input may be a plain number. NaN in `y` is a missing
        reading. Any other bad sample raises ValueError and leaves the stream as it was.
        """
        known, carried, cursor = self._known, self._now.start, self._cursor
        refuse_left(left)
        if self._is_single and isinstance(y, float) and isinstance(u, float) and isfinite(y) and isfinite(u):
            known[-1], known[carried], is_complete = y, u, True
        else:
            readings, inputs = read_sample(self._plant, y, u)
            known[self._now] = self._plant.linear.driving(inputs[None], np.array([self._steps * self._filter.model.dt]))
            known[self._now.stop :], is_complete = readings, not np.isnan(readings).any()
        if cursor is not None and cursor.is_steady and is_complete and not self._plant.linear.timed:
            updated = self._steady_product(cursor).dot(known)
        else:
            with np.errstate(all="ignore"):
                cursor = self._followed(is_complete)
            joined = np.append(cursor.state, known[self._now])
            updated = np.append(joined, self._rows @ joined)
        if not isfinite(dasum(updated)):
            raise overflow_error()
        known[:carried], self._cursor = updated[:carried], cursor
        self._steps += 1
        if self._steps == 1 and self._first_estimate is not None:
            return self._first_estimate.copy()
        return updated[carried:]

    @property
    def std(self) -> Array:
        """The standard deviation of the latest estimate's error, which grows while readings are missing."""
        return self._filter.deviations(self._filter.variances(self._rows, self._covariance))

    @property
    def unknown(self) -> dict[str, float]:
        """The latest estimate of each unknown."""
        if self._cursor is None:
            return {name: self._plant.parameters[name] for name in self._plant.unknown}
        return dict(zip(self._plant.unknown, self._known[self._filter.model.nodes :].tolist(), strict=False))

    @property
    def unknown_std(self) -> dict[str, float]:
        variances = self._covariance.diagonal()[self._filter.model.nodes :]
        return dict(zip(self._plant.unknown, np.sqrt(np.maximum(variances, 0)).tolist(), strict=True))

    @property
    def _covariance(self) -> Array:
        return self._filter.first_covariance(None) if self._cursor is None else self._cursor.covariance

    def _steady_product(self, cursor: Cursor) -> Array:
        if self._product is None or self._steady is not cursor.steady:
            self._steady = steady = cursor.steady or self._filter.steady
            state = np.hstack([steady.transition, self._filter.on_samples(steady.gain)])
            carried = np.vstack([state, np.eye(len(self._known))[self._now]])
            self._product = np.vstack([carried, self._rows @ carried])
        return self._product

    def _followed(self, is_complete: bool) -> Cursor:
        """A new cursor, one sample on."""
        owner, known, step = self._filter, self._known, self._filter.model.usual
        readings, drives = known[self._now.stop :], known[self._now]
        measured, present = owner.measured(readings, drives)
        if self._cursor is None:
            state, doubt = self._beginning(Record(readings[None], drives[None], np.zeros(0)))
            return owner.begin(state, doubt, measured, present)[0]
        cursor, forcing = copy(self._cursor), step.drive @ known[self._size : self._now.stop]
        cursor.state = known[: self._size]
        if self._plant.linear.timed:
            times, W = step.dt * np.arange(self._steps - 1, self._steps + 1), known[self._size : self._now.stop]
            forcing += cast(Pushes, owner.model.pushes(times, W.reshape(2, -1), np.array([step.dt])))[:][0]
        if cursor.steady is not None and cursor.is_steady and is_complete:
            cursor.correct_steadily(cursor.steady, step.transition @ cursor.state + forcing, measured)
        else:
            owner.advance(cursor, step, forcing, measured, owner.on_state * present[:, None], is_complete)
        return cursor
