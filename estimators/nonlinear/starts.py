"""Where the nonlinear MHE begins: a first state, and how far that and the unknowns may be off."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ...common import Array
from ...numerics import interpolation_matrix
from ...plants.discrete.stepper import StepError, Stepper
from ..levels import AllLevels
from ..optimal.kalman import deviations_of_misses, update_for
from ..optimal.riccati import doubled_covariance
from ..priors import CONTRADICTION, sizes_at_ends, smooth_errors, unknown_doubts, unknown_effects
from ..tracks import Samples
from .follower import Beginning
from .linearisation import largest_effects, linearised

RESTING_STEPS = 10  # each of the plant's time scale
BROAD, UNKNOWN_BREADTH = 30.0, 100.0  # noise levels; less than for a matrix, since a far trial may have no solution
EARLY_ROWS = 4000
GROWING = 1 + 1e-6  # a mode's factor in a step
Starts = Sequence[Array | None]  # for each field and lump: samples from end to end, or None


def first_row(samples: Samples) -> Array:
    return np.append(samples.times[0], samples.U[0])


def _sensors_of(stepper: Stepper, group: int) -> np.ndarray:
    """Which measurements read its value."""
    return np.array([stepper.plant.group_of(each) == group for each in stepper.plant.measurements.values()], bool)


def _finite_bounds(stepper: Stepper, group: int) -> tuple[float, float] | None:
    bounds = stepper.plant.system.groups[group].bounds
    return bounds if np.isfinite(bounds).all() else None


def first_state(stepper: Stepper, starts: Starts | None, samples: Samples) -> Array:
    """From `starts`, the plant's own, or the first readings. What no reading gives the value of is at rest."""
    plant, grid, row, z = stepper.plant, stepper.grid, first_row(samples), np.empty(stepper.size)
    is_guessed = np.zeros(len(grid.variables), bool)
    for group, start in enumerate(starts or [None] * len(grid.variables)):
        entries, profile = grid.entries(group), None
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
            is_guessed[group] = np.isnan(samples.Y[0, _sensors_of(stepper, group)]).all()
        usual = plant.conditions.start if plant.conditions else None
        z[entries] = np.mean(usual or _finite_bounds(stepper, group) or 0.0) if profile is None else profile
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


def _within_ranges(stepper: Stepper, doubts: Sequence[float]) -> Array:
    spans = [np.ptp(_finite_bounds(stepper, group) or (0, np.inf)) for group in range(len(doubts))]
    return np.minimum(doubts, np.array(spans) / 3)


def _unit_errors(stepper: Stepper, group: int, at_ends: Array | None = None) -> Array:
    """The covariance of the whole state, if this field or lump has an error of unit size."""
    plant, entries, size = stepper.plant, stepper.grid.entries(group), stepper.size + len(stepper.guesses)
    covariance, is_free = np.zeros((size, size)), ~stepper.model.is_set[entries]
    covariance[entries, entries] = 1
    if group < len(plant.fields):
        shapes = smooth_errors(stepper.x, plant.length, list(plant.system.fields[group].set), at_ends)
        covariance[entries, entries] = np.outer(is_free, is_free) * shapes
    return covariance


def _by_their_effects(stepper: Stepper, state: Array, row: Array, dt: float, sizes: Array) -> Array:
    """For each field and lump, the error that would move some reading by its size; 0 if none would.

    That suits any units, and a field that no sensor reads.
    """
    doubts = np.zeros(len(stepper.grid.variables))
    if not len(sizes) or not sizes.all():
        return doubts
    with suppress(StepError):
        linear = linearised(stepper, state, row, dt, sizes)
        for group in range(len(doubts)):
            effect = largest_effects(linear, stepper, dt, _unit_errors(stepper, group)).max()
            doubts[group] = 1 / effect if effect > 1e-100 else 0
    return doubts


