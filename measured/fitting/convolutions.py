"""The predictions of a linear plant. On even steps they are a convolution; residuals stay at the log's own times."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from ...common import Array
from ...estimators.optimal import Responses, SampledModel, predictor_responses
from ...estimators.optimal.predictor import response_to_pushes
from ...numerics import interpolation_matrix, resample
from ...plants import Plant, columns
from ...plants.discrete.timed import FINEST_LEVEL, needed_level
from ..estimators import Model
from ..logs.signals import fill
from .learned import learned_responses
from .predictions import Predictions, Signals

MOST_STEPS = 500_000


def _even_step(signals: Signals, plant: Plant) -> float:
    """The log's own; or less, if rows lie between its steps and a formula of t is too fast to interpolate there."""
    places = signals.elapsed / signals.step
    if np.abs(places - places.round()).max() < 1e-4 or not (level := needed_level(plant.linear, signals.step)):
        return signals.step
    return signals.step / max(min(2 ** (min(level, FINEST_LEVEL) + 1), MOST_STEPS // places[-1]), 1)


class Convolutions(Predictions):
    def __init__(self, signals: Signals, between: str, model: Model | None, plant: Plant) -> None:
        super().__init__(signals, between)
        self._model = model
        if model is not None:
            self.nudge = 2e-3  # a network rounds to float32
        times, self._step = signals.elapsed, _even_step(signals, plant)
        self._count = max(int(np.ceil(times[-1] / self._step - 1e-6)), 3) + 1
        self._grid = grid = self._step * np.arange(self._count)
        self._inputs = columns([fill(times, column, between, grid) for column in signals.inputs.T], self._count)
        self._readings = columns([resample(times, column, grid) for column in signals.readings.T], self._count)
        is_even = len(times) == self._count and np.abs(times - grid).max() < 1e-4 * self._step
        self._to_rows = None if is_even else interpolation_matrix(self._count, times / grid[-1], width=4)
        self._spectra: dict[int, np.ndarray] = {}

    def __call__(self, plant: Plant, noise: Array) -> Array:
        signals, stated, pushed = self.signals, None, 0.0
        shapes = max(1, min(20 if plant.has_delay else 8, int(signals.scored.sum()) // 6))
        drives = np.column_stack([self._inputs, np.ones(self._count)])
        if self._model is None:
            model = SampledModel(plant, self._step, None, self.between, sharp=False)
            stated = self.stated_start(plant, model.space)
            responses = predictor_responses(model, noise, self._count, shapes if stated is None else stated[:, None])
            if len(plant.linear.drives) > len(plant.inputs):  # formulas, which may hold parameters
                drives = plant.linear.driving(self._inputs, signals.times[0] + self._grid)
                self._spectra.clear()
                steps = np.full(self._count - 1, self._step)
                if (pushes := model.pushes(signals.times[0] + self._grid, drives, steps)) is not None:
                    pushed = response_to_pushes(model, noise, pushes, self._count)
        else:
            responses = learned_responses(self._model, plant, self._step, self._count, shapes)
        self.uses_readings = responses.to_readings is not None
        predicted, starts = self._convolved(responses, drives) + pushed, responses.to_starts
        if stated is not None:
            predicted[: len(starts)] += starts[..., 0]
            return predicted if self._to_rows is None else self._to_rows @ predicted

        early, late = (np.linalg.norm(starts[n * self._count // 4 :][: self._count // 8 + 1]) for n in (1, 3))
        self.lingering = float(min(late / (early + 1e-9 * np.abs(starts).max() + 1e-300), 1))
        if self._to_rows is not None:
            rows = int(np.searchsorted(signals.elapsed, self._step * len(starts)))
            early = self._to_rows[: rows + 1, : len(starts)] @ starts.reshape(len(starts), -1)
            predicted, starts = self._to_rows @ predicted, early.reshape(-1, *starts.shape[1:])
        return self.with_fitted_start(predicted, starts, noise, None if self._model else 0.0)

    def _convolved(self, responses: Responses, drives: Array) -> Array:
        weights = [part for part in (responses.to_inputs, responses.to_readings) if part is not None]
        joined = np.concatenate(weights, axis=2)
        size = next_fast_len(self._count + min(self._count + 1, 1 << len(joined).bit_length()), real=True) or 0
        if size not in self._spectra:
            self._spectra[size] = np.asarray(rfft(np.hstack([drives, self._readings]).T, size))
        spectra, predicted = self._spectra[size][: joined.shape[2]], np.empty((self._count, joined.shape[1]))
        for index, column in enumerate(joined.transpose(1, 2, 0)):
            product = (np.asarray(rfft(column, size)) * spectra).sum(axis=0)
            predicted[:, index] = np.asarray(irfft(product, size))[: self._count]
        first = responses.to_first_inputs
        predicted[: len(first)] += first @ drives[0, : first.shape[2]]
        return predicted
