"""Every estimator and baseline on the same plants and signals, with its error and its cost."""

import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...common import Array
from ...data_gen import DataSettings
from ...data_gen.generation import plant_mhe
from ...data_gen.paper.pairs import rms
from ...estimators import Estimator, OptimalMHE
from ...estimators.held_inputs import SMOOTH
from ...plants.one_field import OneFieldPlant
from .accuracy import EXACT, Models, bind_quietly
from .disturbances import disturbed
from .kalman import KalmanFilter
from .observer_baselines import Baseline, ImplicitObserver, forward_euler
from .rollouts import BASELINE_CONDITIONS, Record
from .truth import UNTOLD

# A steady filter that trusted its model wholly would never correct a wrong start on a stable plant.
LEAST_NOISE = 1e-3
LEAST_DISTURBANCE = 1e-2
AS_SMOOTH = "exact MHE for smooth inputs"


class _FedBack(Baseline):
    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator
        self._estimate = np.zeros(estimator.points)

    def reset(self, start: Array) -> None:
        self._estimate = start

    def advance(self, Y: Array, U: Array) -> Array:
        self._estimate = self._estimator(self._estimate, Y, U)
        return self._estimate


def _contenders(
    models: Models, data: DataSettings, plant: OneFieldPlant
) -> dict[str, Callable[[float, float], Baseline]]:
    """How to build each, given the levels of the noise and the disturbance."""
    mhe = plant_mhe(data, plant)

    def optimal(noise: float, disturbance: float) -> Baseline:
        levels = max(noise, LEAST_NOISE), max(disturbance, LEAST_DISTURBANCE)
        return _FedBack(OptimalMHE(plant, mhe.horizon, data.points, data.samples, *levels, inputs=data.between))

    contenders: dict[str, Callable[[float, float], Baseline]] = {
        **{name: lambda *_, model=model: _FedBack(bind_quietly(model, plant)) for name, model in models.items()},
        EXACT: lambda *_: _FedBack(plant_mhe(data, plant)),
        UNTOLD: optimal,
    }
    if data.held:  # the others join the samples by lines or polynomials
        return contenders | {AS_SMOOTH: lambda *_: _FedBack(plant_mhe(replace(data, inputs=SMOOTH), plant))}
    return contenders | {
        "observer, forward Euler": lambda *_: forward_euler(mhe),
        "observer, implicit": lambda *_: ImplicitObserver(mhe),
        "Kalman filter": lambda noise, disturbance: KalmanFilter(mhe, noise, disturbance),
    }


def compare_with_baselines(
    models: Models,
    data: DataSettings,
    plants: list[OneFieldPlant],
    records: list[Record],
    disturbance: float = 0.3,
    rng: np.random.Generator | None = None,
) -> dict[str, Any]:
    """For each contender: the mean error against the true state over the records' last quarter, and median times.

    The errors are over all the plants, and again under "stable" and "unstable" where there are such plants.
    """
    errors = defaultdict(list)
    set_up = defaultdict(list)
    window = defaultdict(list)
    rng = rng or np.random.default_rng(0)
    for plant, plain in zip(plants, records, strict=True):
        cases = [(plain, 0, 0.0), (plain, 1, 0.0), (disturbed(plain, plant, data, disturbance, rng), 0, disturbance)]
        for name, build in _contenders(models, data, plant).items():
            for condition, (record, index, level) in zip(BASELINE_CONDITIONS, cases, strict=True):
                began = time.perf_counter()
                Y = record.Y[index]
                contender = build(float(record.deviation[index]), level)
                set_up[name].append(time.perf_counter() - began)
                contender.reset(record.start)
                began = time.perf_counter()
                try:
                    ends = np.array([contender.advance(y, u) for y, u in zip(Y, record.U, strict=True)])
                except ValueError:  # an unstable model overflowed
                    ends = np.full(record.state.shape, np.inf)
                window[name].append((time.perf_counter() - began) / len(Y))
                errors[name, condition].append(rms(ends - record.state)[3 * len(Y) // 4 :].mean())

    def means(name: str, chosen: np.ndarray) -> dict[str, float]:
        return {each: float(np.mean(np.array(errors[name, each])[chosen])) for each in BASELINE_CONDITIONS}

    grows = np.array([plant.growth_rate() > 0 for plant in plants])
    return {
        name: {
            **means(name, grows | ~grows),
            **{
                group: means(name, chosen)
                for group, chosen in (("stable", ~grows), ("unstable", grows))
                if chosen.any()
            },
            "set_up_seconds": float(np.median(set_up[name])),
            "window_seconds": float(np.median(window[name])),
        }
        for name in set_up
    }
