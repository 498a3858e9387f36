"""The optimal MHE, sample by sample."""

from collections.abc import Callable
from dataclasses import replace
from math import isfinite
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.blas import dasum  # pyright: ignore[reportAttributeAccessIssue]

from ...common import Array
from ...plants.discrete.timed import Pushes
from ..named import refuse_left
from ..named_stream import NamedStream, Progress
from ..outputs import Asked
from ..state_files import State
from ..streams import overflow_error
from ..tracks import Samples, Track, read_sample
from .filter import Filter
from .kalman import Cursor, SteadyGain
from .model import Record, Step
from .starts import record_doubt, start_errors

Beginning = Callable[[Record], tuple[Array, Array | None]]  # from the first sample: the state, and the doubt


class FilterStream(NamedStream):
    """It keeps the filter's state, so it needs no memory of the window. It may `echo` its start at first."""

    def __init__(self, owner: Filter, x: Array, start: Array | None, beginning: Beginning, echoes: bool) -> None:
        super().__init__(owner.model.plant, x, owner.model.dt, start)
        self._filter, self._beginning, self._echoes = owner, beginning, echoes
        self._rows = owner.model.space.rows("value", x)
        self._size, width = owner.model.size, owner.on_inputs.shape[1]
        self._is_single = len(self._plant.measurements) == len(self._plant.inputs) == width - 1 == 1
        self._has_product = not (self._plant.linear.timed or owner.reject)
        self._cursor: Cursor | None = None
        # While the gain is steady, (z, w before, w now, y now) -> (z, w now, estimate) is one product.
        self._known = np.ones(self._size + 2 * width + len(owner.used))
        self._before = slice(self._size, self._size + width)
        self._now = slice(self._size + width, self._size + 2 * width)
        self._product: Array | None = None
        self._steady: SteadyGain | None = None

    def step(self, y: Any, u: Any, *, left: float | None = None, dt: float | None = None) -> Array:
        known, carried, cursor = self._known, self._now.start, self._cursor
        refuse_left(left)
        delay = self._delay if dt is None else self._delay_after(dt)
        if self._is_single and isinstance(y, float) and isinstance(u, float) and isfinite(y) and isfinite(u):
            known[-1], known[carried], is_complete = y, u, True
        else:
            readings, inputs = read_sample(self._plant, y, u)
            known[self._now] = self._plant.linear.driving(inputs[None], np.array([self._steps * self._dt + delay]))
            known[self._now.stop :], is_complete = readings, not np.isnan(readings).any()
        if cursor is not None and cursor.is_steady and is_complete and self._has_product and dt is None:
            updated = self._steady_product(cursor).dot(known)
        else:
            with np.errstate(all="ignore"):
                cursor = self._followed(self._filter.model.step(dt or self._dt), is_complete)
            joined = np.append(cursor.state, known[self._now])
            updated = np.append(joined, self._rows @ joined)
        if not isfinite(dasum(updated)):
            raise overflow_error()
        known[:carried], self._cursor, self._delay = updated[:carried], cursor, delay
        self._steps += 1
        if self._steps == 1 and self._echoes and self._start is not None:
            return self._start.copy()
        return updated[carried:]

    def _extend(self, samples: Samples, at: ArrayLike, flux_at: ArrayLike, progress: Progress | None) -> Track:
        owner, asked, joined = self._filter, Asked(self._plant, at, flux_at), samples
        if self._cursor is not None:  # the record then begins with the latest sample, where the cursor stands
            times, unread = np.append(self.time, samples.times), np.nan * samples.Y[:1]
            joined = Samples(times, np.vstack([unread, samples.Y]), np.vstack([self._latest_inputs, samples.U]))
        record, rows = owner.model.record(joined), owner.model.output_rows(asked.readings)
        start, doubt = self._beginning(record) if self._cursor is None else (self._current(self._cursor), None)
        found = owner.run(start, record.Y, record.W, rows, record.steps, doubt, True, False, progress, record.pushes)
        self._cursor = cast(Cursor, found.cursor)
        self._known[: self._size], self._known[self._before] = self._cursor.state, record.W[-1]
        self._count(samples)
        new = slice(len(joined) - len(samples), None)
        return asked.track(found.values[new], owner.deviations(np.asarray(found.variances))[new], samples.U)

    def _widen(self, usual: Samples) -> None:
        model = self._filter.model
        cursor = self._current(cast(Cursor, self._cursor))
        doubt = record_doubt(model, cursor.state, model.record(usual), self._filter.used)
        covariance = cursor.covariance + doubt**2 * start_errors(model)
        self._cursor = replace(cursor, covariance=covariance, is_steady=False, regular_rows=0)

    @property
    def _latest_inputs(self) -> Array:
        return self._known[self._before][: len(self._plant.inputs)]

    @property
    def _runs(self) -> np.ndarray:
        return np.zeros(len(self._filter.used), int) if self._cursor is None else self._cursor.runs

    def _state(self) -> State:
        state, cursor = super()._state(), self._cursor
        if cursor is None:
            return state
        state |= {"known": self._known[: self._now.start].copy(), "runs": cursor.runs}
        state |= {"covariance": cursor.covariance, "tolerance": cursor.tolerance}
        state |= {"is_steady": np.array(cursor.is_steady), "regular_rows": np.array(cursor.regular_rows)}
        if cursor.steady is not None and cursor.steady is not self._filter.steady:
            state["steady_prior"] = cursor.steady.prior
        if cursor.earlier_variances is not None:
            state["earlier_variances"] = cursor.earlier_variances
        return state

    def _restore(self, state: State) -> None:
        super()._restore(state)
        owner, self._cursor = self._filter, None
        if "known" not in state:
            return
        self._known[: self._now.start], steady = state["known"], None if self._plant.unknown else owner.steady
        if "steady_prior" in state:
            steady = SteadyGain(state["steady_prior"], owner.on_state, owner.model.usual.transition)
        self._cursor = Cursor(
            outputs=owner.on_state,
            state=state["known"][: self._size],
            covariance=state["covariance"],
            is_steady=bool(state["is_steady"]),
            steady=steady,
            tolerance=state["tolerance"],
            runs=state["runs"],
            regular_rows=int(state["regular_rows"]),
            earlier_variances=state.get("earlier_variances"),
        )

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

    def _current(self, cursor: Cursor) -> Cursor:
        """A copy with the latest state, which the steady product does not bring up to date."""
        return replace(cursor, state=self._known[: self._size].copy())

    def _followed(self, step: Step, is_complete: bool) -> Cursor:
        """A new cursor, one sample on."""
        owner, known = self._filter, self._known
        readings, drives = known[self._now.stop :], known[self._now]
        measured, present = owner.measured(readings, drives)
        if self._cursor is None:
            state, doubt = self._beginning(Record(readings[None], drives[None], np.zeros(0)))
            return owner.begin(state, doubt, measured, present)[0]
        cursor, W = self._current(self._cursor), known[self._size : self._now.stop]
        forcing, is_regular = step.drive @ W, is_complete and step is owner.model.usual
        if self._plant.linear.timed:
            times = self.time + np.array([0, step.dt])
            forcing += cast(Pushes, owner.model.pushes(times, W.reshape(2, -1), np.array([step.dt])))[:][0]
        if not is_regular or owner.take_steadily(cursor, step, forcing, measured) is None:
            owner.advance(cursor, step, forcing, measured, present, is_regular)
        return cursor
