"""The backstepping or learned estimator that suits a plant and a log's step."""

import math
from typing import Any

from ..estimators import EnsembleFilter, Estimator, ExactMHE, KalmanFilter, MixtureFilter, ParticleFilter
from ..plants import Plant

EXACT, OPTIMAL, NONLINEAR = NAMES = "exact", "optimal", "nonlinear"
FEWEST_STEPS = 16
USUAL_STEPS = 100
MOST_STEPS = 100_000
FEWEST_FLEX_STEPS = 20
KALMAN = "kalman"
FILTERS = {KALMAN: KalmanFilter, "mixture": MixtureFilter, "ensemble": EnsembleFilter, "particles": ParticleFilter}
Model = Any  # one of NAMES or FILTERS, or what `neural_mhe.models.load` returns


def require_model(model: Model) -> None:
    if model not in (None, *NAMES, *FILTERS) and not hasattr(model, "for_plant"):
        raise ValueError(
            f'model must be "exact", "optimal", "nonlinear" or a model from neural_mhe.models.load, as in '
            f'load("parabolic"); or one of the filters {", ".join(FILTERS)}. Got {model!r}.'
        )


def is_flexible(model: Model) -> bool:
    return hasattr(model, "horizons")


def holds_plant(model: Model) -> bool:
    """Whether it was learned for a plant file of its own."""
    return hasattr(model, "plant")


def window_estimator(
    model: Model,
    plant: Plant,
    horizon: float | None = None,
    decay: float | None = None,
    points: int | None = None,
    samples: int | None = None,
    step: float | None = None,
) -> Estimator:
    """With a log's `step`, the horizon and the samples are chosen to suit it."""
    if model == EXACT:
        if step is not None:
            horizon = _horizon_for(plant, step) if horizon is None else horizon
            samples = _samples_for(horizon, step, FEWEST_STEPS)
        grids = {key: value for key, value in {"points": points, "samples": samples}.items() if value is not None}
        return ExactMHE(plant, horizon, decay=decay or 0.0, **grids)
    if is_flexible(model):
        if step is not None:
            horizon = flex_horizon(model, plant, step) if horizon is None else horizon
            samples = _samples_for(horizon, step, FEWEST_FLEX_STEPS)
        return model.for_plant(plant, points, samples, horizon, decay)

    if holds_plant(model):
        own = {"horizon": model.channels.conditions.horizon, "decay": 0.0}
    else:
        plant.require_backstepping()
        own = {"horizon": model.problem.horizon * plant.time_scale, "decay": model.problem.decay / plant.time_scale}
    for (key, value), given in zip(own.items(), (horizon, decay), strict=True):
        if given is not None and not math.isclose(given, value, rel_tol=1e-6):
            raise ValueError(
                f"This model was trained for --{key} {value:g} on this plant, not {given:g}; leave the flag out."
            )
    if step is not None:
        samples = _samples_for(own["horizon"], step, model.problem.samples - 1)
    return model.for_plant(plant, points, samples)


def flex_horizon(model: Model, plant: Plant, step: float) -> float:
    """Within the model's range, and a whole number of steps if that can be."""
    shortest, longest = (horizon * plant.time_scale for horizon in model.horizons)
    usual = max(_horizon_for(plant, step) / step, math.ceil(shortest / step), FEWEST_FLEX_STEPS)
    return step * min(round(usual), math.floor(longest / step)) or longest


def _horizon_for(plant: Plant, step: float) -> float:
    """A whole number of the log's steps: near the plant's usual horizon, but short enough to be cheap."""
    usual, shortest = (
        math.ceil(h * plant.time_scale / step - 1e-6) for h in (plant.unit_horizon, plant.unit_shortest_horizon)
    )
    return step * max(min(usual, USUAL_STEPS), shortest, FEWEST_STEPS)


def _samples_for(horizon: float, step: float, fewest: int) -> int:
    return min(max(math.ceil(horizon / step - 1e-6), fewest), MOST_STEPS) + 1
