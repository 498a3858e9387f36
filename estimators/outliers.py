"""Readings that a sensor's own series makes suspect: a few that leap away from their neighbours, and back.

It needs no plant, so it can come before any level is chosen. A true step has no leap back, and a true pulse falls back
over several samples. But a water hammer looks just like this, so in measured/screening.py the plant decides.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation
from scipy.special import ndtri

from ..common import Array

LONGEST_OUTLYING_RUN = 8
LONGEST_AT_AN_END = 4
NEIGHBOURS, TREND_NEIGHBOURS = 16, 4  # steps on each side, which give the roughness there, and the trend
ROUGH = 0.7  # the quantile of the second differences that measures roughness; each spike spoils three of them
LEAP = 4.5  # standard deviations of a step, for one reading; a longer run must leap further
GROSS_LEAP = 10.0  # median steps
GROSS_PASSES = 3
FEWEST_READINGS = 10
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


def runs_of(flags: np.ndarray) -> list[slice]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return [slice(first, end) for first, end in edges.reshape(-1, 2).tolist()]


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


def gross_leaps(values: Array) -> np.ndarray:
    """For each step: whether it is many times the usual step on both its sides.

    That is their median; but where dense spikes have spoiled most steps, their lower quartile tells.
    """
    sizes = np.abs(np.diff(values))
    moves = sizes[:: -(-len(sizes) // SAMPLED)]
    moves = moves[moves > 1e-9 * moves.max()]
    is_gross = sizes > GROSS_LEAP * (np.quantile(moves, 0.25) if moves.size else np.inf)
    places = np.flatnonzero(is_gross)
    for side in (-1, 1):
        beside = _around(sizes, places + side * NEIGHBOURS, NEIGHBOURS)
        lower_quartile, median = np.quantile(beside, [0.25, 0.5], axis=1)
        is_gross[places] &= sizes[places] > GROSS_LEAP * np.minimum(median, 3 * lower_quartile)
    return is_gross


def _gross_outliers(values: Array) -> np.ndarray:
    """Short runs between gross leaps, or between one and an end, that lie far from the running median."""
    edges = np.concatenate([[0], 1 + np.flatnonzero(gross_leaps(values)), [len(values)]])
    lengths = np.diff(edges)
    is_short = lengths <= LONGEST_OUTLYING_RUN
    is_short[[0, -1]] &= lengths[[0, -1]] <= LONGEST_AT_AN_END
    near = np.flatnonzero(binary_dilation(is_short.repeat(lengths)))
    distances = np.full(len(values), np.inf)
    distances[near] = np.abs(values[near] - np.median(_around(values, near, NEIGHBOURS), axis=1))
    leaps = np.pad(np.abs(np.diff(values)), 1, constant_values=np.inf)  # into each reading, and out of the last
    is_far = np.minimum.reduceat(distances, edges[:-1]) > np.minimum(leaps[edges[:-1]], leaps[edges[1:]]) / 2
    is_outlier = (is_short & is_far).repeat(lengths)
    for run in runs_of(is_outlier):  # the next pass judges its lesser readings, which may be a true front
        is_outlier[run] = distances[run] > RETURNS * distances[run].max()
    beside = np.pad(distances, 1)
    for run in runs_of(is_outlier):  # a true transient may leap too, but it does not arrive in one leap
        least = RETURNS * distances[run].min()
        arrives = (
            max(beside[run.start], least) < leaps[run.start] and max(beside[run.stop + 1], least) < leaps[run.stop]
        )
        is_at_an_end = run.start == 0 or run.stop == len(values)
        is_outlier[run] = arrives and not (is_at_an_end and run.stop - run.start > LONGEST_AT_AN_END)
    return is_outlier


def find_outliers(readings: Array) -> np.ndarray:
    """NaN is a gap. The gross ones go first, since they would hide the others."""
    is_outlier = np.zeros(len(readings), bool)
    for _ in range(GROSS_PASSES):
        if not _mark(is_outlier, readings, _gross_outliers):
            break
    _mark(is_outlier, readings, _slight_outliers)
    return is_outlier


def _mark(is_outlier: np.ndarray, readings: Array, find: Callable[[Array], np.ndarray]) -> bool:
    """Those that it finds among the rest. Says if there were any."""
    rows = np.flatnonzero(~np.isnan(readings) & ~is_outlier)
    if len(rows) >= FEWEST_READINGS and np.ptp(readings[rows]):
        is_outlier[rows] = find(readings[rows])
    return bool(is_outlier[rows].any())


def _slight_outliers(values: Array) -> np.ndarray:
    is_outlier = np.zeros(len(values), bool)
    leaps = _leaps(np.diff(values))
    done = 0
    for place, leap in leaps.items():
        if place > done and (before := leaps.get(place - 1)) and before.size / leap.size > 0.5:
            continue  # the flank of a true pulse takes several steps
        if place >= done and (end := _end_of_run(values, place + 1, leaps)) is not None:
            is_outlier[place + 1 : end] = True
            done = end
    return is_outlier
