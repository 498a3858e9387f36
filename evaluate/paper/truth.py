"""Every estimator against the true state, on the same windows: by noise level, and by the quality of the start."""

from collections.abc import Iterable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ...common import Array
from ...data_gen import Dataset, DataSettings
from ...data_gen.generation import plant_mhe, stack_plants
from ...data_gen.paper.pairs import rms
from ...estimators import OptimalMHE
from ...models.base import Arrays
from ...plants import plant_class
from ...plants.one_field import OneFieldPlant
from ..measures import relative_l2, seconds_per_call, summarise
from ..searches import descend, open_ended
from ..splits import first_plants
from .accuracy import HOLD, Models, estimates
from .least_squares import BAYESIAN, ONE_MATRIX, SHAPES, BayesianLeastSquares, WindowModel, least_squares_matrices
from .other_signals import other_windows

TOLD = "optimal MHE, told the noise"
UNTOLD = "optimal MHE"
UNTRAINED = (TOLD, UNTOLD, ONE_MATRIX, BAYESIAN)
FIELDS = ("plant", "start", "Y", "U", "label", "state", "true_start", "noise")
FIRST_RATIOS = (10 ** np.arange(-0.75, 4.6, 0.75)).tolist()
RATIOS = open_ended(*FIRST_RATIOS, ratio=10**0.75)
CORRELATIONS = (0.016, 0.04, 0.2, 1.0, 5.0)  # from a cell of the grid, which is white, to one that is uniform
DOUBTS = (10 ** np.arange(-1, 4.1, 0.25)).tolist()  # of the one matrix: the start's error over the noise
MOST_TUNING_PLANTS = 64
NOISE_EDGES = {"clean": 0.0, "up to 1%": 0.01, "up to 10%": 0.1, "over 10%": np.inf}
TOLD_EDGES = np.append(0, 10 ** np.arange(-2.5, 0, 0.5))
START_EDGES = {"true": 0.0, "up to 30% off": 0.3, "further off": np.inf}


class Gain(NamedTuple):
    """What the optimal MHE's gain depends on."""

    ratio: float  # the disturbance over the noise
    correlation: float


class Doubt(NamedTuple):
    ratio: float


def _noise_share(arrays: Arrays) -> Array:
    return arrays["noise"] / np.sqrt(np.maximum(rms(arrays["Y"]) ** 2 - arrays["noise"] ** 2, 1e-30))


def _optimal_errors(data: DataSettings, plants: Iterable[OneFieldPlant], sets: list[Arrays], gain: Gain) -> list[Array]:
    """For each set of windows, the errors (plant, window)."""
    errors: list[Array] = [np.empty(arrays["noise"].shape) for arrays in sets]
    for number, plant in enumerate(plants):
        mhe = OptimalMHE(plant, data.horizon, data.points, data.samples, 1.0, *gain, inputs=data.between)
        for arrays, found in zip(sets, errors, strict=True):
            found[number] = relative_l2(mhe(*_windows(arrays, number)), arrays["state"][number])
    return errors


def _tune(dataset: Dataset, count: int) -> tuple[Gain, list[Gain]]:
    """The best gain over all validation windows, and the best for each level of noise."""
    arrays = first_plants(dataset, "validation", count, FIELDS)
    data = dataset.settings
    plants = [plant_class(data.kind).from_sensors(sensors) for sensors in arrays["plant"]]
    levels = np.searchsorted(TOLD_EDGES, _noise_share(arrays))

    @cache
    def errors(gain: Gain) -> Array:
        try:
            return _optimal_errors(data, plants, [arrays], gain)[0]
        except ValueError:  # past what the estimator takes
            return np.full(levels.shape, np.inf)

    def best_for(is_chosen: np.ndarray) -> Gain:
        def error(gain: Gain) -> float:
            return float(errors(gain)[is_chosen].mean())

        first = min((Gain(ratio, 0.2) for ratio in FIRST_RATIOS), key=error)
        return descend(error, first, {"ratio": RATIOS, "correlation": CORRELATIONS})

    overall = best_for(levels >= 0)
    chosen = [levels == level for level in range(len(TOLD_EDGES) + 1)]
    return overall, [best_for(each) if each.any() else overall for each in chosen]


def _windows(arrays: Arrays, plant: int) -> list[Array]:
    return [arrays[name][plant] for name in ("start", "Y", "U")]


