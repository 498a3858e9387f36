"""Separate runs of one plant, each with its own start: several files, or one log with long pauses."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..common import Array
from ..plants import columns
from .logs.errors import SharedColumnError
from .logs.reader import Log, LogSource
from .logs.signals import GAP_STEPS, usual_step
from .screening import Screening
from .wiring import Wired

FEWEST_ROWS = 12
MOST_LEFT_OUT = 0.1  # the share of the rows in shorter runs; a log with more is uneven, and has no runs to speak of
MOST_RUNS = 200
SHOWN_PAUSES = 5


def _between_pauses(wired: Wired) -> list[Wired]:
    """A pause is a gap that would be refused: in the rows, or in all signals at once."""
    log = wired.log
    signals = [log.columns[column] for column in wired.labels.values()]
    filled = np.flatnonzero(~np.isnan(signals).all(axis=0)) if signals else np.arange(len(log.rows))
    longest = GAP_STEPS * usual_step(log) if wired.max_gap is None else wired.max_gap
    pauses = 1 + np.flatnonzero(np.diff(log.elapsed[filled]) > longest * (1 + 1e-9))
    if not len(pauses):
        return [wired]
    spans = [(int(filled[first]), int(filled[last - 1]) + 1) for first, last in pairwise([0, *pauses, len(filled)])]
    usable = [(first, last) for first, last in spans if last - first >= FEWEST_ROWS]
    left_out = sum(last - first for first, last in set(spans) - set(usable))
    if left_out > MOST_LEFT_OUT * len(filled) or len(usable) > MOST_RUNS:
        return [wired]
    rows = ", ".join(f"{log.rows[first]} (time {log.times[first]})" for first, _ in spans[1:][:SHOWN_PAUSES])
    log.notes.append(
        f"The log pauses before row {rows}{', ...' * (len(pauses) > SHOWN_PAUSES)}. Took its parts as separate runs, "
        "each with its own start; raise --max-gap to fill the pauses instead."
    )
    if left_out:
        log.notes.append(f"Left out {left_out:,} row(s), in runs of fewer than {FEWEST_ROWS}.")
    return [wired.part(first, last) for first, last in usable]


def read_runs(source: LogSource, read: Callable[[LogSource], Wired]) -> list[Wired]:
    """Files that have the same columns at the same times cannot be joined, so each is a run.

    The runs of one log share its list of notes, and its origin of time.
    """
    try:
        return _between_pauses(read(source))
    except SharedColumnError as error:
        shared = error
    runs = []
    for file in source if isinstance(source, Sequence) else ():
        try:
            wired = read(file)
        except ValueError as error:
            raise ValueError(
                f"{error} That error arises if each file is read as a separate run. If they are read as one run: "
                f"{shared}"
            ) from None
        wired.log.notes.insert(0, f"Took {file} as a separate run, with its own start.")
        runs += _between_pauses(wired)
    return runs


def joined_log(runs: Sequence[Wired]) -> Log:
    """One run after another. Where their times would overlap, `elapsed` goes on after a pause, and has no clock."""
    logs = [each.log for each in runs]
    if len(logs) == 1:
        return logs[0]
    elapsed = [logs[0].elapsed]
    for log in logs[1:]:
        overlaps = log.elapsed[0] <= elapsed[-1][-1]
        elapsed.append(log.elapsed + overlaps * (elapsed[-1][-1] + GAP_STEPS * usual_step(log) - log.elapsed[0]))
    is_one_log = all(log.notes is logs[0].notes for log in logs)
    clocks = [log.clock for log in logs if log.clock and is_one_log]
    skipped = {name for log in logs for name in log.skipped}
    return replace(
        logs[0],
        rows=[row for log in logs for row in log.rows],
        elapsed=np.concatenate(elapsed),
        times=[time for log in logs for time in log.times],
        dated=logs[0].dated and is_one_log,
        columns={
            name: np.concatenate([log.columns[name] for log in logs])
            for name in logs[0].columns
            if all(name in log.columns for log in logs)
        },
        notes=[note for notes in {id(log.notes): log.notes for log in logs}.values() for note in notes],
        clock=replace(clocks[0], values=np.concatenate([each.values for each in clocks]), cells=(), offsets=None)
        if clocks
        else None,
        skipped={
            name: np.concatenate([log.skipped.get(name, np.zeros(len(log.rows), bool)) for log in logs])
            for name in skipped
        },
        own_rows={},
    )


class RunsScreening:
    """Each run is screened alone. Arrays are (row, measurement), with one run after another."""

    def __init__(self, runs: Sequence[Wired], is_on: bool) -> None:
        self._runs = runs
        self._screenings = [Screening(each) for each in runs] if is_on else []

    @property
    def has_suspects(self) -> bool:
        return any(each.has_suspects for each in self._screenings)

    def readings(self) -> Array:
        """Without the suspects."""
        runs = [each.trial() for each in self._screenings] or self._runs
        return np.vstack([columns(list(each.readings.values()), len(each.log.rows)) for each in runs])

    def judge(self, expected: Array, is_first_guess: bool = False) -> bool:
        """As `Screening.judge`."""
        parts = np.split(expected, np.cumsum([len(each.log.rows) for each in self._runs]))
        changes = [
            screening.judge(dict(zip(wired.readings, part.T, strict=True)), is_first_guess)
            for screening, wired, part in zip(self._screenings, self._runs, parts, strict=False)
        ]
        return any(changes)

    def finish(self) -> None:
        for each in self._screenings:
            each.finished()
