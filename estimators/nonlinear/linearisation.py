"""A plant about one state: what its sensors see of a start's error, of a disturbance and of an unknown."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...common import Array
from ...numerics import layout as at
from ...plants.discrete.stepper import Stepper
from ..levels import AllLevels
from .solver import HorizonSolver, InitialEstimate, Readout


class Linearised(NamedTuple):
    transition: Array
    root: Array  # (state, disturbance), at unit levels
    root_groups: np.ndarray  # the field or lump of each of its columns
    outputs: Array  # over their noise

    def spread(self, levels: Array) -> Array:
        """What a step adds to the covariance, at these levels for each field and lump."""
        root = self.root * levels[self.root_groups]
        return root @ root.T


def linearised(stepper: Stepper, state: Array, row: Array, dt: float, noise: Array) -> Linearised:
    """Over one step from `state`, with the inputs as they are."""
    unknowns = len(stepper.guesses)
    size = len(state)
    groups = np.tile(stepper.shape_groups, 2)
    initial = InitialEstimate(state, np.zeros((size, size)), np.ones(unknowns), reads_first_sample=False)
    levels = AllLevels(noise, np.ones(len(stepper.grid.variables)), np.zeros(unknowns))
    solver = HorizonSolver(stepper, levels, 2, initial, Readout([], stepper.weights([])))
    solver.take(np.array([row, row + dt * np.eye(len(row))[0]]), np.full((2, len(noise)), np.nan), with_variances=False)
    window = solver.window
    return Linearised(
        window.squares[1, at.TRANSITION], window.roots[1, :, : len(groups)], groups, window.gains[1, at.OUTPUTS]
    )


def _doublings(linear: Linearised, stepper: Stepper, dt: float) -> Iterator[Array]:
    """The transition over 1, 2, 4, ... steps, up to the plant's time scale, or until a mode has grown tenfold."""
    transition = linear.transition
    for _ in range(int(np.clip(np.log2(stepper.plant.time_scale / dt), 2, 20)) + 1):
        yield transition
        if np.abs(transition.diagonal()).max() > 10:
            return
        transition = transition @ transition


def largest_effects(linear: Linearised, stepper: Stepper, dt: float, covariance: Array) -> Array:
    """The most that an error with this covariance moves each reading, now or later, in levels of its noise."""
    seen = [linear.outputs, *(linear.outputs @ transition for transition in _doublings(linear, stepper, dt))]
    return np.sqrt(np.max([np.einsum("ms,ms->m", rows @ covariance, rows) for rows in seen], axis=0).clip(0))


def disturbance_units(linear: Linearised, stepper: Stepper, dt: float) -> Array:
    """For each field and lump, the disturbance which in one step moves a reading by its noise; 0 if none does."""
    spreads = map(linear.spread, np.eye(len(stepper.grid.variables)))
    effects = np.array([largest_effects(linear, stepper, dt, spread).max(initial=0) for spread in spreads])
    return np.where(effects > 1e-100, 1 / (effects + 1e-300), 0)
