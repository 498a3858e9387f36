"""Wild and stuck readings, skipped before any level is chosen. An input cannot be skipped, so it gets a warning."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..common import Array
from ..estimators.outliers import find_outliers
from .logs.codes import is_outlier_warning
from .stuck import stuck_readings
from .wiring import Wired

SHOWN_RUNS = 12
ECHO_ROWS = 3  # within which a sensor answers an input's pulse, where there is no delay
SWITCHED = 0.5  # an input that repeats this share of its values is set, not measured
SHARP, MOST_SHARP = 0.5, 0.05  # a step of this share of an input's range is a pulse, if at most this share of them are
NOTABLE = 0.1  # a wild value of an input is a pulse if it leaps by this share of the range
ECHOED = 1 / 3  # a sensor that answers pulses does so for at least this share of them
RARE, FEW = 0.01, 5  # an input that leaps in more than this share and this number of rows does so by nature


def rows_text(rows: Sequence[int], flags: np.ndarray) -> str:
    """As in "rows 7, 40 to 42 and 3 more runs"."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
    runs = [f"{rows[first]}" + f" to {rows[end - 1]}" * (end - first > 1) for first, end in edges[:SHOWN_RUNS].tolist()]
    more = f", and {len(edges) - SHOWN_RUNS:,} more places" if len(edges) > SHOWN_RUNS else ""
    return f"{'rows' if flags.sum() > 1 else 'row'} {', '.join(runs)}{more}"


def _may_echo(wired: Wired, pulses: np.ndarray, is_like_input: np.ndarray) -> np.ndarray:
    """Which readings may be the true answer to a pulse of an input: at once, or carried along unchanged."""
    time = wired.log.elapsed
    rows = np.arange(len(pulses))
    latest = np.maximum.accumulate(np.where(pulses, rows, -1))
    is_soon = rows - latest <= ECHO_ROWS
    if wired.plant.has_delay:
        is_soon |= (time - time[latest] <= 3 * wired.plant.time_scale) & is_like_input
    return (latest >= 0) & is_soon


def _check_inputs(wired: Wired) -> np.ndarray:
    """Warn of those that look wild or stuck. Returns the rows at which any has a pulse."""
    log = wired.log
    pulses = np.zeros(len(wired.log.rows), bool)
    for name, values in wired.with_left_as_input()[1].items():
        if (label := wired.labels.get(name)) is None:
            continue
        is_outlier = find_outliers(values)
        leaps = np.abs(np.diff(values, prepend=values[0]))
        span = np.nanmax(values) - np.nanmin(values)
        is_sharp = leaps > SHARP * span
        pulses |= (is_outlier & (leaps > NOTABLE * span)) | (is_sharp & (is_sharp.mean() < MOST_SHARP))
        is_usual = np.mean(np.diff(values) == 0) > SWITCHED or is_outlier.sum() > max(RARE * len(values), FEW)
        is_known = any(is_outlier_warning(note, label) for note in log.notes)
        is_stuck = stuck_readings(values, can_stand=True) & (values != 0)  # at 0 it is switched off
        for fault, flags in {"wild": is_outlier & (not is_usual and not is_known), "stuck": is_stuck}.items():
            flags[: log.first_new] = False
            if flags.any():
                log.notes.append(
                    f"Warning: the input {label!r} looks {fault} in {rows_text(log.rows_of(label), flags)}. An input "
                    "cannot be skipped, so it was used as it is. If it is wrong there, empty those cells, or cut the "
                    "log."
                )
    return pulses


def _still_stuck(values: Array, first_new: int, stuck_at: float | None) -> np.ndarray:
    """The new readings that go on with a stuck run, whose beginning is no longer in sight."""
    flags = np.zeros(len(values), bool)
    if stuck_at is not None:
        new = values[first_new:]
        flags[first_new:] = np.logical_and.accumulate((new == stuck_at) | np.isnan(new)) & ~np.isnan(new)
    return flags


def screen_column(
    wired: Wired,
    label: str,
    pulses: np.ndarray | None = None,
    stuck_at: float | None = None,
    keeps_stuck: bool = False,
) -> np.ndarray:
    """Which readings of a column to skip. They go into the log's `skipped`, and its notes."""
    log = wired.log
    plant = wired.plant
    values = wired.log.columns[label]
    others: Sequence[Array] = [log.columns[each] for each in dict.fromkeys(wired.labels.values()) if each != label]
    can_stand = plant.needs_nonlinear is not None
    first_new = log.first_new
    is_stuck = stuck_readings(values, others, can_stand) | _still_stuck(values, first_new, stuck_at)
    is_outlier = find_outliers(np.where(is_stuck, np.nan, values))
    if pulses is not None and pulses.any() and is_outlier.any():
        inputs = np.concatenate([*wired.with_left_as_input()[1].values()])
        low, high = np.nanmin(inputs), np.nanmax(inputs)
        echoes = is_outlier & _may_echo(wired, pulses, np.abs(values - (low + high) / 2) < 0.6 * (high - low))
        pulse_number = np.cumsum(np.diff(pulses.astype(int), prepend=0) > 0)
        if len(np.unique(pulse_number[echoes])) >= ECHOED * pulse_number[-1]:
            is_outlier &= ~echoes
    is_outlier[:first_new] = is_stuck[:first_new] = False
    if keeps_stuck and is_stuck.any():
        log.notes.append(
            f"Warning: {label!r} looks stuck in {rows_text(log.rows_of(label), is_stuck)}, and this estimator needs "
            "every reading. Give --model optimal, which skips them."
        )
        is_stuck[:] = False
    if is_outlier.any():
        log.notes[:] = [note for note in log.notes if not is_outlier_warning(note, label)]
    for fault, flags in {"wild": is_outlier, "stuck": is_stuck}.items():
        if flags.any():
            count = int(flags.sum())
            where = rows_text(log.rows_of(label), flags)
            log.notes.append(f"Skipped {count:,} {fault} reading(s) of {label!r}: {where}. --keep-all would use them.")
            log.skipped[label] = is_outlier | is_stuck
    return is_outlier | is_stuck


def screened(wired: Wired, stuck_at: Mapping[str, float] | None = None, keeps_stuck: bool = False) -> Wired:
    """With NaN for each reading that is skipped."""
    pulses = _check_inputs(wired)
    readings = dict(wired.readings)
    for name, label in wired.labels.items():
        if name in readings:
            is_skipped = screen_column(wired, label, pulses, (stuck_at or {}).get(label), keeps_stuck)
            readings[name] = np.where(is_skipped, np.nan, readings[name])
    return replace(wired, readings=readings)
