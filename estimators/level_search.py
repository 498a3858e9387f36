"""The search for the levels that make a record most likely.

It minimises Σ (innovation² / variance + log variance) / 2, which is minus the log-likelihood (Schweppe, 1965). A scan
of each source's level finds the valley, and the method of scoring its floor.
"""

from collections.abc import Callable
from copy import copy
from functools import cache
from typing import Any, Self, cast

import numpy as np

from ..common import Array
from ..numerics.scoring import IMPOSSIBLE, Misfit, Point, minimise
from .bias import BiasLevels
from .levels import AllLevels, Likelihood
from .recursion import Progress

SEPARATE_LEVELS = 6  # more measurements than this keep their noise levels in proportion
NOISE_SPREAD = 0.5  # of its logarithm, below the first guess
CORRELATION_SPREAD = 1.5  # of its logarithm
CLEARLY_WORSE, SLIGHTLY_BETTER, NEGLIGIBLE = 0.05, 0.01, 2e-4  # costs, for each reading
SIGNIFICANT = 2.0  # a gain in log-likelihood
RELINEARISATIONS = 4
QUIET_POWER = -5  # at which a source waits while another is scanned
LOWEST_NOISE_POWER = -5
LOWEST_POWER = -12  # of e, times a source's first guess: as good as none
KINDS = NOISE, WALK, DISTURBANCE, CORRELATION, BIAS, BIAS_TIME, BIAS_LENGTH = range(7)


class Coordinates:
    """The levels that are free, as the logarithms of factors on their `units`.

    Attributes:
        kinds: of each coordinate.
    """

    def __init__(self, given: AllLevels, units: AllLevels, least_noise: Array) -> None:
        self._is_by_group = bool(np.ndim(given.disturbance))
        self.least_noise = least_noise
        parts = given.parts()
        self._edges = np.cumsum([len(each) for each in parts])[:-1]
        kinds = np.repeat(KINDS, [len(each) for each in parts])
        values = np.concatenate(parts)
        is_free = np.isnan(values)
        self._units = np.where(is_free, np.concatenate(units.parts()), values)
        is_free &= self._units > 0
        self._to_levels = np.eye(len(values))[is_free]
        self.kinds = kinds[is_free]
        if (noises := int(np.sum(self.kinds == NOISE))) > SEPARATE_LEVELS:
            self._to_levels = np.vstack([self._to_levels[:noises].sum(axis=0), self._to_levels[noises:]])
            self.kinds = self.kinds[noises - 1 :]

    def of(self, *kinds: int) -> np.ndarray:
        return np.flatnonzero(np.isin(self.kinds, kinds))

    def noise_powers(self, noise: Array) -> Array:
        """For each coordinate of the noise: where the first of its measurements reaches this level."""
        powers = np.log(np.maximum(noise, self.least_noise) / self._units[: len(noise)])
        return np.array([powers[row > 0].min() for row in self._to_levels[self.kinds == NOISE, : len(noise)]])

    def levels(self, logs: Array) -> AllLevels:
        is_off = np.isin(self.kinds, (DISTURBANCE, BIAS)) & (logs <= LOWEST_POWER)
        values = self._units * np.exp(logs @ self._to_levels) * (is_off @ self._to_levels == 0)
        noise, walks, disturbance, correlation, sizes, time, length = np.split(values, self._edges)
        is_chosen = self._to_levels[:, : len(noise)].any(axis=0)
        return AllLevels(
            np.where(is_chosen, np.maximum(noise, self.least_noise), noise),
            disturbance if self._is_by_group else disturbance.item(),
            walks,
            correlation.item(),
            BiasLevels(sizes, time.item(), length.item()),
        )


def changed(logs: Array, indices: Any, powers: Any) -> Array:
    logs = logs.copy()
    logs[indices] = powers
    return logs


