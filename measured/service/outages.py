"""A job's way through the times in which the logger, or one of its inputs, gave nothing."""

from itertools import pairwise
from typing import Any

import numpy as np

from ...common import Array
from ...estimators import Track
from ...estimators.filters.base import PlantFilter
from ...estimators.least_squares import LeastSquaresMHE
from ...estimators.tracks import join_tracks
from ..estimating.runs import Run
from ..logs.signals import GAP_STEPS
from ..wiring import Wired

USUAL_ROWS = 200  # which show how much the plant varies
SHOWN = 5


def find_outages(wired: Wired, step: float) -> list[int]:
    """The new samples before which the inputs have been unknown for GAP_STEPS, or for that many more. Warns of them."""
    log = wired.log
    limit = GAP_STEPS * step * (1 + 1e-6)
    samples = np.arange(len(log.rows))
    times = log.elapsed
    signals = {wired.labels.get(name, name): values for name, values in wired.with_left_as_input()[1].items()}
    causes: dict[int, str] = {}
    for label, values in (signals | {None: times}).items():
        latest_known = np.maximum.accumulate(np.where(np.isnan(values), 0, samples))[:-1]
        limits_before, limits_after = ((each - times[latest_known]) // limit for each in (times[:-1], times[1:]))
        for index in (1 + np.flatnonzero(limits_after > limits_before)).tolist():
            what = "the log has no row" if label is None else f"{label!r} has no value"
            causes[index] = f"{what} for {times[index] - times[latest_known[index - 1]]:g} before row {log.rows[index]}"
    outages = sorted(index for index in causes if index >= log.first_new)
    if outages:
        more = f"; and {len(outages) - SHOWN:,} more outages" if len(outages) > SHOWN else ""
        log.notes.append(
            f"Warning: {'; '.join(causes[index] for index in outages[:SHOWN])}{more}. That is an outage of over "
            f"{GAP_STEPS} steps. The estimate goes on through it, with a wider band."
        )
    return outages


def in_whole_steps(elapsed: Array, step: float) -> Array:
    """For a model that takes only its own step: a logger that restarts need not keep its phase."""
    steps = np.diff(elapsed, prepend=elapsed[0])
    return elapsed + np.cumsum(np.where(steps > 1.5 * step, step * np.round(steps / step) - steps, 0))


def _widen_before(stream: Any, run: Run, index: int) -> None:
    """Only just before that sample, or the doubt would fade over the outage itself."""
    mhe = run.estimator
    times = run.times
    if not isinstance(mhe, LeastSquaresMHE | PlantFilter):
        return
    if times[index] - times[index - 1] > 2 * mhe.dt:
        moment = times[index] - mhe.dt
        ends = slice(index - 1, index + 1)
        inputs = {
            name: values[index] if mhe.inputs == "held" else np.interp(moment, times[ends], values[ends])
            for name, values in run.U.items()
        }
        stream.extend({name: np.full(1, np.nan) for name in run.Y}, inputs, times=[moment], at=[])
    usual = run.part(np.arange(index, max(index - USUAL_ROWS, -1), -1))
    stream.widen(usual.Y, usual.U)


def extend_through(stream: Any, run: Run, first: int, outages: list[int], **options: Any) -> Track:
    """`stream.extend` on the samples from `first` on."""
    tracks = []
    edges = sorted({first, *outages, len(run.times)})
    for begin, end in pairwise(edges):
        if begin in outages:
            _widen_before(stream, run, begin)
        part = run.part(slice(begin, end))
        tracks.append(stream.extend(part.Y, part.U, times=part.times, **options))
    return join_tracks(tracks)
