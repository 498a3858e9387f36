"""The levels of the noise, the disturbance and the unknowns that make a record most likely."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.optimize import minimize

from ..common import Array

FEWEST_ROWS = 12
SEPARATE_LEVELS = 6  # more measurements than this keep their noise levels in proportion
QUIETEST = 1e-5  # noise, against a signal's own variation
STRETCH_ROWS = 450
STRETCH_PLACES = (0.0, 0.236, 0.618, 0.854)  # multiples of the golden ratio, modulo 1
NOISE_SPREAD = 0.5  # of its logarithm, below the first guess
IMPOSSIBLE, CLEARLY_WORSE, SLIGHTLY_BETTER = 1e6, 0.05, 0.01  # costs, for each reading
SIGNIFICANT = 2.0  # a gain in log-likelihood
CLEARLY_NEARER = 0.8  # a ratio of the errors at measurements that are left out
QUIET_POWER = -5  # at which a source waits while another is scanned
LOWEST_NOISE_POWER = -5
LOWEST_POWER = -12  # of e, times a source's first guess: as good as none


class AllLevels(NamedTuple):
    """NaN marks one that is yet to be chosen."""

    noise: Array
    disturbance: Any  # a number; for a coupled plant, an array by field and lump
    walks: Array  # of the unknowns


class Likelihood(NamedTuple):
    cost: Callable[[AllLevels], float]  # minus its logarithm, for each reading; it may raise ValueError
    disturbance: Any  # about the level that moves a reading by its noise
    walks: Array  # likewise
    nudge: float = 1e-3  # of a level's logarithm, for the cost's slope
    left_out_error: Callable[[AllLevels], float] | None = None  # RMS, of each measurement predicted from the others


def stretches(rows: int) -> list[tuple[int, int]]:
    """Few enough rows to filter a hundred times, from all over a record.

    Even spacing would meet one season of a record of whole years, or one hour of a record of whole days.
    """
    unused = rows - STRETCH_ROWS * len(STRETCH_PLACES)
    if unused <= 0:
        return [(0, rows)]
    firsts = [number * STRETCH_ROWS + int(place * unused) for number, place in enumerate(STRETCH_PLACES)]
    return [(first, first + STRETCH_ROWS) for first in firsts]


def disturbance_unit(outputs: Array, spread: Array, least: float) -> float:
    """The disturbance that moves one of the whitened `outputs` by 1 in a step."""
    return float(max(np.einsum("ij,jk,ik->i", outputs, spread, outputs).max(), least)) ** -0.5


def white_noise(series: Array) -> float:
    """The level of a series' white noise, whose second differences have six times its variance."""
    return float(np.sqrt(np.mean(np.diff(series, 2) ** 2) / 6))


def _roughness(readings: Array) -> tuple[float, float]:
    """A first guess at the noise, from second differences, and the least that it may be."""
    known = readings[~np.isnan(readings)]
    least = QUIETEST * (known.std() or np.abs(known).max() or 1.0)
    return max(white_noise(known[:50_000]), 3 * least), least


def _scan(cost: Callable[[Array], float], logs: Array, index: int) -> tuple[int, int]:
    """The best of some rising values of one logarithm, and the highest that is worth a try.

    It stops once the cost has clearly risen, since a huge level can keep a nonlinear filter busy for a minute. Levels
    that move a reading by less than its noise are all tried: there the cost is high and flat, and rises by chance.
    """
    costs = {}
    for power in range(-9, 6, 2):
        costs[power] = cost(np.where(np.arange(len(logs)) == index, power, logs))
        if power > 0 and costs[power] > min(costs.values()) + CLEARLY_WORSE:
            return min(costs, key=costs.__getitem__), power
    return min(costs, key=costs.__getitem__), 9


def _shared(cost: Callable[[Array], float], logs: Array, sources: range) -> Array:
    """From levels that each explain the record alone: whole steps, of one source or of all, while they gain."""
    units = np.eye(len(logs))[sources]
    moves = [-units.sum(axis=0), *units, *-units]
    cached = cache(lambda *each: cost(np.array(each)))
    while True:
        trial = min((logs + move for move in moves), key=lambda each: cached(*each))
        if cached(*trial) > cached(*logs) - SLIGHTLY_BETTER:
            return logs
        logs = trial


def _valley(
    cost: Callable[[Array], float], quiet: Array, sources: range, left_out_error: Callable[[Array], float] | None
) -> tuple[Array, list[int]]:
    """Where the descent begins, and each source's highest power.

    Each source is scanned alone, or the first would take all that there is, and then they share. But a wrong model's
    likeliest levels may just bend the estimate to each sensor. So a source takes the lead if it alone predicts
    measurements that are left out clearly better.
    """
    scans = [_scan(cost, quiet, index) for index in sources]
    logs = quiet.copy()
    highest = [top for _, top in scans]
    logs[sources] = [best for best, _ in scans]
    if len(sources) < 2:
        return logs, highest
    shared = _shared(cost, logs, sources)
    if left_out_error is None:
        return shared, highest
    alone = {index: np.where(np.arange(len(logs)) == index, logs, quiet) for index in sources}
    errors = {index: left_out_error(each) for index, each in alone.items()}
    leader = min(errors, key=errors.__getitem__)
    if not errors[leader] < CLEARLY_NEARER * left_out_error(shared):
        return shared, highest
    led = alone[leader]
    for index in sources:
        if index != leader:
            led[index] = _scan(cost, led, index)[0]
    return led, highest


