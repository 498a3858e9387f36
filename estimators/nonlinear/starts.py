"""Where the nonlinear MHE begins: a first profile, and how far that and the unknowns may be off."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...common import Array
from ...numerics import interpolation_matrix
from ...numerics import layout as at
from ...plants.discrete.stepper import StepError, Stepper
from ..levels import AllLevels
from ..optimal.kalman import update_for
from ..priors import sizes_at_ends, smooth_errors, unknown_doubts, unknown_effects
from ..tracks import Samples
from .follower import Beginning, Follower

RESTING_STEPS = 10  # each of the plant's time scale
BROAD, UNKNOWN_BREADTH = 30.0, 100.0  # noise levels; less than for a matrix, since a far trial may have no solution
EARLY_ROWS = 4000
DOUBLINGS = 16
FELT, ENLARGEMENTS = 1e-5, 12  # a change of the state, against its size, that rounding and the solver leave whole


class Linearised(NamedTuple):
    transition: Array
    spread: Array  # of a unit disturbance
    outputs: Array  # over their noise


def first_row(samples: Samples) -> Array:
    return np.append(samples.times[0], samples.U[0])


def first_state(stepper: Stepper, start: Array | None, samples: Samples) -> Array:
    """From `start`, the plant's own, or the first readings. With no reading of a value, the plant is at rest."""
    plant, x, row = stepper.plant, stepper.x, first_row(samples)
    profile = None
    if start is not None:
        width = 2 if stepper.model.has_enthalpy else 6
        profile = interpolation_matrix(len(start), x / plant.length, width) @ start
    elif samples.times[0] == 0:
        profile = plant.stated_start(x, samples.Y, row[1:], stepper.grid)
    if profile is not None:
        return stepper.first_state(profile.clip(*plant.bounds), row)

    profile = plant.through_readings(x, samples.Y[:1], row[1:])
    if profile is None:
        usual = plant.conditions.start if plant.conditions else None
        profile = np.full(len(x), np.mean(usual or _finite_bounds(plant.bounds) or 0.0)).clip(*plant.bounds)
    state = stepper.first_state(profile, row)
    if np.isnan(samples.Y[0, _reads_value(stepper)]).all():
        rows = np.tile(row, (RESTING_STEPS + 1, 1))
        rows[:, 0] += plant.time_scale * np.arange(-RESTING_STEPS, 1)
        with suppress(StepError):
            states, _ = next(stepper.march(state, rows, stepper.value_weights(x[:0])))
            if np.ptp(states[-2:], axis=0).max() < 0.01 * np.ptp(states[:, : len(x)]):
                state[: len(x)] = states[-1, : len(x)].clip(*plant.bounds)
    return state


def _finite_bounds(bounds: tuple[float, float]) -> tuple[float, float] | None:
    return bounds if np.isfinite(bounds).all() else None


def _reads_value(stepper: Stepper) -> np.ndarray:
    return np.array([reading.quantity == "value" for reading in stepper.plant.measurements.values()], bool)


def _within_range(stepper: Stepper, doubt: float) -> float:
    span = _finite_bounds(stepper.plant.bounds)
    return min(doubt, (span[1] - span[0]) / 3) if span else doubt


def first_doubt(stepper: Stepper, state: Array, noise: Array) -> float:
    """The size of the error in `state`, as far as the first sample tells: a stream has no more."""
    plant = stepper.plant
    if plant.conditions and plant.conditions.start:
        return float(np.ptp(plant.conditions.start)) / 3
    from_noise = BROAD * noise[_reads_value(stepper)].max(initial=0)
    return _within_range(stepper, max(float(np.ptp(state[: len(stepper.x)])) / 2, from_noise))


