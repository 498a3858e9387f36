"""The fit to one stretch of a log."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ...common import Array
from ...plants import ParabolicPlant
from ...plants.discrete.mesh import MAX_PECLET
from ..estimators import Model
from ..logs.signals import GAP_STEPS
from .convolutions import Convolutions
from .diagnosis import diagnose, far_start, idle_parameters
from .innovations import Innovations
from .predictions import Predictions, SeparateRuns, Signals
from .results import Parameter, Stretch
from .search import Coordinates, Search, Solution
from .simulations import Simulations
from .uncertainty import covariance

REWEIGHTINGS = 6
EXPLORED_ROWS = 4000
EXPLORED_TIME_SCALES = 30
NEAR_THE_LIMIT = 0.7
UNEXPLAINED = 0.8  # a residual, against its measurement's variation
SETTLED = 0.02  # a move of the coordinates
METHODS = SIMULATION, LIKELIHOOD = "simulation", "likelihood"
EXPLAINS_LITTLE = "The fit explains little of the measurements. Check the plant's form, its signs and its units."
TAKEN_FOR_DRIVEN = (
    "A plain simulation explains little of the measurements, so the plant was taken to be driven by disturbances. If "
    "it is not, check its form, its signs and its units, and give --method simulation."
)


class Fitter:
    """Fits stretch after stretch, each from where the last ended."""

    def __init__(
        self,
        coordinates: Coordinates,
        labels: list[str],
        noise: Array,
        between: str,
        model: Model,
        tick: Callable[[], Any],
        method: str | None,
    ) -> None:
        """`noise` is NaN for a measurement that is to be weighted by its own residual.

        Without a `method`, the first stretch decides it.
        """
        self.method = method
        self._latest: Search | None = None
        self.coordinates = coordinates
        self._labels = labels
        self._given = noise
        self._between = between
        self._model = model
        self._tick = tick
        self.x: Array | None = None
        self._needs_volumes = False

    def _predictions(self, signals: Signals) -> Predictions:
        plant = self.coordinates.plant
        if plant.unknown or self.method == LIKELIHOOD:
            given = {name: level for name, level in zip(plant.measurements, self._given, strict=True) if level > 0}
            return Innovations(signals, self._between, given, is_disturbed=self.method == LIKELIHOOD)
        if signals.breaks:
            return SeparateRuns(signals, [self._predictions(run) for run in signals.runs()])
        if plant.beyond_matrix or self._needs_volumes:
            return Simulations(signals, self._between)
        return Convolutions(signals, self._between, self._model, plant)

    def _search(self, signals: Signals, noise: Array) -> Search:
        self._latest = Search(self.coordinates, self._predictions(signals), noise, self._tick)
        return self._latest

    def best_so_far(self) -> dict[str, float] | None:
        x = self.x if self._latest is None or self._latest.best is None else self._latest.best
        return None if x is None else self.coordinates.named(self.coordinates.values(x))

    def fit(self, whole: Signals, first: int, last: int) -> tuple[Stretch, Array]:
        """The result, and its prediction. Where a simulation explains little, disturbances must drive the plant."""
        signals = whole.part(first, last)
        variation = np.nanstd(signals.readings, axis=0) + 1e-9 * np.nanmax(np.abs(signals.readings), axis=0)
        variation[variation == 0] = 1.0
        may_change = self.method is None and self._model is None and not self.coordinates.plant.unknown
        self.method = self.method or SIMULATION
        stretch, predicted = self._fit(signals, variation, first, last)
        if may_change and EXPLAINS_LITTLE in stretch.warnings:
            by_simulation = self.x
            self.method = LIKELIHOOD
            self.x = None
            with suppress(ValueError):
                other, of_other = self._fit(signals, variation, first, last)
                if EXPLAINS_LITTLE not in other.warnings:
                    return replace(other, warnings=[*other.warnings, TAKEN_FOR_DRIVEN]), of_other
            self.method = SIMULATION
            self.x = by_simulation
        return stretch, predicted

    def _fit(self, signals: Signals, variation: Array, first: int, last: int) -> tuple[Stretch, Array]:
        search = self._search(signals, variation if np.isnan(self._given).any() else self._given)
        x = self._explored(search, variation) if self.x is None else self.x
        self._latest = search
        solution = self._descend(search, x)
        if isinstance(search.predictions.runs[0], Convolutions) and self._is_too_fast(solution.x):
            self._needs_volumes = True
            search = self._search(signals, search.noise)
            solution = self._descend(search, solution.x)
        for _ in range(search.predictions.retunings):  # what was settled for the way here may not suit its end
            before = solution.x
            solution = self._descend(search, before)
            if np.abs(solution.x - before).max() < SETTLED:
                break
        for _ in range(REWEIGHTINGS):
            errors = np.where(signals.scored, signals.readings - search.predicted(solution.x), np.nan)
            noise = np.where(np.isnan(self._given), np.maximum(self._weights(errors), 1e-6 * variation), self._given)
            if np.ptp(np.log(change := noise / search.noise)) < 0.02:
                solution = Solution(solution.x, solution.cost, solution.jacobian / change[0], solution.converged)
                search.noise = search.noise * change[0]
                break
            search.reweight(noise)
            solution = search.descend(solution.x)
        self.x = solution.x
        predicted = search.predicted(solution.x)

        errors = np.where(signals.scored, signals.readings - predicted, np.nan)
        spread = covariance(solution.jacobian, errors / search.noise, signals.scored)
        rms = np.nanmean(errors**2, 0) ** 0.5
        stds = np.sqrt(spread.diagonal())
        std = np.where(idle_parameters(solution), np.inf, stds * np.abs(self.coordinates.slopes(self.x)))
        found = map(Parameter, self.coordinates.values(self.x).tolist(), std.tolist())
        said = diagnose(search, solution, spread) + self._objections(search, self.x)
        if (rms > UNEXPLAINED * variation).all():
            said.append(EXPLAINS_LITTLE)
        parameters = dict(zip(self.coordinates.names, found, strict=True))
        correlation = spread / np.outer(stds, stds)
        residuals = dict(zip(self._labels, rms.tolist(), strict=True))
        return Stretch(first, last, parameters, correlation, residuals, said), predicted

    def first_prediction(self, signals: Signals) -> Array:
        """At the plant's own parameters."""
        search = self._search(signals, np.nan_to_num(np.nanstd(signals.readings, axis=0)) + 1e-300)
        x = np.zeros(len(self.coordinates.names))
        search.adapt(x)
        return search.predicted(x)

    def _is_too_fast(self, x: Array) -> bool:
        """Whether the search has come near the fastest flow that a matrix holds."""
        plant = self.coordinates.plant_at(x)
        return isinstance(plant, ParabolicPlant) and plant.peclet > NEAR_THE_LIMIT * MAX_PECLET

    @staticmethod
    def _descend(search: Search, x: Array) -> Solution:
        search.adapt(x)
        return search.descend(x)

    def _weights(self, errors: Array) -> Array:
        """Each sensor's own white noise, plus the slow error, which is the model's and so is shared by like sensors.

        A weight of its own for that, too, would reward a fit for serving one sensor at the others' cost.
        """
        total = np.nanmean(errors**2, axis=0)
        white = np.minimum([np.mean(np.diff(column[~np.isnan(column)]) ** 2) / 2 for column in errors.T], total)
        quantities = np.array([reading.quantity for reading in self.coordinates.plant.measurements.values()])
        alike = quantities[:, None] == quantities
        return np.sqrt(white + alike @ (total - white) / alike.sum(axis=1))

    def _explored(self, search: Search, variation: Array) -> Array:
        """An unstable plant gives the cost several minima, and a delay gives it many, so a scan comes first."""
        plant = self.coordinates.plant
        signals = search.predictions.signals
        origin = np.zeros(len(self.coordinates.names))
        try:
            search.predicted(origin)
        except ValueError as error:
            error.args = (f"The fit cannot begin at the parameters' first guess: {error}",)
            raise
        if not search.is_valid(origin):
            raise ValueError("The first guess predicts no finite measurements; check its units.")
        rows = max(EXPLORED_ROWS, int(min(EXPLORED_TIME_SCALES * plant.time_scale / signals.step, 1e9)))
        opening = signals.part(0, rows)
        wide = self._search(opening if opening.scored.sum(axis=0).min() > EXPLORED_ROWS / 20 else signals, variation)
        wide.find_scales()
        if wide.predictions.is_costly:
            return wide.explore((64 if len(origin) > 2 else 32) if plant.has_delay else 16, 2)
        return wide.explore(128, 5) if plant.has_delay else wide.explore(32, 4)

    def _objections(self, search: Search, x: Array) -> list[str]:
        """What the plant and the model say of the result, having been silenced during the search."""
        predictions = search.predictions
        plant = self.coordinates.plant_at(x)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            if isinstance(predictions.runs[0], Simulations):
                predictions.adapt(plant)
            is_value = [reading.quantity == "value" for reading in plant.measurements.values()]
            plant.fourth_powers.check(predictions.signals.inputs, predictions(plant, search.noise)[:, is_value])
        said = [str(each.message) for each in caught if issubclass(each.category, UserWarning)]
        for run in predictions.runs:
            said += far_start(run, plant)
            if isinstance(run, Simulations):
                said += run.near_limits(plant)
            if run.uses_readings:
                said += self._long_gaps(run.signals)
        return list(dict.fromkeys(said))

    def _long_gaps(self, signals: Signals) -> list[str]:
        return [
            f"The predictor needs {label} to stay stable, and that measurement has a long gap. Cut the gap out with "
            "--from or --to."
            for label, known in zip(self._labels, ~np.isnan(signals.readings.T), strict=True)
            if np.diff(signals.times[known]).max(initial=0) > GAP_STEPS * signals.step * 1.001
        ]
