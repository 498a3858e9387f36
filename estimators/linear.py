"""Estimators that are one matrix, with the fast paths that this allows."""

from collections.abc import Callable, Iterator
from functools import cached_property
from math import isfinite
from typing import Any, cast

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy.linalg.blas import ddot  # pyright: ignore[reportAttributeAccessIssue]

from ..common import Array
from .estimator import Estimator

FFT_ABOVE_SAMPLES = 600
BLOCK_ROWS = 1024
FLOAT64 = np.dtype(np.float64)


class LinearEstimator(Estimator):
    """An estimator that is one matrix, for a plant of this `length` and a window of this `horizon`.

    Attributes:
        matrix: shape (points, points + 2 × samples), read-only. The estimate is `matrix @ concatenate([start, Y, U])`.
        left_matrix: the weights on the samples of a measured u(0), shape (points, samples); or None if it takes none.
    """

    left_matrix: Array | None = None

    def __init__(
        self,
        matrix: Array,
        length: float,
        horizon: float,
        left_matrix: Array | None = None,
        *,
        samples: int | None = None,
    ) -> None:
        """Give `samples` if the matrix has not two signals."""
        points, columns = matrix.shape
        super().__init__(length, horizon, points, samples or (columns - points) // 2)
        self.matrix = np.ascontiguousarray(matrix)
        self.matrix.flags.writeable = False
        self.left_matrix = left_matrix
        if left_matrix is not None:
            self._no_left = None

    @cached_property
    def _columns(self) -> int:
        return self.matrix.shape[1]

    @cached_property
    def _on_start(self) -> Array:
        return self.matrix[:, : self.points]

    @cached_property
    def _on_signals(self) -> list[Array]:
        firsts = range(self.points, self._columns, self.samples)
        weights = [self.matrix[:, first : first + self.samples] for first in firsts]
        return weights if self.left_matrix is None else [*weights, self.left_matrix]

    @cached_property
    def _with_left(self) -> Array:
        return np.hstack([self._on_start, *self._on_signals])

    @cached_property
    def output_matrix(self) -> Array:
        """The plant's outputs are `output_matrix @ concatenate([start, Y, U]) + output_offset`."""
        carried = cast(LinearEstimator, self._carrier.estimator).matrix
        return self._carrier.outputs.matrix @ np.delete(carried, slice(self.points, len(carried)), axis=1)

    @cached_property
    def output_offset(self) -> Array:
        return self._carrier.outputs.constants

    def spectral_radius(self) -> float:
        """The spectral radius of the part of `matrix` that acts on `start`. Below 1, a wrong start fades."""
        return float(np.abs(np.linalg.eigvals(self._on_start)).max())

    def __call__(self, start: ArrayLike, Y: ArrayLike, U: ArrayLike, *, left: ArrayLike | None = None) -> Array:
        if left is None and (estimate := self._one_clean_window(start, Y, U)) is not None:
            return estimate
        return super().__call__(start, Y, U, left=left)

    __call__.__doc__ = Estimator.__call__.__doc__

    def _one_clean_window(self, start: Any, Y: Any, U: Any) -> Array | None:
        """Finite float64 arrays cost little more than the product. Anything else must take the checked route."""
        if type(start) is type(Y) is type(U) is np.ndarray:
            try:
                inputs = np.concatenate((start, Y, U))
            except (ValueError, TypeError):
                return None
            if (
                inputs.dtype is FLOAT64
                and inputs.shape == (self._columns,)
                and len(Y) == len(U) == self.samples
                and isfinite(ddot(inputs, inputs))
            ):
                return self.matrix.dot(inputs)
        return None

    def _advance(self, start: Array, signals: list[Array]) -> Array:
        pairs = zip([start, *signals], [self._on_start, *self._on_signals], strict=False)
        (values, weights), *others = sorted(pairs, key=lambda pair: -pair[0].ndim)
        estimate = values @ weights.T
        for values, weights in others:
            estimate += values @ weights.T
        return estimate

    def _at_rest(self, sample: dict[str, float]) -> Array:
        forced = self._advance(np.zeros(self.points), [np.full(self.samples, value) for value in sample.values()])
        return np.linalg.solve(np.eye(self.points) - self._on_start, forced)

    def _advance_packed(self, inputs: Array) -> Array:
        matrix = self.matrix if len(inputs) == self._columns else self._with_left
        return matrix.dot(inputs)

    def _blocks(self, previous: Array, signals: list[Array]) -> Iterator[Array]:
        lag = self.samples - 1
        rows = lag * max(1, BLOCK_ROWS // lag)
        respond = self._by_fft(rows + lag) if self.samples > FFT_ABOVE_SAMPLES else self._by_windows
        for first in range(0, len(signals[0]) - lag, rows):
            block = respond([signal[first : first + rows + lag] for signal in signals])
            for offset in range(0, len(block), lag):
                part = block[offset : offset + lag]
                part += previous[: len(part)] @ self._on_start.T
                previous = part
            yield block

    def _by_windows(self, signals: list[Array]) -> Array:
        """The response to the signals alone, for every full window in them."""
        windows = [np.ascontiguousarray(sliding_window_view(signal, self.samples)) for signal in signals]
        return self._advance(np.zeros(self.points), windows)

    def _by_fft(self, longest: int) -> Callable[[list[Array]], Array]:
        """The same as `_by_windows`, at a cost a row that hardly grows with the window."""
        size = 1 << (longest - 1).bit_length()
        spectra: dict[int, np.ndarray] = {}

        def respond(signals: list[Array]) -> Array:
            total = np.zeros((self.points, size // 2 + 1), dtype=complex)
            for index, signal in enumerate(signals):
                if index not in spectra:
                    spectra[index] = np.fft.rfft(self._on_signals[index][:, ::-1], size)
                total += spectra[index] * np.fft.rfft(signal, size)
            return np.fft.irfft(total, size)[:, self.samples - 1 : len(signals[0])].T.copy()

        return respond
