"""What a plant predicts for a stretch of a log, with its unknown start fitted."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.linalg import qr

from ...common import Array
from ...estimators.optimal import Responses, SampledModel, predictor_responses
from ...numerics import interpolation_matrix
from ...plants import Plant, columns
from ..estimators import Model
from ..logs.signals import fill, resample
from .learned import learned_responses

# In the first rows, a fitted start is too smooth to follow a flux, and a window's stencils reach before the record.
SKIPPED_ROWS, SKIPPED_BY_FLEX = 2, 12


@dataclass(frozen=True)
class Signals:
    """At a log's own times. NaN marks a gap."""

    times: Array
    readings: Array  # (row, measurement)
    inputs: Array  # (row, input), with no gaps
    step: float
    skipped: int = SKIPPED_ROWS

    def part(self, first: int, last: int) -> "Signals":
        rows = slice(first, last)
        return replace(self, times=self.times[rows], readings=self.readings[rows], inputs=self.inputs[rows])

    @cached_property
    def scored(self) -> np.ndarray:
        return ~np.isnan(self.readings) & (np.arange(len(self.times)) >= self.skipped)[:, None]


class Predictions:
    """The signals are put on even steps, where a prediction is a convolution. Residuals stay at the log's own times."""

    def __init__(self, signals: Signals, between: str, model: Model | None) -> None:
        self.signals, self.model, self._between = signals, model, between
        times = signals.times - signals.times[0]
        self._count = max(int(np.ceil(times[-1] / signals.step - 1e-6)), 3) + 1
        grid = signals.step * np.arange(self._count)
        inputs = [fill(times, column, between, grid) for column in signals.inputs.T]
        readings = [resample(times, column, grid) for column in signals.readings.T]
        self._even = columns([*inputs, 1.0, *readings], self._count)
        is_even = len(times) == self._count and np.abs(times - grid).max() < 1e-4 * signals.step
        self._to_rows = None if is_even else interpolation_matrix(self._count, times / grid[-1], width=4)
        self._spectra: dict[int, np.ndarray] = {}
        # Of the latest prediction: whether it had a gain, and what is left of the start after half the stretch.
        self.uses_readings, self.lingering = False, 0.0

    def __call__(self, plant: Plant, noise: Array) -> Array:
        """(row, measurement). `noise` weighs the measurements."""
        shapes = max(1, min(20 if plant.has_delay else 8, int(self.signals.scored.sum()) // 6))
        if self.model is None:
            responses = predictor_responses(
                SampledModel(plant, self.signals.step, None, self._between), noise, self._count, shapes
            )
        else:
            responses = learned_responses(self.model, plant, self.signals.step, self._count, shapes)
        self.uses_readings = responses.to_readings is not None
        predicted, starts = self._convolved(responses), responses.to_starts
        early, late = (np.linalg.norm(starts[n * self._count // 4 :][: self._count // 8 + 1]) for n in (1, 3))
        self.lingering = float(min(late / (early + 1e-9 * np.abs(starts).max() + 1e-300), 1))
        if self._to_rows is not None:
            rows = int(np.searchsorted(self.signals.times - self.signals.times[0], self.signals.step * len(starts)))
            early = self._to_rows[: rows + 1, : len(starts)] @ starts.reshape(len(starts), -1)
            predicted, starts = self._to_rows @ predicted, early.reshape(-1, *starts.shape[1:])

        scored, early = self.signals.scored[: len(starts)], slice(len(starts))
        design = (starts / noise[:, None])[scored]
        misses = ((self.signals.readings[early] - predicted[early]) / noise)[scored]
        # Unlike a cut-off, a ridge keeps the residuals smooth in the plant.
        ridge = (1e-6 * np.linalg.norm(design) + 1e-150) * np.eye(design.shape[1], design.shape[1] + 1)
        triangle = np.asarray(
            qr(np.vstack([np.column_stack([design, misses]), ridge]), mode="r", check_finite=False)[0]
        )
        predicted[early] += starts @ np.linalg.solve(triangle[: len(ridge), :-1], triangle[: len(ridge), -1])
        return predicted

    def _convolved(self, responses: Responses) -> Array:
        weights = [part for part in (responses.to_inputs, responses.to_readings) if part is not None]
        joined = np.concatenate(weights, axis=2)
        size = next_fast_len(self._count + min(self._count + 1, 1 << len(joined).bit_length()), real=True) or 0
        if size not in self._spectra:
            self._spectra[size] = np.asarray(rfft(self._even.T, size))
        spectra, predicted = self._spectra[size][: joined.shape[2]], np.empty((self._count, joined.shape[1]))
        for index, column in enumerate(joined.transpose(1, 2, 0)):
            predicted[:, index] = np.asarray(irfft((np.asarray(rfft(column, size)) * spectra).sum(0), size))[
                : self._count
            ]
        first = responses.to_first_inputs
        predicted[: len(first)] += first @ self._even[0, : first.shape[2]]
        return predicted
