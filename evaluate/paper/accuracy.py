"""Errors over single windows: on a dataset's splits, on other grids, and on a user's plant."""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...common import MAX_POINTS, Array
from ...data_gen import DataSettings
from ...data_gen.generation import plant_mhe
from ...data_gen.paper.pairs import draw_windows
from ...estimators import Estimator, LinearEstimator
from ...estimators.held_inputs import HELD
from ...models import NeuralOperator, OutsideFamilyWarning, StabilityWarning
from ...models.base import Arrays
from ...plants import Plant
from ...plants.one_field import OneFieldPlant, as_paper_plant
from ..measures import relative_l2, summarise

Models = Mapping[str, NeuralOperator]
EXACT = "exact MHE"
HOLD = "hold the start"


@dataclass
class SplitErrors:
    """Errors (plant, window) by estimator, and each plant's growth rate."""

    vs_exact: dict[str, Array] = field(default_factory=dict)
    vs_state: dict[str, Array] = field(default_factory=dict)
    growth: Array = field(default_factory=lambda: np.zeros(0))

    def summary(self, name: str) -> dict[str, dict[str, float]]:
        return {"vs_exact": summarise(self.vs_exact[name]), "vs_state": summarise(self.vs_state[name])}


def estimates(models: Models, arrays: Arrays) -> dict[str, np.ndarray]:
    learned = {name: model.estimate_windows(arrays) for name, model in models.items()}
    return {**learned, EXACT: arrays["label"], HOLD: arrays["start"]}


def split_errors(models: Models, shards: Iterable[Arrays]) -> SplitErrors:
    vs_exact = defaultdict(list)
    vs_state = defaultdict(list)
    growth = []
    for shard in shards:
        growth.append(shard["growth"])
        for name, estimate in estimates(models, shard).items():
            vs_exact[name].append(relative_l2(estimate, shard["label"]))
            vs_state[name].append(relative_l2(estimate, shard["state"]))
    joined = ({name: np.concatenate(parts) for name, parts in errors.items()} for errors in (vs_exact, vs_state))
    return SplitErrors(next(joined), next(joined), np.concatenate(growth))


def bind_quietly(
    model: NeuralOperator, plant: OneFieldPlant, points: int | None = None, samples: int | None = None
) -> Estimator:
    """A report measures what these warnings warn of."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OutsideFamilyWarning)
        warnings.simplefilter("ignore", StabilityWarning)
        return model.for_plant(plant, points, samples)


def _window_errors(estimator: Estimator, plant: OneFieldPlant, windows: Arrays) -> Array:
    return relative_l2(estimator(windows["start"], windows["Y"] / plant.output_scale, windows["U"]), windows["label"])


def grid_errors(
    models: Models, data: DataSettings, plants: list[OneFieldPlant], rng: np.random.Generator
) -> dict[str, Any]:
    """Each model against the exact MHE on a coarser, an unrelated and a finer grid, with windows drawn on that grid."""
    found: dict[str, Any] = {name: {} for name in models}
    for factor in (0.5, 1.3, 2):
        points = min(MAX_POINTS, max(3, int(factor * (data.points - 1)) + 1))
        samples = data.samples if data.held else max(2, int(factor * (data.samples - 1)) + 1)
        errors = defaultdict(list)
        for plant in plants:
            windows = draw_windows(
                plant_mhe(replace(data, points=points, samples=samples), plant), rng, data.windows, data.noise
            )
            for name, model in models.items():
                errors[name].append(_window_errors(bind_quietly(model, plant, points, samples), plant, windows))
        for name in models:
            found[name][f"{points} × {samples}"] = summarise(np.array(errors[name]))
    return found


def compare_on_plant(model: NeuralOperator, plant: Plant, windows: int = 256, seed: int = 0) -> dict[str, float]:
    """A model's relative L2 error against the exact MHE on one plant, over windows drawn as the training windows are.

    Returns a dict with the "mean", "median", "p99" and "worst" error, and the "spectral_radius" if the model is linear.
    """
    estimator = model.for_plant(plant)
    problem = model.problem
    data = DataSettings(problem.kind, problem.horizon, problem.decay, problem.points, problem.samples)
    mhe = plant_mhe(replace(data, inputs=HELD) if problem.held else data, plant)
    result = summarise(
        _window_errors(estimator, as_paper_plant(plant), draw_windows(mhe, np.random.default_rng(seed), windows))
    )
    return result | ({"spectral_radius": estimator.spectral_radius()} if isinstance(estimator, LinearEstimator) else {})
