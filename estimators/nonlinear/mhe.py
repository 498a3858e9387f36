"""The least-squares moving-horizon estimator of any plant."""

import math
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from ...common import Array, checks
from ...numerics import layout as at
from ...numerics.backstepping import AccuracyWarning
from ...plants import Plant, Reading, require_plant
from ...plants.discrete.stepper import QUICK, StepError, Stepper, refine, unsettled_message
from ...plants.parts.starts import require_within
from ..estimator import checked_horizon
from ..least_squares import LeastSquaresMHE, Noise, Outputs, Progress
from ..levels import AllLevels, Likelihood, disturbance_unit, stretches
from ..smoothing import Links, Smoother, chunk_rows
from ..tracks import Samples
from . import starts
from .follower import Beginning, Followed, Follower, in_pieces
from .stream import HorizonStream, warn_of_shortfalls
from .threads import one_blas_thread

USUAL_NODES, FEWEST_NODES, MOST_CHOSEN_NODES, MAX_WINDOW_NODES = 65, 17, 129, 513
MAX_WINDOW_BYTES = 1e9
CHUNK_ROWS, TRIAL_ROWS = 2048, 200
FINE_ENOUGH, WORTH_SAYING = 3e-3, 1e-2  # changes from halving the cells, as shares of the range


class NonlinearMHE(LeastSquaresMHE):
    """Minimises `OptimalMHE`'s cost over a window by Gauss-Newton steps, within the plant's `bounds`.

    An extended Kalman update carries the arrival cost, so with `samples=2` it is an iterated filter. It finds a local
    minimum, and its bands are those of the linearisation there. A sample at which it does not converge gets a warning.
    docs/mathematics.md derives it.

    Args:
        plant, points, noise, disturbance, correlation, inputs, doubt: as for `OptimalMHE`.
        horizon, samples: the window; the samples are horizon / (samples - 1) apart.
        nodes: of the grid. By default 65, and `track` warns if that is too few for its record.
    """

    def __init__(
        self,
        plant: Plant,
        horizon: float | None = None,
        points: int = 65,
        samples: int = 11,
        noise: Noise = 0.1,
        disturbance: float = 1e-3,
        correlation: float | None = None,
        inputs: str = "linear",
        doubt: float | None = None,
        nodes: int | None = None,
    ) -> None:
        horizon, (points, samples) = checked_horizon(require_plant(plant), horizon), checks.grid(points, samples)
        grids = {"plant": plant, "horizon": horizon, "points": points, "samples": samples, "nodes": nodes}
        levels = {"noise": noise, "disturbance": disturbance, "correlation": correlation, "doubt": doubt}
        self._configure(grids | levels | {"inputs": inputs})
        super().__init__(plant.length, horizon, points, samples)
        self._stepper = self._stepper_on(
            USUAL_NODES if nodes is None else checks.count("nodes", nodes, 5, MAX_WINDOW_NODES)
        )
        self.nodes = len(self._stepper.x)
        if 8 * samples * self.nodes * (4 * self.nodes + points) > MAX_WINDOW_BYTES:
            raise ValueError(f"{samples:,} samples on {self.nodes} nodes are past the limit of 1 GB; use fewer.")
        self._profile_weights = self._stepper.value_weights(self.x)

    def _stepper_on(self, nodes: int) -> Stepper:
        return Stepper(self.plant, nodes, self.dt, self.inputs, QUICK, 1.0, self.correlation)

    def _advance(self, start: Array, signals: list[Array]) -> Array:
        return self._windows(start, signals)

    def _windows(self, start: Array, signals: list[Array]) -> Array:
        self._require_levels("a window")
        return super()._windows(require_within(start, self.plant.bounds), signals)

    def _one_start(self, start: Any) -> Array:
        return require_within(super()._one_start(start), self.plant.bounds)

    def _beginning(
        self, start: Array | None, samples: Samples, levels: AllLevels, unknown_doubts: Array | None = None
    ) -> Beginning:
        stepper, row, doubt = self._stepper, starts.first_row(samples), self.doubt
        state = starts.first_state(stepper, start, samples)
        if samples.times[0] > 0:  # a later stretch of a record
            doubt = starts.record_doubt(stepper, state, samples.part(0, TRIAL_ROWS))
        elif doubt is None and not self._is_settled_start(start):
            doubt = starts.first_doubt(stepper, state, levels.noise)
        if unknown_doubts is None:
            unknown_doubts = starts.doubts_of_unknowns(stepper, state, row, self.dt, levels.noise)
        misses = self._misses_at_ends(start, row[1:]) * (samples.times[0] == 0)
        return starts.beginning(stepper, state, samples, self.dt, levels, doubt, unknown_doubts, misses)

    def _follower(self, start: Array | None, readout: Array, samples: Samples) -> Follower:
        return Follower(
            self._stepper, self._levels, self.samples, self._beginning(start, samples, self._levels), readout
        )

    def _open_stream(self, start: Array | None) -> HorizonStream:
        self._require_levels("a stream")
        begin = partial(self._follower, start, self._profile_weights)
        return HorizonStream(self._stepper, self.dt, self.points, begin)

    def _values(self, start: Array | None, samples: Samples, at: Array | None) -> Array:
        if self._has_auto:
            return self._with_levels(self._levels, start, samples)._values(start, samples, at)
        readout = self._profile_weights if at is None else self._stepper.value_weights(at)
        if not len(samples):
            return np.zeros((0, len(readout)))
        pieces, kept = in_pieces(self._stepper, samples)
        with one_blas_thread:
            found = _follow(self._follower(start, readout, samples), pieces, False, None).at_rows(kept)
        warn_of_shortfalls(found.shortfalls, samples.times)
        self.plant.fourth_powers.check(samples.U, found.values[:, : len(readout)])
        return found.values[:, : len(readout)].clip(*self.plant.bounds)

    def _outputs(
        self, start: Array | None, samples: Samples, readings: list[Reading], smooth: bool, progress: Progress | None
    ) -> Outputs:
        if not len(samples):
            raise ValueError("The record has no samples; give at least one.")
        if self._arguments["nodes"] is None:
            self._refined_nodes(start, samples, USUAL_NODES // 2 + 1, USUAL_NODES)
        parts = self._stepper.weights(readings), self._stepper.measurement_weights()
        width = max(part.shape[1] for part in parts)
        readout = np.vstack([np.pad(part, ((0, 0), (0, width - part.shape[1]))) for part in parts])
        pieces, kept = in_pieces(self._stepper, samples)
        if progress and len(pieces) > len(samples):
            progress = partial(_in_proportion, progress, len(samples) / len(pieces))
        with one_blas_thread:
            beginning = self._beginning(start, samples, self._levels)
            spare = min(chunk_rows(len(beginning.state)), len(pieces)) if smooth else 0
            follower = Follower(self._stepper, self._levels, self.samples, beginning, readout, spare)
            if smooth:
                found = _smooth(follower, pieces, spare, progress).at_rows(kept)
            else:
                found = _follow(follower, pieces, True, progress).at_rows(kept)
            last = follower.window.squares[follower.newest, at.POSTERIOR, self.nodes :, self.nodes :]
        warn_of_shortfalls(found.shortfalls, samples.times)
        for index, reading in enumerate(readings if self.plant.has_bounds else ()):
            if reading.quantity == "value":
                found.values[:, index] = found.values[:, index].clip(*self.plant.bounds)
        std = np.sqrt(np.maximum(found.variances, 0, out=found.variances), out=found.variances)
        log_spread = float(found.log_spreads.sum())
        return Outputs(found.values, std, found.innovations, log_spread, beginning.unknown_doubts, last)

    def _refined_nodes(self, start: Array | None, samples: Samples, first: int, most: int) -> int:
        """Those on which a simulation of the record's first rows has settled."""
        opening = samples.part(0, TRIAL_ROWS)
        rows, x = np.column_stack([opening.times, opening.U]), np.linspace(0, self.plant.length, 33)

        def simulated(nodes: int) -> Array:
            stepper = self._stepper_on(nodes)
            return stepper.read(starts.first_state(stepper, start, opening), rows, stepper.value_weights(x))

        with suppress(StepError):  # the plant may need its readings to stay bounded
            nodes, _, change = refine(simulated, most, FINE_ENOUGH, first)
            if change > WORTH_SAYING:
                warnings.warn(unsettled_message(nodes, change), AccuracyWarning, stacklevel=5)
            return nodes
        return USUAL_NODES

    def _suited_to(self, start: Array | None, samples: Samples) -> dict[str, Any]:
        suited: dict[str, Any] = {}
        if self._arguments["nodes"] is None:
            suited["nodes"] = self._refined_nodes(start, samples, FEWEST_NODES, MOST_CHOSEN_NODES)
        if start is not None or not self._is_settled_start(start):
            state = starts.first_state(self._stepper, start, samples)
            suited["doubt"] = starts.record_doubt(self._stepper, state, samples)
        return suited

    def _likelihood(self, start: Array | None, samples: Samples, noise: Array) -> Likelihood:
        """By the iterated filter's innovations. The levels hardly depend on the grid, so a coarse one serves."""
        coarse = self._replace(nodes=min(self._arguments["nodes"] or USUAL_NODES, 2 * FEWEST_NODES - 1))
        stepper, parts = coarse._stepper, [samples.part(*rows) for rows in stretches(len(samples))]
        levels = AllLevels(noise, 0.0, np.zeros(len(self.plant.unknown)))
        first = coarse._beginning(start, samples, levels)
        beginnings = [first, *(coarse._beginning(None, part, levels, first.unknown_doubts) for part in parts[1:])]
        linear = starts.linearised(stepper, first.state, starts.first_row(samples), self.dt, noise)
        unit = disturbance_unit(linear.outputs, linear.spread, 1e-3 * self.dt / noise.max() ** 2)
        readings, readout = sum(np.isfinite(part.Y).sum() for part in parts), stepper.value_weights(np.zeros(1))

        parts = [in_pieces(stepper, part)[0] for part in parts]

        def part_cost(levels: AllLevels, part: Samples, beginning: Beginning) -> float:
            found = _follow(Follower(stepper, levels, 2, beginning, readout), part, False, None)
            return float(found.log_spreads.sum() + np.vdot(found.innovations, found.innovations) / 2)

        def cost(levels: AllLevels) -> float:
            with one_blas_thread, ThreadPoolExecutor(len(parts)) as pool:  # the kernels let other threads run
                return sum(pool.map(partial(part_cost, levels), parts, beginnings)) / max(int(readings), 1)

        return Likelihood(cost, unit, first.unknown_doubts / starts.UNKNOWN_BREADTH / self.dt**0.5, nudge=0.03)


def _in_proportion(progress: Progress, share: float, rows: int) -> None:
    progress(round(share * rows))


def _take(follower: Follower, samples: Samples, with_variances: bool, rereads: bool = False) -> Followed:
    return follower.take(np.column_stack([samples.times, samples.U]), samples.Y, with_variances, rereads)


def _follow(follower: Follower, samples: Samples, with_variances: bool, progress: Progress | None) -> Followed:
    parts = []
    for first in range(0, len(samples), CHUNK_ROWS):
        parts.append(_take(follower, samples.part(first, first + CHUNK_ROWS), with_variances))
        if progress:
            progress(len(parts[-1].values))
    return Followed(*map(np.concatenate, zip(*parts, strict=True)))


def _smooth(follower: Follower, samples: Samples, chunk: int, progress: Progress | None) -> Followed:
    """Each sample is linearised where the window last had it, and the linear smoother brings in the later readings."""

    def filtered(first: int) -> tuple[Followed, Links, Array, Array]:
        held_from = int(follower.window.counters[at.OLDEST])
        found = _take(follower, samples.part(first, first + chunk), True, rereads=True)
        is_last = follower.taken == len(samples)
        return found, *follower.links(held_from, follower.taken if is_last else follower.window.counters[at.OLDEST])

    def replay(saved: list[Any], firsts: range) -> list[Links]:
        follower.restore(saved)
        return [filtered(first)[1] for first in firsts]

    smoother, parts, chunks = Smoother(len(follower.window.product)), [], range(0, len(samples), chunk)
    # The saved windows and one group's links then take about the same memory, which is the least for their sum.
    group = math.ceil((4 * follower.window.samples * len(chunks) / chunk) ** 0.5)
    for index in range(0, len(chunks), group):
        saved, firsts, group_links = follower.saved(), chunks[index : index + group], []
        for first in firsts:
            found, links, values, variances = filtered(first)
            group_links.append(links)
            parts.append(found._replace(values=values, variances=variances))
            if progress:
                progress(len(found.values))
        smoother.add(group_links, partial(replay, saved, firsts))
    whole, at_the_end = Followed(*map(np.concatenate, zip(*parts, strict=True))), follower.saved()
    smoother.correct(whole.values, whole.variances)
    follower.restore(at_the_end)
    return whole
