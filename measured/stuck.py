"""Runs of one value that a sensor cannot really have read.

A coarse logger repeats values, and so does ground that stands at its freezing point. So a run is stuck only with
evidence against it: the sensor was too noisy to repeat itself, or it leapt to catch up, or all else went on moving.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..common import Array
from ..estimators.outliers import FEWEST_READINGS, GROSS_LEAP, gross_leaps, resolution

FEWEST_REPEATS = 5
NEIGHBOURS = 24
FEWEST_IN_CODE_RUN = 4  # by which a value shows itself to be one
FEWEST_FLICKERS = 8  # likewise
CHANCE = 1e-9  # of so many repeats in a row, at the rate of the readings beside them
NOISY = 1.5  # resolutions: the median second difference of a series that only rounding makes rough is below this
CATCHING_UP = 8.0  # times the largest step beside the run
FEWEST_IN_COARSE_RUN, OUTLASTS = 30, 5.0  # the second is a factor on the sensor's other runs
FREEZING_POINTS = np.array([0.0, 32.0, 273.15])
NEAR_FREEZING = 1.0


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
    before = slice(max(first - half, 0), first)
    late = slice(end - half, end)
    if not others or first < FEWEST_IN_COARSE_RUN or np.ptp(values[before]) < CATCHING_UP * step:
        return False
    swings = [(np.nanstd(each[before]), np.nanstd(each[late])) for each in others if np.isfinite(each[late]).any()]
    moving = [now > earlier / 2 for earlier, now in swings if earlier > 0]
    return bool(moving) and all(moving)


def _is_stuck(values: Array, run: slice, step: float, can_stand: bool, do_others_move: Callable[[], bool]) -> bool:
    value = float(values[run.start])
    repeats = run.stop - run.start - 1
    before = values[: run.start][::-1][:NEIGHBOURS]
    after = values[run.stop :][:NEIGHBOURS]
    was_moving = len(before) > 3 and np.ptp(before) > 0
    drops_out = was_moving and _leaps_from(value, before, step)
    catches_up = was_moving and _leaps_from(value, after, step)
    if can_stand and np.abs(value - FREEZING_POINTS).min() < NEAR_FREEZING and not drops_out:
        return False
    sides = [side for side in (before, after) if len(side) >= NEIGHBOURS // 2]
    if sides and all(_is_too_noisy(side, repeats, step) for side in sides):
        return True
    if can_stand:
        return bool(drops_out and catches_up)
    return bool(catches_up) or do_others_move()


def _flickers(levels: Array) -> np.ndarray:
    """Visits to one value, which most times lies far from both its neighbours while those agree.

    Where every other reading is one, no step is a usual one against which a leap would show.
    """
    steps = np.abs(np.diff(levels))
    leaps = np.pad(np.minimum(steps[:-1], steps[1:]), 1)
    bridges = np.pad(np.abs(levels[2:] - levels[:-2]), 1)
    is_apart = (bridges > 0) & (leaps > GROSS_LEAP * bridges)
    _, which = np.unique(levels, return_inverse=True)
    counts = np.bincount(which, is_apart)
    is_code = (counts >= FEWEST_FLICKERS) & (2 * counts > np.bincount(which))
    is_visit = is_code[which]
    return is_visit & (leaps > np.median(leaps[is_visit]) / 2) if is_visit.any() else is_visit


def code_runs(readings: Array) -> np.ndarray:
    """Runs of one value that the series leaps into and out of, as when a logger writes 0 or 85 for a lost sensor."""
    is_code = np.zeros(len(readings), bool)
    rows = np.flatnonzero(~np.isnan(readings))
    values = readings[rows]
    if len(values) < FEWEST_READINGS or not np.ptp(values):
        return is_code
    edges = np.flatnonzero(np.diff(values, prepend=np.nan, append=np.nan) != 0)
    lengths = np.diff(edges)
    is_leap = np.pad(gross_leaps(values), 1, constant_values=True)[edges]
    stands_out = is_leap[:-1] & is_leap[1:]
    levels = values[edges[:-1]]
    codes = levels[stands_out & (lengths >= FEWEST_IN_CODE_RUN)]
    is_code[rows] = ((stands_out & np.isin(levels, codes)) | _flickers(levels)).repeat(lengths)
    return is_code


def stuck_readings(
    readings: Array, others: Sequence[Array] = (), can_stand: bool = False, bounds: Sequence[float] = ()
) -> np.ndarray:
    """Which repeat the one before them, in a stuck run. `others` are the log's other signals.

    A plant that `can_stand` has a phase change, at which a true value rests whatever the others do. So
    does one at its `bounds`.
    """
    is_stuck = np.zeros(len(readings), bool)
    rows = np.flatnonzero(~np.isnan(readings))
    values = readings[rows]
    edges = np.flatnonzero(np.diff(values, prepend=np.nan, append=np.nan) != 0)
    lengths = np.diff(edges)
    if len(lengths) < 2 or lengths.max() <= FEWEST_REPEATS:
        return is_stuck
    step = resolution(np.diff(values))
    others = [each[rows] for each in others]
    unusual_length = max(FEWEST_IN_COARSE_RUN, OUTLASTS * np.quantile(lengths, 0.95, method="lower"))
    for index in np.flatnonzero(lengths >= np.median(lengths) + FEWEST_REPEATS).tolist():
        first, end = int(edges[index]), int(edges[index + 1])
        if any(abs(values[first] - bound) <= step / 2 for bound in bounds):
            continue
        witnesses = others if end - first >= unusual_length else []
        if _is_stuck(
            values, slice(first, end), step, can_stand, partial(_others_move_on, values, witnesses, first, end, step)
        ):
            is_stuck[rows[first + 1 : end]] = True
    return is_stuck