def _tune_prior(dataset: Dataset, count: int) -> tuple[tuple[float, bool], float]:
    """The shape and the doubt of the one matrix that errs least on validation windows."""
    arrays = first_plants(dataset, "validation", count, FIELDS)
    data = dataset.settings
    models = [WindowModel(plant_class(data.kind).from_sensors(sensors), data) for sensors in arrays["plant"]]

    def errors(shape: tuple[float, bool], doubts: list[float]) -> Array:
        total = np.zeros(len(doubts))
        for number, model in enumerate(models):
            matrices = np.array(least_squares_matrices(model, shape, doubts))
            found = np.hstack(_windows(arrays, number)) @ matrices.swapaxes(1, 2)
            total += relative_l2(found, arrays["state"][number]).mean(axis=1)
        return total

    table = np.array([errors(shape, DOUBTS) for shape in SHAPES])
    row, column = np.unravel_index(table.argmin(), table.shape)
    options = {"ratio": open_ended(*DOUBTS)}
    best = descend(lambda doubt: errors(SHAPES[row], [doubt.ratio])[0], Doubt(DOUBTS[column]), options)
    return SHAPES[row], best.ratio


def _least_squares_errors(
    data: DataSettings, plants: list[OneFieldPlant], sets: list[Arrays], shape: tuple[float, bool], doubt: float
) -> list[dict[str, Array]]:
    """For each set of windows, the errors (plant, window) by baseline."""
    errors: list[dict[str, Array]] = [
        {name: np.empty(arrays["noise"].shape) for name in (ONE_MATRIX, BAYESIAN)} for arrays in sets
    ]
    for number, plant in enumerate(plants):
        model = WindowModel(plant, data)
        (matrix,) = least_squares_matrices(model, shape, [doubt])
        bayesian = BayesianLeastSquares(model)
        for arrays, found in zip(sets, errors, strict=True):
            windows = _windows(arrays, number)
            state = arrays["state"][number]
            found[ONE_MATRIX][number] = relative_l2(np.hstack(windows) @ matrix.T, state)
            found[BAYESIAN][number] = relative_l2(bayesian(*windows), state)
    return errors


def _least_squares_costs(data: DataSettings, plant: OneFieldPlant, window: list[Array]) -> dict[str, dict[str, float]]:
    def one_matrix() -> Array:
        return least_squares_matrices(WindowModel(plant, data), SHAPES[0], [1.0])[0]

    def mixture() -> BayesianLeastSquares:
        return BayesianLeastSquares(WindowModel(plant, data))

    matrix = one_matrix()
    bayesian = mixture()
    calls = {
        ONE_MATRIX: (one_matrix, lambda: np.concatenate(window, axis=1) @ matrix.T),
        BAYESIAN: (mixture, lambda: bayesian(*window)),
    }
    return {
        name: {"set_up_seconds": seconds_per_call(build), "window_seconds": seconds_per_call(estimate)}
        for name, (build, estimate) in calls.items()
    }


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
    data = dataset.settings
    stored = first_plants(dataset, "test", count, FIELDS)
    plants = [plant_class(data.kind).from_sensors(sensors) for sensors in stored["plant"]]
    other = stack_plants([other_windows(plant_mhe(data, plant), rng, data.windows, data.noise) for plant in plants])
    sets = {"test": stored, "other": other | {"plant": stored["plant"]}}
    tuning_plants = min(-(-count // 2), MOST_TUNING_PLANTS)
    (overall, by_level) = _tune(dataset, tuning_plants)
    (shape, doubt) = _tune_prior(dataset, tuning_plants)
    found: dict[str, Any] = {
        "plants": len(plants),
        "disturbance_over_noise": overall.ratio,
        "correlation": overall.correlation,
        "one_matrix_prior": {"correlation": shape[0], "pinned": shape[1], "doubt_over_noise": doubt},
        "costs": _least_squares_costs(data, plants[0], [part[:1].astype(float) for part in _windows(stored, 0)]),
    }
    optimal = cache(partial(_optimal_errors, data, plants, list(sets.values())))
    doubting = _least_squares_errors(data, plants, list(sets.values()), shape, doubt)
    for index, (name, arrays) in enumerate(sets.items()):
        errors = {n: relative_l2(e, arrays["state"]) for n, e in estimates(models, arrays).items() if n != HOLD}
        levels = np.searchsorted(TOLD_EDGES, _noise_share(arrays))
        told = np.choose(levels, [optimal(gain)[index] for gain in by_level])
        errors |= {UNTOLD: optimal(overall)[index], TOLD: told} | doubting[index]
        found[name] = {estimator: _grouped(values, arrays) for estimator, values in errors.items()}
        for estimator, values in errors.items():
            found[name][estimator]["beaten_by_bayesian"] = float(np.mean(errors[BAYESIAN] < values))
    return found
