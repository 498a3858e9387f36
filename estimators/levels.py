"""The levels of the noise, the disturbance and the unknowns that make a record most likely."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ..common import Array

FEWEST_ROWS = 12
SEPARATE_LEVELS = 6  # more measurements than this keep their noise levels in proportion
QUIETEST = 1e-5  # noise, against a signal's own variation
WHOLE_ROWS, STRETCHES, STRETCH_ROWS = 1800, 3, 500
IMPOSSIBLE = 1e6
REJECTED = 5.4  # a fall in the log-likelihood: the test at 0.1%


class AllLevels(NamedTuple):
    """NaN marks one that is yet to be chosen."""

    noise: Array
    disturbance: float
    walks: Array  # of the unknowns


class Likelihood(NamedTuple):
    cost: Callable[[AllLevels], float]  # minus its logarithm, for each reading; it may raise ValueError
    disturbance: float  # about the level that moves a reading by its noise
    walks: Array  # likewise
    nudge: float = 1e-3  # of a level's logarithm, for the cost's slope


def stretches(rows: int) -> list[tuple[int, int]]:
    """Few enough rows to filter a hundred times, from all over a record."""
    if rows <= WHOLE_ROWS:
        return [(0, rows)]
    return [(first, first + STRETCH_ROWS) for first in np.linspace(0, rows - STRETCH_ROWS, STRETCHES).astype(int)]


def disturbance_unit(outputs: Array, spread: Array, least: float) -> float:
    """The disturbance that moves one of the whitened `outputs` by 1 in a step."""
    return float(max(np.einsum("ij,jk,ik->i", outputs, spread, outputs).max(), least)) ** -0.5


def _roughness(readings: Array) -> tuple[float, float]:
    """A first guess at the noise, from second differences, and the least that it may be."""
    known = readings[~np.isnan(readings)]
    least = QUIETEST * (known.std() or np.abs(known).max() or 1.0)
    return max(float(np.sqrt(np.mean(np.diff(known[:50_000], 2) ** 2) / 6)), 3 * least), least


def most_likely(Y: Array, given: AllLevels, likelihood_at: Callable[[Array], Likelihood]) -> AllLevels:
    """`likelihood_at` takes a first guess at the noise."""
    free_noise, free_walks = np.isnan(given.noise), np.isnan(given.walks)
    if np.isnan(given.disturbance) and (given.walks != 0).sum() >= len(given.noise):
        # The unknowns can explain every reading, so a disturbance beside them would only take a share by chance.
        given = given._replace(disturbance=0.0)
    free_disturbance = bool(np.isnan(given.disturbance))
    if not (free_noise.any() or free_walks.any() or free_disturbance):
        return given
    if not Y.shape[1] or (~np.isnan(Y)).sum(axis=0).min() < FEWEST_ROWS:
        raise ValueError(
            f"A measurement has fewer than {FEWEST_ROWS} readings, too few to choose the noise levels from; give "
            "--noise and --disturbance, and a level for each unknown."
        )
    rough, least = np.array([_roughness(readings) for readings in Y.T]).T
    noise = np.where(free_noise, rough, given.noise)
    likelihood = likelihood_at(noise)
    groups = np.eye(len(noise))[free_noise] if free_noise.sum() <= SEPARATE_LEVELS else 1.0 * free_noise[None]

    def levels(logs: Array) -> AllLevels:
        of_noise, of_walks, of_disturbance = np.split(logs, [len(groups), len(groups) + free_walks.sum()])
        walks = given.walks.copy()
        walks[free_walks] = likelihood.walks[free_walks] * np.exp(of_walks)
        return AllLevels(
            np.where(free_noise, np.maximum(noise * np.exp(of_noise @ groups), least), noise),
            likelihood.disturbance * float(np.exp(of_disturbance[0])) if free_disturbance else given.disturbance,
            walks,
        )

    def cost(logs: Array) -> float:
        try:
            return min(likelihood.cost(levels(logs)), IMPOSSIBLE)
        except ValueError:
            return IMPOSSIBLE

    sources = int(free_walks.sum()) + free_disturbance
    best = np.append(np.zeros(len(groups)), np.full(sources, -5.0))
    for index in range(len(groups), len(best)):
        best = min((np.where(np.arange(len(best)) == index, power, best) for power in range(-9, 6, 2)), key=cost)
    bounds = [(-5, 8)] * len(groups) + [(-12, 9)] * sources
    options = {"eps": likelihood.nudge, "ftol": max(1e-5, likelihood.nudge**2 / 4), "maxfun": 40 * len(best)}
    found = minimize(cost, best, method="L-BFGS-B", bounds=bounds, options=options)
    best = found.x
    # Real unknowns are smoother than a random walk, whose likeliest level then lets too much noise through (Wahba,
    # 1985). So take the lowest that the record does not reject. On a long record that is hardly lower.
    limit = found.fun + REJECTED / sum(np.isfinite(Y[first:last]).sum() for first, last in stretches(len(Y)))
    of_walks = np.isin(np.arange(len(best)), len(groups) + np.arange(free_walks.sum()))
    for lowering in (0.4, 0.2, 0.1, 0.05) if free_walks.any() else ():
        if cost(best - lowering * of_walks) <= limit:
            best = best - lowering * of_walks
    return levels(best)
