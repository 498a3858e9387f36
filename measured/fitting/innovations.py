"""The predictions of a plant with unknowns: each reading from those before it, by the estimator that follows them."""

from typing import Any

import numpy as np

from ...common import Array
from ...estimators import NonlinearMHE, OptimalMHE
from ...estimators.least_squares import LeastSquaresMHE
from ...plants import Plant
from .predictions import Predictions, Signals

NODES = 33


class Innovations(Predictions):
    """A residual is a whitened innovation, times the geometric mean of the innovations' standard deviations.

    The sum of their squares is then least where the likelihood is greatest, whatever the levels' common scale.
    """

    nudge = 3e-3
    is_costly = True

    def __init__(self, signals: Signals, between: str, noise: dict[str, float]) -> None:
        super().__init__(signals, between)
        self._noise = noise
        self._tuned: LeastSquaresMHE | None = None

    def _record(self, plant: Plant) -> tuple[None, dict[str, Array], dict[str, Array]]:
        Y = dict(zip(plant.measurements, self.signals.readings.T, strict=True))
        return None, Y, dict(zip(plant.inputs, self.signals.inputs.T, strict=True))

    def _arguments(self, plant: Plant) -> dict[str, Any]:
        grid = {"nodes": NODES} if plant.needs_nonlinear else {}
        return {"horizon": self.signals.step, "points": 3, "samples": 2, "inputs": self.between, **grid}

    def _from_here(self, plant: Plant) -> Plant:
        return plant if self.signals.times[0] == 0 else plant.replace(start=None)

    def adapt(self, plant: Plant) -> None:
        """With no disturbance, which would hide what the parameters should explain."""
        plant = self._from_here(plant)
        self._tuned = (NonlinearMHE if plant.needs_nonlinear else OptimalMHE).for_record(
            plant,
            *self._record(plant),
            times=self.signals.times,
            noise=self._noise,
            disturbance=0.0,
            **self._arguments(plant),
        )

    def __call__(self, plant: Plant, noise: Array) -> Array:
        if self._tuned is None:
            self.adapt(plant)
        tuned: Any = self._tuned
        plant = self._from_here(plant).replace(unknown=dict(tuned.plant.unknown))
        mhe = type(tuned)(plant, noise=tuned.noise, disturbance=0.0, doubt=tuned.doubt, **self._arguments(plant))
        innovations, likelihood = mhe.innovations(*self._record(plant), times=self.signals.times)
        levels = np.array(list(tuned.noise.values()))
        is_read = ~np.isnan(innovations)
        log_spread = -likelihood - np.nansum(innovations**2) / 2 - is_read.sum() * np.log(2 * np.pi) / 2
        widening = np.exp((log_spread - is_read.sum(axis=0) @ np.log(levels)) / is_read.sum())
        return self.signals.readings - innovations * widening * levels