class _Coordinates:
    """The levels that are free, as the logarithms of factors on their first guesses: noise, walks, disturbance."""

    def __init__(self, given: AllLevels, noise: Array, least_noise: Array, likelihood: Likelihood) -> None:
        self._given = given
        self._noise = noise
        self._least_noise = least_noise
        self._likelihood = likelihood
        self._is_free: Any = AllLevels(*(np.isnan(np.atleast_1d(levels)) for levels in given))
        if self._is_free.noise.sum() <= SEPARATE_LEVELS:
            self._to_noise = np.eye(len(noise))[self._is_free.noise]
        else:
            self._to_noise = 1.0 * self._is_free.noise[None]
        self.noises = len(self._to_noise)
        self._walks = int(self._is_free.walks.sum())
        self.sources = self._walks + int(self._is_free.disturbance.sum())

    def levels(self, logs: Array) -> AllLevels:
        given = self._given
        is_free = self._is_free
        guesses = self._likelihood
        of_noise, of_walks, of_disturbance = np.split(logs, [self.noises, self.noises + self._walks])
        moved_noise = np.maximum(self._noise * np.exp(of_noise @ self._to_noise), self._least_noise)
        walks = given.walks.copy()
        walks[is_free.walks] = guesses.walks[is_free.walks] * np.exp(of_walks)
        disturbance = np.array(given.disturbance, float, ndmin=1)
        disturbance[is_free.disturbance] = np.atleast_1d(guesses.disturbance)[is_free.disturbance] * np.exp(
            of_disturbance
        )
        return AllLevels(
            np.where(is_free.noise, moved_noise, self._noise),
            disturbance if np.ndim(given.disturbance) else float(disturbance[0]),
            walks,
        )


def most_likely(
    Y: Array,
    given: AllLevels,
    likelihood_at: Callable[[Array], Likelihood],
    progress: Callable[[int], object] | None = None,
) -> AllLevels:
    """Minimise Σ (innovation² / variance + log variance) / 2 over the levels that are NaN.

    That is minus the log-likelihood, by Schweppe's decomposition (1965). A scan of each source's level finds the
    valley, and L-BFGS-B its floor. `likelihood_at` takes a first guess at the noise.
    """
    if (given.walks != 0).sum() >= len(given.noise):
        # The unknowns can explain every reading, so a disturbance beside them would only take a share by chance.
        given = given._replace(disturbance=np.nan_to_num(given.disturbance))
    if not any(np.isnan(levels).any() for levels in given):
        return given
    if not Y.shape[1] or (~np.isnan(Y)).sum(axis=0).min() < FEWEST_ROWS:
        raise ValueError(
            f"A measurement has fewer than {FEWEST_ROWS} readings, too few to choose the noise levels from; give "
            "a longer record, or all levels: --noise, the unknowns' in the plant file, and `estimate`'s --disturbance."
        )
    rough_noise, least_noise = np.array([_roughness(readings) for readings in Y.T]).T
    noise = np.where(np.isnan(given.noise), rough_noise, given.noise)
    likelihood = likelihood_at(noise)
    coordinates = _Coordinates(given, noise, least_noise, likelihood)

    # In a coupled plant, a fast field's disturbance looks just like noise. This prior gives the noise such a tie.
    readings = sum(np.isfinite(Y[first:last]).sum() for first, last in stretches(len(Y)))
    prior_weight = 1 / max(readings, 1) if np.ndim(given.disturbance) else 0

    def cost(logs: Array) -> float:
        if progress:
            progress(1)
        shortfalls = np.minimum(logs[: coordinates.noises], 0) / NOISE_SPREAD
        prior = prior_weight * float(shortfalls @ shortfalls) / 2
        try:
            return min(likelihood.cost(coordinates.levels(logs)) + prior, IMPOSSIBLE)
        except ValueError:
            return IMPOSSIBLE

    def left_out_error(logs: Array) -> float:
        try:
            return cast(Callable, likelihood.left_out_error)(coordinates.levels(logs))
        except ValueError:
            return np.inf

    quiet = np.append(np.zeros(coordinates.noises), np.full(coordinates.sources, QUIET_POWER))
    sources = range(coordinates.noises, len(quiet))
    best, highest = _valley(cost, quiet, sources, left_out_error if likelihood.left_out_error else None)
    bounds = [(LOWEST_NOISE_POWER, 8)] * coordinates.noises + [(LOWEST_POWER, top) for top in highest]
    options = {"eps": likelihood.nudge, "ftol": max(1e-5, likelihood.nudge**2 / 4), "maxfun": 40 * len(best)}
    descend = partial(minimize, cost, method="L-BFGS-B", bounds=bounds, options=options)
    found = descend(best)
    # The scans ran at a noise that may have been far too high, and a descent stalls on a nonlinear filter's rough cost.
    # So try each noise halfway back if it has run near its floor, and each source switched off.
    floored = [index for index in range(coordinates.noises) if found.x[index] < LOWEST_NOISE_POWER + 1]
    powers = dict.fromkeys(floored, LOWEST_NOISE_POWER / 2) | dict.fromkeys(sources, LOWEST_POWER)
    for index, power in powers.items():
        trial = np.where(np.arange(len(best)) == index, power, found.x)
        if cost(trial) < found.fun - SIGNIFICANT / max(readings, 1):
            found = descend(trial)
    return coordinates.levels(found.x)
