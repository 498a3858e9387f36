"""The backstepping or learned estimator that suits a plant and a log's step."""

import math
from typing import Any

from ..estimators import EnsembleFilter, Estimator, ExactMHE, KalmanFilter, MixtureFilter, ParticleFilter
from ..estimators.held_inputs import HELD, SMOOTH
from ..plants import Plant
from ..plants.parts.conditions import between_samples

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
    inputs: str | None = None,
) -> Estimator:
    """With a log's `step`, the horizon and the samples are chosen to suit it. `inputs` is the flag of that name."""
    if holds_plant(model):
        require_learned_inputs(model, inputs)
    held = takes_held_inputs(model, plant, inputs)
    kind = HELD if held else SMOOTH
    if model == EXACT:
        if step is not None:
            horizon = _horizon_for(plant, step, held) if horizon is None else horizon
            samples = _samples_for(horizon, step, 1 if held else FEWEST_STEPS)
        grids = {key: value for key, value in {"points": points, "samples": samples}.items() if value is not None}
        return ExactMHE(plant, horizon, decay=decay or 0.0, inputs=kind, **grids)
    if is_flexible(model):
        if step is not None:
            horizon = flex_horizon(model, plant, step, held) if horizon is None else horizon
            samples = _samples_for(horizon, step, 1 if held else FEWEST_FLEX_STEPS)
        return model.for_plant(plant, points, samples, horizon, decay, **({"inputs": kind} if inputs or held else {}))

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
        samples = _samples_for(own["horizon"], step, 1 if held else model.problem.samples - 1)
    if holds_plant(model) or (inputs is None and held == model.problem.held):
        return model.for_plant(plant, points, samples)
    return model.for_plant(plant, points, samples, inputs=kind)


def takes_held_inputs(model: Model, plant: Plant, inputs: str | None) -> bool:
    """As the flag says; or else the plant's conditions; or else as the model has learned."""
    if inputs is None and plant.conditions is None:
        return bool(getattr(getattr(model, "problem", None), "held", False))
    return between_samples(plant.conditions, inputs) == HELD


def require_learned_inputs(model: Model, inputs: str | None) -> None:
    """Of a model that was learned for a plant file."""
    own = model.channels.conditions.between
    if inputs not in (None, own):
        raise ValueError(
            f"This model learned {own} inputs, and cannot take --inputs {inputs}. Learn it again with `held: "
            f"{str(inputs == HELD).lower()}` in the plant's `conditions`, or use --model nonlinear."
        )


def flex_horizon(model: Model, plant: Plant, step: float, held: bool = False) -> float:
    """Within the model's range, and a whole number of steps if that can be."""
    shortest, longest = (horizon * plant.time_scale for horizon in model.horizons)
    usual = max(_horizon_for(plant, step, held) / step, math.ceil(shortest / step), FEWEST_FLEX_STEPS)
    return step * min(round(usual), math.floor(longest / step)) or longest


def _horizon_for(plant: Plant, step: float, held: bool) -> float:
    """A whole number of the log's steps: near the plant's usual horizon, but short enough to be cheap."""
    usual, shortest = (
        math.ceil(h * plant.time_scale / step - 1e-6) for h in (plant.unit_horizon, plant.unit_shortest_horizon)
    )
    if held and plant.has_delay:  # a window that holds the steps of U which reach the outlet is more accurate
        shortest *= 2
    return step * max(min(usual, USUAL_STEPS), shortest, FEWEST_STEPS)


def _samples_for(horizon: float, step: float, fewest: int) -> int:
    return min(max(math.ceil(horizon / step - 1e-6), fewest), MOST_STEPS) + 1