def first_doubts(stepper: Stepper, state: Array, samples: Samples, dt: float, noise: Array) -> Array:
    """The size of each field's and lump's error in `state`, as far as the first sample tells: a stream has no more."""
    plant, row = stepper.plant, first_row(samples)
    if plant.conditions and plant.conditions.start:
        return np.array([np.ptp(plant.conditions.start) / 3])
    least = np.array([BROAD * noise[_sensors_of(stepper, 0)].max(initial=0)])
    if plant.is_coupled:
        misses = np.nan_to_num(samples.Y[0] - stepper.read(state, row[None], stepper.measurement_weights())[0])
        least = _by_their_effects(stepper, state, row, dt, np.hypot(misses, BROAD * noise))
    spreads = [np.ptp(state[stepper.grid.entries(group)]) / 2 for group in range(len(least))]
    return _within_ranges(stepper, np.maximum(spreads, least).tolist())


def first_surprises(
    stepper: Stepper, state: Array, samples: Samples, dt: float, levels: AllLevels, is_guessed: np.ndarray
) -> Array:
    """The first readings' misses, over the standard deviations that a settled estimate would give them.

    A reading that depends on a field or a lump which `is_guessed` contradicts nothing, so it gets 0.
    """
    row = first_row(samples)
    misses = np.nan_to_num(samples.Y[0] - stepper.read(state, row[None], stepper.measurement_weights())[0])
    surprises = misses / levels.noise
    if not (np.abs(surprises) > CONTRADICTION).any():  # they can only shrink, so spare the work
        return surprises
    outputs = linearised(stepper, state, row, dt, levels.noise).outputs
    settled = beginning(stepper, state, samples, dt, levels, None, 0 * stepper.guesses, []).covariance
    is_excused = outputs[:, : stepper.size][:, is_guessed[stepper.grid.group]].any(axis=1)
    is_excused |= outputs[:, stepper.size :].any(axis=1)  # and so does one that reads an unknown
    return np.where(is_excused, 0, surprises / deviations_of_misses(settled, outputs))


def record_doubts(stepper: Stepper, state: Array, samples: Samples, dt: float) -> Array:
    """The same, from how far the measurements and a plain simulation go on to vary."""
    plant, early, groups = stepper.plant, samples.part(0, EARLY_ROWS), range(len(stepper.grid.variables))
    sizes, expected = [[0.0] for _ in groups], np.full(early.Y.shape[1], np.nan)
    with suppress(StepError):
        states, readings = stepper.states(state, np.column_stack([early.times, early.U]), stepper.measurement_weights())
        for group, entries in enumerate(map(stepper.grid.entries, groups)):
            # An unstable plant's simulation says nothing of its usual size.
            sizes[group] += states[:, entries][:, stepper.model.is_set[entries]].std(axis=0).tolist()
            if not _sensors_of(stepper, group).any():
                sizes[group].append(float(states[:100, entries].std()))
        expected = readings[0]
    variations = np.zeros(len(expected))
    for index, column in enumerate(early.Y.T):
        if (known := column[~np.isnan(column)]).size:
            variations[index] = np.hypot(np.nan_to_num(known[0] - expected[index]), known.std())
    doubts = np.array([max(*sizes[group], 0, *variations[_sensors_of(stepper, group)]) for group in groups])
    if plant.is_coupled:
        doubts = np.maximum(doubts, _by_their_effects(stepper, state, first_row(samples), dt, variations))
    return _within_ranges(stepper, doubts.tolist())


def usual_covariance(stepper: Stepper, state: Array, samples: Samples, dt: float) -> Array:
    """Of an error of the size that `record_doubts` gives, in heat coordinates."""
    doubts = record_doubts(stepper, state, samples, dt)
    covariance = np.sum([doubt**2 * _unit_errors(stepper, group) for group, doubt in enumerate(doubts)], axis=0)
    unread = np.full(samples.Y.shape[1], np.nan)
    return from_prior(stepper, state, covariance, first_row(samples), unread, np.ones(len(unread))).covariance


