"""The least-squares search: its coordinates, its starts, and steps that leave the valid plants."""

import os
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import qmc

from ...common import Array
from ...plants import Plant
from .predictions import Predictions

REACH = np.log(1e6)  # how far a positive parameter may move from its guess
SCANNED = np.log(3.3)
ANCHOR = 0.01  # a pull towards the guess, so weak that it acts only where the log says nothing
EVALUATIONS = 80
FAINT = 0.02  # of the effect that sets a scale
LINGERING = 4.0
ROUGH_GAIN = 0.01  # of the cost; enough to tell the valleys apart


class Coordinates:
    """Zero at the guess. A parameter that must stay positive moves by factors, and any other by its own size."""

    def __init__(self, plant: Plant, names: list[str]) -> None:
        self.plant = plant
        self.names = names
        self.guess = np.array([plant.parameters[name] for name in names])
        self.logarithmic = np.array(
            [bool(value) and not plant.allows({name: -value}) for name, value in self.named(self.guess).items()]
        )
        self.scale = np.abs(self.guess)
        self.has_size = self.guess != 0

    def named(self, values: Array) -> dict[str, float]:
        return dict(zip(self.names, values.tolist(), strict=True))

    def values(self, x: Array) -> Array:
        return np.where(self.logarithmic, self.guess * np.exp(np.clip(x, -50, 50)), self.guess + self.scale * x)

    def slopes(self, x: Array) -> Array:
        return np.where(self.logarithmic, self.values(x), self.scale)

    def plant_at(self, x: Array) -> Plant:
        return self.plant.replace(parameters=self.named(self.values(x)))


@dataclass(frozen=True)
class Solution:
    x: Array
    cost: float
    jacobian: Array  # (scored reading, parameter), of the weighted residuals
    converged: bool


class Search:
    def __init__(
        self, coordinates: Coordinates, predictions: Predictions, noise: Array, tick: Callable[[], Any]
    ) -> None:
        self.coordinates = coordinates
        self.predictions = predictions
        self.noise = noise
        self._tick = tick
        self._step = predictions.nudge
        self._latest: tuple[bytes, Array] | None = None
        self.best: Array | None = None  # so far
        self._least = np.inf

    def predicted(self, x: Array) -> Array:
        """It raises ValueError if there is no such plant."""
        key = x.tobytes() + (self.noise / self.noise[0]).round(9).tobytes()
        if self._latest is None or self._latest[0] != key:
            with warnings.catch_warnings(action="ignore"):
                self._latest = key, self._predict(x)
        return self._latest[1]

    def _predict(self, x: Array) -> Array:
        self._tick()
        with np.errstate(all="ignore"):
            return self.predictions(self.coordinates.plant_at(x), self.noise)

    def adapt(self, x: Array) -> None:
        with warnings.catch_warnings(action="ignore"), suppress(ValueError):
            self.predictions.adapt(self.coordinates.plant_at(x))
        self._latest = None
        self._least = np.inf

    def reweight(self, noise: Array) -> None:
        self.noise = noise
        self._least = np.inf

    def residuals(self, x: Array, predict: Callable[[Array], Array] | None = None) -> Array:
        """Infinite where there is no such plant, which makes the optimiser take a shorter step."""
        signals = self.predictions.signals
        try:
            residuals = ((signals.readings - (predict or self.predicted)(x)) / self.noise)[signals.scored]
        except ValueError:  # NumPy's LinAlgError is one too
            residuals = np.full(signals.scored.sum(), np.inf)
        residuals = np.append(np.where(np.abs(residuals) < 1e100, residuals, np.inf), ANCHOR * x)
        if predict is None and (cost := float(residuals @ residuals)) < self._least:
            self.best = x
            self._least = cost
        return residuals

    def is_valid(self, x: Array) -> bool:
        return bool(np.isfinite(self.residuals(x)).all())

    def jacobian(self, x: Array) -> Array:
        here = self.residuals(x)

        def column(direction: Array) -> Array:
            for step in (self._step, -self._step):
                slope = (self.residuals(x + step * direction, self._predict) - here) / step
                if np.isfinite(slope).all():
                    return slope
            return 0 * here

        with warnings.catch_warnings(action="ignore"):
            if not self.predictions.suits_threads:
                return np.column_stack([column(direction) for direction in np.eye(len(x))])
            with ThreadPoolExecutor(os.cpu_count()) as pool:
                return np.column_stack(list(pool.map(column, np.eye(len(x)))))

    def find_scales(self) -> None:
        """A guess of zero has no size, and nor has one that is too small to matter.

        Theirs is the change that moves the prediction by a twentieth of its variation.
        """
        coordinates = self.coordinates
        origin = np.zeros(len(self.coordinates.names))
        here = self.residuals(origin)[: -len(origin)]

        def effect(index: int) -> float:
            moved = self.residuals(np.eye(len(origin))[index])[: -len(origin)] - here
            self._latest = None
            return float(np.sqrt(np.mean(moved**2)) / 0.05)

        for index in np.flatnonzero(~coordinates.logarithmic).tolist():
            guessed = coordinates.scale[index]
            if guessed and not effect(index) < FAINT:
                continue
            coordinates.scale[index] = guessed or 1e-18
            change = 0.0
            for _ in range(12):
                if 0.5 < (change := effect(index)) < 2:
                    coordinates.has_size[index] = False
                    break
                coordinates.scale[index] *= np.clip(1 / max(change, 1e-30), 0.03, 1e3)
            else:
                if guessed or not change > 1e-6:
                    coordinates.scale[index] = guessed or 1.0

    def descend(self, start: Array, evaluations: int = EVALUATIONS, least_gain: float = 0.0) -> Solution:
        """It stops at a step that lowers the cost by less than this share, or by far less than chance would."""
        negligible = (0.1 if self.predictions.is_costly else 0.01) / self.predictions.signals.scored.sum()
        reach = np.where(self.coordinates.logarithmic, REACH + 1e-6, np.inf)
        # From zero, SciPy's first trust region is one unit wide.
        found = least_squares(
            lambda shift: self.residuals(start + shift),
            0 * start,
            lambda shift: self.jacobian(start + shift),  # pyright: ignore[reportArgumentType]
            (np.minimum(-reach - start, -1e-3), np.maximum(reach - start, 1e-3)),
            ftol=max(negligible, least_gain),
            xtol=max(1e-8, self._step**2 * 10),
            max_nfev=evaluations,
        )
        return Solution(start + found.x, found.cost, found.jac[: -len(start)], found.status > 0)

    def explore(self, points: int, starts: int) -> Array:
        """Scan guesses up to 3.3 times off, descend a little from the best, and return the lowest end."""
        coordinates = self.coordinates
        spread = SCANNED * (2 * qmc.Sobol(len(coordinates.names), seed=0).random(points) - 1)  # pyright: ignore
        linear = np.where(coordinates.has_size, np.sign(coordinates.guess) * np.expm1(spread), 3 * spread)
        scan = np.vstack([0 * spread[0], np.where(coordinates.logarithmic, spread, linear)])
        costs = np.array([self._merit(x) for x in scan])
        best = [index for index in np.argsort(costs)[:starts] if np.isfinite(costs[index])]
        least_gain = ROUGH_GAIN * self.predictions.is_costly
        return min((self.descend(scan[index], 10, least_gain).x for index in best), key=self._merit)

    def _merit(self, x: Array) -> float:
        """A plant that never forgets its start can explain much by a far-fetched one, so it must fit far better."""
        return float(np.sum(self.residuals(x) ** 2)) * (1 + LINGERING * self.predictions.lingering)
