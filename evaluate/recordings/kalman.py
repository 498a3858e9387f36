"""The Kalman filter of a plant that has an equation as well as recordings."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...common import Array
from ...estimators import NonlinearMHE, OptimalMHE
from ...models.base import Arrays
from ...plants import Plant
from ..records.filters import side_by_side
from ..searches import descend, open_ended
from .linear import Error

FACTORS = open_ended(1.0)
WORTH_A_MOVE = 0.005
MOST_TUNED_SAMPLES = 2000


class KalmanSettings(NamedTuple):
    """Factors on the levels that make the training readings most likely."""

    disturbance: float = 1.0
    noise: float = 1.0
    correlation: float = 1.0


def _signals(plant: Plant, arrays: Arrays, record: int) -> tuple[dict[str, Array], dict[str, Array]]:
    readings = dict(zip(plant.measurements, arrays["Y"][record].T, strict=True))
    return readings, dict(zip(plant.inputs, arrays["U"][record].T, strict=True))


class Kalman:
    """Extended, if the plant is nonlinear. It is `estimate`'s own filter, and is then tuned on the true state."""

    def __init__(self, plant: Plant, x: Array, step: float, train: Arrays) -> None:
        self._x = x
        method = NonlinearMHE if plant.needs_nonlinear else OptimalMHE
        with warnings.catch_warnings(action="ignore"):
            self._likeliest = method.for_record(plant, None, *_signals(plant, train, 0), horizon=step, samples=2)
        self.settings = KalmanSettings()

    def tune(self, validation: Arrays, error: Error) -> None:
        count = max(MOST_TUNED_SAMPLES // validation["t"].shape[1], 1)
        first = {name: values[:count] for name, values in validation.items()}
        found = validation["state"].astype(float)

        def error_of(settings: KalmanSettings) -> float:
            self.settings = settings
            found[:count] = self.estimate_states(first)[0]
            return error(found)

        self.settings = descend(error_of, self.settings, dict.fromkeys(KalmanSettings._fields, FACTORS), WORTH_A_MOVE)

    def estimate_states(self, arrays: Arrays) -> tuple[Array, Array]:
        """With their standard deviations. Both are infinite where it diverged."""
        likeliest = self._likeliest
        settings = self.settings
        disturbance = likeliest.disturbance
        if isinstance(disturbance, Mapping):
            disturbance = {name: settings.disturbance * level for name, level in disturbance.items()}
        else:
            disturbance = settings.disturbance * disturbance
        values, std = np.full((2, *arrays["state"].shape), np.inf)
        with warnings.catch_warnings(action="ignore"), suppress(ValueError):
            estimator = likeliest.replace(
                noise={name: settings.noise * level for name, level in likeliest.noise.items()},
                disturbance=disturbance,
                correlation=settings.correlation * likeliest.correlation,
            )
            for record in range(len(values)):
                track = estimator.track(None, *_signals(likeliest.plant, arrays, record), at=self._x)
                values[record] = side_by_side(track.values, track.lumps)
                std[record] = side_by_side(track.std, track.lumps_std)
        return values, std