def record_doubt(stepper: Stepper, state: Array, samples: Samples) -> float:
    """The same, from how far the measurements and a plain simulation go on to vary."""
    early, nodes = samples.part(0, EARLY_ROWS), len(stepper.x)
    sizes, expected = [0.0], np.full(early.Y.shape[1], np.nan)
    with suppress(StepError):
        rows = np.column_stack([early.times, early.U])
        states, readings = next(stepper.march(state, rows, stepper.measurement_weights()))
        # An unstable plant's simulation says nothing of its usual size.
        if stepper.plant.set_ends():
            sizes += states[:, [0 if end == 0 else nodes - 1 for end in stepper.plant.set_ends()]].std(axis=0).tolist()
        if not _reads_value(stepper).any():
            sizes.append(float(states[:100, :nodes].std()))
        expected = readings[0]
    for column, first in zip(early.Y.T[_reads_value(stepper)], expected[_reads_value(stepper)], strict=True):
        if (known := column[~np.isnan(column)]).size:
            sizes.append(float(np.hypot(np.nan_to_num(known[0] - first), known.std())))
    return _within_range(stepper, max(sizes))


def _first_sizes(stepper: Stepper) -> Array:
    return 1e-3 * np.where(stepper.guesses, np.abs(stepper.guesses), 1e-6)


def linearised(
    stepper: Stepper, state: Array, row: Array, dt: float, noise: Array, sizes: Array | None = None
) -> Linearised:
    """Over one step from `state`, with the inputs as they are. The unknowns are nudged by a share of their `sizes`."""
    unknowns, size = len(stepper.guesses), len(state)
    beginning = Beginning(state, np.zeros((size, size)), _first_sizes(stepper) if sizes is None else sizes, False)
    readout = stepper.value_weights(np.zeros(1))
    follower = Follower(stepper, AllLevels(noise, 1.0, np.zeros(unknowns)), 2, beginning, readout)
    follower.take(np.array([row, row + dt * np.eye(len(row))[0]]), np.full((2, len(noise)), np.nan), False)
    window = follower.window
    return Linearised(window.squares[1, at.TRANSITION], window.squares[1, at.PRIOR], window.gains[1, at.OUTPUTS])


def _clear_of_rounding(stepper: Stepper, state: Array, row: Array, dt: float, noise: Array) -> Linearised:
    """A guess at or near zero says nothing of an unknown's size, so its nudge grows until the state feels it."""
    plant, nodes, sizes = stepper.plant, len(stepper.x), _first_sizes(stepper)
    has_no_scale = np.array([plant.allows({name: -plant.parameters[name]}) for name in plant.unknown])
    felt = FELT * (np.abs(state[:nodes]).max() + noise.min(initial=1))
    linear = linearised(stepper, state, row, dt, noise, sizes)
    with suppress(StepError):
        for _ in range(ENLARGEMENTS):
            slopes = np.vstack([linear.transition[:nodes, nodes:], noise[:, None] * linear.outputs[:, nodes:]])
            if not (is_lost := has_no_scale & (sizes * np.abs(slopes).max(axis=0) < felt)).any():
                break
            sizes = np.where(is_lost, 100 * sizes, sizes)
            linear = linearised(stepper, state, row, dt, noise, sizes)
    return linear


def _settled_covariance(linear: Linearised, nodes: int, disturbance: float, largest: float) -> Array:
    """Of the filter that has run long on this linearisation, by Anderson's doubling of the Riccati recursion (1978).

    The doubling stops early where a mode that no sensor sees would take a variance past `largest`.
    """
    outputs, identity = linear.outputs[:, :nodes], np.eye(nodes)
    carried: Array = linear.transition[:nodes, :nodes].T
    information: Array = outputs.T @ outputs
    prior: Array = disturbance**2 * linear.spread[:nodes, :nodes]
    for _ in range(DOUBLINGS):
        solved, spread = np.hsplit(
            np.linalg.solve(identity + information @ prior, np.hstack([carried, information])), 2
        )
        doubled = prior + carried.T @ prior @ solved
        if not doubled.diagonal().max() <= largest or np.abs(carried).max() < 1e-4:
            break
        prior = (doubled + doubled.T) / 2
        information = information + carried @ spread @ carried.T
        carried = carried @ solved
    cross = outputs @ prior
    return prior - cross.T @ np.linalg.solve(cross @ outputs.T + np.eye(len(outputs)), cross)


