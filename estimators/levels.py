"""The levels of the noise, the disturbance, the unknowns and the bias; and what the readings alone say of the noise."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..common import Array
from ..numerics.scoring import Misfit
from ..plants import Plant
from .bias import BiasLevels

QUIETEST = 1e-5  # noise, against a signal's own variation
STRETCH_ROWS = 450
STRETCH_PLACES = (0.0, 0.236, 0.618, 0.854)  # multiples of the golden ratio, modulo 1
SETTLING_PARTS = 10  # the first of so many is not scored at a sensor that is left out
FEWEST_VALUES = 5  # different ones, that show a logger's rounding
EXAMINED_READINGS = 50_000


class AllLevels(NamedTuple):
    """NaN marks one that is yet to be chosen."""

    noise: Array
    disturbance: Any  # a number; for a coupled plant, an array by field and lump
    walks: Array  # of the unknowns
    correlation: float = 1.0
    bias: BiasLevels | None = None

    def parts(self) -> list[Array]:
        bias = self.bias or BiasLevels(np.zeros(np.size(self.disturbance)), 1.0, 1.0)
        parts = self.noise, self.walks, self.disturbance, self.correlation, *bias
        return [np.array(each, float, ndmin=1) for each in parts]

    @property
    def has_free(self) -> bool:
        return any(np.isnan(each).any() for each in self.parts())


class Likelihood(NamedTuple):
    """Its functions may raise ValueError. A misfit's residuals are (row, measurement), flat, and 0 in the gaps."""

    misfit: Callable[[AllLevels], Misfit]
    disturbance: Any  # about the level that moves a reading by its noise
    walks: Array  # likewise
    left_out_errors: Callable[[AllLevels], Array] | None = None  # RMS, of each measurement predicted from the others
    about: Callable[[AllLevels], "Likelihood"] | None = None  # if it is a linearisation: one that suits these levels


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


def settled_rms(parts: Sequence[Array]) -> float:
    """Of the residuals in some parts of a record, without each part's beginning. A gap counts as 0."""
    settled = np.concatenate([each[len(each) // SETTLING_PARTS :] for each in parts])
    return float(np.sqrt(np.mean(np.nan_to_num(settled) ** 2)))


def neighbour_correlation(innovations: Array) -> float:
    """Of each row with the next. It is about 0 if the model is right."""
    return float(np.vdot(innovations[1:], innovations[:-1]) / (np.vdot(innovations, innovations) + 1e-300))


def _resolution(values: Array) -> float:
    """The step to which these sorted, different values were rounded; 0 if they show none."""
    gaps = np.diff(values)
    if len(gaps) >= FEWEST_VALUES - 1:
        step = np.median(gaps[gaps < 1.5 * gaps.min()])
        multiples = gaps / step
        if np.mean(multiples < 1.5) > 0.25 and np.mean(np.abs(multiples - multiples.round()) < 0.15) > 0.95:
            return float(step)
    for step in 10.0 ** np.arange(0, -9, -1):
        if np.allclose(values / step, np.round(values / step), rtol=1e-7, atol=1e-6):
            return float(step)
    return 0.0


def rounding_noise(plant: Plant, Y: Array) -> Array:
    """For each measurement, the standard deviation of its logger's rounding: the step over √12.

    A sensor that hardly moves does not show its step, so it takes the finest of those that read the same quantity.
    """
    values = [np.unique(each[~np.isnan(each)][:EXAMINED_READINGS]) for each in Y.T]
    steps = np.array([_resolution(each) for each in values])
    is_shown = np.array([len(each) >= FEWEST_VALUES for each in values], bool)
    quantities = np.array([each.quantity for each in plant.measurements.values()])
    for index in np.flatnonzero(~is_shown):
        alike = steps[is_shown & (quantities == quantities[index])]
        own = steps[index] if steps[index] < 1 else 0.0  # a few whole numbers may well be exact
        steps[index] = alike.min() if len(alike) else own
    return steps / 12**0.5


def first_noise(plant: Plant, Y: Array) -> tuple[Array, Array]:
    """For each measurement: a first guess at its noise, from second differences, and the least that it may be."""
    known = [each[~np.isnan(each)] for each in Y.T]
    quietest = QUIETEST * np.array([each.std() or np.abs(each).max() or 1.0 for each in known])
    rounding = rounding_noise(plant, Y)
    rough = np.array([white_noise(each[:EXAMINED_READINGS]) for each in known])
    return np.max([rough, 3 * quietest, rounding], axis=0), np.maximum(quietest, rounding)
