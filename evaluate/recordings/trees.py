"""Gradient-boosted trees on the recent readings: one model for all the positions of a field, as the network is."""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ...common import Array
from ...models.base import Arrays
from ..searches import descend
from .linear import Ridge, StraightLines
from .signals import Signals

NEIGHBOURS = 2  # sensors on each side
LAGS = (1, 2, 4, 8, 16, 32, 64)
LEAVES = tuple(2**power for power in range(1, 13))
MOST_TREES = 2000  # it stops long before, once the validation error no longer falls
WORTH_A_MOVE = 0.005
CHUNK_VALUES = 4_000_000


class TreeSettings(NamedTuple):
    corrects: str  # the rival whose errors the trees learn
    lags: int = 4
    leaves: int = 16


class _Group(NamedTuple):
    """A field or a lump. The arrays are (position, neighbour)."""

    columns: slice
    x: Array
    sensors: np.ndarray
    distances: Array
    is_alike: np.ndarray  # whether that sensor reads the same quantity


class BoostedTrees:
    def __init__(self, signals: Signals, x: Array, bases: Mapping[str, StraightLines | Ridge], seed: int) -> None:
        plant = signals.plant
        self._signals = signals
        self._bases = bases
        self._seed = seed
        is_placed = ~np.isin(signals.quantities, plant.lumps)
        self._everywhere = np.flatnonzero(np.append(~is_placed, np.ones(len(plant.inputs), bool)))
        placed = np.flatnonzero(is_placed)[np.argsort(signals.positions[is_placed])]
        self._groups = []
        for name, columns in zip((*plant.fields, *plant.lumps), plant.state_groups(len(x)), strict=True):
            own = x[: columns.stop - columns.start]
            places = np.searchsorted(signals.positions[placed], own)[:, None] + np.arange(-NEIGHBOURS, NEIGHBOURS)
            if name in plant.lumps or len(placed) <= 2 * NEIGHBOURS:
                places = np.tile(np.arange(len(placed)), (len(own), 1))
            sensors = placed[places % len(placed) if plant.is_periodic else places.clip(0, len(placed) - 1)]
            distances = signals.positions[sensors] - own[:, None]
            if signals.period:
                distances = (distances + signals.period / 2) % signals.period - signals.period / 2
            self._groups.append(_Group(columns, own, sensors, distances, signals.quantities[sensors] == name))
        self.settings = TreeSettings(next(iter(bases)))
        self._models: list[Any] = []

    def _readings(self, arrays: Arrays) -> Array:
        return self._signals.centre + self._signals.scale * self._signals.filled(arrays, patience=1)

    def _features(self, group: _Group, readings: Array, base: Array, lags: int, *where: np.ndarray) -> Array:
        """At these records, samples and positions. Trees cannot subtract, so they get differences from the `base`."""
        records, samples, places = where
        guess = base[records, samples, group.columns.start + places]
        parts = [guess, group.x[places], group.distances[places]]
        for lag in range(lags):
            earlier = np.maximum(samples - lag, 0)[:, None]
            near = readings[records[:, None], earlier, group.sensors[places]]
            parts.append(near - group.is_alike[places] * guess[:, None])
            parts.append(readings[records[:, None], earlier, self._everywhere])
        return np.column_stack(parts)

    def tune(self, train: Arrays, validation: Arrays, pairs: int) -> None:
        """On so many values of each field, drawn at random."""
        from sklearn.ensemble import HistGradientBoostingRegressor  # slow to import, and only this needs it

        rng = np.random.default_rng(self._seed)
        splits = (train, validation)
        readings = [self._readings(each) for each in splits]
        bases = {name: [base.estimate(each) for each in splits] for name, base in self._bases.items()}

        def drawn(state: Array, most: int) -> tuple[np.ndarray, ...]:
            known = np.flatnonzero(~np.isnan(state))
            return np.unravel_index(np.sort(rng.choice(known, min(most, len(known)), replace=False)), state.shape)

        chosen = [[drawn(each["state"][..., group.columns], pairs) for each in splits] for group in self._groups]

        @cache
        def fit(settings: TreeSettings) -> tuple[float, list[Any]]:
            logarithms = 0.0
            models = []
            for group, wheres in zip(self._groups, chosen, strict=True):
                examples = []
                for arrays, own, base, where in zip(splits, readings, bases[settings.corrects], wheres, strict=True):
                    errors = arrays["state"][..., group.columns][where] - base[..., group.columns][where]
                    examples.append((self._features(group, own, base, settings.lags, *where), errors))
                (X, y), (X_val, y_val) = examples if len(examples[1][1]) else [examples[0]] * 2
                unit = y.std() or 1.0
                model = HistGradientBoostingRegressor(
                    max_iter=MOST_TREES, max_leaf_nodes=settings.leaves, random_state=0
                )
                model.set_params(early_stopping=True).fit(X, y / unit, X_val=X_val, y_val=y_val / unit)
                # It has gone a few trees past its best, and may never have gained at all.
                best = int(np.argmax(model.validation_score_))
                if best:
                    model.set_params(max_iter=best, early_stopping=False).fit(X, y / unit)
                errors = y_val - unit * model.predict(X_val) if best else y_val
                logarithms += np.log(np.mean(errors**2) + 1e-300) / 2
                models.append((model, unit) if best else None)
            return float(np.exp(logarithms / len(models))), models

        options = {"corrects": list(self._bases), "lags": LAGS, "leaves": LEAVES}
        self.settings = descend(lambda settings: fit(settings)[0], self.settings, options, WORTH_A_MOVE)
        self._models = fit(self.settings)[1]

    def estimate(self, arrays: Arrays) -> Array:
        """Only where the state is known."""
        base = self._bases[self.settings.corrects].estimate(arrays)
        readings = self._readings(arrays)
        found = base.copy()
        for group, fitted in zip(self._groups, self._models, strict=True):
            if fitted is None:
                continue
            model, unit = fitted
            shape = base[..., group.columns].shape
            known = np.flatnonzero(~np.isnan(arrays["state"][..., group.columns]))
            chunk = CHUNK_VALUES // model.n_features_in_
            for first in range(0, len(known), chunk):
                where = np.unravel_index(known[first : first + chunk], shape)
                features = self._features(group, readings, base, self.settings.lags, *where)
                found[..., group.columns][where] += unit * model.predict(features)
        return found
