"""Measurements of the plant file that the estimator does not see, and is scored on."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from ...estimators import Track
from ...estimators.filters.base import PlantFilter
from ...estimators.least_squares import LeastSquaresMHE
from ...plants import Plant, columns
from ..logs.reader import Log
from ..logs.signals import fill
from .runs import Run
from .sensors import Score, Sensor, score_sensors


def as_sensor(plant: Plant, name: str) -> Sensor:
    """For an estimator that gives only values."""
    reading = plant.measurements[name]
    offset = plant.offsets[list(plant.measurements).index(name)]
    field = plant.group_of(reading)
    if field is None or field >= len(plant.fields) or not offset.expression.equals(0):
        if not plant.has_equation:
            raise ValueError(f"--hold-out: this model gives only the fields' values, and {name} reads something else.")
        able = "nonlinear" if plant.needs_nonlinear else "optimal"
        raise ValueError(
            f"--hold-out: this estimator gives only values, and {name} reads something else, such as a flux; give "
            f"--model {able}."
        )
    return Sensor(name, reading.position, field)


def with_held_out(run: Run, whole: Plant, names: Sequence[str], log: Log) -> Run:
    """The same run, which also says what these measurements of the `whole` plant should read. It gets no reading."""
    if not names:
        return run
    mhe = cast(LeastSquaresMHE, run.estimator)
    described = mhe.plant.description_of("measurements") | {
        name: whole.description_of("measurements")[name] for name in names
    }
    is_filter = isinstance(run.estimator, PlantFilter)  # which takes its jumps and spikes from the conditions
    conditions = whole.description_of("conditions") if is_filter and mhe.plant.conditions else None
    plant = mhe.plant.replace(measurements=described, conditions=conditions)
    U = {
        name: run.U[name] if name in run.U else fill(log.elapsed, log.columns[name], mhe.inputs)
        for name in plant.inputs
    }
    Y = {**run.Y, **dict.fromkeys(names, np.full(len(run.times), np.nan))}
    return replace(run, estimator=mhe.replace(plant=plant, noise={**mhe.noise, **dict.fromkeys(names, 1.0)}), Y=Y, U=U)


def score_held_out(
    log: Log, plant: Plant, names: Sequence[str], track: Track, after: float, has_bands: bool
) -> list[Score]:
    if not names or track.expected is None or track.expected_std is None:
        return []
    expected, std = (
        columns([each[name] for name in names], len(log.rows)) for each in (track.expected, track.expected_std)
    )
    sensors = [Sensor(name, plant.measurements[name].position) for name in names]
    return score_sensors(log, sensors, expected, after, std if has_bands else None)
