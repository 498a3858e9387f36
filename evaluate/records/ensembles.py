"""The filters that carry a cloud of states: an ensemble Kalman filter, and a particle filter."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import softmax

from ...common import Array
from ...data_gen.records.conditions import jump_chances, unknown_levels
from ...estimators.gate import LONGEST_BURST, is_skipped, runs_after
from ...plants.discrete.stepper import Stepper


class Tuning(NamedTuple):
    """What validation plants choose for a filter."""

    disturbance: float = 1.0  # a factor on the true one
    walk: float = 1.0  # a factor on the level of the random walk that stands for an unknown's jumps
    reject: float | None = None  # the gate against spikes
    burst: int = LONGEST_BURST  # the most readings in a row that it skips
    inflation: float = 1.0  # of an ensemble's spread
    smooth_jumps: bool = False  # whether members drift with the jumps' mean and covariance, or really jump
    jitter: float = 0.0  # of resampled particles, as a share of the cloud's spread
    gaussian_start: int = 0  # the samples for which particles move as an ensemble does, to find a far start
    noise: float = 1.0  # a factor on the true one, which also covers what the coarse grid gets wrong in a reading
    real_starts: bool = False  # whether members begin as training records did, or as a Gaussian of those


class Cloud:
    """Members that step as the plant does, each with its own disturbance and its own jumps.

    Attributes:
        members: (member, state and unknowns).
        expected: (member, measurement), what each would read.
    """

    def __init__(self, stepper: Stepper, members: Array, tuning: Tuning, rng: Generator) -> None:
        plant = stepper.plant
        conditions = stepper.plant.require_conditions()
        self._stepper = stepper
        self._tuning = tuning
        self._rng = rng
        self.members = members
        self._conditions = conditions
        self._noise = tuning.noise * np.array(list(conditions.noise.values()))
        self._model = stepper.own_model()._replace(
            shapes=plant.by_group(conditions.disturbance)[stepper.shape_groups] * stepper.model.shapes,
            levels=np.ones(len(plant.unknown)),
        )
        self._ranges = np.reshape([conditions.parameters[name] for name in plant.unknown], (-1, 2)).T
        self._bounds = np.append(stepper.grid.low, self._ranges[0]), np.append(stepper.grid.high, self._ranges[1])
        self._walks = unknown_levels(plant)
        self._chances = jump_chances(plant) / conditions.step
        self._sensors = stepper.measurement_weights()
        self._substeps = np.ones(len(members), np.int64)
        self._runs = np.zeros(len(self._noise), int)
        self.expected = np.zeros((len(members), len(self._noise)))

    def advance(self, rows: Array) -> np.ndarray:
        """From the first of two rows to the second. One row only reads.

        A member whose step fails becomes a copy of another. Returns the indices of those.
        """
        stepper = self._stepper
        members = self.members.clip(*self._bounds)
        dt = rows[-1, 0] - rows[0, 0]
        noise = self._rng.normal(size=(len(members), stepper.noises))
        noise -= noise.mean(axis=0)
        walks = noise[:, stepper.noises - len(self._walks) :]
        walks *= self._walks
        if dt and self._chances.any():
            walks += self._jumps(members[:, stepper.size :], self._chances * dt) / dt**0.5
        self.members, self.expected, has_failed = stepper.step_each(
            self._model, members, rows, noise, self._substeps, self._sensors
        )
        failed = np.flatnonzero(has_failed)
        if len(failed):
            copied = self._rng.choice(np.flatnonzero(~has_failed), len(failed))
            for by_member in (self.members, self.expected, self._substeps):
                by_member[failed] = by_member[copied]
        return failed

    def _jumps(self, unknowns: Array, chances: Array) -> Array:
        low, high = self._ranges
        if self._tuning.smooth_jumps:  # the Gaussian process with the same mean and covariance
            spread = (high - low) * np.sqrt(chances * (2 - chances) / 12)
            return chances * ((low + high) / 2 - unknowns) + spread * self._rng.normal(size=unknowns.shape)
        return (self._rng.random(unknowns.shape) < chances) * (self._rng.uniform(low, high, unknowns.shape) - unknowns)

    def correct(self, readings: Array) -> None:
        """The serial square-root update of Whitaker and Hamill (2002)."""
        size = self.members.shape[1]
        count = len(self.members)
        joined = np.hstack([self.members, self.expected])
        mean = joined.mean(axis=0)
        spread = self._tuning.inflation * (joined - joined.mean(axis=0))
        if self._tuning.reject:
            innovations = (readings - mean[size:]) / np.hypot(spread[:, size:].std(axis=0, ddof=1), self._noise)
            self._runs = runs_after(self._runs, innovations, self._tuning.reject, self._tuning.burst)
        used = np.flatnonzero(~np.isnan(readings) & ~is_skipped(self._runs, self._tuning.burst))
        if not len(used):  # inflation makes up for what an update takes away, so it goes only with one
            return
        for index in used:
            expected = spread[:, size + index]
            noise_variance = self._noise[index] ** 2
            variance = expected @ expected / (count - 1) + noise_variance
            gain = expected @ spread / (count - 1) / variance
            mean = mean + gain * (readings[index] - mean[size + index])
            spread = spread - np.outer(expected, gain) / (1 + np.sqrt(noise_variance / variance))
        self.members = (mean + spread)[:, :size]

    def log_likelihoods(self, readings: Array) -> Array:
        """Of each member, under the law of the noise and the spikes."""
        residuals = readings - self.expected
        spikes = self._conditions.spikes
        densities = -0.5 * (residuals / self._noise) ** 2 - np.log(self._noise)
        if spikes and spikes.share:
            wide = np.hypot(self._noise, list(spikes.size.values()))
            of_spikes = -0.5 * (residuals / wide) ** 2 - np.log(wide)
            densities = np.logaddexp(np.log1p(-spikes.share) + densities, np.log(spikes.share) + of_spikes)
        return np.nansum(densities, axis=1)

    def resample(self, weights: Array) -> None:
        """Systematically, and then with the kernel of Liu and West (2001), which keeps the mean and the covariance."""
        count = len(weights)
        jitter = self._tuning.jitter
        chosen = np.searchsorted(np.cumsum(weights), (self._rng.random() + np.arange(count)) / count).clip(
            max=count - 1
        )
        mean = weights @ self.members
        root = np.linalg.qr(np.sqrt(weights)[:, None] * (self.members - mean), mode="r")
        shrunk = mean + np.sqrt(1 - jitter**2) * (self.members[chosen] - mean)
        self.members = shrunk + jitter * self._rng.normal(size=(count, len(root))) @ root
        self._substeps = self._substeps[chosen]

    def summary(self, readout: Array, weights: Array | None = None) -> tuple[Array, Array]:
        """The mean of what `readout` reads, and its standard deviation."""
        values = self.members.clip(*self._bounds)[:, : self._stepper.size] @ readout.T
        mean = np.average(values, axis=0, weights=weights)
        return mean, np.sqrt(np.average((values - mean) ** 2, axis=0, weights=weights))


def ensemble_filter(cloud: Cloud, rows: Array, Y: Array, readout: Array) -> Iterator[tuple[Array, Array]]:
    for sample, readings in enumerate(Y):
        cloud.advance(rows[max(sample - 1, 0) : sample + 1])
        cloud.correct(readings)
        yield cloud.summary(readout)


def particle_filter(
    cloud: Cloud, rows: Array, Y: Array, readout: Array, gaussian_start: int
) -> Iterator[tuple[Array, Array]]:
    """The bootstrap filter of Gordon, Salmond and Smith (1993). It resamples when half its particles are spent."""
    yield from ensemble_filter(cloud, rows, Y[:gaussian_start], readout)
    log_weights = np.zeros(len(cloud.members))
    for sample in range(gaussian_start, len(Y)):
        failed = cloud.advance(rows[max(sample - 1, 0) : sample + 1])
        log_weights[failed] = -np.inf
        if np.isneginf(log_weights).all():
            log_weights[:] = 0
        log_weights += cloud.log_likelihoods(Y[sample])
        weights = softmax(log_weights)
        yield cloud.summary(readout, weights)
        effective_samples = 1 / (weights @ weights)
        if effective_samples < len(weights) / 2:
            cloud.resample(weights)
            log_weights[:] = 0
