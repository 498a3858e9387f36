"""The predictions of a linear plant. On even steps they are a convolution; residuals stay at the log's own times."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from ...common import Array
from ...estimators.optimal import Responses, SampledModel, predictor_responses
from ...estimators.optimal.predictor import response_to_forcing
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
    is_on_steps = np.abs(places - places.round()).max() < 1e-4
    level = 0 if is_on_steps else needed_level(plant.linear, signals.step)
    if not level:
        return signals.step
    wanted_parts = 2 ** (min(level, FINEST_LEVEL) + 1)
    allowed_parts = MOST_STEPS // places[-1]
    return signals.step / max(min(wanted_parts, allowed_parts), 1)


class Convolutions(Predictions):
    def __init__(self, signals: Signals, between: str, model: Model | None, plant: Plant) -> None:
        super().__init__(signals, between)
        self._model = model
        if model is not None:
            self.nudge = 2e-3  # a network rounds to float32
        times = signals.elapsed
        self._step = _even_step(signals, plant)
        self._count = max(int(np.ceil(times[-1] / self._step - 1e-6)), 3) + 1
        self._grid = grid = self._step * np.arange(self._count)
        self._inputs = columns([fill(times, column, between, grid) for column in signals.inputs.T], self._count)
        self._readings = columns([resample(times, column, grid) for column in signals.readings.T], self._count)
        is_even = len(times) == self._count and np.abs(times - grid).max() < 1e-4 * self._step
        self._to_rows = None if is_even else interpolation_matrix(self._count, times / grid[-1], width=4)
        self._spectra: dict[int, np.ndarray] = {}

    def __call__(self, plant: Plant, noise: Array) -> Array:
        """y = h * drives + g * readings + Σ c_j (the response to a start's shape j), with the c_j fitted or stated."""
        most_shapes = 20 if plant.has_delay else 8
        shapes = max(1, min(most_shapes, int(self.signals.scored.sum()) // 6))
        drives = np.column_stack([self._inputs, np.ones(self._count)])
        stated = None
        response = 0.0
        if self._model is None:
            model = SampledModel(plant, self._step, None, self.between, sharp=False)
            stated = self.stated_start(plant, model.space)
            responses = predictor_responses(model, noise, self._count, shapes if stated is None else stated[:, None])
            if len(plant.linear.drives) > len(plant.inputs):
                drives, response = self._of_formulas(model, noise)
        else:
            responses = learned_responses(self._model, plant, self._step, self._count, shapes)
        self.uses_readings = responses.to_readings is not None
        predicted = self._convolved(responses, drives) + response
        if stated is None:
            return self._with_free_start(predicted, responses.to_starts, noise)
        predicted[: len(responses.to_starts)] += responses.to_starts[..., 0]
        return predicted if self._to_rows is None else self._to_rows @ predicted

    def _of_formulas(self, model: SampledModel, noise: Array) -> tuple[Array, Array | float]:
        """The drives, and the response to what formulas of t do between the samples. Both may hold parameters."""
        times = self.signals.times[0] + self._grid
        drives = model.plant.linear.driving(self._inputs, times)
        self._spectra.clear()
        forcing = model.pushes(times, drives, np.full(self._count - 1, self._step))
        return drives, 0.0 if forcing is None else response_to_forcing(model, noise, forcing, self._count)

    def _with_free_start(self, predicted: Array, to_starts: Array, noise: Array) -> Array:
        def size_from(first: int) -> float:
            return float(np.linalg.norm(to_starts[first:][: self._count // 8 + 1]))

        early = size_from(self._count // 4)
        late = size_from(3 * self._count // 4)
        self.lingering = min(late / (early + 1e-9 * float(np.abs(to_starts).max()) + 1e-300), 1.0)
        if self._to_rows is not None:
            steps = len(to_starts)
            rows = int(np.searchsorted(self.signals.elapsed, self._step * steps)) + 1
            at_rows = self._to_rows[:rows, :steps] @ to_starts.reshape(steps, -1)
            predicted = self._to_rows @ predicted
            to_starts = at_rows.reshape(-1, *to_starts.shape[1:])
        return self.with_fitted_start(predicted, to_starts, noise, None if self._model else 0.0)

    def _convolved(self, responses: Responses, drives: Array) -> Array:
        """By the FFT, padded so that no response wraps around. The signals' spectra last from trial to trial."""
        parts = [part for part in (responses.to_inputs, responses.to_readings) if part is not None]
        impulse_responses = np.concatenate(parts, axis=2)  # (lag, measurement, signal)
        lags, measurements, signals = impulse_responses.shape
        padding = min(self._count + 1, 1 << lags.bit_length())  # a power of two, so that few sizes occur
        size = next_fast_len(self._count + padding, real=True) or 0
        if size not in self._spectra:
            self._spectra[size] = np.asarray(rfft(np.hstack([drives, self._readings]).T, size))
        predicted = np.empty((self._count, measurements))
        for index in range(measurements):
            transfer = np.asarray(rfft(impulse_responses[:, index].T, size))
            spectrum = (transfer * self._spectra[size][:signals]).sum(axis=0)
            predicted[:, index] = np.asarray(irfft(spectrum, size))[: self._count]
        first = responses.to_first_inputs
        predicted[: len(first)] += first @ drives[0, : first.shape[2]]
        return predicted
