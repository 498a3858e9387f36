"""Sample-by-sample estimation."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from math import isfinite
from os import PathLike
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.linalg.blas import dasum  # pyright: ignore[reportAttributeAccessIssue]

from ..common import Array, checks
from ..numerics import STENCIL
from ..numerics.backstepping import ModalForm
from .first_horizon import Shorter, last_stretch
from .held_inputs import require_own_steps
from .state_files import Identity, State, write_state

SIGNAL_NAMES = ("Y", "U", "left")
MOST_STEPS_AT_ONCE = 1_000_000


def overflow_error() -> ValueError:
    return ValueError("The estimate overflowed: the inputs are too large, or the estimator is unstable. Rescale them.")


class OutputMap(NamedTuple):
    """A plant's outputs are `matrix @ profile + constants`."""

    names: tuple[str, ...]
    matrix: Array
    constants: Array


class Stream(ABC):
    """An estimator, sample by sample. Get one from `Estimator.stream` or `Estimator.resume`."""

    _identity: Callable[[], Identity] | None = None  # of its estimator

    @abstractmethod
    def step(self, y: float, u: float, *, left: float | None = None) -> Array:
        """Take the next sample and return the estimate at its time. The first call gives the sample at time 0."""

    def save(self, path: str | PathLike, job: Mapping[str, Any] | None = None) -> None:
        """Write its state, from which `estimator.resume(path)` goes on with the same numbers.

        The file is replaced whole or not at all. Leave `job` out: it is for `estimate --resume`, which keeps its place
        in the log there.
        """
        if self._identity is None:
            raise ValueError(f"This {type(self).__name__} did not come from `Estimator.stream`, so it cannot be saved.")
        write_state(path, self._identity(), self._state(), job)

    def _state(self) -> State:
        """Copies of all that the steps so far have left."""
        raise ValueError(f"A {type(self).__name__} does not define its stored state, so it cannot be saved.")

    def _restore(self, state: State) -> None:
        raise ValueError(f"A {type(self).__name__} does not define its stored state, so it cannot be resumed.")


class LaggedStream(Stream):
    """Each estimate starts from its own of a horizon before."""

    _own_arrays: ClassVar[tuple[str, ...]] = ()  # of a subclass's state
    _dt = 1.0
    _is_held = False
    _output_map: OutputMap | None = None
    _shown_points: int | None = None  # if its estimates go on with further values, which only the outputs need
    outputs_std = None  # it has no bands

    def __init__(self, start: Array, samples: int, no_left: str | None) -> None:
        self._start = start
        self._samples = samples
        self._no_left = no_left
        self._estimates = np.tile(start, (samples - 1, 1))
        self._steps = 0
        self._shorter: Shorter | None = None
        self._sample = (0.0, 0.0, 0.0)  # the latest that was given
        self._ahead = 0.0  # how far that is past the estimator's latest own step, as a share of one

    def _grow(self, shorter: Shorter) -> None:
        self._shorter = shorter
        self._first_signals = np.zeros((2 if self._no_left else 3, self._samples - 1))

    def step(self, y: float, u: float, *, left: float | None = None, dt: float | None = None) -> Array:
        """Take the next sample and return the estimate at its time. The first call gives the sample at time 0.

        `dt` is the time since the sample before, if that is not the estimator's own step. The estimator then joins the
        samples by straight lines, and extrapolates from its last two own steps. A sample that is not a finite number
        raises ValueError and leaves the stream as it was.
        """
        if not (isinstance(y, float) and isinstance(u, float) and isfinite(y) and isfinite(u)):
            y = checks.number("y", y)
            u = checks.number("u", u)
        if left is not None:
            if self._no_left:
                raise ValueError(f"left was given, but {self._no_left}")
            left = checks.number("left", left)
        sample = (y, u, left or 0.0)
        if dt is not None and self._is_held:
            require_own_steps(np.array([0, checks.positive("dt", dt) if self._steps else self._dt]), self._dt)
            dt = None
        if dt is not None or self._ahead:
            share = 1.0 if dt is None else checks.positive("dt", dt) / self._dt
            estimate = self._uneven_step(sample, share) if self._steps else self._own_step(sample)
        else:
            estimate = self._own_step(sample)
        self._sample = sample
        return estimate if self._shown_points is None else estimate[: self._shown_points]

    @property
    def outputs(self) -> dict[str, float]:
        """The plant's outputs, by the latest estimate."""
        if self._output_map is None:
            return {}
        names, matrix, constants = self._output_map
        return dict(zip(names, (matrix.dot(self._latest()) + constants).tolist(), strict=True))

    def _latest(self) -> Array:
        """The estimate at the latest sample, which may lie past the estimator's own latest step."""
        slots = self._samples - 1
        latest = self._estimates[max(self._steps - 1, 0) % slots]
        if not self._ahead:
            return latest
        return latest + self._ahead * (latest - self._estimates[max(self._steps - 2, 0) % slots])

    def _own_step(self, sample: tuple[float, float, float]) -> Array:
        slot = self._steps % (self._samples - 1)
        if self._shorter is not None and 0 < self._steps < self._samples - 1:
            estimate = self._grown(self._shorter, sample)
            self._take(*sample, self._estimates[slot])
        else:
            estimate = self._take(*sample, self._estimates[slot])
            if self._shorter is not None and not self._steps:
                self._first_signals[:, 0] = sample[: len(self._first_signals)]
        self._estimates[slot] = estimate
        self._steps += 1
        return estimate

    def _uneven_step(self, sample: tuple[float, float, float], share: float) -> Array:
        if share > MOST_STEPS_AT_ONCE:
            raise ValueError(f"dt is past the limit of {MOST_STEPS_AT_ONCE:,} of the estimator's steps; begin anew.")
        before = np.array(self._sample)
        own_steps = int(self._ahead + share + 1e-9)
        for step in range(1, own_steps + 1):
            y, u, left = before + (step - self._ahead) / share * (sample - before)
            self._own_step((y, u, left))
        self._ahead = round(self._ahead + share - own_steps, 9)
        return self._latest().copy()

    def forecast(self, *arguments: Any, **options: Any) -> Any:
        """Only the estimators that carry a band can forecast."""
        raise ValueError(
            "This estimator needs a reading at every sample and has no band, so it cannot forecast. Use OptimalMHE, "
            "or `simulate` from its latest estimate."
        )

    def _state(self) -> State:
        names = ("start", "estimates", "steps", "sample", "ahead", *self._own_arrays)
        names += () if self._shorter is None else ("first_signals",)
        return {name: np.array(getattr(self, f"_{name}")) for name in names}

    def _restore(self, state: State) -> None:
        self._steps = int(state["steps"])
        self._ahead = float(state["ahead"])
        self._sample = tuple(state["sample"])
        for name in ("estimates", *self._own_arrays, *(() if self._shorter is None else ("first_signals",))):
            getattr(self, f"_{name}")[:] = state[name]

    def _grown(self, shorter: Shorter, sample: tuple[float, float, float]) -> Array:
        now = self._steps
        steps = last_stretch(self._steps)
        self._first_signals[:, now] = sample[: len(self._first_signals)]
        with np.errstate(all="ignore"):
            window = list(self._first_signals[:, now - steps : now + 1])
            estimate = shorter(steps)._advance(self._estimates[now - steps], window)
        if not isfinite(dasum(estimate)):
            raise overflow_error()
        return estimate

    @abstractmethod
    def _take(self, y: float, u: float, left: float, horizon_ago: Array) -> Array:
        """Record the sample and estimate. A sample stored before a failure is overwritten by the next."""


