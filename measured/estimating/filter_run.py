"""One of the four filters for a log. What the flags and the plant's `conditions` do not give, the log does."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ...common import checks
from ...estimators import MixtureFilter
from ...estimators.bias import BIAS_ARGUMENTS
from ...estimators.filters.ensemble import MOST_MEMBERS
from ...estimators.filters.mixture import MOST_HYPOTHESES
from ...estimators.filters.particles import MOST_PARTICLES
from ...estimators.filters.sampling import MOST_SEED
from ...estimators.least_squares import LeastSquaresMHE
from ...plants import Plant
from ...plants.parts.conditions import between_samples
from ..estimators import FILTERS, KALMAN
from ..logs.signals import typical_step
from ..wiring import Wired, by_measurement
from .options import Options
from .runs import Run, named_record

# By option: the filters that take it, and its least and greatest value.
COUNTS = {
    "hypotheses": (("mixture",), 1, MOST_HYPOTHESES),
    "members": (("ensemble",), 1, MOST_MEMBERS),
    "particles": (("particles",), 1, MOST_PARTICLES),
    "seed": (("ensemble", "particles"), 0, MOST_SEED),
}
POINTS = 65


def filter_counts(options: Options) -> dict[str, int]:
    """Those that are given. It refuses every option that the chosen model does not take."""
    counts = {}
    for name, (models, least, most) in COUNTS.items():
        if (value := getattr(options, name)) is None:
            continue
        if options.model not in models:
            raise ValueError(f"--{name} is for --model {' or '.join(models)}; give that, or leave it out.")
        counts[name] = checks.count(f"--{name}", value, least, most)
    if isinstance(options.model, str) and options.model in FILTERS:
        for name, value in options.named("horizon", "decay", "points").items():
            if value is not None:
                raise ValueError(f"--{name} is not for a filter, which goes from one row to the next; leave it out.")
        if options.model != KALMAN and any(value is not None for value in options.named(*BIAS_ARGUMENTS).values()):
            raise ValueError(f"The {options.model} filter has no bias field; for --bias, give --model kalman.")
        if options.smooth and options.model != KALMAN:
            raise ValueError(f"The {options.model} filter does not smooth; for --smooth, give --model kalman.")
    return counts


def states_every_level(plant: Plant) -> bool:
    conditions = plant.conditions
    if conditions is None:
        return False
    return all(level is not None or name in conditions.parameters for name, level in plant.unknown.items())


def filter_run(wired: Wired, options: Options, level: float | None, choose_levels: Callable[[], Run]) -> Run:
    """`choose_levels` runs the search of the least-squares MHE on this log."""
    arguments: dict[str, Any] = {
        "step": typical_step(wired.log),
        "inputs": between_samples(wired.plant.conditions, options.inputs),
    }
    arguments |= options.named("correlation", "doubt", "nodes") | filter_counts(options)
    if options.model == KALMAN:
        arguments |= options.named(*BIAS_ARGUMENTS)
    if states_every_level(wired.with_left_as_input()[0]):
        plant, U = named_record(wired, arguments["inputs"])
        arguments |= {"noise": by_measurement(wired, options.noise), "disturbance": options.disturbance}
        estimator = FILTERS[options.model](plant, points=POINTS, **arguments)
        run = Run(
            estimator, "", None if level is None else np.full(POINTS, level), wired.readings, U, wired.log.elapsed
        )
        wired.log.notes.append("Took the settings that no flag gave from the plant's `conditions`.")
    else:
        run = choose_levels()
        mhe = cast(LeastSquaresMHE, run.estimator)
        arguments |= {name: mhe.arguments.get(name) for name in ("noise", "disturbance", "doubt", "nodes")}
        arguments |= mhe.bias_arguments()
        if not mhe.plant.conditions:
            arguments["correlation"] = mhe.correlation
        estimator = FILTERS[options.model](mhe.plant, points=POINTS, **arguments)
    if isinstance(estimator, MixtureFilter) and estimator.assumptions.is_gaussian:
        wired.log.notes.append(
            "The plant's `conditions` state no `jumps` and no `spikes`, so this is the Kalman filter."
        )
    sizes = [f", {getattr(estimator, name)} {name}" for name in COUNTS if name != "seed" and hasattr(estimator, name)]
    return replace(run, estimator=estimator, method=f"model {options.model}{''.join(sizes)}")
