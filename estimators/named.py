"""Estimators that take a plant's signals by name, and carry a state from sample to sample."""

from abc import abstractmethod
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..common import Array, checks
from ..numerics import Profile
from ..plants import Plant, Signals, columns, positions
from ..plants.order import in_order_of
from ..plants.parts.starts import require_within, starts_by_name
from .estimator import Estimator
from .first_horizon import grows
from .named_stream import NO_LEFT, NamedStream
from .recursion import Recursion
from .state_files import Saved, State
from .tracks import Samples, named_signals, read_samples


def refuse_left(left: Any) -> None:
    if left is not None:
        raise ValueError(NO_LEFT)


class NamedEstimator(Estimator):
    """`Y` and `U` map the plant's names to arrays, and a DataFrame serves.

    One measurement or one input may be a plain array, and none may be None. NaN in `Y` is a missing reading.
    """

    plant: Plant  # pyright: ignore[reportIncompatibleVariableOverride]

    @abstractmethod
    def _values(self, start: Array | None, samples: Samples, at: Array | None) -> Array:
        """The estimates (sample, position); at `x` if `at` is None."""

    @abstractmethod
    def recursion(self) -> Recursion: ...  # the same estimator, sample by sample

    def __call__(self, start: ArrayLike, Y: Signals, U: Signals, *, left: ArrayLike | None = None) -> Array:
        """Estimate over one window: (..., points) and signals of (..., samples) → (..., points).

        The leading axes must agree, but an argument without them is shared by the whole batch.
        """
        refuse_left(left)
        start = checks.finite_array("start", start)
        (readings, inputs) = named_signals(self.plant, Y, U)
        signals = [*readings, *(np.full(self.samples, each) if each.ndim == 0 else each for each in inputs)]
        labels = ["start", *self.plant.measurements, *self.plant.inputs]
        self._require_window(list(zip(labels, [start, *signals], strict=True)))
        return self._windows(start, signals)

    def _require_window(self, named: list[tuple[str, Array]]) -> None:
        (label, start), *signals = named
        if self.plant.is_coupled:
            if start.shape[-2:-1] != (fields := len(self.plant.fields),):
                raise ValueError(f"start must have shape (..., {fields}, {self.points}), a row for each field.")
            start = start[..., 0, :]
        super()._require_window([(label, start), *signals])

    def _windows(self, start: Array, signals: list[Array]) -> Array:
        is_coupled = self.plant.is_coupled
        profile = start.shape[-2:] if is_coupled else start.shape[-1:]
        batch = np.broadcast_shapes(start.shape[: -len(profile)], *(signal.shape[:-1] for signal in signals))
        estimates = np.empty((*batch, *profile))
        for index in np.ndindex(batch):
            first = np.broadcast_to(start, estimates.shape)[index]
            estimates[index] = self._one_window(self._one_start(first) if is_coupled else first, signals, batch, index)
        return estimates

    def _one_window(self, start: Array, signals: list[Array], batch: tuple[int, ...], index: tuple[int, ...]) -> Array:
        first, *own = (np.broadcast_to(array, (*batch, array.shape[-1]))[index] for array in (start, *signals))
        Y, U = np.hsplit(columns(own, self.samples), [len(self.plant.measurements)])
        return self._last_values(first, Samples(self.dt * np.arange(self.samples), Y, U))

    def _last_values(self, start: Array, samples: Samples) -> Array:
        return self._values(start, samples, None)[-1]

    def run(
        self,
        start: ArrayLike | None,
        Y: Signals,
        U: Signals,
        *,
        left: ArrayLike | None = None,
        at: ArrayLike | None = None,
        every: int = 1,
        first_horizon: str = "hold",
    ) -> Array:
        """Estimate along a record of n samples, `dt` apart, and return an array of the shape (n, points).

        `at` keeps only those positions, and `every` only the rows 0, every, 2 every, ... This estimator uses the
        readings from the first step on, so both values of `first_horizon` give the same result.
        """
        grows(first_horizon)
        refuse_left(left)
        every = checks.count("every", every)
        samples = read_samples(self.plant, Y, U, None, self.dt)
        at = None if at is None else positions("at", at, self.plant.length)
        values = self._values(self._optional_start(start), samples, at)
        return values if every == 1 else values[::every].copy()

    def stream(self, start: ArrayLike | None, first_horizon: str = "hold") -> NamedStream:
        """Estimate sample by sample. Each call of the stream's `step` returns the next row of `run`."""
        grows(first_horizon)
        return self._open_stream(self._optional_start(start))

    @abstractmethod
    def _for_plant(self, plant: Plant) -> Self:
        """The same estimator, for the same plant with its keys in another order."""

    def _resumed(self, saved: Saved) -> Any:
        """The arrays of a state follow the order of the plant that it was saved with, so that one goes on."""
        plant = in_order_of(self.plant, saved.identity.settings.get("plant") or {})
        if plant is self.plant:
            return super()._resumed(saved)
        stream = self._for_plant(plant)._resumed(saved)
        stream.give_results_as(self.plant)
        return stream

    def _stream_like(self, state: State) -> NamedStream:
        return self._open_stream(state.get("start"))

    def _open_stream(self, start: Array | None) -> NamedStream:
        stream = NamedStream(self.recursion(), start)
        stream._identity = self._identity
        return stream

    @property
    def can_grow(self) -> bool:
        return True

    def _one_start(self, start: Any) -> Array:
        """A coupled plant's fields and then its lumps in one row, with NaN for those that are not given."""
        if not self.plant.is_coupled:
            return super()._one_start(start)
        given = starts_by_name(self.plant.fields, self.plant.lumps, start)
        parts = []
        for each in self.plant.system.groups:
            x = self.x if each.name in self.plant.fields else self.x[:1]
            value = given.get(each.name)
            profile = np.nan * x if value is None else Profile(f"start: {each.name}", value, self.x[-1])(x / self.x[-1])
            parts.append(require_within(profile, each.bounds))
        return np.concatenate(parts)

    def _optional_start(self, start: ArrayLike | None) -> Array | None:
        return None if start is None else self._one_start(start)
