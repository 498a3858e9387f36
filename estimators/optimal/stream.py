"""The optimal MHE, sample by sample."""

from math import isfinite
from typing import Any

import numpy as np
from scipy.linalg.blas import dasum  # pyright: ignore[reportAttributeAccessIssue]

from ...common import Array
from ...plants import by_name
from ..streams import Stream, overflow_error
from .filter import Cursor, Filter

NO_LEFT = 'left was given, but OptimalMHE takes it as an input of the plant: build that with left={"value": "V"}.'


class FilterStream(Stream):
    """It keeps the filter's state, so it needs no memory of the window."""

    def __init__(self, owner: Filter, start: Array, state: Array, rows: Array) -> None:
        plant, size = owner.model.plant, len(state)
        self._filter, self._start, self._rows, self._steps = owner, start, rows, 0
        self._names, self._cursor = (list(plant.measurements), plant.inputs), Cursor(owner, state)
        self._is_single = len(plant.measurements) == len(plant.inputs) == 1
        # (z, w before, w now, y now) -> (z, w now, estimate), in one product
        width = len(plant.inputs) + 1
        self._known = np.concatenate([state, np.ones(2 * width), np.zeros(len(owner.used))])
        self._carried, self._now = size + width, slice(size + width, size + 2 * width)
        carried = np.vstack([np.hstack([owner.transition, owner.on_samples]), np.eye(len(self._known))[self._now]])
        self._update = np.vstack([carried, rows @ carried])

    def step(self, y: Any, u: Any, *, left: float | None = None) -> Array:
        """Take the next sample and return the estimate at its time. The first call gives the sample at time 0.

        `y` and `u` map names to numbers; one measurement or one input may be a plain number. NaN in `y` is a missing
        reading. Any other bad sample raises ValueError and leaves the stream as it was.
        """
        known = self._known
        if left is not None:
            raise ValueError(NO_LEFT)
        if self._is_single and isinstance(y, float) and isinstance(u, float) and isfinite(y) and isfinite(u):
            known[-1], known[self._carried], complete = y, u, True
        else:
            complete = self._store(y, u)
        if not self._steps:
            known[self._filter.model.size : self._carried], self._steps = known[self._now], 1
            return self._start.copy()
        updated = self._update.dot(known) if complete and self._cursor.covariance is None else self._follow(complete)
        if not isfinite(dasum(updated)):
            raise overflow_error()
        known[: self._carried] = updated[: self._carried]
        return updated[self._carried :]

    @property
    def std(self) -> Array:
        """The standard deviation of the latest estimate's error, which grows while readings are missing."""
        return self._filter.deviations(self._filter.variances(self._rows, self._cursor.covariance))

    def _store(self, y: Any, u: Any) -> bool:
        y, u = (given.to_dict() if hasattr(given, "to_dict") else given for given in (y, u))  # a DataFrame's row
        readings, inputs = by_name("y", y, self._names[0], gaps=True), by_name("u", u, self._names[1])
        if any(value.ndim for value in (*readings, *inputs)):
            raise ValueError("step takes one number for each signal; for arrays, use run.")
        self._known[self._carried :] = [*inputs, 1.0, *readings]
        return not np.isnan(readings).any()

    def _follow(self, complete: bool) -> Array:
        owner, known, size = self._filter, self._known, self._filter.model.size
        measured = known[self._now.stop :] / owner.noise - owner.on_inputs @ known[self._now]
        self._cursor.state, step = known[:size], owner.model.usual
        present = None if complete else ~np.isnan(measured)
        self._cursor.advance(
            step, step.drive @ known[size : self._now.stop], np.nan_to_num(measured), present, complete
        )
        carried = np.append(self._cursor.state, known[self._now])
        return np.append(carried, self._rows @ carried)

    def _take(self, y: float, u: float, left: float, horizon_ago: Array) -> Array:
        return self.step(y, u)
