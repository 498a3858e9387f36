"""The particle filter."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy.special import softmax

from ...common import Array, checks
from ...plants import Plant
from ..gate import LONGEST_BURST
from ..least_squares import Level, Noise
from ..recursion import Recursion
from ..tracks import Samples
from .base import PlantFilter
from .sampling import MOST_SEED, Ensemble, SamplingRecursion, kalman_update

MOST_PARTICLES = 1_000_000
RESAMPLING = 0.5  # the effective share of the particles, below which they are drawn anew
COLLAPSE = 0.02  # the share of that which one sample must leave
OUTLYING = 3.5  # standard deviations of the particles' own prediction
BEYOND = 5.0  # noise levels from the nearest particle


class ParticleFilter(PlantFilter):
    """The bootstrap particle filter of Gordon, Salmond and Smith (1993).

    It draws jumps and weighs spikes by the distributions that you state, and assumes no Gaussian. The price is
    thousands of simulated steps at each sample. Where the readings would leave only a few particles with any weight, as
    after a broad prior, it moves them by an ensemble Kalman update instead. If a sensor stays far from every particle's
    prediction, it draws the particles anew around the readings, and warns. It does not smooth or export. The arguments
    that are not listed here are those of `KalmanFilter`.

    Args:
        particles: their number, from 1 to 1,000,000.
        seed: the random seed. The same seed gives the same estimates, also in a stream that is resumed.
        jitter: how far the copies of a resampled particle are moved apart, as a share of the spread of all particles,
            from 0 to 1. The kernel of Liu and West (2001) keeps their mean and covariance.
    """

    def __init__(
        self,
        plant: Plant,
        step: float | str | None = None,
        *,
        noise: Noise | None = None,
        disturbance: Level | None = None,
        correlation: float | None = None,
        jumps: Mapping[str, float | str] | None = None,
        spikes: Mapping[str, Any] | None = None,
        inputs: str | None = None,
        doubt: Level | None = None,
        prior: ArrayLike | None = None,
        points: int = 65,
        nodes: int | None = None,
        particles: int = 2000,
        seed: int = 0,
        jitter: float = 0.1,
    ) -> None:
        self.particles = checks.count("particles", particles, 1, MOST_PARTICLES)
        self.seed = checks.count("seed", seed, 0, MOST_SEED)
        self.jitter = checks.non_negative("jitter", jitter)
        if self.jitter > 1:
            raise ValueError(f"jitter is a share of the particles' spread, from 0 to 1; got {jitter:g}. Try 0.1.")
        super().__init__(
            plant,
            step,
            noise=noise,
            disturbance=disturbance,
            correlation=correlation,
            jumps=jumps,
            spikes=spikes,
            inputs=inputs,
            doubt=doubt,
            prior=prior,
            points=points,
            nodes=nodes,
            particles=self.particles,
            seed=self.seed,
            jitter=self.jitter,
        )
        self._require_room("particles", self.particles, self._size)

    def _own_recursion(self) -> Recursion:
        return _ParticleRecursion(self)


def _effective_count(weights: Array) -> float:
    return float(1 / (weights @ weights))


def _reweighed(weights: Array, log_likelihoods: Array) -> Array:
    return softmax(np.log(weights + 1e-300) + log_likelihoods)


class _ParticleRecursion(SamplingRecursion):
    def __init__(self, settings: ParticleFilter) -> None:
        super().__init__(settings.gaussian, settings.assumptions, settings.particles, settings.seed)
        self._jitter = settings.jitter
        self._longest_run = LONGEST_BURST if settings.assumptions.spike_share else 1

    def _first_deviations(self, guess: Array | None, covariance: Array, rng: Generator) -> Array:
        """Examples, unlike a Gaussian, may fall into separate groups."""
        examples = self._prior.deviations
        if guess is not None or examples is None:
            return super()._first_deviations(guess, covariance, rng)
        return examples[np.resize(rng.permutation(len(examples)), self._count)]

    def _chosen(self, weights: Array, rng: Generator) -> np.ndarray:
        """Systematic resampling."""
        places = (rng.random() + np.arange(self._count)) / self._count
        return np.searchsorted(np.cumsum(weights), places).clip(max=self._count - 1)

    def _evenly_weighted(self, state: Ensemble, chosen: np.ndarray) -> Ensemble:
        return replace(state.taking(chosen), weights=np.full(self._count, 1 / self._count))

    def _before_step(self, state: Ensemble, rng: Generator) -> Ensemble:
        if _effective_count(state.weights) >= RESAMPLING * self._count:
            return state
        mean = state.weights @ state.members
        deviations = (state.members - mean) * np.sqrt(state.weights)[:, None]
        state = self._evenly_weighted(state, self._chosen(state.weights, rng))
        if not self._jitter:
            return state
        shrunk = mean + np.sqrt(1 - self._jitter**2) * (state.members - mean)
        return self._spread_by(replace(state, members=shrunk), self._jitter**2 * deviations.T @ deviations, rng)

    def _log_likelihoods(self, expected: Array, readings: Array) -> tuple[Array, Array]:
        """(particle, measurement), up to a constant; and the chance that each reading is a spike."""
        assumed = self._assumptions
        squares = np.nan_to_num(readings - expected) ** 2
        as_sound = -squares / (2 * self._noise**2)
        if not assumed.spike_share:
            return as_sound, np.zeros_like(as_sound)
        wide = np.hypot(self._noise, assumed.spike_sizes)
        as_spike = np.log(assumed.spike_share / (1 - assumed.spike_share) * self._noise / wide) - squares / (
            2 * wide**2
        )
        either = np.logaddexp(as_sound, as_spike)
        return either, np.exp(as_spike - either) * ~np.isnan(readings)

    def _corrected(self, state: Ensemble, expected: Array, readings: Array, rng: Generator) -> Ensemble:
        nearest = readings.clip(expected.min(axis=0), expected.max(axis=0))
        is_beyond = np.abs(readings - nearest) > BEYOND * self._noise
        runs = np.where(np.isnan(readings), state.runs, (state.runs + 1) * is_beyond)
        if (runs > self._longest_run).any():
            return self._recovered(state, readings, rng)

        is_absurd = np.abs(readings - nearest) > BEYOND * np.hypot(self._noise, self._assumptions.spike_sizes)
        is_absurd &= bool(self._assumptions.spike_share)  # a Gaussian spike would let it choose the particle
        readings = np.where(is_absurd, np.nan, readings)
        is_outlier = self._outliers(state, expected, readings)
        plausible = np.where(is_outlier, np.nan, readings)
        as_sound = -np.nansum(((plausible - expected) / self._noise) ** 2, axis=1) / 2
        if _effective_count(_reweighed(state.weights, as_sound)) < COLLAPSE * _effective_count(state.weights):
            chosen = self._chosen(state.weights, rng)
            state = self._evenly_weighted(state, chosen)
            is_skipped = is_absurd | is_outlier & bool(self._assumptions.spike_share)
            members = kalman_update(
                state.members, expected[chosen], np.where(is_skipped, np.nan, readings), self._noise
            )
            return replace(state, members=members, runs=runs, is_skipped=is_skipped)

        log_likelihoods, spike_chances = self._log_likelihoods(expected, readings)
        weights = _reweighed(state.weights, log_likelihoods.sum(axis=1))
        return replace(state, weights=weights, runs=runs, is_skipped=is_absurd | (weights @ spike_chances > 0.5))

    def _outliers(self, state: Ensemble, expected: Array, readings: Array) -> np.ndarray:
        """The readings that only a spike or the few particles that jumped could explain."""
        mean = state.weights @ expected
        variances = state.weights @ (expected - mean) ** 2 + self._noise**2
        return (readings - mean) ** 2 > OUTLYING**2 * variances

    def _recovered(self, state: Ensemble, readings: Array, rng: Generator) -> Ensemble:
        """With the uncertainty of a start that is as far from the readings, and then corrected by them."""
        mean = state.weights @ state.members
        sample = Samples(state.row[:1], readings[None], state.row[None, 1:])
        stds = np.maximum(
            self._prior.form.first_stds(mean, sample, self._noise), self._prior.form.record_stds(mean, sample)
        )
        covariance = self._prior.covariance(stds)
        unknowns = np.arange(len(mean) - len(self.plant.unknown), len(mean))
        covariance[unknowns, unknowns] += self._dynamics.first_gaussian(None, sample).covariance[unknowns, unknowns]
        state = self._spread_by(self._evenly_weighted(state, self._chosen(state.weights, rng)), covariance, rng)
        expected = self._dynamics.read(state.members, state.row, self._sensors)
        return replace(
            state,
            members=kalman_update(state.members, expected, readings, self._noise),
            runs=np.zeros_like(state.runs),
            is_skipped=np.zeros_like(state.is_skipped),
            recoveries=state.recoveries + 1,
        )
