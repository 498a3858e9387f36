"""Sample-by-sample estimation."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from math import isfinite

import numpy as np
from scipy.linalg.blas import dasum  # pyright: ignore[reportAttributeAccessIssue]

from ..common import Array, checks
from ..numerics import STENCIL
from ..numerics.backstepping import ModalForm
from .first_horizon import Shorter, last_stretch

SIGNAL_NAMES = ("Y", "U", "left")


def overflow_error() -> ValueError:
    return ValueError("The estimate overflowed: the inputs are too large, or the estimator is unstable. Rescale them.")


class Stream(ABC):
    """An estimator, sample by sample. Get one from `Estimator.stream`."""

    @abstractmethod
    def step(self, y: float, u: float, *, left: float | None = None) -> Array:
        """Take the next sample and return the estimate at its time. The first call gives the sample at time 0."""


class LaggedStream(Stream):
    """Each estimate starts from its own of a horizon before."""

    def __init__(self, start: Array, samples: int, no_left: str | None) -> None:
        self._start, self._samples, self._no_left = start, samples, no_left
        self._estimates = np.tile(start, (samples - 1, 1))
        self._steps = 0
        self._shorter: Shorter | None = None

    def _grow(self, shorter: Shorter) -> None:
        self._shorter, self._first_signals = shorter, np.zeros((2 if self._no_left else 3, self._samples - 1))

    def step(self, y: float, u: float, *, left: float | None = None) -> Array:
        """Take the next sample and return the estimate at its time. The first call gives the sample at time 0.

        A sample that is not a finite number raises ValueError and leaves the stream as it was.
        """
        if not (isinstance(y, float) and isinstance(u, float) and isfinite(y) and isfinite(u)):
            y, u = checks.number("y", y), checks.number("u", u)
        if left is not None:
            if self._no_left:
                raise ValueError(f"left was given, but {self._no_left}")
            left = checks.number("left", left)
        slot = self._steps % (self._samples - 1)
        if self._shorter is not None and 0 < self._steps < self._samples - 1:
            estimate = self._grown(self._shorter, (y, u, left or 0.0))
            self._take(y, u, left or 0.0, self._estimates[slot])
        else:
            estimate = self._take(y, u, left or 0.0, self._estimates[slot])
            if self._shorter is not None and not self._steps:
                self._first_signals[:, 0] = (y, u, left or 0.0)[: len(self._first_signals)]
        self._estimates[slot] = estimate
        self._steps += 1
        return estimate

    def _grown(self, shorter: Shorter, sample: tuple[float, float, float]) -> Array:
        now, steps = self._steps, last_stretch(self._steps)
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

    def __init__(self, start: Array, on_start: Array, on_signals: list[Array], modal: ModalForm) -> None:
        points, samples = on_signals[0].shape
        super().__init__(start, samples, None)
        modes = len(modal.ratio)
        newest, oldest = np.zeros((modes, STENCIL + 1, 3)), np.zeros((modes, STENCIL, 3))
        newest[:, 0] = modal.entering
        oldest[:, -1] = -modal.entering * modal.ratio[:, None] ** (samples - 2 * STENCIL)
        to_sums = np.hstack(
            [np.zeros((modes, points)), np.diag(modal.ratio), oldest.reshape(modes, -1), newest.reshape(modes, -1)]
        )
        ends = np.stack([np.hstack([w[:, :STENCIL], 0 * w[:, :1], w[:, -STENCIL:]]) for w in on_signals], axis=-1)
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
        newest_samples = signals[twin - 3 * STENCIL : twin + 3]
        updated = self._update.dot(np.concatenate((horizon_ago, self._sums, oldest_samples, newest_samples)))
        if not isfinite(dasum(updated)):
            raise overflow_error()
        self._sums = updated[self._points :]
        return updated[: self._points] if self._steps >= self._samples - 1 else self._start.copy()