class Search:
    """`steps` is the record's length, and so the longest time of a bias that it can show.

    `shortest` is the least factor on the length of a bias.

    Attributes:
        low, high: the bounds of the coordinates.
        readings: on which the likelihood rests.
    """

    def __init__(
        self, coordinates: Coordinates, likelihood: Likelihood, steps: float, shortest: float, progress: Progress | None
    ) -> None:
        self.coordinates = coordinates
        self.likelihood = likelihood
        self._progress = progress
        self.readings = 1
        ranges = {
            NOISE: (LOWEST_NOISE_POWER, 8),
            CORRELATION: (np.log(1 / 8), np.log(10)),
            BIAS: (LOWEST_POWER, 14),
            BIAS_TIME: (0, np.log(steps)),
            BIAS_LENGTH: (np.log(shortest), 0),
        }
        self.low, self.high = np.array([ranges.get(kind, (LOWEST_POWER, 12)) for kind in coordinates.kinds], float).T
        floors = coordinates.noise_powers(coordinates.least_noise)
        self.low[coordinates.of(NOISE)] = np.maximum(floors, LOWEST_NOISE_POWER)

    def misfit(self, logs: Array) -> Misfit:
        """After the innovations, its residuals have one for each coordinate's prior."""
        if self._progress:
            self._progress(1)
        of = self.coordinates.of
        levels = self.coordinates.levels(logs)
        try:
            cost, innovations = self.likelihood.misfit(levels)
        except ValueError:
            return IMPOSSIBLE
        self.readings = max(int(np.count_nonzero(innovations)), 1)
        priors = np.zeros(len(logs))
        priors[of(CORRELATION)] = logs[of(CORRELATION)] / CORRELATION_SPREAD
        if np.ndim(levels.disturbance):  # a fast field's disturbance looks just like noise, which gets such a tie
            priors[of(NOISE)] = np.minimum(logs[of(NOISE)], 0) / NOISE_SPREAD
        cost += float(priors @ priors) / 2
        return Misfit(cost, np.append(innovations, priors)) if np.isfinite(cost) else IMPOSSIBLE

    def cost(self, logs: Array) -> float:
        return self.misfit(logs).cost

    def left_out_error(self, logs: Array) -> float:
        """Of each measurement, when the others predict it."""
        try:
            errors = cast(Callable, self.likelihood.left_out_errors)(self.coordinates.levels(logs))
        except ValueError:
            return np.inf
        return float(np.nan_to_num(np.linalg.norm(errors), nan=np.inf))

    def descend(self, logs: Array, *free: np.ndarray) -> Point:
        """Over the coordinates with these indices."""
        return minimise(self.misfit, logs, np.concatenate(free), self.low, self.high, NEGLIGIBLE * self.readings)

    def scan(self, logs: Array, index: Any, powers: range = range(-9, 8, 2)) -> int:
        """The best of some rising values of one logarithm. It stops once the cost has clearly risen.

        Levels that move a reading by less than its noise are all tried: there the cost is high and flat.
        """
        costs = {}
        for power in powers:
            costs[power] = self.cost(changed(logs, index, power))
            if power > 0 and costs[power] > min(costs.values()) + CLEARLY_WORSE * self.readings:
                break
        return min(costs, key=costs.__getitem__)

    def each_alone(self) -> Array:
        """Each source at the level at which it alone explains the record best, or the first would take all."""
        sources = self.coordinates.of(WALK, DISTURBANCE)
        quiet = changed(np.zeros(len(self.low)), sources, QUIET_POWER)
        quiet[self.coordinates.of(BIAS)] = LOWEST_POWER
        return changed(quiet, sources, [self.scan(quiet, index) for index in sources])

    def _shared(self, logs: Array, sources: np.ndarray) -> Array:
        """Whole steps, of one source or of all, while they gain."""
        units = np.eye(len(logs))[sources]
        moves = [-units.sum(axis=0), *units, *-units]
        cached = cache(lambda *each: self.cost(np.array(each)))
        while True:
            trial = min((logs + move for move in moves), key=lambda each: cached(*each))
            if not cached(*trial) < cached(*logs) - SLIGHTLY_BETTER * self.readings:
                return logs
            logs = trial

    def likeliest(self, alone: Array) -> Point:
        """From `each_alone`: the noise, the walks and the disturbance."""
        noises = self.coordinates.of(NOISE)
        sources = self.coordinates.of(WALK, DISTURBANCE)
        found = self.descend(self._shared(alone, sources) if len(sources) > 1 else alone, noises, sources)
        # The scans ran at a noise that may have been far too high. So try each noise halfway back if it has run near
        # its floor, and each source switched off.
        floored = [index for index in noises if found.x[index] < LOWEST_NOISE_POWER + 1]
        powers = dict.fromkeys(floored, LOWEST_NOISE_POWER / 2) | dict.fromkeys(sources, LOWEST_POWER)
        for index, power in powers.items():
            trial = changed(found.x, index, power)
            if self.cost(trial) < found.cost - SIGNIFICANT:
                found = self.descend(trial, noises, sources)
        return found

    def about(self, levels: AllLevels) -> Self:
        """With a likelihood that is exact near these levels. It may raise ValueError."""
        search = copy(self)
        if self.likelihood.about is not None:
            search.likelihood = self.likelihood.about(levels)
        return search

    def relinearised(self, found: Point) -> AllLevels:
        """Its levels. If the likelihood is only a linearisation, it descends anew about them while that gains."""
        coordinates = self.coordinates
        free = coordinates.of(NOISE, WALK, DISTURBANCE)
        logs = found.x
        workable = logs  # the latest at which the filter itself has run
        for _ in range(RELINEARISATIONS if self.likelihood.about else 0):
            try:
                search = self.about(coordinates.levels(logs))
            except ValueError:
                return coordinates.levels(workable)
            workable = logs
            better = search.descend(logs, free[logs[free] > LOWEST_POWER])
            logs = better.x
            if not better.cost < search.cost(workable) - SLIGHTLY_BETTER * self.readings:
                break
        return coordinates.levels(logs)
