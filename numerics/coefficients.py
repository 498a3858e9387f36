"""A plant's coefficients, given as numbers, functions or samples, and seen on the unit domain."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from ..common import Array, finite_array, real_array, require_finite
from .interpolation import (
    STENCIL,
    between_grids,
    extend_above_diagonal,
    interpolate,
    interpolation_matrix,
    refinement,
    stencils,
    uniform,
)

Coefficient = ArrayLike | Callable[..., ArrayLike]
FUNCTION_INTERVALS = 1024


def _stencil_for(size: int) -> int:
    # A high degree swings wildly between a handful of samples.
    return STENCIL if size > 2 * STENCIL else 4


def _evaluate(name: str, function: Callable[..., ArrayLike], *positions: Array) -> Array:
    try:
        with np.errstate(all="ignore"):
            returned = function(*positions)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must be a function of {len(positions)} NumPy array(s), but calling it failed: {error}. "
            "Use NumPy's functions, or wrap it in numpy.vectorize."
        ) from error
    values = real_array(name, returned)
    if values.ndim == 0:
        values = np.full(positions[0].shape, values)
    if values.shape != positions[0].shape:
        raise ValueError(
            f"{name} must return one value for each position, shape {positions[0].shape}; got {values.shape}."
        )
    if not np.isfinite(values).all():
        where = ", ".join(f"{position[~np.isfinite(values)][0]:g}" for position in positions)
        raise ValueError(f"{name} must be finite on the whole domain, but is NaN or infinite at ({where}).")
    return values


class Profile:
    """`scale * value(origin + length * x)` for x in [0, 1]."""

    def __init__(
        self, name: str, value: Coefficient, length: float = 1.0, scale: float = 1.0, origin: float = 0.0
    ) -> None:
        self.name = name
        self._length = length
        self._scale = scale
        self._origin = origin
        self._function = value if callable(value) else None
        if self._function is None:
            samples = finite_array(name, value)
            if samples.ndim > 1 or samples.size == 0:
                raise ValueError(f"{name} must be a number, a function or a 1-D array; got shape {samples.shape}.")
            self._samples = scale * (samples if samples.size > 1 else np.full(2, samples.item()))

    @property
    def intervals(self) -> int:
        """Enough equal ones that a few samples of each show all that it does."""
        return FUNCTION_INTERVALS if self._function is not None else len(self._samples) - 1

    def __call__(self, x: Array) -> Array:
        if self._function is not None:
            return self._scale * _evaluate(self.name, self._function, self._origin + self._length * x)
        if len(self._samples) == 2:
            return self._samples[0] + x * (self._samples[1] - self._samples[0])
        return interpolate(self._samples, x, _stencil_for(len(self._samples)))

    def sampled(self, size: int) -> Array:
        if self._function is not None or len(self._samples) == 2:
            return self(uniform(size))
        return refinement(len(self._samples), size, _stencil_for(len(self._samples))) @ self._samples

    def aliased(self, samples: Array) -> float:
        """The RMS of what `sampled(len(samples))` misses, probed off its grid."""
        probes, interpolation = _probes(len(samples))
        missed = self(probes) - interpolation @ samples
        return float(np.sqrt(missed @ missed / len(missed)))


@lru_cache(maxsize=4)
def _probes(size: int) -> tuple[Array, Array]:
    """One point in every cell of a uniform grid, at irrational offsets, and the interpolation to them."""
    cells = np.arange(size - 1)
    probes = (cells + 0.25 + 0.5 * (cells * np.sqrt(2) % 1)) / (size - 1)
    return probes, interpolation_matrix(size, probes).toarray()


@lru_cache(maxsize=8)
def triangle(size: int) -> tuple[Array, Array]:
    """The points (x, y) with y ≤ x of a uniform grid, row by row."""
    rows, columns = np.tril_indices(size)
    return rows / (size - 1), columns / (size - 1)


@lru_cache(maxsize=8)
def _lower(size: int) -> np.ndarray:
    return np.tri(size, dtype=bool)


@lru_cache(maxsize=4)
def _surface_stencils(size: int, width: int, x_bytes: bytes, y_bytes: bytes) -> tuple[csr_array, csr_array]:
    """To the rows at x, and along those to y. Plant after plant is read at the same places."""
    x, y = np.frombuffer(x_bytes), np.frombuffer(y_bytes)
    indices, weights = stencils(size, y, width)
    indices += np.repeat(size * np.arange(len(x)), len(y) // len(x))[:, None]
    ends = indices.shape[1] * np.arange(len(y) + 1)
    along_rows = csr_array((weights.ravel(), indices.ravel(), ends), shape=(len(y), size * len(x)))
    return interpolation_matrix(size, x, width), along_rows


def unpack_triangle(values: Array, size: int) -> Array:
    square = np.zeros((size, size))
    square[_lower(size)] = values
    return square


class Surface:
    """`scale * value(length * x, length * y)` for 0 ≤ y ≤ x ≤ 1."""

    def __init__(self, name: str, value: Coefficient, length: float = 1.0, scale: float = 1.0) -> None:
        self.name = name
        self._length = length
        self._scale = scale
        self._function = value if callable(value) else None
        if self._function is not None:
            return
        samples = real_array(name, value)
        if samples.ndim == 0:
            samples = np.full((2, 2), samples)
        if samples.ndim != 2 or samples.shape[0] != samples.shape[1] or len(samples) < 2:
            raise ValueError(
                f"{name} must be a number, a function of (x, y) or a square array with {name}[i, j] at (x_i, y_j); "
                f"got shape {samples.shape}."
            )
        self._width = _stencil_for(len(samples))
        above = samples[~np.tri(len(samples), dtype=bool)]
        if not above.any() or np.isnan(above).all():  # only the triangle was filled in
            samples = extend_above_diagonal(require_finite(name, np.tril(samples)), self._width)
        self._samples = scale * require_finite(name, samples)

    def __call__(self, x: Array, y: Array) -> Array:
        """Values at `x[i]` and `y[i, j]`."""
        if self._function is not None:
            along = np.broadcast_to(x[:, None], y.shape)
            return self._scale * _evaluate(self.name, self._function, self._length * along, self._length * y)
        to_rows, along_rows = _surface_stencils(len(self._samples), self._width, x.tobytes(), y.tobytes())
        return (along_rows @ (to_rows @ self._samples).ravel()).reshape(y.shape)

    def square(self, size: int) -> Array:
        """`sampled(size)` as a lower triangular matrix."""
        if self._function is not None:
            return unpack_triangle(self.sampled(size), size)
        resample = between_grids(len(self._samples), size, self._width)
        square = resample @ self._samples @ resample.T
        square *= _lower(size)
        return square

    def sampled(self, size: int) -> Array:
        """Values at `triangle(size)`."""
        if self._function is not None:
            x, y = triangle(size)
            return self._scale * _evaluate(self.name, self._function, self._length * x, self._length * y)
        return self.square(size)[_lower(size)]

    def aliased(self, samples: Array) -> float:
        """The RMS of what `samples`, from `sampled`, miss, probed off their grid along the edges y = 0 and x = 1."""
        size = int(np.sqrt(2 * len(samples)))
        probes, interpolation = _probes(size)
        square = unpack_triangle(samples, size)
        values = self(np.append(probes, np.ones(size - 1)), np.append(np.zeros(size - 1), probes)[:, None])
        missed = values[:, 0] - np.append(interpolation @ square[:, 0], interpolation @ square[-1])
        return float(np.sqrt(missed @ missed / len(missed)))
