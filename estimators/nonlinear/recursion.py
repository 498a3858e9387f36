"""The nonlinear MHE, sample by sample."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...common import Array
from ...numerics.layout import POSTERIOR, STATE
from ..gate import is_skipped
from ..outputs import Asked
from ..priors import PriorRule
from ..recursion import Progress, Recursion, Sample
from ..state_files import State
from ..tracks import Samples, Track
from .grid_form import GridForm
from .records import UNCONVERGED, along_record, warn_of_shortfalls, with_measurements
from .solver import HorizonSolver, InitialEstimate, Readout, Solution, in_pieces

ABSURD = 1e3  # standard deviations of an innovation
TRIAL_STEPS = 3


@dataclass(slots=True)
class HorizonState:
    solver: HorizonSolver  # which holds the window
    outputs: Array  # at its newest sample: the state at x, the plant's outputs, and then the unknowns


class HorizonRecursion(Recursion[HorizonState]):
    """`begin` takes a guess and the first samples, and `solver_of` a beginning and a readout."""

    def __init__(
        self,
        form: GridForm,
        x: Array,
        dt: float,
        prior: PriorRule,
        begin: Callable[[Array | None, Samples], InitialEstimate],
        solver_of: Callable[[InitialEstimate, Readout], HorizonSolver],
    ) -> None:
        super().__init__(form.plant, x, dt)
        self._form = form
        self._stepper = form.stepper
        self._prior = prior
        self._begin = begin
        self._solver_of = solver_of
        self._asked = Asked(self.plant, x, ())
        self._readout = Readout(self._asked.readings, self._stepper.weights(self._asked.readings))
        self._bounds = self.plant.bounds_of(self._asked.states) if self.plant.has_bounds else None
        self._unread = np.full((1, len(self.plant.measurements)), np.nan)

    def start(self, guess: Array | None, sample: Sample) -> HorizonState:
        solver = self._solver_of(self._begin(guess, sample.as_record()), self._readout)
        return HorizonState(solver, self._take(solver, sample))

    def step(self, state: HorizonState, sample: Sample) -> HorizonState:
        solver = state.solver
        solver.remember()
        try:
            state.outputs = self._take(solver, sample)
        except BaseException:
            solver.undo()
            raise
        return state

    def _take(self, solver: HorizonSolver, sample: Sample) -> Array:
        row = np.array([[sample.time, *sample.inputs]])
        if solver.taken and self.plant.is_timed:
            latest = solver.window.rows[solver.newest]
            pieces, _ = in_pieces(self._stepper, sample.as_record().after(latest[0], latest[1:]))
            found = solver.take(pieces.rows[1:], pieces.Y[1:], with_variances=False).at_rows(slice(-1, None))
        else:
            found = solver.take(row, np.array([sample.readings], float), with_variances=False)
        self._require_way_on(solver, found)
        if found.shortfalls[0] > UNCONVERGED:
            warn_of_shortfalls(found.shortfalls, row[0])
        outputs = found.values[0]
        profile = outputs[: len(self._asked.states)]
        self.plant.fourth_powers.check(row[:, 1:], profile)
        if self._bounds is not None:
            np.maximum(profile, self._bounds[0], out=profile)  # `clip` would take a tenth of the step
            np.minimum(profile, self._bounds[1], out=profile)
        return outputs

    def _copy_of(self, solver: HorizonSolver, readout: Readout) -> HorizonSolver:
        copy = self._solver_of(solver.initial, readout)
        copy.restore(solver.saved())
        return copy

    def _require_way_on(self, solver: HorizonSolver, found: Solution) -> None:
        """An absurd reading may throw the estimate to where no later step has a solution. Then it is refused."""
        if np.vdot(found.innovations, found.innovations) < ABSURD**2 * len(found.innovations):
            return
        rows = np.tile(solver.window.rows[solver.newest], (TRIAL_STEPS, 1))
        rows[:, 0] += self.dt * np.arange(1, TRIAL_STEPS + 1)
        try:
            self._copy_of(solver, self._readout).take(rows, self._unread.repeat(TRIAL_STEPS, axis=0))
        except ValueError as error:
            raise ValueError(
                f"A reading is so far from its prediction that the estimate could not go on from it. {error} Give "
                "NaN in its place, or set `reject`."
            ) from None

    def estimate(self, state: HorizonState) -> Array:
        return self.plant.shaped(state.outputs[: len(self._asked.states)])[0]

    def read(self, state: HorizonState) -> Track:
        std = np.sqrt(np.maximum(state.solver.latest_variances(), 0))
        # The solver of a stream spares itself the expected readings.
        values, std = (
            np.insert(each, len(self._readout.readings), self._unread[0])[None] for each in (state.outputs, std)
        )
        return self._asked.shaped(values, std)

    def along(
        self, guess: Array | None, state: HorizonState | None, samples: Samples, asked: Asked, progress: Progress | None
    ) -> tuple[HorizonState, Track]:
        readout = with_measurements(self._stepper, asked.readings)
        if state is None:
            solver = self._solver_of(self._begin(guess, samples), readout)
        else:
            solver = self._copy_of(state.solver, readout)
        found = along_record(solver, self._stepper, samples, asked.readings, smoothing_rows=0, progress=progress)
        self._require_way_on(solver, found)
        track = asked.track(found.values, np.sqrt(found.variances), samples.U[-len(found.values) :])
        solver = self._copy_of(solver, self._readout)
        return HorizonState(solver, solver.latest_outputs()), track

    def widened(self, state: HorizonState, usual: Samples) -> HorizonState:
        """The window begins anew at its latest sample, with a broader arrival cost."""
        old = state.solver
        mean = old.window.vectors[old.newest, STATE]
        unbiased = mean[: self._stepper.size + len(self.plant.unknown)]
        added = self._form.in_heat_coordinates(unbiased, self._prior.usual_covariance(unbiased, usual), usual.rows[0])
        covariance = old.window.squares[old.newest, POSTERIOR] + np.pad(added, (0, len(mean) - len(unbiased)))
        initial = InitialEstimate(mean, covariance, old.initial.unknown_stds, reads_first_sample=False)
        solver = self._solver_of(initial, self._readout)
        solver.take(old.window.rows[old.newest][None], self._unread)
        return HorizonState(solver, state.outputs)

    def inputs(self, state: HorizonState) -> Array:
        return state.solver.window.rows[state.solver.newest, 1:]

    def skipped(self, state: HorizonState) -> np.ndarray:
        window = state.solver.window
        return is_skipped(window.runs, window.burst)

    def stored(self, state: HorizonState) -> State:
        solver = state.solver
        return solver.saved() | {"values": state.outputs.copy(), "unknown_doubts": solver.initial.unknown_stds}

    def restored(self, arrays: State) -> HorizonState:
        size = arrays["vectors"].shape[-1]
        initial = InitialEstimate(
            np.zeros(size), np.zeros((size, size)), arrays["unknown_doubts"], reads_first_sample=True
        )
        solver = self._solver_of(initial, self._readout)
        solver.restore(arrays)
        return HorizonState(solver, arrays["values"])
