"""Wild readings, from a sensor's own series: a few that leap away from their neighbours, and back.

It needs no plant, so it can come before any level is chosen. A true step has no leap back, and a true pulse falls back
over several samples.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import ndtri

from ..common import Array

LONGEST_OUTLYING_RUN = 8
LONGEST_AT_AN_END = 4
NEIGHBOURS, TREND_NEIGHBOURS = 16, 4  # steps on each side, which give the roughness there, and the trend
ROUGH = 0.7  # the quantile of the second differences that measures roughness; each spike spoils three of them
LEAP = 4.5  # standard deviations of a step, for one reading; a longer run must leap further
LEAP_AT_AN_END = 10.0
RETURNS = 0.3  # the share of its leap that a run may leave behind
SAMPLED = 100_000


class _Leap(NamedTuple):
    size: float  # beyond the trend
    trend: float
    usual: float  # the standard deviation of a step there


def resolution(steps: Array) -> float:
    """The logger's, or 0 if it never moves."""
    sizes = np.abs(steps[:: -(-len(steps) // SAMPLED)])
    moves = sizes[sizes > 1e-9 * sizes.max(initial=0)]
    return float(moves.min()) if moves.size else 0.0


def _usual_step(bends: Array) -> Array:
    """The standard deviation of a step of white noise whose second differences have these sizes."""
    return np.quantile(bends, ROUGH, axis=-1) / ndtri((1 + ROUGH) / 2) / 3**0.5


def _around(values: Array, places: np.ndarray, reach: int) -> Array:
    centres = np.clip(places, reach, len(values) - reach - 1)
    return values[(centres[:, None] + np.arange(-reach, reach + 1)).clip(0, len(values) - 1)]


def _leaps(steps: Array) -> dict[int, _Leap]:
    """The steps that stand out, by their places."""
    bends = np.abs(np.diff(steps))
    least = max(float(_usual_step(bends[:: -(-len(bends) // SAMPLED)])), resolution(steps))
    # Only a step that differs from one of its neighbours can stand out, which spares a long log most of the work.
    is_odd = bends > LEAP * least
    places = np.flatnonzero(np.pad(is_odd, (0, 1)) | np.pad(is_odd, (1, 0)))
    usual = np.maximum(_usual_step(_around(bends, places, NEIGHBOURS)), least)
    trends = np.median(_around(steps, places, TREND_NEIGHBOURS), axis=1)
    found = zip(places.tolist(), map(_Leap, steps[places] - trends, trends, usual), strict=True)
    return {place: leap for place, leap in found if abs(leap.size) > LEAP / 2 * leap.usual}


def _end_of_run(values: Array, first: int, leaps: dict[int, _Leap]) -> int | None:
    """The first sound reading after a leap to `first`, if there is a leap back soon."""
    out = leaps[first - 1]
    for end in range(first + 1, min(first + LONGEST_OUTLYING_RUN, len(values) - 1) + 1):
        if (back := leaps.get(end - 1)) is None:
            continue
        count = end - first
        smaller_leap = min(abs(out.size), abs(back.size))
        left_behind = values[end] - values[first - 1] - (count + 1) * (out.trend + back.trend) / 2
        nearest = np.abs(values[first:end] - np.linspace(values[first - 1], values[end], count + 2)[1:-1]).min()
        if (
            min(nearest, 2 * smaller_leap) > LEAP * (count + 1) / 2 * out.usual
            and abs(left_behind) < RETURNS * smaller_leap + 2 * out.usual
        ):
            return end
    return None


def _run_at_an_end(values: Array, place: int) -> slice | None:
    """The first or the last readings have only one leap. They are wild if they lie far from all those next to them."""
    if place < LONGEST_AT_AN_END:
        run = slice(place + 1)
        near = values[place + 1 :][:NEIGHBOURS]
    elif place >= len(values) - 1 - LONGEST_AT_AN_END:
        run = slice(place + 1, None)
        near = values[: place + 1][::-1][:NEIGHBOURS]
    else:
        return None
    calm = median_filter(near, 5, mode="mirror")
    return run if np.abs(values[run] - calm[0]).min() > LEAP_AT_AN_END * np.abs(np.diff(calm)).max() else None


def find_outliers(readings: Array) -> np.ndarray:
    """Which are wild. NaN is a gap."""
    is_outlier = _one_pass(readings)
    # Spikes that stand close together hide each other, until the larger ones are gone.
    return is_outlier | _one_pass(np.where(is_outlier, np.nan, readings)) if is_outlier.any() else is_outlier


def _one_pass(readings: Array) -> np.ndarray:
    is_outlier = np.zeros(len(readings), bool)
    rows = np.flatnonzero(~np.isnan(readings))
    values = readings[rows]
    if len(values) < 2 * LONGEST_AT_AN_END + 2 or not np.ptp(values):
        return is_outlier
    leaps = _leaps(np.diff(values))
    done = 0
    for place, leap in leaps.items():
        if place < done:
            continue
        if (end := _end_of_run(values, place + 1, leaps)) is not None:
            is_outlier[rows[place + 1 : end]] = True
            done = end
        elif abs(leap.size) > LEAP_AT_AN_END * leap.usual and (run := _run_at_an_end(values, place)):
            is_outlier[rows[run]] = True
    return is_outlier
