"""Every estimator and baseline on the same plants and signals, with its error and its cost."""

import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from ..common import Array
from ..data_gen import DataSettings
from ..data_gen.generation import plant_mhe
from ..data_gen.pairs import rms
from ..exact import Estimator, Plant
from .accuracy import EXACT, Models, bind_quietly
from .kalman import KalmanFilter
from .observer_baselines import Baseline, ImplicitObserver, forward_euler
from .rollouts import CONDITIONS, Record


class _FedBack(Baseline):
    def __init__(self, estimator: Estimator) -> None:
        self._estimator, self._estimate = estimator, np.zeros(estimator.points)

    def reset(self, start: Array) -> None:
        self._estimate = start

    def advance(self, Y: Array, U: Array) -> Array:
        self._estimate = self._estimator(self._estimate, Y, U)
        return self._estimate


def _contenders(models: Models, data: DataSettings, plant: Plant) -> dict[str, Callable[[float], Baseline]]:
    """How to build each, given the standard deviation of the noise."""
    mhe = plant_mhe(data, plant)
    return {
        **{name: lambda _, model=model: _FedBack(bind_quietly(model, plant)) for name, model in models.items()},
        EXACT: lambda _: _FedBack(plant_mhe(data, plant)),
        "observer, forward Euler": lambda _: forward_euler(mhe),
        "observer, implicit": lambda _: ImplicitObserver(mhe),
        "Kalman filter": lambda deviation: KalmanFilter(mhe, deviation),
    }


def compare_with_baselines(
    models: Models, data: DataSettings, plants: list[Plant], records: list[Record]
) -> dict[str, Any]:
    """For each contender: the mean error against the true state over the records' last quarter, and median times."""
    errors, set_up, window = defaultdict(list), defaultdict(list), defaultdict(list)
    for plant, record in zip(plants, records, strict=True):
        for name, build in _contenders(models, data, plant).items():
            for condition, Y, deviation in zip(CONDITIONS, record.Y, record.deviation, strict=True):
                began = time.perf_counter()
                contender = build(deviation)
                set_up[name].append(time.perf_counter() - began)
                contender.reset(record.start)
                began = time.perf_counter()
                try:
                    ends = np.array([contender.advance(y, u) for y, u in zip(Y, record.U, strict=True)])
                except ValueError:  # an unstable model overflowed
                    ends = np.full(record.state.shape, np.inf)
                window[name].append((time.perf_counter() - began) / len(Y))
                errors[name, condition].append(rms(ends - record.state)[3 * len(Y) // 4 :].mean())
    return {
        name: {
            **{condition: float(np.mean(errors[name, condition])) for condition in CONDITIONS},
            "set_up_seconds": float(np.median(set_up[name])),
            "window_seconds": float(np.median(window[name])),
        }
        for name in set_up
    }