class WindowStream(LaggedStream):
    """Applies the estimator to the whole window at every step."""

    _own_arrays = ("y", "u", "left")

    def __init__(self, start: Array, samples: int, no_left: str | None, advance: Callable[[Array], Array]) -> None:
        super().__init__(start, samples, no_left)
        self._advance = advance
        # Each sample is stored twice, so that the window is always one slice.
        self._y, self._u, self._left = np.zeros((3, 2 * samples))

    def _take(self, y: float, u: float, left: float, horizon_ago: Array) -> Array:
        newest = self._steps % self._samples
        twin = newest + self._samples
        self._y[newest] = self._y[twin] = y
        self._u[newest] = self._u[twin] = u
        window = slice(newest + 1, twin + 1)
        parts = [horizon_ago, self._y[window], self._u[window]]
        if not self._no_left:
            self._left[newest] = self._left[twin] = left
            parts.append(self._left[window])
        if self._steps < self._samples - 1:
            return self._start.copy()
        estimate = self._advance(np.concatenate(parts))
        if not isfinite(dasum(estimate)):
            raise overflow_error()
        return estimate


class RecursiveStream(LaggedStream):
    """The parabolic window form at a cost that does not depend on the number of samples.

    Away from the window's ends, a mode's weights fall by a fixed ratio a sample. Their sum is carried along:
    scale it, add the sample that enters, drop the one that leaves. The ratio is below 1, so rounding errors fade.
    """

    _own_arrays = ("sums", "signals")

    def __init__(self, start: Array, on_start: Array, on_signals: list[Array], modal: ModalForm) -> None:
        points, samples = on_signals[0].shape
        super().__init__(start, samples, None)
        modes = len(modal.ratio)
        self._edge = edge = modal.edge
        newest = np.zeros((modes, edge + 1, 3))
        oldest = np.zeros((modes, STENCIL, 3))
        newest[:, 0] = modal.entering
        oldest[:, -1] = -modal.entering * modal.ratio[:, None] ** (samples - STENCIL - edge)
        to_sums = np.hstack(
            [np.zeros((modes, points)), np.diag(modal.ratio), oldest.reshape(modes, -1), newest.reshape(modes, -1)]
        )
        ends = np.stack([np.hstack([w[:, :STENCIL], 0 * w[:, :1], w[:, -edge:]]) for w in on_signals], axis=-1)
        to_estimate = modal.shapes @ to_sums + np.hstack(
            [on_start, np.zeros((points, modes)), ends.reshape(points, -1)]
        )
        self._update = np.vstack([to_estimate, to_sums])
        self._sums = np.zeros(modes)
        self._points = points
        self._signals = np.zeros(2 * samples * 3)  # (y, u, left) in turn, stored twice as in WindowStream

    def _take(self, y: float, u: float, left: float, horizon_ago: Array) -> Array:
        signals = self._signals
        newest = 3 * (self._steps % self._samples)
        twin = newest + 3 * self._samples
        signals[newest] = signals[twin] = y
        signals[newest + 1] = signals[twin + 1] = u
        signals[newest + 2] = signals[twin + 2] = left
        oldest_samples = signals[newest + 3 : newest + 3 + 3 * STENCIL]
        newest_samples = signals[twin - 3 * self._edge : twin + 3]
        updated = self._update.dot(np.concatenate((horizon_ago, self._sums, oldest_samples, newest_samples)))
        if not isfinite(dasum(updated)):
            raise overflow_error()
        self._sums = updated[self._points :]
        return updated[: self._points] if self._steps >= self._samples - 1 else self._start.copy()
