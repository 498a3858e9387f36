"""The backstepping formula as an estimator, whether its kernels were solved for or learned."""

import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ...common import Array
from ...numerics.backstepping import AccuracyWarning, Factors, WindowWeights
from ...plants.one_field import OneFieldPlant
from ...plants.parts.conditions import between_samples
from ..estimator import SETTINGS, Carrier, Estimator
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
        self, plant: OneFieldPlant, factors: Factors, horizon: float, samples: int, inputs: str | None = None
    ) -> None:
        self.plant = plant  # pyright: ignore[reportIncompatibleVariableOverride]
        self.inputs = between_samples(plant.conditions, inputs, SMOOTH)
        self._is_held = is_held(self.inputs)
        self._smooth_factors = factors
        if self._is_held:
            factors = plant.extended_factors(factors, horizon / (samples - 1), np.zeros(0), ())
        super().__init__(plant, factors, horizon, samples)
        plant.check_feedback(horizon / plant.time_scale, self._on_start)
        if self._is_held and plant.has_delay and horizon < plant.time_scale * (1 - 1e-9):
            warnings.warn(
                "With a horizon below length / speed, the steps of a held input are still in the state at the next "
                f"window's start, and the grid may miss them. Use a horizon of at least {plant.time_scale:g}.",
                AccuracyWarning,
                stacklevel=3,
            )

    def _carrier_for(self, at: ArrayLike | None, with_outputs: bool = True) -> Carrier:
        """The formula itself gives the outputs' integrals; and under a held input, the values between the points."""
        readout = np.eye(self.points) if at is None else self._readout(at)
        outputs = self.plant.outputs
        variables = outputs.variables if with_outputs else []
        moments = {name: moment for name, moment in outputs.integrals.moments.items() if name in variables}
        between = self._between_points(at, with_outputs) if self._is_held else np.zeros(0)
        if not moments and not len(between):
            return super()._carrier_for(at, with_outputs)

        hold = self.dt if self._is_held else None
        factors = self.plant.extended_factors(self._smooth_factors, hold, between, list(moments.values()))
        formula = _Formula(self.plant, factors, self.horizon, self.samples)
        entries = np.eye(formula.points)
        of_positions = dict(zip(between.tolist(), entries[self.points :], strict=False))
        on_profile = self._profile_rows()
        rows = {name: row @ entries[: self.points] for name, row in on_profile.items()}
        rows |= {name: of_positions[x] for name, x in outputs.probes.items() if x in of_positions}
        rows |= dict(zip(moments, entries[self.points + len(between) :], strict=True))
        readout = entries[:, : self.points] @ readout
        for column, x in zip(readout.T, [] if at is None else np.ravel(at).tolist(), strict=False):
            column[:] = of_positions.get(x, column)

        further = [*(self._readout(between).T if len(between) else ()), *(on_profile[name] for name in moments)]
        from_start = np.vstack([np.eye(self.points), *further])
        return Carrier(formula, from_start, readout, self._output_map(rows if with_outputs else None, formula.points))
