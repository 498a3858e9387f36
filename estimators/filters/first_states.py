"""Several first states of a nonlinear plant, for a start that one Gaussian would miss.

Two states may give the same readings, and a filter that begins near the wrong one may stay there.
"""

import warnings
from contextlib import suppress

import numpy as np
from scipy.cluster.vq import kmeans2

from ...common import Array
from ...plants.discrete.stepper import StepError, Stepper
from .assumptions import Assumptions

PATH_STEPS, PLACES_ON_A_PATH = 64, 4
LONGEST_PATH = 10  # of the plant's time scales


def _in_own_units(stepper: Stepper, changes: Array) -> Array:
    """Each field, lump and unknown over its RMS."""
    groups = np.append(stepper.grid.group, len(stepper.grid.variables) + np.arange(len(stepper.guesses)))
    sizes = np.sqrt(np.bincount(groups, np.mean(changes**2, axis=0)) / np.bincount(groups))
    return changes / np.where(sizes > 0, sizes, 1)[groups]


def clusters_of(stepper: Stepper, deviations: Array, count: int) -> tuple[Array, Array]:
    """The weights and the centres of the groups into which k-means sorts some examples."""
    with warnings.catch_warnings(action="ignore"):  # of a group that ends empty
        _, labels = kmeans2(_in_own_units(stepper, deviations), min(count, len(deviations)), minit="points", rng=0)
    groups = [deviations[labels == label] for label in np.unique(labels)]
    return np.array([len(group) / len(deviations) for group in groups]), np.array(
        [each.mean(axis=0) for each in groups]
    )


def on_the_way_to_rest(stepper: Stepper, guess: Array, row: Array, assumptions: Assumptions, parts: int) -> Array:
    """Deviations from the `guess`: with an unknown that jumps in each part of its range, and the first inputs held.

    They lie evenly along the way on which the plant then comes to rest.
    """
    rows = np.tile(row, (PATH_STEPS + 1, 1))
    rows[1:, 0] += np.geomspace(
        assumptions.step, LONGEST_PATH * stepper.plant.time_scale + assumptions.step, PATH_STEPS
    )
    deviations = [np.zeros((0, len(guess)))]
    for unknown in np.flatnonzero(assumptions.jump_rates):
        low, high = assumptions.ranges[:, unknown]
        for share in (np.arange(parts) + 0.5) / parts:
            state = guess.copy()
            state[stepper.size + unknown] = low + share * (high - low)
            with suppress(StepError):
                path = stepper.states(state, rows, stepper.weights([]))[0] - guess
                moves = np.linalg.norm(np.diff(_in_own_units(stepper, path), axis=0), ord=1, axis=1)
                lengths = np.append(0, np.cumsum(moves))
                places = np.searchsorted(lengths, np.linspace(0, lengths[-1], PLACES_ON_A_PATH))
                deviations.append(path[places.clip(max=PATH_STEPS)])
    return np.vstack(deviations)
