"""Argument checks that every stage shares, so that errors read alike."""

import math
import numbers

import numpy as np
from numpy.typing import NDArray

from .messages import shown

Array = NDArray[np.floating]


def real_array(name: str, value: object) -> Array:
    """Return `value` as float64, refusing text, complex numbers and masked entries."""
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill them first.")
    try:
        array = np.asarray(value)
    except (ValueError, TypeError, RuntimeError) as error:
        raise ValueError(f"{name} must be a rectangular array of real numbers: {error}") from None
    if array.dtype.kind not in "fiub":
        raise ValueError(f"{name} must hold real numbers, got {array.dtype} values; convert them to float.")
    return array.astype(np.float64, copy=False)


def require_finite(name: str, array: Array) -> Array:
    finite = np.isfinite(array)
    if not finite.all():
        index = np.argwhere(~finite)[0].tolist()
        place = f" at index {index}" if index else ""
        raise ValueError(f"{name} must be finite, got NaN or infinity{place}; fill or drop that value.")
    return array


def finite_array(name: str, value: object) -> Array:
    return require_finite(name, real_array(name, value))


def number(name: str, value: object) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be one finite number (not NaN or infinity), got {shown(value)}.")
    return float(value)


def positive(name: str, value: object) -> float:
    checked = number(name, value)
    if checked <= 0:
        raise ValueError(f"{name} must be positive, got {shown(value)}.")
    return checked


def non_negative(name: str, value: object) -> float:
    checked = number(name, value)
    if checked < 0:
        raise ValueError(f"{name} must be zero or positive, got {shown(value)}.")
    return checked


def count(name: str, value: object, least: int = 1, most: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise ValueError(f"{name} must be a whole number, got {shown(value)}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, got {value}.")
    if most is not None and int(value) > most:
        raise ValueError(f"{name} = {value} is past the limit of {most:,}; use a smaller value.")
    return int(value)


MAX_POINTS = 1025
MAX_SAMPLES = 200_001
MAX_GRID = 15_000_000


def grid(points: object, samples: object) -> tuple[int, int]:
    """Check the size of an estimator's grids."""
    points = count("points", points, 3, MAX_POINTS)
    samples = count("samples", samples, 2, MAX_SAMPLES)
    if points * samples > MAX_GRID:
        raise ValueError(
            f"points × samples = {points * samples:,} is past the limit of {MAX_GRID:,}; use fewer of either."
        )
    return points, samples