def doubts_of_unknowns(stepper: Stepper, state: Array, row: Array, dt: float, noise: Array) -> Array:
    """A velocity or a conductivity has no effect on a flat profile, so a bent one is tried too."""
    plant, grid = stepper.plant, stepper.grid
    if not plant.unknown:
        return np.zeros(0)
    bent, effects = state.copy(), np.zeros(len(plant.unknown))
    for group, entries in enumerate(map(grid.entries, range(len(plant.fields)))):
        rank = sorted(plant.fields).index(plant.fields[group])  # each bends differently, whatever their order
        height = max(np.ptp(state[entries]), UNKNOWN_BREADTH * noise[_sensors_of(stepper, group)].max(initial=0))
        profile = state[entries] + height * np.sin((2.5 + rank) * stepper.x / plant.length)
        bent[entries] = profile.clip(grid.low[entries], grid.high[entries])
    for probe in (state, bent):
        with suppress(StepError):
            linear = linearised(stepper, probe, row, dt, noise)
            effects = np.maximum(effects, unknown_effects(plant, linear.transition, linear.outputs, dt))
    return unknown_doubts(plant, effects, UNKNOWN_BREADTH)


def beginning(
    stepper: Stepper,
    state: Array,
    samples: Samples,
    dt: float,
    levels: AllLevels,
    doubts: Array | None,
    of_unknowns: Array,
    misses: Sequence[Array],
) -> Beginning:
    """With the covariance of a settled estimate, and `doubts` on top of that. Each field `misses` its set ends."""
    size, grid, row = stepper.size, stepper.grid, first_row(samples)
    settled, doubted = np.zeros((len(state), len(state))), np.diag(np.append(np.zeros(size), of_unknowns**2))
    if (disturbance := stepper.plant.by_group(levels.disturbance)).any():
        spans = [np.ptp(state[grid.entries(group)]) for group in range(len(disturbance))]
        largest = np.max([spans, 30 * disturbance * dt**0.5, 0 * disturbance if doubts is None else doubts], axis=0)
        linear, limits = linearised(stepper, state, row, dt, levels.noise), np.where(disturbance, largest**2, np.inf)
        parts = linear.transition[:size, :size], linear.outputs[:, :size], linear.spread(disturbance)[:size, :size]
        # A guess may stand on a ridge that the true state has long left, and what would grow there says nothing of it.
        is_guess = doubts is not None and doubts.any() and stepper.plant.beyond_matrix
        if not (is_guess and np.abs(np.linalg.eigvals(parts[0])).max() > GROWING):
            settled[:size, :size] = doubled_covariance(*parts, limits[grid.group])
    if doubts is None or not doubts.any():
        return Beginning(state, settled + doubted, of_unknowns, doubts is not None)
    for group, doubt in enumerate(doubts.tolist()):
        doubted += doubt**2 * _unit_errors(
            stepper, group, sizes_at_ends(misses[group], doubt) if misses[group:] else None
        )
    found = from_prior(stepper, state, doubted, row, samples.Y[0], levels.noise)
    return found._replace(covariance=found.covariance + settled)


def from_prior(
    stepper: Stepper, state: Array, covariance: Array, row: Array, readings: Array, noise: Array
) -> Beginning:
    """From a prior in u. With an enthalpy, the first readings correct it in u, where it is Gaussian."""
    nodes, weights = stepper.size, stepper.measurement_weights()
    unknown_doubts = np.sqrt(covariance.diagonal()[nodes:])
    if is_read_here := stepper.model.has_latent and weights.shape[1] == nodes:
        present = ~np.isnan(readings)
        outputs = np.pad(weights / noise[:, None], ((0, 0), (0, len(unknown_doubts))))[present]
        update = update_for(covariance, outputs)
        state = state + update.whitening @ ((readings / noise)[present] - outputs @ state) @ update.cross
        state[:nodes], covariance = (
            state[:nodes].clip(stepper.grid.low, stepper.grid.high),
            covariance - update.cross.T @ update.cross,
        )
    reach = 1.5 * np.sqrt(np.maximum(covariance.diagonal()[:nodes], 0))
    ratio = np.append(stepper.heat_ratio(state[:nodes] - reach, state[:nodes] + reach, row), 1 + 0 * unknown_doubts)
    return Beginning(state, np.outer(ratio, ratio) * covariance, unknown_doubts, not is_read_here)
