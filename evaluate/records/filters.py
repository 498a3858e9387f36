"""The estimators that need no training, each told the plant, its conditions, and how the training records start."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ...common import Array
from ...data_gen import RecordSettings
from ...data_gen.records.conditions import jump_chances, unknown_levels
from ...estimators.levels import AllLevels
from ...estimators.nonlinear.grid_form import GridForm
from ...estimators.nonlinear.solver import HorizonSolver, in_pieces
from ...estimators.optimal import SampledModel
from ...estimators.optimal.filter import Filter
from ...estimators.tracks import Samples
from ...models.base import Arrays
from ...numerics import interpolation_matrix, uniform
from ...plants import Plant
from ...plants.discrete.stepper import QUICK, StepError, Stepper
from ...plants.parts.faults import without_repeats
from .ensembles import Cloud, Tuning, ensemble_filter, particle_filter

MHE = "NonlinearMHE"
EKF = "EKF"
ENSEMBLE = "ensemble filter"
SIMULATION = "plain simulation"
OPTIMAL, PARTICLES = "OptimalMHE", "particle filter"  # for a linear plant; and where they are asked for
MEAN_PROFILE = "mean profile"  # of the training records: it reads no sensor and no input
TRIED = (MHE, EKF, ENSEMBLE, PARTICLES, SIMULATION, OPTIMAL, MEAN_PROFILE)
MEMBERS = 100
NEAREST_SHARE = 0.25  # of the training records, whose starts the particles take


def equivalent_walks(plant: Plant, factor: float = 1.0) -> Array:
    """The levels of the random walks that gain as much variance in a step as the unknowns do with their jumps."""
    conditions = plant.require_conditions()
    spans = np.array([np.ptp(conditions.parameters[name]) for name in plant.unknown])
    return np.hypot(unknown_levels(plant), factor * spans * np.sqrt(jump_chances(plant) / conditions.step / 6))


class StartPrior:
    """The first state, by regression on the first inputs and the shown parameters; and what that leaves unexplained."""

    def __init__(self, settings: RecordSettings, train: Arrays) -> None:
        plant = settings.family()
        self._is_shown = [name not in plant.unknown for name in plant.require_conditions().parameters]
        known = self._known(train["plant"], train["U"][:, 0])
        first = np.hstack([train["state"][:, 0], train["unknown"][:, 0]])
        self._centre = known.mean(axis=0)
        self._scale = known.std(axis=0) + 1e-300
        self._mean = first.mean(axis=0)
        self._weights = np.linalg.lstsq((known - self._centre) / self._scale, first - self._mean)[0]
        self._records = known
        self._residuals = first - self.mean(train["plant"], train["U"][:, 0])
        self.covariance = np.atleast_2d(np.cov(self._residuals.T))

    def _known(self, parameters: Array, inputs: Array) -> Array:
        return np.concatenate([parameters[..., self._is_shown], inputs], axis=-1)

    def mean(self, parameters: Array, inputs: Array) -> Array:
        return self._mean + (self._known(parameters, inputs) - self._centre) / self._scale @ self._weights

    def draw(self, parameters: Array, inputs: Array, count: int, rng: np.random.Generator) -> Array:
        """Starts of the most similar training records. Unlike a Gaussian's, they may fall into separate groups."""
        distances = np.linalg.norm((self._records - self._known(parameters, inputs)) / self._scale, axis=1)
        nearest = np.flatnonzero(distances <= np.quantile(distances, NEAREST_SHARE))
        return self.mean(parameters, inputs) + self._residuals[np.resize(rng.permutation(nearest), count)]


class Estimates(NamedTuple):
    values: Array  # (..., sample, point)
    std: Array


