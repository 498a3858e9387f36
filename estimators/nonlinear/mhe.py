"""The least-squares moving-horizon estimator of any plant."""

import warnings
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...common import Array, checks
from ...numerics import layout as at
from ...numerics.backstepping import AccuracyWarning
from ...plants import Plant, Reading, require_plant
from ...plants.discrete.stepper import QUICK, StepError, Stepper, refine, unsettled_message
from ...plants.parts.conditions import LINEAR_UNLESS_HELD, between_samples
from ...plants.parts.starts import require_within
from ..estimator import checked_horizon
from ..least_squares import LeastSquaresMHE, Level, Noise, Outputs, Progress
from ..levels import AllLevels, Likelihood, disturbance_unit, stretches
from ..priors import given_starts
from ..smoothing import chunk_rows
from ..tracks import Samples
from .first_guess import first_row, first_state
from .grid_form import UNKNOWN_BREADTH, GridForm
from .levels import LinearisedRecord
from .linearisation import disturbance_units, linearised
from .records import along_record, solve_along, values_at, warn_of_shortfalls, with_measurements
from .recursion import HorizonRecursion
from .solver import HorizonSolver, InitialEstimate, Readout, in_pieces
from .threads import one_blas_thread

USUAL_NODES = 65
FEWEST_NODES = 17
MOST_CHOSEN_NODES = 129
MAX_WINDOW_NODES = 513
MAX_WINDOW_BYTES = 1e9
TRIAL_ROWS = 200
FINE_ENOUGH, WORTH_SAYING = 3e-3, 1e-2  # changes from halving the cells, as shares of the range


