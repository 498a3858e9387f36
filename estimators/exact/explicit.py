"""The backstepping formula as an estimator, whether its kernels were solved for or learned."""

import warnings
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...common import Array
from ...numerics.backstepping import AccuracyWarning, Factors, WindowWeights
from ...plants.one_field import OneFieldPlant
from ...plants.parts.integrals import Moment
from ..estimator import SETTINGS, Estimator
from ..held_inputs import SMOOTH, is_held
from ..linear import LinearEstimator
from ..streams import LaggedStream, RecursiveStream

KEPT_BYTES = 64e6


class _Formula(LinearEstimator):
    """Rows of its factors beyond the start's points are carried as further points, which have no effect."""

    def __init__(self, plant: OneFieldPlant, factors: Factors, horizon: float, samples: int) -> None:
        self._of_plant = plant
        self._factors = factors
        weights = factors.weights(horizon / plant.time_scale, samples)
        super().__init__(self._joined(weights), plant.length, horizon, *weights.signals[2:])
        self._modal = weights.modal and replace(
            weights.modal, entering=weights.modal.entering * [plant.output_scale, 1, 1]
        )
        self._kept: dict[int, LinearEstimator] = {}

    def _joined(self, weights: WindowWeights) -> Array:
        on_y = weights.signals[0]
        scale = self._of_plant.output_scale
        rows, points = weights.start.shape
        on_start = [weights.start, np.zeros((rows, rows - points))]
        return np.concatenate([*on_start, on_y if scale == 1 else scale * on_y, weights.signals[1]], axis=1)

    def _shorter(self, steps: int) -> Estimator:
        if steps in self._kept:
            return self._kept[steps]
        weights = self._factors.weights(steps * self.dt / self._of_plant.time_scale, steps + 1)
        shorter = LinearEstimator(self._joined(weights), self._of_plant.length, steps * self.dt, *weights.signals[2:])
        if sum(each.matrix.nbytes for each in self._kept.values()) > KEPT_BYTES:
            self._kept.clear()
        self._kept[steps] = shorter
        return shorter

    def _stream(self, start: Array) -> LaggedStream:
        if self._modal is None:
            return super()._stream(start)
        return RecursiveStream(start, self._on_start, self._on_signals, self._modal)


class ExplicitEstimator(_Formula):
    """A linear estimator that can also form the matrix of any shorter window.

    Attributes:
        inputs: "smooth" or "held".
    """

    _settings = SETTINGS

    plant: OneFieldPlant

    def __init__(
        self, plant: OneFieldPlant, factors: Factors, horizon: float, samples: int, inputs: str = SMOOTH
    ) -> None:
        self.plant = plant  # pyright: ignore[reportIncompatibleVariableOverride]
        self.inputs = inputs
        self._is_held = is_held(inputs)
        if self._is_held:
            factors = plant.held_factors(factors, horizon / (samples - 1))
        super().__init__(plant, factors, horizon, samples)
        plant.check_feedback(horizon / plant.time_scale, self._on_start)
        if self._is_held and plant.has_delay and horizon < plant.time_scale * (1 - 1e-9):
            warnings.warn(
                "With a horizon below length / speed, the start must hold the steps of a held input, and its points "
                f"may miss them. Use a horizon of at least {plant.time_scale:g}.",
                AccuracyWarning,
                stacklevel=3,
            )

    @cached_property
    def _moments(self) -> dict[str, Moment]:
        outputs = self.plant.outputs
        return {name: moment for name, moment in outputs.integrals.moments.items() if name in outputs.variables}

    @cached_property
    def _carrier(self) -> Estimator:  # pyright: ignore[reportIncompatibleMethodOverride]
        factors = self.plant.integrating_factors(self._factors, list(self._moments.values())) if self._moments else None
        return self if factors is None else _Formula(self.plant, factors, self.horizon, self.samples)

    @property
    def _to_carried(self) -> Array:
        rows = self._profile_rows()
        return np.vstack([np.eye(self.points), *(rows[name] for name in self._moments)])[: self._carrier.points]

    def _carried_rows(self) -> dict[str, Array]:
        rows = self._profile_rows()
        if self._carrier is self:
            return rows
        padded = {name: np.pad(row, (0, len(self._moments))) for name, row in rows.items()}
        return padded | dict(zip(self._moments, np.eye(self._carrier.points)[self.points :], strict=True))
