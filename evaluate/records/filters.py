"""The estimators that need no training, each told the plant, its levels, and how the training records start."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ...common import Array
from ...data_gen import RecordSettings
from ...data_gen.records.conditions import unknown_levels
from ...estimators.levels import AllLevels
from ...estimators.nonlinear.follower import Follower, in_pieces
from ...estimators.nonlinear.starts import from_prior
from ...estimators.optimal import SampledModel
from ...estimators.optimal.filter import Filter
from ...estimators.tracks import Samples
from ...models.base import Arrays
from ...numerics import interpolation_matrix, uniform
from ...plants.discrete.stepper import QUICK, StepError, Stepper

MHE, EKF, ENSEMBLE, SIMULATION = "NonlinearMHE", "EKF", "ensemble filter", "plain simulation"
OPTIMAL = "OptimalMHE"  # for a linear plant
MEMBERS = 100
# What validation plants choose from: a factor on the disturbance, and for the ensemble one on its spread.
TRIED = {MHE: (1.0,), EKF: (0.85, 1.0, 1.25), ENSEMBLE: (1.0, 1.01, 1.03), SIMULATION: (1.0,), OPTIMAL: (1.0,)}


class StartPrior:
    """The first state, by regression on the first inputs and the shown parameters; and what that leaves unexplained."""

    def __init__(self, settings: RecordSettings, train: Arrays) -> None:
        plant = settings.family()
        self._is_shown = [name not in plant.unknown for name in plant.require_conditions().parameters]
        known, first = (
            self._known(train["plant"], train["U"][:, 0]),
            np.hstack([train["state"][:, 0], train["unknown"][:, 0]]),
        )
        self._centre, self._scale, self._mean = known.mean(axis=0), known.std(axis=0) + 1e-300, first.mean(axis=0)
        self._weights = np.linalg.lstsq((known - self._centre) / self._scale, first - self._mean)[0]
        self.covariance = np.atleast_2d(np.cov((first - self.mean(train["plant"], train["U"][:, 0])).T))

    def _known(self, parameters: Array, inputs: Array) -> Array:
        return np.concatenate([parameters[..., self._is_shown], inputs], axis=-1)

    def mean(self, parameters: Array, inputs: Array) -> Array:
        return self._mean + (self._known(parameters, inputs) - self._centre) / self._scale @ self._weights


class Estimates(NamedTuple):
    values: Array  # (..., sample, point)
    std: Array


class Filters:
    """For one plant's record. All but `OPTIMAL` work on the grid of the training records."""

    def __init__(self, settings: RecordSettings, prior: StartPrior, parameters: Array, t: Array, U: Array) -> None:
        family, points = settings.family(), settings.points
        self._conditions = conditions = family.require_conditions()
        shown = {
            n: value for n, value in zip(conditions.parameters, parameters, strict=True) if n not in family.unknown
        }
        self.plant = plant = family.replace(parameters=shown)
        self._stepper = stepper = Stepper(
            plant, settings.nodes, conditions.step, "linear", QUICK, 1.0, conditions.correlation
        )
        self._rows, self._readout = np.column_stack([t, U]), stepper.value_weights(plant.length * uniform(points))
        self._levels = AllLevels(
            np.array(list(conditions.noise.values())), conditions.disturbance, unknown_levels(plant)
        )
        self._nodes = nodes = len(stepper.x)
        to_state = np.zeros((nodes + len(plant.unknown), points + len(plant.unknown)))
        to_state[:nodes, :points] = interpolation_matrix(points, stepper.x / plant.length, 2).toarray()
        to_state[nodes:, points:] = np.eye(len(plant.unknown))
        self._prior = prior.mean(parameters, U[0]), prior.covariance
        mean = to_state @ self._prior[0]
        self._mean = np.append(
            stepper.first_state(mean[:nodes].clip(*plant.bounds), self._rows[0])[:nodes], mean[nodes:]
        )
        to_state[[0 if end == 0 else nodes - 1 for end in plant.set_ends()]] = 0
        self._covariance = to_state @ prior.covariance @ to_state.T

    def run(self, name: str, Y: Array, factor: float, rng: np.random.Generator) -> Estimates:
        """Infinite where the estimator diverged."""
        record = Samples(self._rows[:, 0], np.full(Y.shape, np.nan) if name == SIMULATION else Y, self._rows[:, 1:])
        try:
            if name == OPTIMAL:
                return self._optimal(record)
            pieces, kept = in_pieces(self._stepper, record)
            rows = np.column_stack([pieces.times, pieces.U])
            if name == ENSEMBLE:
                values, std = map(np.array, zip(*self._ensemble(rows, pieces.Y, factor, rng), strict=True))
            else:
                values, std = self._horizon(rows, pieces.Y, self._conditions.samples if name == MHE else 1, factor)
            return Estimates(values[kept], std[kept])
        except StepError:
            return Estimates(*np.full((2, len(Y), len(self._readout)), np.inf))

    def _horizon(self, rows: Array, Y: Array, samples: int, factor: float) -> Estimates:
        """`NonlinearMHE`'s own solver. Over one sample it is the extended Kalman filter, with its update iterated."""
        beginning = from_prior(self._stepper, self._mean, self._covariance, self._rows[0], Y[0], self._levels.noise)
        levels, points = self._levels._replace(disturbance=factor * self._levels.disturbance), len(self._readout)
        found = Follower(self._stepper, levels, samples, beginning, self._readout).take(rows, Y)
        return Estimates(
            found.values[:, :points].clip(*self.plant.bounds), np.sqrt(np.maximum(found.variances[:, :points], 0))
        )

    def _optimal(self, samples: Samples) -> Estimates:
        conditions, levels, points = self._conditions, self._levels, len(self._readout)
        model = SampledModel(self.plant, conditions.step, conditions.correlation)
        record = model.record(samples)
        to_state = np.asarray(block_diag(model.space.from_profile(points), np.eye(len(levels.walks))))
        state, doubt = to_state @ self._prior[0], to_state @ self._prior[1] @ to_state.T
        owner = Filter(model, levels.noise, levels.disturbance, walks=levels.walks)
        owner.unknown_doubts = 0 * owner.unknown_doubts  # the prior has them
        rows = model.space.rows("value", self.plant.length * uniform(points))
        found = owner.run(state, record.Y, record.W, rows, None, doubt, variances=True, pushes=record.pushes)
        return Estimates(found.values, owner.deviations(np.asarray(found.variances)))

    def _ensemble(
        self, all_rows: Array, Y: Array, inflation: float, rng: np.random.Generator
    ) -> Iterator[tuple[Array, Array]]:
        """The serial square-root filter of Whitaker and Hamill (2002)."""
        stepper, levels, nodes = self._stepper, self._levels, self._nodes
        model = stepper.model._replace(shapes=levels.disturbance * stepper.model.shapes, levels=levels.walks)
        members = rng.multivariate_normal(self._mean, self._covariance, MEMBERS, check_valid="ignore", method="eigh")
        lowest, highest = np.array(
            [self.plant.bounds] * nodes + [self._conditions.parameters[n] for n in self.plant.unknown]
        ).T
        weights, substeps = stepper.measurement_weights(), np.ones(MEMBERS, np.int64)
        for sample, readings in enumerate(Y):
            noise = rng.normal(size=(MEMBERS, stepper.noises))
            rows = all_rows[max(sample - 1, 0) : sample + 1]
            joined = np.hstack(
                stepper.step_each(
                    model, members.clip(lowest, highest), rows, noise - noise.mean(axis=0), substeps, weights
                )
            )
            mean, spread = joined.mean(axis=0), inflation * (joined - joined.mean(axis=0))
            for index in np.flatnonzero(~np.isnan(readings)):
                expected, noise_variance = spread[:, len(self._mean) + index], levels.noise[index] ** 2
                variance = expected @ expected / (MEMBERS - 1) + noise_variance
                gain = expected @ spread / (MEMBERS - 1) / variance
                mean = mean + gain * (readings[index] - mean[len(self._mean) + index])
                spread = spread - np.outer(expected, gain) / (1 + np.sqrt(noise_variance / variance))
            members = (mean + spread)[:, : len(self._mean)]
            profiles = members[:, :nodes].clip(*self.plant.bounds) @ self._readout.T
            yield profiles.mean(axis=0), profiles.std(axis=0, ddof=1)
