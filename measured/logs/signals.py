"""From a log's uneven samples and gaps to the uniform signals that an estimator takes."""

import numpy as np

from ...common import Array
from ...numerics import resample
from .blanks import blank_hint
from .reader import Log

GAP_STEPS = 20
LOST, MOST_REFINED_STEPS = 0.02, 1_000_000  # the share of a signal's range that even steps may miss


def usual_step(log: Log) -> float:
    """About the median step, adjusted so that a whole number of them spans the log."""
    span = float(log.elapsed[-1] - log.elapsed[0])
    rows = len(log.elapsed)
    median_step = log.step or float(np.median(np.diff(log.elapsed)))
    if log.first_new:  # the earlier rows that it holds need not be neighbours
        return median_step
    steps = int(np.clip(round(span / median_step), 1, 2 * rows))
    return span / steps


def typical_step(log: Log) -> float:
    """The step that most rows have, if there is one."""
    steps = np.diff(log.elapsed)
    alike = np.abs(steps / np.median(steps) - 1) < 1e-3
    return float(steps[alike].mean()) if alike.mean() > 0.5 and log.step is None else usual_step(log)


def _lost_on(grid: Array, time: Array, values: Array) -> Array:
    """At each row: by how much the way through the `grid` and back misses it, beyond what noise and LOST allow."""
    there_and_back = resample(grid, resample(time, values, grid), time)
    missed = np.nan_to_num(np.abs(there_and_back - values))
    known = values[~np.isnan(values)]
    noise = np.median(np.abs(np.diff(known, 2))) if len(known) > 2 else 0.0
    return missed - LOST * np.ptp(known) - 5 * noise - 1e-9 * np.abs(known).max()


def resolving_step(log: Log, signals: list[Array], step: float) -> float:
    """`step`, halved until even steps keep what the signals do where the logger ran faster."""
    time = log.elapsed
    shortest = np.diff(log.elapsed).min()
    while step > 1.5 * shortest:
        grid = step * np.arange(np.ceil(time[-1] / step) + 1)
        lost = np.zeros(len(time))
        for values in signals:
            lost = np.maximum(lost, _lost_on(grid, time, values))
        if not lost.any():
            break
        if 2 * len(grid) > max(MOST_REFINED_STEPS, 2 * len(time)):
            log.notes.append(
                f"Warning: even steps of {step:.3g} miss what happens near row {log.rows[int(lost.argmax())]}. "
                "Cut the log with --from and --to, or use --model optimal, which takes the log's own times."
            )
            break
        step /= 2
    return step


def check_gaps(log: Log, names: list[str], longest: float | None, filled: bool = True) -> list[str]:
    """Refuse a long gap in the time or in the named columns, and describe the short ones.

    A gap in time that need not be `filled` may be of any length if no column is named.
    """
    notes = []
    every_row = np.ones(len(log.rows), bool)
    if filled or names:
        _refuse_long_gap(log, None, every_row, longest)
    is_jump = np.diff(log.elapsed, prepend=log.elapsed[0]) > 1.9 * usual_step(log)
    if (jumps := log.first_new + np.flatnonzero(is_jump[log.first_new :])).size:
        done = (
            f"Filled {len(jumps)} gap(s) in time by interpolation" if filled else f"Bridged {len(jumps)} gap(s) in time"
        )
        notes.append(f"{done}, the first before row {log.rows[jumps[0]]}.")
    for name in names:
        is_present = ~np.isnan(log.columns[name])
        if is_present.sum() < 2:
            raise ValueError(f"The column {name!r} has no data, or too few values to use; choose another.")
        _refuse_long_gap(log, name, is_present, longest)
        notes += _filling_notes(log, name, is_present)
    return notes


def _filling_notes(log: Log, name: str, is_present: np.ndarray) -> list[str]:
    """Between two values a column is interpolated. Beyond its first and its last, it can only be held."""
    absent = log.first_new + np.flatnonzero(~is_present[log.first_new :])
    if not absent.size:
        return []
    first, last = np.flatnonzero(is_present)[[0, -1]]
    early, between, late = np.split(absent, np.searchsorted(absent, [first, last]))
    rows = log.rows_of(name)
    values = log.columns[name]
    notes = []
    if early.size:
        notes.append(f"Took {name!r} as {values[first]:g}, its first value, in the {len(early):,} row(s) before that.")
    if between.size:
        is_often_empty = log.step is None and len(between) > len(values) / 5
        notes.append(
            f"Filled {len(between)} missing value(s) of {name!r} by interpolation, the first in row {rows[between[0]]}."
            + (f" {blank_hint(name)}" if is_often_empty else "")
        )
    if late.size:
        notes.append(
            f"Warning: {name!r} is empty in the last {len(late):,} row(s), from row {rows[late[0]]}, so it was held "
            f"at {values[last]:g} past its end. The estimates and their bands take that value as exact."
        )
    return notes


def _refuse_long_gap(log: Log, column: str | None, is_present: np.ndarray, longest: float | None) -> None:
    """The first and the last row bound a gap too."""
    bounds = np.flatnonzero(np.concatenate([[True], is_present[1:-1], [True]]))
    spans = np.diff(log.elapsed[bounds])
    if longest is None:
        step = usual_step(log)
        own_step = max(step, float(np.median(spans))) if log.step else step  # joined files have their own rates
        longest = GAP_STEPS * own_step
    too_long = np.flatnonzero((spans > longest * (1 + 1e-9)) & (bounds[1:] >= log.first_new))
    if not too_long.size:
        return
    before = int(bounds[too_long[0]])
    after = int(bounds[too_long[0] + 1])
    first = max(before + 1 if is_present[before] else before, log.first_new)
    what = "The log" if column is None else f"The column {column!r}"
    rows = log.rows_of(column)
    remedy = "Cut the log there with --from or --to, or raise --max-gap to fill it."
    if log.first_new:
        remedy = (
            "Raise --max-gap to fill it. Without that flag, the estimate goes on through the gap with a wider band."
        )
    if column is not None:
        remedy += f" {blank_hint(column)}"
    raise ValueError(
        f"{what} has a long gap at row {rows[first]}: {spans[too_long[0]]:g} with no sample, from "
        f"{log.times[before]} to {log.times[after]} (row {rows[after]}). The limit is {longest:g}. {remedy}"
    )


def fill(time: Array, values: Array, between: str, at: Array | None = None) -> Array:
    """An input at the times `at`, by default its own, with no gaps. A "held" one takes the next sample's value."""
    known = ~np.isnan(values)
    if between == "held":
        following = np.searchsorted(time[known], (time if at is None else at) - 1e-9 * time[-1] / len(time))
        return values[known][np.minimum(following, known.sum() - 1)]
    return values if at is None and known.all() else resample(time, values, time if at is None else at)
