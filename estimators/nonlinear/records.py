"""The nonlinear MHE along a record: filtered or smoothed, some rows at a time so that Ctrl-C is heard."""

import math
import warnings
from functools import partial

import numpy as np

from ...common import Array
from ...numerics import layout as at
from ...numerics.backstepping import AccuracyWarning
from ...plants import Reading
from ...plants.discrete.pacing import paced
from ...plants.discrete.stepper import Stepper
from ..recursion import Progress
from ..smoothing import Links, Smoother
from ..state_files import State
from ..tracks import Samples
from .solver import HorizonSolver, Readout, Solution, in_pieces
from .threads import one_blas_thread

CHUNK_ROWS = 2048
UNCONVERGED = 4.0  # a cost that might still fall by this much leaves the estimate two standard deviations in doubt


def warn_of_shortfalls(shortfalls: Array, times: Array) -> None:
    if (failed := np.flatnonzero(shortfalls > UNCONVERGED)).size:
        warnings.warn(
            f"The minimisation did not converge at {len(failed):,} sample(s), the first at t = {times[failed[0]]:g}; "
            "do not trust the estimates or the bands there. Check the plant and the readings, raise `noise` "
            "(--noise), or smooth a jump in a formula.",
            AccuracyWarning,
            stacklevel=5,
        )


def readout_with_measurements(stepper: Stepper, readings: list[Reading]) -> Array:
    parts = stepper.weights(readings), stepper.measurement_weights()
    width = max(part.shape[1] for part in parts)
    return np.vstack([np.pad(part, ((0, 0), (0, width - part.shape[1]))) for part in parts])


def values_at(stepper: Stepper, at: Array) -> Readout:
    return Readout(stepper.plant.state_readings(at), stepper.value_weights(at))


def with_measurements(stepper: Stepper, readings: list[Reading]) -> Readout:
    return Readout([*readings, *stepper.plant.measurements.values()], readout_with_measurements(stepper, readings))


def along_record(
    solver: HorizonSolver,
    stepper: Stepper,
    samples: Samples,
    readings: list[Reading],
    smoothing_rows: int,
    progress: Progress | None,
) -> Solution:
    """With variances, and the `readings` within their bounds. It smooths if it has `smoothing_rows` to spare.

    If the solver has taken samples already, the record must begin with the latest of them, which gets no row.
    """
    pieces, kept = in_pieces(stepper, samples)
    if solver.taken:
        kept = np.arange(len(pieces))[kept][1:] - 1
        samples = samples.part(1, len(samples))
        pieces = pieces.part(1, len(pieces))
    if progress and len(pieces) > len(samples):
        progress = partial(_in_proportion, progress, len(samples) / len(pieces))
    with one_blas_thread:
        if smoothing_rows:
            found = _smooth(solver, pieces, smoothing_rows, progress).at_rows(kept)
        else:
            found = solve_along(solver, pieces, with_variances=True, progress=progress).at_rows(kept)
    warn_of_shortfalls(found.shortfalls, samples.times)
    stepper.plant.clip_readings(found.values, readings)
    np.maximum(found.variances, 0, out=found.variances)
    return found


def _in_proportion(progress: Progress, share: float, rows: int) -> None:
    progress(round(share * rows))


def _take(solver: HorizonSolver, samples: Samples, with_variances: bool, rereads: bool = False) -> Solution:
    return solver.take(np.column_stack([samples.times, samples.U]), samples.Y, with_variances, rereads)


def solve_along(solver: HorizonSolver, samples: Samples, with_variances: bool, progress: Progress | None) -> Solution:
    parts = []
    for rows in paced(len(samples), CHUNK_ROWS):
        parts.append(_take(solver, samples.part(rows.start, rows.stop), with_variances))
        if progress:
            progress(len(parts[-1].values))
    return Solution(*map(np.concatenate, zip(*parts, strict=True)))


def _smooth(solver: HorizonSolver, samples: Samples, chunk: int, progress: Progress | None) -> Solution:
    """Each sample is linearised where the window last had it, and the linear smoother brings in the later readings."""

    def filtered(first: int) -> tuple[Solution, Links, Array, Array]:
        held_from = int(solver.window.counters[at.OLDEST])
        found = _take(solver, samples.part(first, first + chunk), with_variances=True, rereads=True)
        is_last = solver.taken == len(samples)
        return found, *solver.links(held_from, solver.taken if is_last else solver.window.counters[at.OLDEST])

    def replay(saved: State, firsts: range) -> list[Links]:
        solver.restore(saved)
        return [filtered(first)[1] for first in firsts]

    smoother = Smoother(len(solver.window.product))
    parts = []
    chunks = range(0, len(samples), chunk)
    # The saved windows and one group's links then take about the same memory, which is the least for their sum.
    group = math.ceil((4 * solver.window.samples * len(chunks) / chunk) ** 0.5)
    for index in range(0, len(chunks), group):
        saved = solver.saved()
        firsts = chunks[index : index + group]
        group_links = []
        for first in firsts:
            found, links, values, variances = filtered(first)
            group_links.append(links)
            parts.append(found._replace(values=values, variances=variances))
            if progress:
                progress(len(found.values))
        smoother.add(group_links, partial(replay, saved, firsts))
    whole = Solution(*map(np.concatenate, zip(*parts, strict=True)))
    at_the_end = solver.saved()
    smoother.correct(whole.values, whole.variances)
    solver.restore(at_the_end)
    return whole
