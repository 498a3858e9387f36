"""The readings as the plain rivals take them: with no gaps. Arrays are (record, sample, signal)."""

import numpy as np

from ...common import Array
from ...models.base import Arrays
from ...models.records.plant_operator import known_mean
from ...plants import Plant


def held(readings: Array, patience: float) -> Array:
    """A lost reading repeats the one before it, for so many samples."""
    rows = np.arange(readings.shape[1])[:, None]
    latest = np.maximum.accumulate(np.where(np.isnan(readings), 0, rows), axis=1)
    return np.where(rows - latest <= patience, np.take_along_axis(readings, latest, axis=1), np.nan)


def joined(readings: Array, positions: Array, period: float | None) -> Array:
    """A lost reading lies on the straight line between its nearest neighbours that have one."""
    order = np.argsort(positions)
    values = readings[..., order]
    x = positions[order]
    if period:
        values = np.tile(values, 3)
        x = np.concatenate([x - period, x, x + period])
    places = np.arange(len(x))
    before = np.maximum.accumulate(np.where(np.isnan(values), -1, places), axis=-1)
    after = np.minimum.accumulate(np.where(np.isnan(values), len(x), places)[..., ::-1], axis=-1)[..., ::-1]
    before = np.where(before < 0, after, before).clip(0, len(x) - 1)
    after = np.where(after == len(x), before, after)
    share = (x - x[before]) / np.maximum(x[after] - x[before], 1e-300) * (x[after] > x[before])
    lines = (1 - share) * np.take_along_axis(values, before, -1) + share * np.take_along_axis(values, after, -1)
    return lines[..., (len(order) if period else 0) + np.argsort(order)]


class Signals:
    """Scaled by the training recordings. The sensors of one quantity share a scale."""

    def __init__(self, plant: Plant, train: Arrays) -> None:
        self.plant = plant
        self.period = plant.length if plant.is_periodic else None
        self.positions = np.array([reading.position for reading in plant.measurements.values()], float)
        self.quantities = np.array([plant.quantity_of(name) for name in plant.measurements], object)
        both = np.concatenate([train["Y"], train["U"]], axis=-1)
        self.centre = known_mean(both)
        variances = known_mean((both - self.centre) ** 2)
        for own in self._kinds():
            variances[own] = variances[own].mean()
        self.scale = np.where(variances > 0, np.sqrt(variances), 1)

    def _kinds(self) -> list[np.ndarray]:
        return [np.flatnonzero(self.quantities == quantity) for quantity in dict.fromkeys(self.quantities)]

    def filled(self, arrays: Arrays, patience: float) -> Array:
        """The readings and then the inputs. Once `patience` has run out, a lost reading follows its neighbours."""
        signals = held((np.concatenate([arrays["Y"], arrays["U"]], axis=-1) - self.centre) / self.scale, patience)
        for own in self._kinds():
            signals[..., own] = joined(signals[..., own], self.positions[own], self.period)
        return np.nan_to_num(held(signals, np.inf))
