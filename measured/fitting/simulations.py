"""The predictions of a nonlinear plant, by simulating it."""

import warnings

import numpy as np
from numpy.polynomial import legendre

from ...common import Array
from ...numerics.backstepping import AccuracyWarning
from ...plants import Plant
from ...plants.discrete.failures import near_limits
from ...plants.discrete.grid import Grid
from ...plants.discrete.stepper import QUICK, Stepper, refine, unsettled_message
from .predictions import Predictions, Signals

FIRST_NODES = 17
USUAL_NODES = 33
MOST_NODES = 513
FINE_ENOUGH, WORTH_SAYING = 3e-3, 1e-2  # changes from halving the cells, as shares of the readings' range
COSTLY = 2e5  # entries of the state, times substeps; past this, a grid need only be finer than the plant is right
START_SHAPES, FORGOTTEN = 4, 3.0  # time scales
PROBED_ROWS = 2000
THREADED_ROWS = range(1000, 30_000)  # fewer are not worth it; with more, Ctrl-C would wait for the threads


def _slow_part(errors: Array) -> float:
    """The RMS of (row, measurement) without its white noise, which averages out of a fit."""
    return float(np.sqrt(max(np.nan_to_num(errors[1:] * errors[:-1]).mean(), 0)))


class Simulations(Predictions):
    """A start that is not stated is the line through the first readings, with a correction to first order."""

    nudge = 1e-3
    retunings = 1
    is_costly = True

    def __init__(self, signals: Signals, between: str) -> None:
        super().__init__(signals, between)
        self._rows = np.column_stack([signals.times, signals.inputs])
        self._nodes = USUAL_NODES
        self._early = len(self._rows)
        self._grid: Grid | None = None
        self.suits_threads = len(self._rows) in THREADED_ROWS
        self._nudges: dict[int, float] = {}
        self._substeps = np.zeros(len(self._rows) - 1, np.int64)

    def _stepper(self, plant: Plant, nodes: int, like: Grid | None) -> Stepper:
        return Stepper(plant, nodes, self.signals.step, self.between, QUICK, like=like)

    def _first(self, plant: Plant, grid: Grid) -> tuple[Array, list[int]]:
        """The first state, and the fields and lumps whose start is not stated."""
        z = np.zeros(grid.size)
        free = []
        signals = self.signals
        for group in range(len(grid.variables)):
            x = grid.x[: len(z[grid.entries(group)])]
            profile = None
            if signals.times[0] == 0:
                profile = plant.stated_start(x, signals.readings, signals.inputs[0], grid, group)
            if profile is None:
                profile = plant.through_readings(x, signals.readings, signals.inputs[0], group)
                free.append(group)
            z[grid.entries(group)] = 0 if profile is None else profile
        return z.clip(grid.low, grid.high), free

    def _read(self, stepper: Stepper, profile: Array, substeps: np.ndarray | None) -> Array:
        rows = self._rows if substeps is None else self._rows[: len(substeps) + 1]
        return stepper.read(stepper.first_state(profile, rows[0]), rows, stepper.measurement_weights(), substeps)

    def adapt(self, plant: Plant) -> None:
        size = np.nanmax(self.signals.readings, axis=0) - np.nanmin(self.signals.readings, axis=0)
        is_value = np.array([reading.quantity == "value" for reading in plant.measurements.values()])
        size = np.where(is_value, size[is_value].max(initial=0), size) + 1e-300

        measured = self.signals.readings[self.signals.skipped :]
        work = 0
        misfit = 0.0

        def solve(nodes: int) -> Array:
            nonlocal work, misfit
            stepper = self._stepper(plant, nodes, None)
            substeps = 0 * self._substeps
            readings = self._read(stepper, self._first(plant, stepper.grid)[0], substeps)[self.signals.skipped :]
            work = stepper.size * int(substeps.sum())
            answer = (readings - np.nanmean(self.signals.readings, axis=0)) / size
            misfit = _slow_part((readings - measured) / size) / (np.ptp(answer) + 1e-300)
            return answer

        def is_pointless(change: float, _: float) -> bool:
            return work > COSTLY and change < misfit / 2

        self._nodes, _, change = refine(solve, MOST_NODES, FINE_ENOUGH, FIRST_NODES, is_pointless)
        if change > WORTH_SAYING:
            warnings.warn(unsettled_message(self._nodes, change), AccuracyWarning, stacklevel=2)
        self._grid = None
        self(plant, np.ones(len(size)))

    def __call__(self, plant: Plant, noise: Array) -> Array:
        stepper = self._stepper(plant, self._nodes, self._grid)
        profile, free = self._first(plant, stepper.grid)
        substeps = 0 * self._substeps if self._grid is None else self._substeps.copy()
        predicted = self._read(stepper, profile, substeps)
        if self._grid is None:
            self._grid = stepper.grid
            self._substeps = substeps
            self._early = max(int(np.searchsorted(self.signals.elapsed, FORGOTTEN * plant.time_scale)), 20)
        if not free:
            return predicted

        count = min(START_SHAPES, max(1, int(self.signals.scored.sum()) // 6))
        starts = []
        for group in free:
            entries = stepper.grid.entries(group)
            own = profile[entries]
            nudge = 1e-3 * (np.ptp(own) + 1e-3 * np.abs(own).max() + 1e-9)
            if group not in self._nudges:
                self._nudges[group] = self._usual_nudge(stepper, profile, predicted, group)
            nudge += self._nudges[group]
            for shape in legendre.legvander(2 * stepper.x / plant.length - 1, count - 1).T[: len(own), : len(own)]:
                nudged = profile.copy()
                nudged[entries] += nudge * shape
                moved = self._read(stepper, nudged, substeps[: self._early].copy())
                starts.append((moved - predicted[: len(moved)]) / (1e3 * nudge if plant.is_coupled else nudge))
        level = None if plant.is_coupled else float(profile.mean())
        return self.with_fitted_start(predicted, np.stack(starts, axis=-1), noise, level)

    def near_limits(self, plant: Plant) -> list[str]:
        stepper = self._stepper(plant, self._nodes, self._grid)
        state = stepper.first_state(self._first(plant, stepper.grid)[0], self._rows[0])
        extremes = []
        for first in range(0, max(len(self._rows) - 1, 1), PROBED_ROWS):
            states, _ = stepper.states(state, self._rows[first : first + PROBED_ROWS + 1], stepper.weights([]))
            state = states[-1]
            extremes = [*extremes, states.min(axis=0), states.max(axis=0)]
        return near_limits(stepper.grid, stepper.signals_at(self._rows[-1]), np.array([*extremes, state]))

    def _usual_nudge(self, stepper: Stepper, profile: Array, predicted: Array, group: int) -> float:
        """A thousandth of how far this field or lump goes on to vary."""
        if not stepper.plant.is_coupled:
            return 1e-3 * float(np.nanstd(predicted))
        states, _ = stepper.states(
            stepper.first_state(profile, self._rows[0]), self._rows[:PROBED_ROWS], stepper.weights([])
        )
        return 1e-3 * float(states[:, stepper.grid.entries(group)].std())
