"""Faulty readings, skipped before any level is chosen. A sensor's own series raises suspicion, and the plant decides.

A wrong plant thus never makes a sound sensor look faulty. An input cannot be skipped, so it gets a warning.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..common import Array
from ..estimators.outliers import FEWEST_READINGS, find_outliers, runs_of
from .logs.codes import is_outlier_warning
from .stuck import FEWEST_REPEATS, code_runs, stuck_readings
from .wiring import Wired

SHOWN_RUNS = 12
SWITCHED = 0.5  # an input that repeats this share of its values is set, not measured
RARE, FEW = 0.01, 5  # an input that leaps in more than this share and this number of rows does so by nature
EXPLAINED = 0.25  # the share of a departure from the neighbours that the plant must predict; a grid blurs a surge
EXPLAINED_BY_A_GUESS = 0.02
FEWEST_IN_AN_EVENT = 3


def rows_text(rows: Sequence[int], flags: np.ndarray) -> str:
    """As in "rows 7, 40 to 42 and 3 more runs"."""
    runs = runs_of(flags)
    shown = [
        f"{rows[run.start]}" + f" to {rows[run.stop - 1]}" * (run.stop - run.start > 1) for run in runs[:SHOWN_RUNS]
    ]
    more = f", and {len(runs) - SHOWN_RUNS:,} more places" if len(runs) > SHOWN_RUNS else ""
    return f"{'rows' if flags.sum() > 1 else 'row'} {', '.join(shown)}{more}"


def _check_inputs(wired: Wired) -> None:
    """Warn of those that have outliers or look stuck."""
    log = wired.log
    for name, values in wired.with_left_as_input()[1].items():
        if (label := wired.labels.get(name)) is None or label in log.had_blanks:
            continue
        is_outlier = find_outliers(values)
        is_usual = np.mean(np.diff(values) == 0) > SWITCHED or is_outlier.sum() > max(RARE * len(values), FEW)
        is_known = any(is_outlier_warning(note, label) for note in log.notes)
        is_stuck = stuck_readings(values, can_stand=True) & (values != 0)  # at 0 it is switched off
        faults = {"has outliers": is_outlier & (not is_usual and not is_known), "looks stuck": is_stuck}
        for fault, flags in faults.items():
            flags[: log.first_new] = False
            if flags.any():
                log.notes.append(
                    f"Warning: the input {label!r} {fault} in {rows_text(log.rows_of(label), flags)}. An input "
                    "cannot be skipped, so it was used as it is. If it is wrong there, empty those cells, or cut the "
                    "log."
                )


def _still_stuck(values: Array, first_new: int, stuck_at: float | None) -> np.ndarray:
    """The new readings that go on with a stuck run, whose beginning is no longer in sight."""
    flags = np.zeros(len(values), bool)
    if stuck_at is not None:
        new = values[first_new:]
        flags[first_new:] = np.logical_and.accumulate((new == stuck_at) | np.isnan(new)) & ~np.isnan(new)
    return flags


def _share(predicted: Array, departure: Array) -> float:
    return float(np.nan_to_num(predicted) @ departure / (departure @ departure + 1e-300))


class _Sensor:
    """One measurement's readings, and which of them are in doubt."""

    def __init__(self, wired: Wired, name: str, stuck_at: float | None) -> None:
        log = wired.log
        plant = wired.plant
        self.label = wired.labels[name]
        self._readings = wired.readings[name]
        self._times = log.elapsed
        values = log.columns[self.label]

        goes_on = _still_stuck(values, log.first_new, stuck_at)
        self._is_code = code_runs(values)
        repeats_by_nature = self.label in log.had_blanks
        if repeats_by_nature or ((~np.isnan(values) & ~self._is_code).sum() < FEWEST_READINGS and not log.first_new):
            self._is_code[:] = False  # with so little else, such runs are the signal itself
        self.is_suspect = self._is_code | find_outliers(np.where(self._is_code, np.nan, values))
        others = [log.columns[each] for each in dict.fromkeys(wired.labels.values()) if each != self.label]
        bounds = plant.bounds_of([plant.measurements[name]]).ravel().tolist()
        rest = np.where(self.is_suspect, np.nan, values)
        self.is_stuck = stuck_readings(rest, others, can_stand=plant.may_change_phase, bounds=bounds)
        self.is_stuck |= goes_on & ~self.is_suspect
        self.is_stuck &= not repeats_by_nature
        self._is_trusted = ~np.isnan(rest) & ~self.is_stuck
        self.is_suspect[: log.first_new] = False
        self.is_stuck[: log.first_new] = False
        self._was_suspect = self.is_suspect.copy()
        self.had_suspects = bool(self.is_suspect.any())

    def _between_trusted(self, values: Array) -> Array:
        is_known = self._is_trusted & ~np.isnan(values)
        return np.interp(self._times, self._times[is_known], values[is_known]) if is_known.any() else 0 * self._times

    def judge(self, expected: Array, is_first_guess: bool) -> bool:
        """Clear the suspects that the plant explains. Says if that changed anything.

        `expected` holds what the plant predicts without them, at the last rows. Each is compared with the straight line
        between the trusted rows, and with the latest of those, so that a slow error of the plant does not count.
        """
        if not self.had_suspects:
            return False
        expected = np.append(self._readings[: len(self._times) - len(expected)], expected)
        is_known = self._is_trusted & ~np.isnan(expected)
        latest = np.maximum.accumulate(np.where(is_known, np.arange(len(expected)), is_known.argmax()))
        from_lines = [each - self._between_trusted(each) for each in (self._readings, expected)]
        from_latest = [each - each[latest] for each in (self._readings, expected)]
        leaps_too = find_outliers(expected) if is_first_guess else np.zeros(len(expected), bool)
        before = self.is_suspect.copy()
        for run in runs_of(self._was_suspect):
            least_share = EXPLAINED_BY_A_GUESS if leaps_too[run].any() else EXPLAINED
            shares = [_share(predicted[run], departure[run]) for departure, predicted in (from_lines, from_latest)]
            self.is_suspect[run] = not all(least_share < share < 1 / least_share for share in shares)
        return bool((self.is_suspect != before).any())

    def faults(self) -> dict[str, np.ndarray]:
        """An event is a few readings in a row that leave their neighbours together, and move as true ones do."""
        is_stuck = self.is_stuck.copy()
        is_event = np.zeros(len(is_stuck), bool)
        sides = np.sign(self._readings - self._between_trusted(self._readings))
        for run in runs_of(self.is_suspect):
            count = run.stop - run.start
            if self._is_code[run].all():
                is_stuck[run] = count > FEWEST_REPEATS
            else:
                moves = np.ptp(self._readings[run]) > 0
                is_event[run] = count >= FEWEST_IN_AN_EVENT and moves and not np.ptp(sides[run])
        return {"outlying": self.is_suspect & ~is_stuck & ~is_event, "stuck": is_stuck, "event": is_event}


