"""Many states of one plant at once, each with its own process noise: for the filters that sample."""

from abc import ABC, abstractmethod
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...common import Array
from ...plants import Reading
from ..nonlinear import NonlinearMHE
from ..nonlinear.records import readout_with_measurements
from ..nonlinear.solver import in_pieces
from ..optimal import OptimalMHE
from ..state_files import State
from ..streams import overflow_error
from ..tracks import Samples
from .assumptions import Assumptions

KEPT_STEPS = 256
LARGEST = 1e100  # a state beyond this has blown up


class FirstGaussian(NamedTuple):
    mean: Array
    covariance: Array
    reads_first_sample: bool


def root_of(covariance: Array) -> Array:
    """(shape, state), without the shapes that are only rounding. The state's entries may differ in their units."""
    stds = np.sqrt(np.maximum(covariance.diagonal(), 0))
    stds[stds <= 1e-12 * stds.max()] = 0  # as at a Dirichlet end
    scales = np.divide(1, stds, out=np.zeros(len(stds)), where=stds > 0)
    variances, shapes = np.linalg.eigh(covariance * np.outer(scales, scales))
    shapes *= np.where(np.cos(np.arange(len(stds))) @ shapes < 0, -1, 1)  # so that rounding does not choose the signs
    is_kept = variances > 1e-8 * variances[-1]
    return (stds[:, None] * shapes[:, is_kept] * np.sqrt(variances[is_kept])).T


def centred_normals(rng: Generator, count: int, width: int) -> Array:
    """Their mean is 0, so that they spread the members without moving them."""
    normals = rng.standard_normal((count, width))
    return normals - normals.mean(axis=0)


class Dynamics(ABC):
    """`members` are (member, state and unknowns), and a `row` holds t and then the inputs."""

    def __init__(self, assumptions: Assumptions) -> None:
        self._assumptions = assumptions

    @abstractmethod
    def first_gaussian(self, guess: Array | None, samples: Samples) -> FirstGaussian: ...

    @abstractmethod
    def first_carried(self, members: Array) -> State:
        """What it takes from step to step beside the members. An array called "each" has a row for each of them."""

    @abstractmethod
    def advance(self, members: Array, carried: State, before: Array, row: Array, rng: Generator) -> tuple[Array, State]:
        """From the row `before`. A member whose step fails becomes NaN; if all do, it raises ValueError."""

    @abstractmethod
    def readout(self, readings: list[Reading]) -> Array:
        """For these readings, and then the measurements."""

    @abstractmethod
    def read(self, members: Array, row: Array, readout: Array) -> Array: ...

    def is_linear(self, readout: Array) -> bool:
        """Whether the mean of what it reads is what it reads of the mean."""
        return True

    def within_limits(self, members: Array) -> Array:
        return members

    def _rises(self, members: Array, dt: float, rng: Generator) -> Array:
        """Of the unknowns in a step: a random walk, or with its chance a jump to anywhere in the range."""
        assumed = self._assumptions
        unknowns = members[:, members.shape[1] - len(assumed.walks) :]
        rises = assumed.walks * dt**0.5 * centred_normals(rng, *unknowns.shape) if assumed.walks.any() else 0 * unknowns
        for unknown in np.flatnonzero(assumed.jump_rates):
            jumping = np.flatnonzero(rng.random(len(members)) < assumed.jump_rates[unknown] * dt)
            # One value from each of as many equal parts of the range, so that a few jumps still cover it.
            shares = (rng.permutation(len(jumping)) + rng.random(len(jumping))) / max(len(jumping), 1)
            low, high = assumed.ranges[:, unknown]
            rises[jumping, unknown] = low + shares * (high - low) - unknowns[jumping, unknown]
        return rises


class LinearDynamics(Dynamics):
    """By the exact matrices of a linear plant."""

    def __init__(self, gaussian: OptimalMHE, assumptions: Assumptions) -> None:
        super().__init__(assumptions)
        self._gaussian = gaussian
        self._model = gaussian.model
        self._noise_root = lru_cache(KEPT_STEPS)(self._new_noise_root)

    def _new_noise_root(self, dt: float) -> Array:
        return root_of(self._gaussian.disturbance**2 * self._model.step(dt).spread)

    def first_gaussian(self, guess: Array | None, samples: Samples) -> FirstGaussian:
        mean, covariance, _ = self._gaussian.prior_rule(guess, samples, self._gaussian.levels)
        return FirstGaussian(mean, self._gaussian.kalman.first_covariance(covariance), covariance is not None)

    def first_carried(self, members: Array) -> State:
        return {}

    def advance(self, members: Array, carried: State, before: Array, row: Array, rng: Generator) -> tuple[Array, State]:
        rows = np.array([before, row])
        record = self._model.record(Samples(rows[:, 0], np.zeros((2, 0)), rows[:, 1:]))
        step = self._model.step(record.steps[0])
        root = self._noise_root(step.dt)
        moved = members @ step.transition.T
        moved += self._model.forcing(record, slice(1))
        noise = np.hstack([centred_normals(rng, len(members), len(root)), self._rises(members, step.dt, rng)])
        moved += noise @ np.vstack([root, step.on_rises.T])
        if not np.abs(moved[0]).max() < LARGEST:
            raise overflow_error()
        return moved, carried

    def readout(self, readings: list[Reading]) -> Array:
        return np.vstack([self._model.reading_rows(readings), self._model.outputs])

    def read(self, members: Array, row: Array, readout: Array) -> Array:
        drives = self._model.plant.linear.driving(row[None, 1:], row[:1])[0]
        return members @ readout[:, : self._model.size].T + readout[:, self._model.size :] @ drives