class NonlinearMHE(LeastSquaresMHE):
    """Minimises `OptimalMHE`'s cost over a window by Gauss-Newton steps, within the plant's `bounds`.

    An extended Kalman filter gives the arrival cost, so with `samples=2` it is the iterated extended Kalman filter. It
    finds a local minimum, and its bands are those of the linearisation there. A sample at which it does not converge
    gets a warning. docs/mathematics.md derives it.

    For a coupled plant, `disturbance`, `doubt` and `bias` may be mappings by field and lump. A start is then such a
    mapping too, or has a row for each field.

    Args:
        plant, points, noise, disturbance, correlation, inputs, doubt, reject, burst, prior: as for `OptimalMHE`.
        bias, bias_time, bias_length: as for `OptimalMHE`.
        horizon, samples: the window's duration and its number of samples, which are horizon / (samples - 1) apart.
        nodes: the size of the solver's grid. The default is 65, and `track` warns if that is too few for its record.
    """

    def __init__(
        self,
        plant: Plant,
        horizon: float | None = None,
        points: int = 65,
        samples: int = 11,
        noise: Noise = 0.1,
        disturbance: Level = 1e-3,
        correlation: float | None = None,
        inputs: str = LINEAR_UNLESS_HELD,
        doubt: Level | None = None,
        nodes: int | None = None,
        reject: float | None = None,
        burst: int | None = None,
        prior: ArrayLike | None = None,
        bias: Level | None = None,
        bias_time: float | str | None = None,
        bias_length: float | None = None,
    ) -> None:
        horizon = checked_horizon(require_plant(plant), horizon)
        (points, samples) = checks.grid(points, samples)
        grids = {"plant": plant, "horizon": horizon, "points": points, "samples": samples, "nodes": nodes}
        levels = {"noise": noise, "disturbance": disturbance, "correlation": correlation, "doubt": doubt}
        levels |= {"bias": bias, "bias_time": bias_time, "bias_length": bias_length}
        inputs = between_samples(plant.conditions, inputs)
        self._configure(grids | levels | {"inputs": inputs, "reject": reject, "burst": burst, "prior": prior})
        super().__init__(plant.length, horizon, points, samples)
        self._stepper = self._stepper_on(
            USUAL_NODES if nodes is None else checks.count("nodes", nodes, 5, MAX_WINDOW_NODES)
        )
        self.nodes = len(self._stepper.x)
        size = self._stepper.size
        if 8 * samples * size * (4 * size + points * len(plant.fields)) > MAX_WINDOW_BYTES:
            raise ValueError(f"{samples:,} samples on {self.nodes} nodes are past the limit of 1 GB; use fewer.")
        self.form = GridForm(self._stepper, self.dt)
        self._use_form(self.form)
        self._profile = values_at(self._stepper, self.x)

    def _stepper_on(self, nodes: int) -> Stepper:
        is_disturbed = self.plant.by_group(1.0) + self.plant.by_group(self.disturbance) > 0
        return Stepper(
            self.plant, nodes, self.dt, self.inputs, QUICK, disturbance=1.0 * is_disturbed, correlation=self.correlation
        )

    def _advance(self, start: Array, signals: list[Array]) -> Array:
        return self._windows(start, signals)

    def _windows(self, start: Array, signals: list[Array]) -> Array:
        self.require_levels("a window")
        return super()._windows(require_within(start, self.plant.bounds), signals)

    def _one_start(self, start: Any) -> Array:
        checked = super()._one_start(start)
        return checked if self.plant.is_coupled else require_within(checked, self.plant.bounds)

    def initial_estimate(
        self, start: Array | None, samples: Samples, levels: AllLevels, unknown_stds: Array | None = None
    ) -> InitialEstimate:
        if unknown_stds is None:
            unknown_stds = self.prior_rule.unknown_stds
        return self.form.initial_estimate(self.prior_rule(start, samples, levels), samples, levels, unknown_stds)

    def _solver(self, initial: InitialEstimate, readout: Readout, spare: int = 0) -> HorizonSolver:
        return HorizonSolver(
            self._stepper,
            self.levels,
            self.samples,
            initial,
            readout,
            spare=spare,
            reject=self.reject,
            burst=self.burst,
        )

    def recursion(self) -> HorizonRecursion:
        self.require_levels("a stream")
        begin = partial(self.initial_estimate, levels=self.levels)
        return HorizonRecursion(self.form, self.x, self.dt, self.prior_rule, begin, self._solver)

    def _values(self, start: Array | None, samples: Samples, at: Array | None) -> Array:
        if self._has_auto:
            return self._with_levels(self.levels, start, samples)._values(start, samples, at)
        readout = self._profile if at is None else values_at(self._stepper, at)
        if not len(samples):
            return self.plant.shaped(np.zeros((0, len(readout.readings))))[0]
        pieces, kept = in_pieces(self._stepper, samples)
        with one_blas_thread:
            solver = self._solver(self.initial_estimate(start, samples, self.levels), readout)
            found = solve_along(solver, pieces, with_variances=False, progress=None).at_rows(kept)
        warn_of_shortfalls(found.shortfalls, samples.times)
        values = found.values[:, : len(readout.readings)]
        self.plant.fourth_powers.check(samples.U, values)
        return self.plant.shaped(values.clip(*self.plant.bounds_of(readout.readings)))[0]

    def _outputs(
        self, start: Array | None, samples: Samples, readings: list[Reading], smooth: bool, progress: Progress | None
    ) -> Outputs:
        if not len(samples):
            raise ValueError("The record has no samples; give at least one.")
        if self.arguments["nodes"] is None:
            self._refined_nodes(start, samples, USUAL_NODES // 2 + 1, USUAL_NODES)
        with one_blas_thread:
            initial = self.initial_estimate(start, samples, self.levels)
            spare = min(chunk_rows(len(initial.state)), max(len(samples), 2)) if smooth else 0
            solver = self._solver(initial, with_measurements(self._stepper, readings), spare)
        found = along_record(solver, self._stepper, samples, readings, spare, progress)
        unknowns = slice(self._stepper.size, len(initial.state))
        last = solver.window.squares[solver.newest, at.POSTERIOR, unknowns, unknowns]
        log_spread = float(found.log_spreads.sum())
        std = np.sqrt(found.variances, out=found.variances)
        return Outputs(found.values, std, found.innovations, log_spread, initial.unknown_stds, last)

    def _refined_nodes(self, start: Array | None, samples: Samples, first: int, most: int) -> int:
        """Those on which a simulation has settled: of the record's first rows, and of those where it changes most."""
        x = np.linspace(0, self.plant.length, 33)
        needed = first
        unsettled = 0.0

        def simulated(start: Array | None, part: Samples, nodes: int) -> Array:
            stepper = self._stepper_on(nodes)
            rows = np.column_stack([part.times, part.U])
            state = first_state(stepper, given_starts(self.plant, self.points, start), part)
            return self.plant.shaped(stepper.read(state, rows, stepper.value_weights(x)))[0]

        for row in dict.fromkeys([0, _liveliest_row(samples)]):
            try:
                trial = partial(simulated, None if row else start, samples.part(row, row + TRIAL_ROWS))
                nodes, _, change = refine(trial, most, FINE_ENOUGH, first)
            except StepError:  # the plant may need its readings to stay bounded
                nodes = min(USUAL_NODES, most)
                change = 0.0
            needed = max(needed, nodes)
            unsettled = max(unsettled, change)
        if unsettled > WORTH_SAYING:
            warnings.warn(unsettled_message(needed, unsettled), AccuracyWarning, stacklevel=5)
        return needed

    def _suited_to(self, start: Array | None, samples: Samples) -> dict[str, Any]:
        suited: dict[str, Any] = {}
        if self.arguments["nodes"] is None:
            most = MOST_CHOSEN_NODES if len(self.plant.fields) == 1 else USUAL_NODES
            suited["nodes"] = self._refined_nodes(start, samples, FEWEST_NODES, most)
        rule = self.prior_rule
        if start is not None or not rule.is_settled(start):
            is_guess = ~rule.is_stated(None) | rule.is_given(start)
            suited["doubt"] = self._by_name(self._record_stds(start, samples) * is_guess)
        return suited

    def _doubt_from_record(self, start: Array | None, samples: Samples) -> dict[str, float]:
        return self._by_name(self._record_stds(start, samples))

    def _by_name(self, stds: Array) -> dict[str, float]:
        return dict(zip([each.name for each in self.plant.system.groups], stds.tolist(), strict=True))

    def _likelihood(self, start: Array | None, samples: Samples, noise: Array) -> Likelihood:
        """By the iterated filter's innovations. The levels hardly depend on the grid, so a coarse one serves."""
        nodes = self.arguments["nodes"] or USUAL_NODES
        has_fronts = self._stepper.grid.has_fronts and len(self.plant.fields) == 1
        nodes = min(nodes, USUAL_NODES if has_fronts else 2 * FEWEST_NODES - 1)
        everywhere = dict.fromkeys((*self.plant.fields, *self.plant.lumps), 1.0) if self.plant.is_coupled else 1.0
        coarse = self.replace(plant=self.plant.without_outputs(), nodes=nodes, disturbance=everywhere)
        stepper = coarse._stepper
        parts = [samples.part(*rows) for rows in stretches(len(samples))]
        levels = AllLevels(noise, 0.0, np.zeros(len(self.plant.unknown)))
        first = coarse.initial_estimate(start, samples, levels)
        initials = [first, *(coarse.initial_estimate(None, part, levels, first.unknown_stds) for part in parts[1:])]
        linear = linearised(stepper, first.state, first_row(samples), self.dt, noise)
        if self.plant.is_coupled:
            unit = disturbance_units(linear, stepper, self.dt)
        else:
            unit = disturbance_unit(linear.outputs, linear.spread(np.ones(1)), 1e-3 * self.dt / noise.max() ** 2)
        walks = first.unknown_stds / UNKNOWN_BREADTH / self.dt**0.5
        units = AllLevels(noise, unit, walks, self.correlation)
        pieces = [in_pieces(stepper, part)[0] for part in parts]
        return LinearisedRecord(stepper, list(zip(initials, pieces, strict=True)), units, units).likelihood()


def _liveliest_row(samples: Samples) -> int:
    """The first of some rows about the largest step of any signal, against its range; 0 if that comes early."""
    signals = np.hstack([samples.U, samples.Y])
    if len(samples) <= TRIAL_ROWS or not signals.size:
        return 0
    steps = np.nan_to_num(np.abs(np.diff(signals, axis=0)) / (np.ptp(np.nan_to_num(signals), axis=0) + 1e-300))
    row = int(steps.max(axis=1).argmax())
    return 0 if row < TRIAL_ROWS // 2 else min(row - 2, len(samples) - 2)
