"""The predictions of a Kalman filter: each reading from those before it. A fit to them maximises the likelihood."""

from typing import Any

import numpy as np

from ...common import Array
from ...estimators import NonlinearMHE, OptimalMHE
from ...estimators.least_squares import LeastSquaresMHE
from ...plants import Plant
from .predictions import Predictions, Signals

NODES = 33


def _record(plant: Plant, run: Signals) -> tuple[None, dict[str, Array], dict[str, Array]]:
    Y = dict(zip(plant.measurements, run.readings.T, strict=True))
    return None, Y, dict(zip(plant.inputs, run.inputs.T, strict=True))


def _for_run(plant: Plant, run: Signals) -> Plant:
    return plant if run.times[0] == 0 else plant.replace(start=None)


class Innovations(Predictions):
    """A residual is a whitened innovation, times the geometric mean of the innovations' standard deviations.

    The sum of their squares is then least where the likelihood is greatest, whatever the levels' common scale. Separate
    runs share the levels of the longest. Unless the plant `is_disturbed`, only its unknowns move at random.

    Attributes:
        tuned: the filter at the latest levels.
    """

    nudge = 3e-3
    is_costly = True

    def __init__(self, signals: Signals, between: str, noise: dict[str, float], is_disturbed: bool) -> None:
        super().__init__(signals, between)
        self._noise = noise
        self._is_disturbed = is_disturbed
        self.retunings = 4 if is_disturbed else 1
        self._runs = signals.runs()
        self.tuned: LeastSquaresMHE | None = None

    def adapt(self, plant: Plant) -> None:
        """With no bias, which would hide what the parameters should explain."""
        longest = max(self._runs, key=lambda run: run.scored.sum())
        plant = _for_run(plant, longest)
        arguments: dict[str, Any] = {"horizon": longest.step, "points": 3, "samples": 2, "inputs": self.between}
        arguments |= {"nodes": NODES} if plant.needs_nonlinear else {}
        self.tuned = (NonlinearMHE if plant.needs_nonlinear else OptimalMHE).for_record(
            plant,
            *_record(plant, longest),
            times=longest.times,
            noise=self._noise,
            disturbance=None if self._is_disturbed else 0.0,
            bias=0.0,
            **arguments,
        )

    def __call__(self, plant: Plant, noise: Array) -> Array:
        if self.tuned is None:
            self.adapt(plant)
        tuned: Any = self.tuned
        plant = plant.replace(unknown=dict(tuned.plant.unknown))
        filters = {}
        found = []
        for run in self._runs:
            if (is_first := run.times[0] == 0) not in filters:
                filters[is_first] = tuned.replace(plant=_for_run(plant, run))
            found.append(filters[is_first].innovations(*_record(plant, run), times=run.times))
        innovations = np.vstack([each for each, _ in found])
        likelihood = sum(each for _, each in found)
        levels = np.array(list(tuned.noise.values()))
        is_read = ~np.isnan(innovations)
        log_spread = -likelihood - np.nansum(innovations**2) / 2 - is_read.sum() * np.log(2 * np.pi) / 2
        widening = np.exp((log_spread - is_read.sum(axis=0) @ np.log(levels)) / is_read.sum())
        return self.signals.readings - innovations * widening * levels
