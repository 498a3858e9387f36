"""A first guess at the state of a plant on a grid."""

from contextlib import suppress

import numpy as np

from ...common import Array
from ...numerics import interpolation_matrix
from ...plants.discrete.stepper import StepError, Stepper
from ..priors import Starts
from ..tracks import Samples

RESTING_STEPS = 10  # each of the plant's time scale


def first_row(samples: Samples) -> Array:
    return np.append(samples.times[0], samples.U[0])


def sensors_of(stepper: Stepper, group: int) -> np.ndarray:
    """Which measurements read its value."""
    return np.array([stepper.plant.group_of(each) == group for each in stepper.plant.measurements.values()], bool)


def finite_bounds(stepper: Stepper, group: int) -> tuple[float, float] | None:
    bounds = stepper.plant.system.groups[group].bounds
    return bounds if np.isfinite(bounds).all() else None


def first_state(stepper: Stepper, starts: Starts | None, samples: Samples) -> Array:
    """From `starts`, the plant's own, or the first readings. What no reading gives the value of is at rest."""
    plant = stepper.plant
    grid = stepper.grid
    row = first_row(samples)
    z = np.empty(stepper.size)
    is_guessed = np.zeros(len(grid.variables), bool)
    for group, start in enumerate(starts or [None] * len(grid.variables)):
        entries = grid.entries(group)
        profile = None
        x = stepper.x[: len(z[entries])]
        if start is not None and len(start) > 1:
            profile = (
                interpolation_matrix(len(start), x / plant.length, 2 if grid.is_latent[entries].any() else 6) @ start
            )
        elif start is not None:
            profile = start
        elif samples.times[0] == 0:
            profile = plant.stated_start(x, samples.Y, row[1:], grid, group)
        if profile is None:
            profile = plant.through_readings(x, samples.Y[:1], row[1:], group)
            is_guessed[group] = np.isnan(samples.Y[0, sensors_of(stepper, group)]).all()
        usual = plant.conditions.starts.get(plant.system.groups[group].name) if plant.conditions else None
        z[entries] = np.mean(usual or finite_bounds(stepper, group) or 0.0) if profile is None else profile
    state = stepper.first_state(z.clip(grid.low, grid.high), row)
    if is_guessed.any():
        rows = np.tile(row, (RESTING_STEPS + 1, 1))
        rows[:, 0] += plant.time_scale * np.arange(-RESTING_STEPS, 1)
        with suppress(StepError):
            states, _ = stepper.states(state, rows, stepper.weights([]))
            for entries in map(grid.entries, np.flatnonzero(is_guessed).tolist()):
                if np.ptp(states[-2:, entries], axis=0).max() < 0.01 * np.ptp(states[:, entries]):
                    state[entries] = states[-1, entries].clip(grid.low[entries], grid.high[entries])
    return state
