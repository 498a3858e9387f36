"""What is assumed of a start and of the unknowns before any reading."""

import warnings

import numpy as np

from ..common import Array
from ..numerics import gaussian_covariance
from ..numerics.backstepping import AccuracyWarning
from ..plants import Plant
from ..plants.parts.arguments import PARAMETER, Term

UNRESOLVED = 0.2  # the share of its prior variance that a combination of unknowns has kept
CONTRADICTION = 8.0  # standard deviations, beyond which a first reading contradicts the start
MEETS = 0.02  # of the doubt: a start that is this near an end's value meets it


def nearness(x: Array, length: float, end: float) -> Array:
    return np.exp(-4 * np.abs(x - end) / length)


def smooth_errors(x: Array, length: float, fixed: list[float], at_ends: Array | None = None) -> Array:
    """The covariance of smooth profiles of unit size that shrink at the `fixed` ends: to `at_ends`, or to nothing."""
    taper = np.ones(len(x))
    for end, size in zip(fixed, np.zeros(len(fixed)) if at_ends is None else at_ends, strict=True):
        taper *= 1 - (1 - size) * nearness(x, length, end)
    return gaussian_covariance(x, length / 4) * np.outer(taper, taper)


def sizes_at_ends(misses: Array, doubt: float) -> Array:
    """A start that misses an end which is set is as wrong next to that end, up to its `doubt`."""
    return np.where(np.abs(misses) > MEETS * doubt, np.minimum(np.abs(misses) / (doubt + 1e-300), 1), 0)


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


def unknown_doubts(plant: Plant, effects: Array, noise_levels: float) -> Array:
    """How far each first guess may be off: enough to move a reading by this many levels of its noise.

    One that cannot change its sign is doubted by no more than its size, and one with a range by that range's spread.
    """
    doubts = []
    for name, effect in zip(plant.unknown, effects, strict=True):
        guess = plant.parameters[name]
        doubt = noise_levels / effect if effect > 1e-100 else max(abs(guess), 1.0)
        if plant.conditions and name in plant.conditions.parameters:
            low, high = plant.conditions.parameters[name]
            doubt = np.hypot((high - low) / 12**0.5, guess - (low + high) / 2)
        elif plant.beyond_matrix and guess and not plant.allows({name: -guess}):
            doubt = min(doubt, abs(guess))
        doubts.append(doubt)
    return np.array(doubts, float)


def unseen_unknowns(names: list[str], prior_variances: Array, covariance: Array) -> list[str]:
    """Those of which a record has told nothing. Warns of them, and of any that it has not told apart."""
    kept = covariance / np.sqrt(np.outer(prior_variances, prior_variances))
    is_unseen = kept.diagonal() > 1 - 1e-6
    unseen = [name for name, flag in zip(names, is_unseen, strict=True) if flag]
    if unseen:
        message = f"No sensor responds to the unknown {', '.join(unseen)}, so it stays at its guess, with no bound."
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
    warnings.warn(f"{message}, as the bands show. Add a measurement, or fix one.", AccuracyWarning, stacklevel=4)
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
                f"unknown: {name} stands only in `start`, and an estimator follows unknowns through the equation. "
                "Take it out of `unknown`. The readings then correct a wrong start, and `fit` can find its value."
            )
