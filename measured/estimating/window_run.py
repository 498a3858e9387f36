"""A backstepping estimator, exact or learned, for a log."""

import numpy as np

from ...plants.one_field import as_paper_plant
from ..estimators import Model, takes_held_inputs, window_estimator
from ..logs.signals import fill, resolving_step, typical_step, usual_step
from ..wiring import LEFT, Wired
from .runs import Run


def window_run(
    wired: Wired,
    model: Model,
    horizon: float | None,
    decay: float | None,
    points: int | None,
    level: float | None,
    inputs: str | None,
) -> Run:
    """From a flat `level`, or else from rest."""
    plant = wired.plant
    log = wired.log
    wired.require_no_long_gaps([*wired.readings, *wired.inputs, LEFT])
    signals = [*wired.readings.values(), *wired.inputs.values(), *([] if wired.left is None else [wired.left])]
    held = takes_held_inputs(model, plant, inputs)
    step = typical_step(log) if held else resolving_step(log, signals, usual_step(log))
    estimator = window_estimator(model, plant, horizon, decay, points, samples=None, step=step, inputs=inputs)
    shift = getattr(getattr(model, "problem", None), "decay", 0.0) if decay is None else decay * plant.time_scale
    if np.abs(as_paper_plant(plant).encoding() + shift).max() < 1e-12:
        log.notes.append(
            "The observer's gain is zero for this plant, so Y has no effect. --model optimal would use it."
        )

    times = log.elapsed
    betweens = "linear", "held" if held else "linear", "linear"
    signals = [fill(log.elapsed, values, between) for values, between in zip(signals, betweens, strict=False)]
    start = plant.stated_start(estimator.x, signals[0][:, None], signals[1][:1])
    start = start if level is None else np.full(estimator.points, level)
    # An estimator that cannot grow would hold its start for a horizon, so the first samples stand that long before.
    lead = 0 if start is None or estimator.can_grow else estimator.samples - 1
    times = np.append(estimator.dt * np.arange(-lead, 0), times)
    Y, U, *left = (np.pad(values, (lead, 0), "edge") for values in signals)
    name = model if isinstance(model, str) else type(model).__name__.lower()
    named = dict.fromkeys(plant.measurements, Y), dict.fromkeys(plant.inputs, U)
    method = f"model {name}, horizon {estimator.horizon:.6g}" + ", held inputs" * held
    return Run(estimator, method, start, *named, times, lead, {"left": left[0]} if left else {})
