"""A model that was learned for a plant file, for a log."""

import numpy as np

from ..estimators import Model
from ..wiring import Wired
from .runs import Run, named_record


def learned_run(wired: Wired, model: Model, level: float | None) -> Run:
    plant, U = named_record(wired, model.channels.conditions.between)
    estimator = model.for_plant(plant)
    start = None if level is None else np.full(estimator.points, level)
    method = f"model {model.name}, {'horizon' if estimator.samples > 2 else 'step'} {estimator.horizon:.6g}"
    return Run(estimator, method, start, wired.readings, U, wired.log.elapsed)