def doubts_of_unknowns(stepper: Stepper, state: Array, row: Array, dt: float, noise: Array) -> Array:
    """A velocity or a conductivity has no effect on a flat profile, so a bent one is tried too."""
    plant, nodes = stepper.plant, len(stepper.x)
    if not plant.unknown:
        return np.zeros(0)
    bent, effects = state.copy(), np.zeros(len(plant.unknown))
    height = max(np.ptp(state[:nodes]), UNKNOWN_BREADTH * noise[_reads_value(stepper)].max(initial=0))
    bent[:nodes] = (state[:nodes] + height * np.sin(2.5 * stepper.x / plant.length)).clip(*plant.bounds)
    for probe in (state, bent):
        with suppress(StepError):
            linear = _clear_of_rounding(stepper, probe, row, dt, noise)
            effects = np.maximum(effects, unknown_effects(plant, linear.transition, linear.outputs, dt))
    return unknown_doubts(plant, effects, UNKNOWN_BREADTH)


def beginning(
    stepper: Stepper,
    state: Array,
    samples: Samples,
    dt: float,
    levels: AllLevels,
    doubt: float | None,
    of_unknowns: Array,
    misses: Array,
) -> Beginning:
    """With the covariance of a settled estimate, and `doubt` on top of that. The start `misses` the set ends."""
    plant, x, profile, row = stepper.plant, stepper.x, state[: len(stepper.x)], first_row(samples)
    settled, doubted = np.zeros((len(state), len(state))), np.diag(np.append(0 * x, of_unknowns**2))
    if levels.disturbance:
        largest = max(float(np.ptp(profile)), doubt or 0.0, 30 * levels.disturbance * dt**0.5) ** 2
        linear = linearised(stepper, state, row, dt, levels.noise)
        settled[: len(x), : len(x)] = _settled_covariance(linear, len(x), levels.disturbance, largest)
    if not doubt:
        return Beginning(state, settled + doubted, of_unknowns, doubt is not None)
    is_free, ends = np.ones(len(x)), list(plant.set_ends())
    is_free[[-1 if end else 0 for end in ends]] = 0
    shapes = smooth_errors(x, plant.length, ends, sizes_at_ends(misses, doubt))
    doubted[: len(x), : len(x)] = doubt**2 * np.outer(is_free, is_free) * shapes
    found = from_prior(stepper, state, doubted, row, samples.Y[0], levels.noise)
    return found._replace(covariance=found.covariance + settled)


def from_prior(
    stepper: Stepper, state: Array, covariance: Array, row: Array, readings: Array, noise: Array
) -> Beginning:
    """From a prior in u. With an enthalpy, the first readings correct it in u, where it is Gaussian."""
    nodes, weights = len(stepper.x), stepper.measurement_weights()
    unknown_doubts = np.sqrt(covariance.diagonal()[nodes:])
    if is_read_here := stepper.model.has_enthalpy and weights.shape[1] == nodes:
        present = ~np.isnan(readings)
        outputs = np.pad(weights / noise[:, None], ((0, 0), (0, len(unknown_doubts))))[present]
        update = update_for(covariance, outputs)
        state = state + update.whitening @ ((readings / noise)[present] - outputs @ state) @ update.cross
        state[:nodes], covariance = (
            state[:nodes].clip(*stepper.plant.bounds),
            covariance - update.cross.T @ update.cross,
        )
    reach = 1.5 * np.sqrt(np.maximum(covariance.diagonal()[:nodes], 0))
    ratio = np.append(stepper.heat_ratio(state[:nodes] - reach, state[:nodes] + reach, row), 1 + 0 * unknown_doubts)
    return Beginning(state, np.outer(ratio, ratio) * covariance, unknown_doubts, not is_read_here)
