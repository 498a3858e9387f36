"""The estimator along a trial's log: once without a break, and again from fresh starts, as in service."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...common import Array
from ...estimators import Track
from ..estimating.runs import Run
from ..estimating.steps import warnings_as_notes
from ..estimating.virtual import SPANS, moving_averages, regressors, service_signals
from .regression import BLOCKS, Examples

FRESH_STARTS = 4 * BLOCKS  # so that one falls on the first row of each block
FRESH_ROWS = 3 * SPANS[-1]  # by which even the slowest moving average has forgotten its start
MOST_ROWS = 20_000  # of the unbroken run, in a regression


class TrialRun(NamedTuple):
    first: int  # its first row in the log
    times: Array
    signals: dict[str, Array]  # the regressors
    expected: dict[str, Array]

    @classmethod
    def of(cls, first: int, run: Run, track: Track) -> "TrialRun":
        return cls(first, run.times, regressors(run, service_signals(run, track)), dict(track.expected or {}))


def fresh_runs(
    run: Run, watching: Run, offset: int, starts: np.ndarray, progress: Callable[[int], object]
) -> list[TrialRun]:
    """From those of the trial's rows `starts` that lie within this run, which begins at its row `offset`.

    `watching` also says what the virtual sensors should read.
    """
    runs = []
    for first in (starts[(starts > offset) & (starts < offset + len(run.times) - 1)] - offset).tolist():
        rows = slice(first, first + FRESH_ROWS)
        with warnings_as_notes([]), suppress(ValueError):  # a start that fails would fail aloud in service too
            track = watching.part(rows).track(np.zeros(0), np.zeros(0))
            runs.append(TrialRun.of(offset + first, run.part(rows), track))
        progress(1)
    return runs


class Lessons(NamedTuple):
    """For one virtual sensor. The target is the plant's error, and the features begin with its estimate."""

    examples: Examples
    ages: Array  # the time since each example's run began
    is_unbroken: np.ndarray


def lessons(whole: list[TrialRun], fresh: list[TrialRun], name: str, readings: Array, spans: Array) -> Lessons:
    """The `whole` runs count as much as the `fresh` ones."""
    read = np.flatnonzero(np.isfinite(readings))
    block_of_row = np.full(len(readings), -1)
    block_of_row[read] = BLOCKS * np.arange(len(read)) // len(read)
    features = []
    targets = []
    blocks = []
    ages = []
    for run in (*whole, *fresh):
        rows = slice(run.first, run.first + len(run.times))
        kept = np.flatnonzero(block_of_row[rows] >= 0)
        kept = kept[:: max(-(-len(kept) * len(whole) // MOST_ROWS), 1)]
        steps = np.diff(run.times, prepend=2 * run.times[0] - run.times[1])
        series = run.expected[name], *run.signals.values()
        features.append(np.hstack([moving_averages(values, steps, spans)[kept] for values in series]))
        targets.append((readings[rows] - run.expected[name])[kept])
        blocks.append(block_of_row[rows][kept])
        ages.append(run.times[kept] - run.times[0])
    unbroken = sum(map(len, ages[: len(whole)]))
    total = sum(map(len, ages))
    is_unbroken = np.arange(total) < unbroken
    shares = np.where(is_unbroken, 1 / unbroken, 1 / max(total - unbroken, 1))
    examples = Examples(np.vstack(features), np.concatenate(targets), shares / shares.sum(), np.concatenate(blocks))
    return Lessons(examples, np.concatenate(ages), is_unbroken)
