"""Every estimator against the true state, on the same windows: by noise level, and by the quality of the start."""

from collections.abc import Iterable
from itertools import islice, product
from typing import Any

import numpy as np

from ..common import Array
from ..data_gen import Dataset, DataSettings
from ..data_gen.generation import plant_mhe, stack_plants
from ..data_gen.pairs import rms
from ..estimators import OptimalMHE
from ..models.base import Arrays
from ..plants import Plant, plant_class
from .accuracy import HOLD, Models, estimates
from .measures import relative_l2, summarise
from .other_signals import other_windows

TOLD, UNTOLD = "optimal MHE, told the noise", "optimal MHE"
UNTRAINED = (TOLD, UNTOLD)
FIELDS = ("plant", "start", "Y", "U", "label", "state", "true_start", "noise")
# The optimal MHE's gain depends on disturbance / noise and on the correlation. Validation plants choose both.
RATIOS, CORRELATIONS = 10 ** np.arange(-0.75, 4.6, 0.75), (0.2, 0.04)
SETTINGS = list(product(RATIOS.tolist(), CORRELATIONS))
MOST_TUNING_PLANTS = 64
NOISE_EDGES = {"clean": 0.0, "up to 1%": 0.01, "up to 10%": 0.1, "over 10%": np.inf}
TOLD_EDGES = np.append(0, 10 ** np.arange(-2.5, 0, 0.5))
START_EDGES = {"true": 0.0, "up to 30% off": 0.3, "further off": np.inf}


def _first(dataset: Dataset, split: str, count: int) -> dict[str, np.ndarray]:
    shards = list(islice(dataset.shards(split, FIELDS), -(-count // dataset.settings.shard_plants)))
    return {name: np.concatenate([shard[name] for shard in shards])[:count] for name in FIELDS}


def _noise_share(arrays: Arrays) -> Array:
    return arrays["noise"] / np.sqrt(np.maximum(rms(arrays["Y"]) ** 2 - arrays["noise"] ** 2, 1e-30))


def _optimal_errors(
    data: DataSettings, plants: Iterable[Plant], sets: list[Arrays], tried: Iterable[int]
) -> list[Array]:
    """For each set of windows, the errors (setting, plant, window)."""
    errors = [np.full((len(SETTINGS), *arrays["noise"].shape), np.inf) for arrays in sets]
    for number, plant in enumerate(plants):
        for index in tried:
            mhe = OptimalMHE(plant, data.horizon, data.points, data.samples, 1.0, *SETTINGS[index])
            for arrays, found in zip(sets, errors, strict=True):
                estimate = mhe(*(arrays[name][number] for name in ("start", "Y", "U")))
                found[index, number] = relative_l2(estimate, arrays["state"][number])
    return errors


def _tune(dataset: Dataset, count: int) -> tuple[int, np.ndarray]:
    """The best setting over all validation windows, and the best for each level of noise."""
    arrays, data = _first(dataset, "validation", count), dataset.settings
    plants = map(plant_class(data.kind).from_sensors, arrays["plant"])
    (errors,), levels = (
        _optimal_errors(data, plants, [arrays], range(len(SETTINGS))),
        np.searchsorted(TOLD_EDGES, _noise_share(arrays)),
    )
    overall = int(errors.mean(axis=(1, 2)).argmin())
    chosen = [levels == level for level in range(len(TOLD_EDGES) + 1)]
    return overall, np.array([errors[:, each].mean(axis=1).argmin() if each.any() else overall for each in chosen])


def _grouped(errors: Array, arrays: Arrays) -> dict[str, Any]:
    noise = np.searchsorted(list(NOISE_EDGES.values()), _noise_share(arrays))
    start = np.searchsorted(list(START_EDGES.values()), relative_l2(arrays["start"], arrays["true_start"]))

    def mean(chosen: np.ndarray) -> float | None:
        return summarise(errors[chosen])["mean"] if chosen.any() else None

    return {
        **summarise(errors),
        "by_noise": {name: mean(noise == index) for index, name in enumerate(NOISE_EDGES)},
        "by_start": {name: mean(start == index) for index, name in enumerate(START_EDGES)},
        "true_start_and_clean": mean((noise == 0) & (start == 0)),
    }


def against_truth(models: Models, dataset: Dataset, count: int, rng: np.random.Generator) -> dict[str, Any]:
    """For the first `count` test plants: their stored windows, and windows of other shapes."""
    data, stored = dataset.settings, _first(dataset, "test", count)
    plants = [plant_class(data.kind).from_sensors(sensors) for sensors in stored["plant"]]
    other = stack_plants([other_windows(plant_mhe(data, plant), rng, data.windows, data.noise) for plant in plants])
    sets = {"test": stored, "other": other | {"plant": stored["plant"]}}
    overall, by_level = _tune(dataset, min(-(-count // 2), MOST_TUNING_PLANTS))
    found: dict[str, Any] = {
        "plants": len(plants),
        "disturbance_over_noise": SETTINGS[overall][0],
        "correlation": SETTINGS[overall][1],
    }
    optimal = _optimal_errors(data, plants, list(sets.values()), {overall, *by_level.tolist()})
    for (name, arrays), tried in zip(sets.items(), optimal, strict=True):
        errors = {n: relative_l2(e, arrays["state"]) for n, e in estimates(models, arrays).items() if n != HOLD}
        told = by_level[np.searchsorted(TOLD_EDGES, _noise_share(arrays))]
        errors |= {UNTOLD: tried[overall], TOLD: np.take_along_axis(tried, told[None], axis=0)[0]}
        found[name] = {estimator: _grouped(values, arrays) for estimator, values in errors.items()}
    return found
