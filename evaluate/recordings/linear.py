"""The mean profile, straight lines and a ridge regression: each fitted on training, and tuned on validation."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from ...common import Array
from ...models.base import Arrays
from ...models.records.plant_operator import known_mean
from ...numerics.interpolation import straight_lines
from ...numerics.ridge import ridge_path
from ...plants import Plant
from ...plants.parts.arguments import INPUT
from ..searches import descend
from .signals import Signals, held, joined

Error = Callable[[Array], float]  # of estimates of the validation sample
PATIENCES = (0, *(2**power for power in range(20)))
RATES = tuple(0.75**power for power in range(60))
LAGS = (1, 2, 3, 5, 8, 12, 18, 27, 40, 60, 90, 135, 200, 300)
SLOW_RATES = (1 / 8, 1 / 32, 1 / 128)
PENALTIES = 10.0 ** np.arange(-11, 3.1, 0.5)  # for each row: from no effect at all, to the mean profile
MOST_FEATURES = 800
MOST_WEIGHTS = 1_000_000
WORTH_A_MOVE = 1e-3


def moving_average(values: Array, rate: float) -> Array:
    first = values[:, :1]
    return first + lfilter([rate], [1, rate - 1], values - first, axis=1)


def mean_profile(plant: Plant, x: Array, train: Arrays) -> Array:
    """Straight lines reach the positions that the training recordings do not hold."""
    profile = known_mean(train["state"])
    is_known = np.sum(~np.isnan(train["state"]), axis=(0, 1)) > 0
    for group in plant.state_groups(len(x))[: len(plant.fields)]:
        if (own := is_known[group]).any():
            profile[group] = np.interp(x, x[own], profile[group][own])
    return profile


class LineSettings(NamedTuple):
    patience: int = 0  # the samples for which a lost reading is held
    rate: float = 1.0  # of a moving average of the estimate


class StraightLines:
    """Between the sensors of each field, and the ends that an equation sets. With neither, it is the mean profile."""

    def __init__(self, signals: Signals, equation: Plant | None, x: Array, profile: Array) -> None:
        self._signals = signals
        self._equation = equation
        self._x = x
        self._profile = profile
        self.settings = LineSettings()

    def tune(self, validation: Arrays, error: Error) -> None:
        def error_of(settings: LineSettings) -> float:
            self.settings = settings
            return error(self.estimate(validation))

        self.settings = descend(error_of, LineSettings(), {"patience": PATIENCES, "rate": RATES}, WORTH_A_MOVE)

    def _ends(self, field: int, arrays: Arrays) -> dict[float, Array]:
        if self._equation is None or field >= len(self._equation.fields):
            return {}
        known = {INPUT + name: arrays["U"][..., index] for index, name in enumerate(self._signals.plant.inputs)}
        known |= self._equation.resolver.values
        laws = {end: term.expression for end, term in self._equation.system.fields[field].ends.items()}
        return {end: law.evaluate(known) + 0 * arrays["t"] for end, law in laws.items() if law.names <= known.keys()}

    def estimate(self, arrays: Arrays) -> Array:
        signals = self._signals
        plant = signals.plant
        readings = held(arrays["Y"], self.settings.patience)
        found = np.tile(self._profile, (*arrays["t"].shape, 1))
        names = (*plant.fields, *plant.lumps)
        for index, (name, group) in enumerate(zip(names, plant.state_groups(len(self._x)), strict=True)):
            own = signals.quantities == name
            ends = self._ends(index, arrays)
            positions = np.append(signals.positions[own], list(ends))
            if len(positions):
                values = np.concatenate([readings[..., own], *(each[..., None] for each in ends.values())], axis=-1)
                weights = straight_lines(positions, self._x[: group.stop - group.start], signals.period)
                lines = held(joined(values, positions, signals.period), np.inf) @ weights.T
                found[..., group] = np.where(np.isnan(lines), found[..., group], lines)
        return moving_average(found, self.settings.rate)


class RidgeSettings(NamedTuple):
    lags: int = 5  # the latest samples that it reads
    slow: bool = False  # whether it also reads three slow moving averages
    patience: int = 1
    penalty: float = 0.0


class Ridge:
    """From the recent readings and inputs, to the state at each position."""

    def __init__(self, signals: Signals, profile: Array) -> None:
        self._signals = signals
        self._profile = profile
        self.settings = RidgeSettings()
        self._weights = np.zeros(0)

    def _features(self, arrays: Arrays, settings: RidgeSettings) -> Callable[[np.ndarray, np.ndarray], Array]:
        """A function of records and samples, since the features of them all might not fit in memory."""
        signals = self._signals.filled(arrays, settings.patience)
        averages = [moving_average(signals, rate) for rate in SLOW_RATES if settings.slow]

        def features(records: np.ndarray, samples: np.ndarray) -> Array:
            recent = [signals[records, np.maximum(samples - lag, 0)] for lag in range(settings.lags)]
            slow = [each[records, samples] for each in averages]
            return np.column_stack([*recent, *slow, np.ones(len(records))])

        return features

    def tune(self, train: Arrays, validation: Arrays, error: Error) -> None:
        fitted, scored = (np.nonzero(~np.isnan(each["state"]).all(axis=-1)) for each in (train, validation))
        targets = train["state"][fitted] - self._profile
        found = np.zeros(validation["state"].shape)

        @cache
        def fit(settings: RidgeSettings) -> tuple[float, float, Array]:
            path = ridge_path(self._features(train, settings)(*fitted), targets, PENALTIES * len(targets))
            features = self._features(validation, settings)(*scored)
            errors = []
            for weights in path:
                found[scored] = self._profile + features @ weights
                errors.append(error(found))
            best = int(np.argmin(errors))
            return errors[best], float(PENALTIES[best]), path[best].copy()

        most = min(MOST_FEATURES, MOST_WEIGHTS // len(self._profile)) // len(self._signals.centre)
        lags = [each for each in LAGS if each <= max(most, 1)]
        first = RidgeSettings(lags=min(RidgeSettings().lags, lags[-1]))
        options = {"slow": (False, True), "lags": lags, "patience": PATIENCES}
        best = descend(lambda settings: fit(settings)[0], first, options, WORTH_A_MOVE)
        _, penalty, self._weights = fit(best)
        self.settings = best._replace(penalty=penalty)

    def estimate(self, arrays: Arrays) -> Array:
        features = self._features(arrays, self.settings)
        records, samples = np.indices(arrays["t"].shape).reshape(2, -1)
        parts = np.array_split(np.arange(len(records)), len(records) // 10_000 + 1)
        found = np.concatenate([features(records[part], samples[part]) @ self._weights for part in parts])
        return self._profile + found.reshape(arrays["state"].shape)
