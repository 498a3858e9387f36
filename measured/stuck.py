"""Runs of one value that a sensor cannot really have read.

A coarse logger repeats values, and so does ground that stands at its freezing point. So a run is stuck only with
evidence against it: the sensor was too noisy to repeat itself, or it leapt to catch up, or all else went on moving.
"""

from collections.abc import Sequence

import numpy as np

from ..common import Array
from ..estimators.wild import resolution

FEWEST_REPEATS, NEIGHBOURS = 5, 24
CHANCE = 1e-9  # of so many repeats in a row, at the rate of the readings beside them
NOISY = 1.5  # resolutions: the median second difference of a series that only rounding makes rough is below this
CATCHING_UP = 8.0  # times the largest step beside the run
FEWEST_IN_COARSE_RUN, OUTLASTS = 30, 5.0  # the second is a factor on the sensor's other runs
FREEZING_POINTS, NEAR_FREEZING = np.array([0.0, 32.0, 273.15]), 1.0


def _is_too_noisy(beside: Array, repeats: int, step: float) -> bool:
    """Noise, unlike a smooth signal, makes the second differences change their sign again and again."""
    bends = np.diff(beside, 2)
    rate = (np.sum(np.diff(beside) == 0) + 1) / (len(beside) + 1)
    is_rough = np.median(np.abs(bends)) > NOISY * step and np.mean(bends[1:] * bends[:-1] < 0) > 0.35
    return bool(is_rough and rate**repeats < CHANCE)


def _leaps_from(value: float, beside: Array, step: float) -> bool:
    """Whether the readings beside a run, nearest first, begin far from its value."""
    return len(beside) > 3 and abs(beside[0] - value) > CATCHING_UP * max(np.abs(np.diff(beside)).max(), step)


def _others_move_on(values: Array, others: Sequence[Array], first: int, end: int, step: float) -> bool:
    """Whether every other signal swings during the run's second half as it did before, when this one swung too."""
    half = (end - first) // 2
    before, late = slice(max(first - half, 0), first), slice(end - half, end)
    if first < FEWEST_IN_COARSE_RUN or np.ptp(values[before]) < CATCHING_UP * step:
        return False
    swings = [(np.nanstd(each[before]), np.nanstd(each[late])) for each in others if np.isfinite(each[late]).any()]
    moving = [now > earlier / 2 for earlier, now in swings if earlier > 0]
    return bool(moving) and all(moving)


def stuck_readings(readings: Array, others: Sequence[Array] = (), can_stand: bool = False) -> np.ndarray:
    """Which repeat the one before them, in a stuck run. `others` are the log's other signals.

    A plant that `can_stand` has a phase change or a bound, at which a true value rests whatever the others do.
    """
    is_stuck, rows = np.zeros(len(readings), bool), np.flatnonzero(~np.isnan(readings))
    values = readings[rows]
    edges = np.flatnonzero(np.diff(values, prepend=np.nan, append=np.nan) != 0)
    lengths = np.diff(edges)
    if len(lengths) < 2 or lengths.max() <= FEWEST_REPEATS:
        return is_stuck
    step, usual_length = resolution(np.diff(values)), np.quantile(lengths, 0.95, method="lower")
    for run in np.flatnonzero((lengths > FEWEST_REPEATS) & (lengths >= np.median(lengths) + FEWEST_REPEATS)).tolist():
        first, end = int(edges[run]), int(edges[run + 1])
        value, before, after = values[first], values[:first][::-1][:NEIGHBOURS], values[end:][:NEIGHBOURS]
        is_freezing = np.abs(value - FREEZING_POINTS).min() < NEAR_FREEZING
        drops_out = _leaps_from(value, before, step) and np.ptp(before) > 0
        sides = [side for side in (before, after) if len(side) >= NEIGHBOURS // 2]
        is_too_noisy = bool(sides) and all(_is_too_noisy(side, end - first - 1, step) for side in sides)
        catches_up = _leaps_from(value, after, step) and len(before) > 3 and np.ptp(before) > 0
        outlasts = end - first >= max(FEWEST_IN_COARSE_RUN, OUTLASTS * usual_length)
        if is_freezing and not drops_out:
            continue
        if (
            is_too_noisy
            or (catches_up and (drops_out or not can_stand))
            or (
                outlasts
                and not can_stand
                and _others_move_on(values, [each[rows] for each in others], first, end, step)
            )
        ):
            is_stuck[rows[first + 1 : end]] = True
    return is_stuck
