"""The backstepping formula as an estimator, whether its kernels were solved for or learned."""

from dataclasses import replace

import numpy as np

from ...common import Array
from ...numerics.backstepping import Factors, WindowWeights
from ...plants.one_field import OneFieldPlant
from ..estimator import SETTINGS, Estimator
from ..linear import LinearEstimator
from ..streams import LaggedStream, RecursiveStream

KEPT_BYTES = 64e6


class ExplicitEstimator(LinearEstimator):
    """A linear estimator that can also form the matrix of any shorter window."""

    _settings = SETTINGS

    plant: OneFieldPlant

    def __init__(self, plant: OneFieldPlant, factors: Factors, horizon: float, samples: int) -> None:
        self.plant = plant  # pyright: ignore[reportIncompatibleVariableOverride]
        self._factors = factors
        weights = factors.weights(horizon / plant.time_scale, samples)
        super().__init__(self._joined(weights), plant.length, horizon, *weights.signals[2:])
        plant.check_feedback(horizon / plant.time_scale, weights.start)
        self._modal = weights.modal and replace(
            weights.modal, entering=weights.modal.entering * [plant.output_scale, 1, 1]
        )
        self._kept: dict[int, LinearEstimator] = {}

    def _joined(self, weights: WindowWeights) -> Array:
        on_y = weights.signals[0]
        scale = self.plant.output_scale
        return np.concatenate([weights.start, on_y if scale == 1 else scale * on_y, weights.signals[1]], axis=1)

    def _shorter(self, steps: int) -> Estimator:
        if steps in self._kept:
            return self._kept[steps]
        weights = self._factors.weights(steps * self.dt / self.plant.time_scale, steps + 1)
        shorter = LinearEstimator(self._joined(weights), self.plant.length, steps * self.dt, *weights.signals[2:])
        if sum(each.matrix.nbytes for each in self._kept.values()) > KEPT_BYTES:
            self._kept.clear()
        self._kept[steps] = shorter
        return shorter

    def _stream(self, start: Array) -> LaggedStream:
        if self._modal is None:
            return super()._stream(start)
        return RecursiveStream(start, self._on_start, self._on_signals, self._modal)
