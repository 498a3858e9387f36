"""Any plant on a grid, as far as a prior needs it; and from that prior to where the solver begins."""

from contextlib import suppress

import numpy as np
from scipy.linalg import block_diag

from ...common import Array
from ...numerics import interpolation_matrix
from ...plants.discrete.stepper import StepError, Stepper
from ..bias import BiasField
from ..levels import AllLevels
from ..optimal.kalman import innovation_stds, update_for
from ..optimal.riccati import doubled_covariance
from ..priors import CONTRADICTION, Prior, Starts, smooth_errors
from ..tracks import Samples
from ..unknowns import prior_stds, unknown_effects
from .first_guess import finite_bounds, first_row, first_state, sensors_of
from .linearisation import largest_effects, linearised
from .solver import InitialEstimate

BROAD, UNKNOWN_BREADTH = 30.0, 100.0  # noise levels; less than for a matrix, since a far trial may have no solution
EARLY_ROWS = 4000
GROWING = 1 + 1e-6  # a mode's factor in a step


class GridForm:
    """The `Linearisation` of any plant, about the state that it is given."""

    def __init__(self, stepper: Stepper, dt: float) -> None:
        self.plant = stepper.plant
        self.stepper = stepper
        self.first_unknown = stepper.size
        self._dt = dt
        self._groups = range(len(stepper.grid.variables))

    def first_guess(self, starts: Starts, samples: Samples) -> Array:
        return first_state(self.stepper, starts, samples)

    def from_examples(self, points: int) -> Array:
        stepper = self.stepper
        groups = self.plant.state_groups(points)
        to_nodes = interpolation_matrix(points, stepper.x / self.plant.length, 2).toarray()
        matrix = np.zeros((stepper.size, groups[-1].stop))
        for group, given in enumerate(groups):
            matrix[stepper.grid.entries(group), given] = to_nodes if group < len(self.plant.fields) else 1
        matrix[stepper.model.is_dirichlet] = 0
        return np.asarray(block_diag(matrix, np.eye(len(self.plant.unknown))))

    def unit_covariance(self, group: int, at_ends: Array | None = None) -> Array:
        stepper = self.stepper
        entries = stepper.grid.entries(group)
        size = stepper.size + len(stepper.guesses)
        covariance = np.zeros((size, size))
        covariance[entries, entries] = 1
        if group < len(self.plant.fields):
            is_free = ~stepper.model.is_dirichlet[entries]
            shapes = smooth_errors(stepper.x, self.plant.length, list(self.plant.system.fields[group].set), at_ends)
            covariance[entries, entries] = np.outer(is_free, is_free) * shapes
        return covariance

    def _within_bounds(self, stds: Array) -> Array:
        spans = [np.ptp(finite_bounds(self.stepper, group) or (0, np.inf)) for group in self._groups]
        return np.minimum(stds, np.array(spans) / 3)

    def _by_their_effects(self, state: Array, samples: Samples, sizes: Array) -> Array:
        """For each field and lump, the error that would move some reading by its size; 0 if none would.

        That suits any units, and a field that no sensor reads.
        """
        stds = np.zeros(len(self._groups))
        if not len(sizes) or not sizes.all():
            return stds
        with suppress(StepError):
            linear = linearised(self.stepper, state, first_row(samples), self._dt, sizes)
            for group in self._groups:
                effect = largest_effects(linear, self.stepper, self._dt, self.unit_covariance(group)).max()
                stds[group] = 1 / effect if effect > 1e-100 else 0
        return stds

    def _first_residuals(self, state: Array, samples: Samples) -> Array:
        expected = self.stepper.read(state, first_row(samples)[None], self.stepper.measurement_weights())[0]
        return np.nan_to_num(samples.Y[0] - expected)

    def first_stds(self, state: Array, samples: Samples, noise: Array) -> Array:
        plant = self.plant
        starts = plant.conditions.starts if plant.conditions else {}
        stated = np.array([np.ptp(starts.get(each.name, np.nan)) / 3 for each in plant.system.groups])
        if not np.isnan(stated).any():
            return stated
        if plant.is_coupled:
            sizes = np.hypot(self._first_residuals(state, samples), BROAD * noise)
            least = self._by_their_effects(state, samples, sizes)
        else:
            least = np.array([BROAD * noise[sensors_of(self.stepper, 0)].max(initial=0)])
        spreads = [np.ptp(state[self.stepper.grid.entries(group)]) / 2 for group in self._groups]
        return np.where(np.isnan(stated), self._within_bounds(np.maximum(spreads, least)), stated)

    def record_stds(self, state: Array, samples: Samples) -> Array:
        stepper = self.stepper
        early = samples.part(0, EARLY_ROWS)
        sizes = [[0.0] for _ in self._groups]
        expected = np.full(early.Y.shape[1], np.nan)
        with suppress(StepError):
            states, readings = stepper.states(state, early.rows, stepper.measurement_weights())
            for group, entries in enumerate(map(stepper.grid.entries, self._groups)):
                # An unstable plant's simulation says nothing of its usual size.
                sizes[group] += states[:, entries][:, stepper.model.is_dirichlet[entries]].std(axis=0).tolist()
                if not sensors_of(stepper, group).any():
                    sizes[group].append(float(states[:100, entries].std()))
            expected = readings[0]
        variations = np.zeros(len(expected))
        for index, column in enumerate(early.Y.T):
            if (known := column[~np.isnan(column)]).size:
                variations[index] = np.hypot(np.nan_to_num(known[0] - expected[index]), known.std())
        stds = np.array([max(*sizes[group], 0, *variations[sensors_of(stepper, group)]) for group in self._groups])
        if self.plant.is_coupled:
            stds = np.maximum(stds, self._by_their_effects(state, samples, variations))
        return self._within_bounds(stds)

    def first_innovations(self, state: Array, samples: Samples, levels: AllLevels, is_guessed: np.ndarray) -> Array:
        stepper = self.stepper
        innovations = self._first_residuals(state, samples) / levels.noise
        if not (np.abs(innovations) > CONTRADICTION).any():  # they can only shrink, so spare the work
            return innovations
        outputs = linearised(stepper, state, first_row(samples), self._dt, levels.noise).outputs
        settled = self.settled_covariance(Prior(state), samples, levels)
        is_excused = outputs[:, : stepper.size][:, is_guessed[stepper.grid.group]].any(axis=1)
        is_excused |= outputs[:, stepper.size :].any(axis=1)
        of_bias = np.linalg.norm(BiasField(self.plant, levels.bias).on_sensors, axis=1) / levels.noise
        return np.where(is_excused, 0, innovations / np.hypot(innovation_stds(settled, outputs), of_bias))

    def unknown_stds(self, state: Array, samples: Samples, noise: Array) -> Array:
        """A velocity or a conductivity has no effect on a flat profile, so a bent one is tried too."""
        plant = self.plant
        grid = self.stepper.grid
        if not plant.unknown:
            return np.zeros(0)
        bent = state.copy()
        for group, entries in enumerate(map(grid.entries, range(len(plant.fields)))):
            rank = sorted(plant.fields).index(plant.fields[group])  # each bends differently, whatever their order
            least = UNKNOWN_BREADTH * noise[sensors_of(self.stepper, group)].max(initial=0)
            height = max(np.ptp(state[entries]), least)
            profile = state[entries] + height * np.sin((2.5 + rank) * self.stepper.x / plant.length)
            bent[entries] = profile.clip(grid.low[entries], grid.high[entries])
        effects = np.zeros(len(plant.unknown))
        for probe in (state, bent):
            with suppress(StepError):
                linear = linearised(self.stepper, probe, first_row(samples), self._dt, noise)
                effects = np.maximum(effects, unknown_effects(plant, linear.transition, linear.outputs, self._dt))
        return prior_stds(plant, effects, UNKNOWN_BREADTH)

    def settled_covariance(self, prior: Prior, samples: Samples, levels: AllLevels) -> Array:
        """Of a filter that has long run about the prior's mean, in heat coordinates."""
        stepper = self.stepper
        settled = np.zeros((len(prior.mean), len(prior.mean)))
        disturbance = self.plant.by_group(levels.disturbance)
        if not disturbance.any():
            return settled
        stds = 0 * disturbance if prior.stds is None else prior.stds
        spans = [np.ptp(prior.mean[stepper.grid.entries(group)]) for group in self._groups]
        largest = np.max([spans, 30 * disturbance * self._dt**0.5, stds], axis=0)
        limits = np.where(disturbance, largest**2, np.inf)
        linear = linearised(stepper, prior.mean, first_row(samples), self._dt, levels.noise)
        nodes = slice(stepper.size)
        transition = linear.transition[nodes, nodes]
        # A guess may stand on a ridge that the true state has long left, and what would grow there says nothing of it.
        if stds.any() and self.plant.beyond_matrix and np.abs(np.linalg.eigvals(transition)).max() > GROWING:
            return settled
        spread = linear.spread(disturbance)[nodes, nodes]
        settled[nodes, nodes] = doubled_covariance(
            transition, linear.outputs[:, nodes], spread, limits[stepper.grid.group]
        )
        return settled

    def initial_estimate(
        self, prior: Prior, samples: Samples, levels: AllLevels, unknown_stds: Array | None = None
    ) -> InitialEstimate:
        """With the covariance of a settled filter, the prior's on top of that, and the unknowns'."""
        if unknown_stds is None:
            unknown_stds = self.unknown_stds(prior.mean, samples, levels.noise)
        settled = self.settled_covariance(prior, samples, levels)
        of_unknowns = np.diag(np.append(np.zeros(self.stepper.size), unknown_stds**2))
        if prior.covariance is None or not prior.covariance.any():
            return InitialEstimate(prior.mean, settled + of_unknowns, unknown_stds, prior.covariance is not None)
        found = self._after_first_readings(prior.mean, of_unknowns + prior.covariance, samples, levels.noise)
        return found._replace(covariance=found.covariance + settled)

    def _after_first_readings(self, state: Array, covariance: Array, samples: Samples, noise: Array) -> InitialEstimate:
        """With an enthalpy, the first readings correct the prior in u, where it is Gaussian."""
        stepper = self.stepper
        nodes = stepper.size
        weights = stepper.measurement_weights()
        unknown_stds = np.sqrt(covariance.diagonal()[nodes:])
        is_read_here = stepper.model.has_latent and weights.shape[1] == nodes
        if is_read_here:
            is_present = ~np.isnan(samples.Y[0])
            outputs = np.pad(weights / noise[:, None], ((0, 0), (0, len(unknown_stds))))[is_present]
            update = update_for(covariance, outputs)
            residuals = (samples.Y[0] / noise)[is_present] - outputs @ state
            state = state + update.whitening @ residuals @ update.cross
            state[:nodes] = state[:nodes].clip(stepper.grid.low, stepper.grid.high)
            covariance = covariance - update.cross.T @ update.cross
        covariance = self.in_heat_coordinates(state, covariance, first_row(samples))
        return InitialEstimate(state, covariance, unknown_stds, reads_first_sample=not is_read_here)

    def in_heat_coordinates(self, state: Array, covariance: Array, row: Array) -> Array:
        nodes = self.stepper.size
        reach = 1.5 * np.sqrt(np.maximum(covariance.diagonal()[:nodes], 0))
        ratio = np.ones(len(state))
        ratio[:nodes] = self.stepper.heat_ratio(state[:nodes] - reach, state[:nodes] + reach, row)
        return np.outer(ratio, ratio) * covariance
