"""What a plant predicts for a stretch of a log, from its stated start or a fitted one."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import qr

from ...common import Array
from ...plants import Plant, StateSpace

# In the first rows, a fitted start is too smooth to follow a flux, and a window's stencils reach before the record.
SKIPPED_ROWS = 2
SKIPPED_BY_FLEX = 12


@dataclass(frozen=True)
class Signals:
    """At a log's own times. NaN marks a gap. Separate runs follow each other, and `breaks` are their first rows."""

    times: Array
    readings: Array  # (row, measurement)
    inputs: Array  # (row, input), with no gaps
    step: float
    skipped: int = SKIPPED_ROWS
    breaks: tuple[int, ...] = ()

    def part(self, first: int, last: int) -> "Signals":
        rows = slice(first, last)
        breaks = tuple(row - first for row in self.breaks if first < row < last)
        return replace(
            self, times=self.times[rows], readings=self.readings[rows], inputs=self.inputs[rows], breaks=breaks
        )

    def runs(self) -> list["Signals"]:
        return [self.part(first, last) for first, last in pairwise([0, *self.breaks, len(self.times)])]

    @cached_property
    def elapsed(self) -> Array:
        return self.times - self.times[0]

    @cached_property
    def scored(self) -> np.ndarray:
        scored = ~np.isnan(self.readings)
        for first in (0, *self.breaks):
            scored[first : first + self.skipped] = False
        return scored


class Predictions(ABC):
    """
    Attributes:
        nudge: of a coordinate, for the predictions' slopes.
        retunings: how often a search may `adapt` anew where it has ended, and go on.
        uses_readings: whether the latest prediction had a gain.
        lingering: what was left of its start after half the stretch.
    """

    nudge = 1e-4
    uses_readings = False
    lingering = 0.0
    retunings = 0
    is_costly = suits_threads = False

    def __init__(self, signals: Signals, between: str) -> None:
        self.signals = signals
        self.between = between
        self._start_problem: tuple[Array, Array, float] | None = None

    @property
    def runs(self) -> list["Predictions"]:
        return [self]

    @abstractmethod
    def __call__(self, plant: Plant, noise: Array) -> Array:
        """(row, measurement). `noise` weighs the measurements."""

    def adapt(self, plant: Plant) -> None:  # noqa: B027
        """Settle for this plant whatever must then stay fixed, if the predictions are to be smooth in it."""

    def stated_start(self, plant: Plant, form: StateSpace) -> Array | None:
        """It holds at the log's first row, and so not for a later window."""
        signals = self.signals
        return plant.stated_start(form.x, signals.readings, signals.inputs[0], form) if signals.times[0] == 0 else None

    def with_fitted_start(self, predicted: Array, starts: Array, noise: Array, level: float | None) -> Array:
        """`starts` (row, measurement, shape) are the responses to Legendre polynomials that are added to `level`."""
        scored = self.signals.scored[: len(starts)]
        early = slice(len(starts))
        design = (starts / noise[:, None])[scored]
        residuals = ((self.signals.readings[early] - predicted[early]) / noise)[scored]
        self._start_problem = None if level is None else (design, residuals, level)
        # Unlike a cut-off, a ridge keeps the residuals smooth in the plant.
        ridge = (1e-6 * np.linalg.norm(design) + 1e-150) * np.eye(design.shape[1], design.shape[1] + 1)
        ridge[0, 0] *= 1e-4  # the level goes nearly free, or the fit would depend on where the scale has its zero
        stacked = np.vstack([np.column_stack([design, residuals]), ridge])
        triangle = np.asarray(qr(stacked, mode="r", check_finite=False)[0])
        predicted[early] += starts @ np.linalg.solve(triangle[: len(ridge), :-1], triangle[: len(ridge), -1])
        return predicted

    def least_start(self, usual: float, size: float) -> Array | None:
        """The latest fitted start, with what the readings do not insist on drawn to within `size` of `usual`."""
        if self._start_problem is None:
            return None
        design, residuals, level = self._start_problem
        centre = (usual - level) * np.eye(design.shape[1])[0]
        information = design.T @ design + np.eye(len(centre)) / size**2
        weights = centre + np.linalg.lstsq(information, design.T @ (residuals - design @ centre))[0]
        return level + legendre.legval(np.linspace(-1, 1, 33), weights)


class SeparateRuns(Predictions):
    """Each has a predictor, and so a start, of its own."""

    def __init__(self, signals: Signals, runs: list[Predictions]) -> None:
        super().__init__(signals, runs[0].between)
        self._runs = runs
        self.nudge = runs[0].nudge
        self.retunings = runs[0].retunings
        self.is_costly = runs[0].is_costly
        self.suits_threads = all(each.suits_threads for each in runs)

    @property
    def runs(self) -> list[Predictions]:
        return self._runs

    def adapt(self, plant: Plant) -> None:
        for each in self._runs:
            each.adapt(plant)

    def __call__(self, plant: Plant, noise: Array) -> Array:
        predicted = np.vstack([each(plant, noise) for each in self._runs])
        self.lingering = max(each.lingering for each in self._runs)
        return predicted