class GridDynamics(Dynamics):
    """By the compiled steps of any plant."""

    def __init__(self, gaussian: NonlinearMHE, assumptions: Assumptions) -> None:
        super().__init__(assumptions)
        self._gaussian = gaussian
        self._stepper = gaussian.form.stepper
        grid = self._stepper.grid
        self._low = np.append(grid.low, assumptions.limits[0])
        self._high = np.append(grid.high, assumptions.limits[1])

    def first_gaussian(self, guess: Array | None, samples: Samples) -> FirstGaussian:
        form = self._gaussian.form
        levels = self._gaussian.levels
        prior = self._gaussian.prior_rule(guess, samples, levels)
        unknown_stds = self._gaussian.prior_rule.unknown_stds
        if unknown_stds is None:
            unknown_stds = form.unknown_stds(prior.mean, samples, levels.noise)
        covariance = form.settled_covariance(prior, samples, levels)
        covariance += np.diag(np.append(np.zeros(self._stepper.size), unknown_stds**2))
        if prior.covariance is not None:
            covariance += prior.covariance
        return FirstGaussian(prior.mean, covariance, prior.covariance is not None)

    def _reach_with(self, reach: Array, members: Array) -> Array:
        """The least and the greatest value of each field so far, against which a step's error is measured."""
        grid = self._stepper.grid
        reach = reach.copy()
        np.fmin.at(reach[0], grid.group, np.fmin.reduce(members[:, : grid.size]))
        np.fmax.at(reach[1], grid.group, np.fmax.reduce(members[:, : grid.size]))
        return reach

    def first_carried(self, members: Array) -> State:
        return {"each": np.ones(len(members), np.int64), "reach": self._reach_with(self._stepper.no_reach(), members)}

    def within_limits(self, members: Array) -> Array:
        return members.clip(self._low, self._high)

    def advance(self, members: Array, carried: State, before: Array, row: Array, rng: Generator) -> tuple[Array, State]:
        from ...numerics.compiled.steps import advance_each  # numba loads only once it is needed

        stepper = self._stepper
        model = stepper.own_model(self._gaussian.levels.disturbance, np.ones(len(self._assumptions.walks)))
        rows = np.array([before, row])
        if stepper.plant.is_timed:
            rows = in_pieces(stepper, Samples(rows[:, 0], np.zeros((2, 0)), rows[:, 1:]))[0].rows
        substeps = carried["each"].copy()
        reach = self._reach_with(carried["reach"], members.mean(axis=0, keepdims=True))
        for piece in range(len(rows) - 1):
            dt = rows[piece + 1, 0] - rows[piece, 0]
            normals = centred_normals(rng, len(members), 2 * model.shapes.shape[1])
            noise = np.hstack([normals, self._rises(members, dt, rng) / dt**0.5])
            moved = np.empty_like(members)
            held = stepper.between == "held"
            advance_each(model, members, rows[piece : piece + 2], held, noise, substeps, reach, moved)
            moved[~(np.abs(moved).max(axis=1) < LARGEST)] = np.nan
            if np.isnan(moved[:, 0]).all():
                raise stepper.failure(row[0], members[-1], model)
            members = moved
        return members, {"each": substeps, "reach": reach}

    def readout(self, readings: list[Reading]) -> Array:
        return readout_with_measurements(self._stepper, readings)

    def is_linear(self, readout: Array) -> bool:
        return not readout[:, self._stepper.size :].any()

    def read(self, members: Array, row: Array, readout: Array) -> Array:
        from ...numerics.compiled.steps import observe_each

        size = self._stepper.size
        if self.is_linear(readout):
            return members[:, :size] @ readout[:, :size].T
        readings = np.empty((len(members), len(readout)))
        observe_each(self._stepper.own_model(), members, row, readout, readings)
        return readings
