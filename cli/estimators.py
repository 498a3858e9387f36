"""The estimator that a command's flags ask for."""

import argparse
import math

from ..exact import Estimator, ExactMHE, Plant
from .flags import Parser, duration, finite

EXACT = "exact"
FEWEST_STEPS, USUAL_STEPS, MOST_STEPS = 16, 100, 100_000


def add_estimator_flags(parser: Parser) -> None:
    parser.add_argument("--horizon", type=duration, metavar="T", help="of the exact MHE; a model has its own")
    parser.add_argument("--decay", type=finite, metavar="C", help="extra decay rate of the exact parabolic MHE's error")
    parser.add_argument("--points", type=int, metavar="N", help="grid points of the estimate (65)")


def build_estimator(
    name: str, plant: Plant, flags: argparse.Namespace, samples: int | None, step: float | None = None
) -> Estimator:
    """`name` is "exact" or a model. With a log's `step`, the horizon and the samples are chosen to suit it."""
    if name == EXACT:
        horizon = flags.horizon
        if step is not None:
            horizon = _horizon_for(plant, step) if horizon is None else horizon
            samples = _samples_for(horizon, step, FEWEST_STEPS)
        grids = {key: value for key, value in {"points": flags.points, "samples": samples}.items() if value is not None}
        return ExactMHE(plant, horizon, decay=flags.decay or 0.0, **grids)

    from ..models import load

    model = load(name)
    own = {"horizon": model.problem.horizon * plant.time_scale, "decay": model.problem.decay / plant.time_scale}
    for key, value in own.items():
        if (given := getattr(flags, key)) is not None and not math.isclose(given, value, rel_tol=1e-6):
            raise ValueError(
                f"This model was trained for --{key} {value:g} on this plant, not {given:g}; leave the flag out."
            )
    if step is not None:
        samples = _samples_for(own["horizon"], step, model.problem.samples - 1)
    return model.for_plant(plant, flags.points, samples)


def _horizon_for(plant: Plant, step: float) -> float:
    """A whole number of the log's steps: near the plant's usual horizon, but short enough to be cheap."""
    usual, shortest = (
        math.ceil(h * plant.time_scale / step - 1e-6) for h in (plant.unit_horizon, plant.unit_shortest_horizon)
    )
    return step * max(min(usual, USUAL_STEPS), shortest, FEWEST_STEPS)


def _samples_for(horizon: float, step: float, fewest: int) -> int:
    return min(max(math.ceil(horizon / step - 1e-6), fewest), MOST_STEPS) + 1