class Filters:
    """For one plant's record. All but `OPTIMAL` work on the grid of the training records."""

    def __init__(self, settings: RecordSettings, prior: StartPrior, parameters: Array, t: Array, U: Array) -> None:
        family = settings.family()
        self._points = settings.points
        self._conditions = conditions = family.require_conditions()
        drawn = zip(conditions.parameters, parameters, strict=True)
        self.plant = plant = family.replace(parameters={name: at for name, at in drawn if name not in family.unknown})
        is_disturbed = 1.0 * (plant.by_group(conditions.disturbance) > 0)
        self._stepper = stepper = Stepper(
            plant, settings.nodes, conditions.step, "linear", QUICK, is_disturbed, correlation=conditions.correlation
        )
        self._x = plant.length * uniform(settings.points)
        self._rows = np.column_stack([t, U])
        self._readout = stepper.value_weights(self._x)
        self._prior = prior.mean(parameters, U[0]), prior.covariance
        self._draw_starts = partial(prior.draw, parameters, U[0])

        to_state = self._to_state()
        size = stepper.size
        mean = to_state @ self._prior[0]
        within = mean[:size].clip(stepper.grid.low, stepper.grid.high)
        self._mean = np.append(stepper.first_state(within, self._rows[0])[:size], mean[size:])
        to_state[list(stepper.grid.laws)] = 0  # the ends that are set
        self._covariance = to_state @ prior.covariance @ to_state.T
        self._from_stored = to_state

    def _to_state(self) -> Array:
        """From a stored state and its unknowns to the grid's."""
        plant = self.plant
        stepper = self._stepper
        to_grid = np.zeros((stepper.size, len(self._readout)))
        to_nodes = interpolation_matrix(self._points, stepper.x / plant.length, 2).toarray()
        for group, stored in enumerate(plant.state_groups(self._points)):
            to_grid[stepper.grid.entries(group), stored] = to_nodes if group < len(plant.fields) else 1
        return np.asarray(block_diag(to_grid, np.eye(len(plant.unknown))))

    def run(self, name: str, Y: Array, tuning: Tuning, rng: np.random.Generator, particles: int = 0) -> Estimates:
        """Infinite where the estimator diverged."""
        readings = np.full(Y.shape, np.nan) if name == SIMULATION else without_repeats(self._conditions, Y)
        record = Samples(self._rows[:, 0], readings, self._rows[:, 1:])
        try:
            if name == OPTIMAL:
                return self._optimal(record, tuning)
            pieces, kept = in_pieces(self._stepper, record)
            rows = np.column_stack([pieces.times, pieces.U])
            if name in (ENSEMBLE, PARTICLES):
                values, std = self._sampled(rows, pieces.Y, particles if name == PARTICLES else 0, tuning, rng)
            else:
                values, std = self._horizon(rows, pieces.Y, self._conditions.samples if name == MHE else 1, tuning)
            return Estimates(values[kept], std[kept])
        except StepError:
            return Estimates(*np.full((2, len(Y), len(self._readout)), np.inf))

    def _levels(self, tuning: Tuning) -> AllLevels:
        noise = self._conditions.noise
        disturbance = self.plant.by_group(self._conditions.disturbance)
        walks = equivalent_walks(self.plant, tuning.walk)
        return AllLevels(tuning.noise * np.array(list(noise.values())), tuning.disturbance * disturbance, walks)

    def _horizon(self, rows: Array, Y: Array, samples: int, tuning: Tuning) -> Estimates:
        """`NonlinearMHE`'s own solver. Over one sample it is the extended Kalman filter, with its update iterated."""
        levels = self._levels(tuning)
        states = len(self._readout)
        first = Samples(rows[:1, 0], Y[:1], rows[:1, 1:])
        form = GridForm(self._stepper, self._conditions.step)
        beginning = form._after_first_readings(self._mean, self._covariance, first, levels.noise)
        solver = HorizonSolver(
            self._stepper,
            levels,
            samples,
            beginning,
            readout=self._readout,
            spare=0,
            reject=tuning.reject,
            burst=tuning.burst,
        )
        found = solver.take(rows, Y)
        values = found.values[:, :states].clip(*self.plant.bounds_of(self.plant.state_readings(self._x)))
        return Estimates(values, np.sqrt(np.maximum(found.variances[:, :states], 0)))

    def _optimal(self, samples: Samples, tuning: Tuning) -> Estimates:
        model = SampledModel(self.plant, self._conditions.step, self._conditions.correlation)
        record = model.record(samples)
        levels = self._levels(tuning)
        to_state = np.asarray(block_diag(model.space.from_profile(self._points), np.eye(len(levels.walks))))
        state = to_state @ self._prior[0]
        doubt = to_state @ self._prior[1] @ to_state.T
        kalman = Filter(
            model,
            levels.noise,
            levels.disturbance[0],
            None,
            like=None,
            walks=levels.walks,
            reject=tuning.reject,
            burst=tuning.burst,
        )
        kalman.unknown_doubts = 0 * kalman.unknown_doubts  # the prior has them
        rows = model.space.rows("value", self._x)
        found = kalman.run(state, record.Y, record.W, rows, None, doubt, variances=True, pushes=record.pushes)
        return Estimates(found.values, kalman.deviations(np.asarray(found.variances)))

    def _sampled(self, rows: Array, Y: Array, particles: int, tuning: Tuning, rng: np.random.Generator) -> Estimates:
        """By an ensemble, unless there are `particles`."""
        count = particles or MEMBERS
        if tuning.real_starts:
            members = self._mean + (self._draw_starts(count, rng) - self._prior[0]) @ self._from_stored.T
        else:
            members = rng.multivariate_normal(self._mean, self._covariance, count, check_valid="ignore", method="eigh")
        cloud = Cloud(self._stepper, members, tuning, rng)
        if particles:
            steps = particle_filter(cloud, rows, Y, self._readout, tuning.gaussian_start)
        else:
            steps = ensemble_filter(cloud, rows, Y, self._readout)
        return Estimates(*map(np.array, zip(*steps, strict=True)))
