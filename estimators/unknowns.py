"""What is assumed of the unknowns before any reading, and whether a record has told more."""

import warnings

import numpy as np

from ..common import Array
from ..numerics.backstepping import AccuracyWarning
from ..plants import Plant
from ..plants.parts.arguments import PARAMETER, Term

UNRESOLVED = 0.2  # the share of its prior variance that a combination of unknowns has kept


def first_guesses(plant: Plant) -> Array:
    return np.array([plant.parameters[name] for name in plant.unknown], float)


def unknown_effects(plant: Plant, transition: Array, outputs: Array, dt: float) -> Array:
    """The most that one unit of each unknown moves any of the `outputs`, within the plant's time scale."""
    nodes = len(transition) - len(plant.unknown)
    effects = np.abs(outputs[:, nodes:]).max(axis=0, initial=0)
    for _ in range(int(np.clip(np.log2(plant.time_scale / dt), 0, 30)) + 1):
        effects = np.maximum(effects, np.abs(outputs @ transition[:, nodes:]).max(axis=0, initial=0))
        if np.abs(transition[:nodes, :nodes]).max() > 10:  # it is unstable
            break
        transition = transition @ transition
    return effects


def prior_stds(plant: Plant, effects: Array, noise_levels: float) -> Array:
    """How far each first guess may be off: enough to move a reading by this many levels of its noise.

    One that cannot change its sign is off by no more than its size, and one with a range by that range's spread.
    """
    stds = []
    for name, effect in zip(plant.unknown, effects, strict=True):
        guess = plant.parameters[name]
        std = noise_levels / effect if effect > 1e-100 else max(abs(guess), 1.0)
        if plant.conditions and name in plant.conditions.parameters:
            low, high = plant.conditions.parameters[name]
            std = np.hypot((high - low) / 12**0.5, guess - (low + high) / 2)
        elif plant.beyond_matrix and guess and not plant.allows({name: -guess}):
            std = min(std, abs(guess))
        stds.append(std)
    return np.array(stds, float)


def unseen_unknowns(names: list[str], prior_variances: Array, covariance: Array) -> list[str]:
    """Those of which a record has told nothing. Warns of them, and of any that it has not told apart."""
    kept = covariance / np.sqrt(np.outer(prior_variances, prior_variances))
    is_unseen = kept.diagonal() > 1 - 1e-6
    unseen = [name for name, flag in zip(names, is_unseen, strict=True) if flag]
    if unseen:
        message = (
            f"No sensor responds to the unknown {', '.join(unseen)}, so it stays at its guess, with an infinite band."
        )
        warnings.warn(f"{message} Add a measurement that sees it.", AccuracyWarning, stacklevel=4)
    shares, directions = np.linalg.eigh(kept * np.outer(~is_unseen, ~is_unseen))
    weights = np.linalg.norm(directions[:, shares > UNRESOLVED], axis=1)
    loose = [name for name, weight in zip(names, weights, strict=True) if weight > 0.03]
    if len(loose) > 1:
        message = f"The record cannot tell the unknowns {', '.join(loose[:-1])} and {loose[-1]} apart"
    elif loose:
        message = f"The record says little of the unknown {loose[0]}"
    else:
        return unseen
    warnings.warn(
        f"{message}, as the bands show. Add a measurement, or take an unknown out of `unknown`.",
        AccuracyWarning,
        stacklevel=4,
    )
    return unseen


def require_estimable_unknowns(plant: Plant) -> None:
    """An unknown is followed through the equation. One that stands only in `start` would stay at its guess."""
    starts = [each.start for each in plant.system.groups if isinstance(each.start, Term)]
    in_starts = {name for start in starts for name in start.expression.names}
    start_keys = {start.key for start in starts}
    in_equation = {name for term in plant.terms if term.key not in start_keys for name in term.expression.names}
    for name in plant.unknown:
        if PARAMETER + name in in_starts - in_equation:
            raise ValueError(
                f"unknown: {name} appears only in `start`, and an estimator follows unknowns through the equation. "
                "Take it out of `unknown`. The readings then correct a wrong start, and `fit` can find its value."
            )