class Screening:
    """Of a log's measurements. `stuck_at` holds, by column, the value at which an earlier run left a sensor stuck.

    An estimator that needs every reading `keeps_stuck` ones.
    """

    def __init__(self, wired: Wired, stuck_at: Mapping[str, float] | None = None, keeps_stuck: bool = False) -> None:
        self._wired = wired
        self._keeps_stuck = keeps_stuck
        self._sensors = {
            name: _Sensor(wired, name, (stuck_at or {}).get(wired.labels[name]))
            for name in wired.readings
            if name in wired.labels
        }

    @property
    def has_suspects(self) -> bool:
        return any(sensor.is_suspect.any() for sensor in self._sensors.values())

    def judge(self, expected: Mapping[str, Array], is_first_guess: bool = False) -> bool:
        """By what the plant predicts for each measurement without the suspects. Says if that changed anything.

        Where a fit's first guess leaps too, its size hardly counts: the fit must see the pulses that can correct it.
        """
        changes = [
            sensor.judge(expected[name], is_first_guess) for name, sensor in self._sensors.items() if name in expected
        ]
        return any(changes)

    def _without(self, wired: Wired, skipped: Mapping[str, np.ndarray]) -> Wired:
        readings = dict(wired.readings)
        for name, flags in skipped.items():
            if flags.any():
                wired.log.skipped[wired.labels[name]] = flags
                readings[name] = np.where(flags, np.nan, readings[name])
        return replace(wired, readings=readings)

    def trial(self) -> Wired:
        """Without the suspects, and with notes of its own."""
        log = self._wired.log
        wired = replace(self._wired, log=replace(log, notes=list(log.notes), skipped={}))
        return self._without(wired, {name: each.is_suspect | each.is_stuck for name, each in self._sensors.items()})

    def finished(self, checks_inputs: bool = True) -> Wired:
        """With NaN for each reading that is skipped. They go into the log's `skipped`, and its notes."""
        if checks_inputs:
            _check_inputs(self._wired)
        return self._without(self._wired, {name: self._note(sensor) for name, sensor in self._sensors.items()})

    def _note(self, sensor: _Sensor) -> np.ndarray:
        """Returns the readings to skip."""
        log = self._wired.log
        label = sensor.label
        faults = sensor.faults()
        where = {fault: rows_text(log.rows_of(label), flags) for fault, flags in faults.items() if flags.any()}
        # The reader's own warning of an outlier is outdated, whether that was skipped or explained.
        if sensor.had_suspects:
            log.notes[:] = [note for note in log.notes if not is_outlier_warning(note, label)]
        if self._keeps_stuck and "stuck" in where:
            log.notes.append(
                f"Warning: {label!r} looks stuck in {where.pop('stuck')}, and this estimator needs every reading. Give "
                "--model optimal, which skips them."
            )
            del faults["stuck"]
        for fault in ("outlying", "stuck"):
            if fault in where:
                count = int(faults[fault].sum())
                log.notes.append(
                    f"Skipped {count:,} {fault} reading(s) of {label!r}: {where[fault]}. --keep-all would use them."
                )
        if "event" in where:
            log.notes.append(
                f"Warning: {label!r} shows {len(runs_of(faults['event'])):,} event(s) that the plant cannot explain, "
                f"in {where['event']}. Those readings were skipped. If they are true, add their cause to the plant, or "
                "give --keep-all."
            )
        return np.any([*faults.values()], axis=0)
