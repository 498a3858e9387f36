"""The predictions of a nonlinear plant, by simulating it."""

import warnings

import numpy as np
from numpy.polynomial import legendre

from ...common import Array
from ...numerics.backstepping import AccuracyWarning
from ...plants import Plant
from ...plants.discrete.grid import Grid
from ...plants.discrete.stepper import QUICK, Stepper, refine, unsettled_message
from .predictions import Predictions, Signals

FIRST_NODES, USUAL_NODES, MOST_NODES = 17, 33, 129
FINE_ENOUGH, WORTH_SAYING = 3e-3, 1e-2  # changes from halving the cells, as shares of the readings' range
START_SHAPES, FORGOTTEN = 4, 3.0  # time scales


class Simulations(Predictions):
    """A start that is not stated is the line through the first readings, with a correction to first order."""

    nudge, is_costly = 1e-3, True

    def __init__(self, signals: Signals, between: str) -> None:
        super().__init__(signals, between)
        self._rows = np.column_stack([signals.times, signals.inputs])
        self._nodes, self._early = USUAL_NODES, len(self._rows)
        self._grid: Grid | None = None
        self._substeps = np.zeros(len(self._rows) - 1, np.int64)

    def _stepper(self, plant: Plant, nodes: int, like: Grid | None) -> Stepper:
        return Stepper(plant, nodes, self.signals.step, self.between, QUICK, like=like)

    def _profile(self, plant: Plant, grid: Grid) -> Array:
        x, profile = grid.x, self.stated_start(plant, grid)
        if profile is None:
            profile = plant.through_readings(x, self.signals.readings, self.signals.inputs[0])
        return np.clip(0 * x, *plant.bounds) if profile is None else profile

    def _read(self, stepper: Stepper, profile: Array, substeps: np.ndarray | None) -> Array:
        rows = self._rows if substeps is None else self._rows[: len(substeps) + 1]
        return stepper.read(stepper.first_state(profile, rows[0]), rows, stepper.measurement_weights(), substeps)

    def adapt(self, plant: Plant) -> None:
        size = np.nanmax(self.signals.readings, axis=0) - np.nanmin(self.signals.readings, axis=0)
        is_value = np.array([reading.quantity == "value" for reading in plant.measurements.values()])
        size = np.where(is_value, size[is_value].max(initial=0), size) + 1e-300

        def solve(nodes: int) -> Array:
            stepper = self._stepper(plant, nodes, None)
            readings = self._read(stepper, self._profile(plant, stepper.grid), None)
            return (readings - np.nanmean(self.signals.readings, axis=0))[self.signals.skipped :] / size

        self._nodes, _, change = refine(solve, MOST_NODES, FINE_ENOUGH, FIRST_NODES)
        if change > WORTH_SAYING:
            warnings.warn(unsettled_message(self._nodes, change), AccuracyWarning, stacklevel=2)
        self._grid = None
        self(plant, np.ones(len(size)))

    def __call__(self, plant: Plant, noise: Array) -> Array:
        stepper = self._stepper(plant, self._nodes, self._grid)
        profile = self._profile(plant, stepper.grid)
        substeps = 0 * self._substeps if self._grid is None else self._substeps.copy()
        predicted = self._read(stepper, profile, substeps)
        if self._grid is None:
            self._grid, self._substeps = stepper.grid, substeps
            self._early = max(int(np.searchsorted(self.signals.elapsed, FORGOTTEN * plant.time_scale)), 20)
        if self.stated_start(plant, stepper.grid) is not None:
            return predicted

        shapes = min(START_SHAPES, max(1, int(self.signals.scored.sum()) // 6))
        nudge, starts = 1e-3 * (np.ptp(profile) + np.nanstd(predicted) + 1e-3 * np.abs(profile).max() + 1e-9), []
        for shape in legendre.legvander(2 * stepper.x / plant.length - 1, shapes - 1).T:
            moved = self._read(stepper, profile + nudge * shape, substeps[: self._early].copy())
            starts.append((moved - predicted[: len(moved)]) / nudge)
        return self.with_fitted_start(predicted, np.stack(starts, axis=-1), noise, float(profile.mean()))
