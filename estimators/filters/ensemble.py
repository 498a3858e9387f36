"""The ensemble Kalman filter."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from ...common import Array, checks
from ...plants import Plant
from ..gate import is_skipped, runs_after
from ..least_squares import Level, Noise
from ..recursion import Recursion
from .base import PlantFilter
from .sampling import MOST_SEED, Ensemble, SamplingRecursion, kalman_update

MOST_MEMBERS = 1_000_000


class EnsembleFilter(PlantFilter):
    """The ensemble Kalman filter of Evensen (1994), with the square-root update of Whitaker and Hamill (2002).

    Each member is a simulation of the plant, with its own disturbance and its own jumps, so no Jacobian is needed. The
    update is still that of one Gaussian, so the filter cannot follow two different states that give the same readings.
    A member that blows up is replaced by a copy of another, and a warning counts them. It does not smooth or export.
    The arguments that are not listed here are those of `KalmanFilter`.

    Args:
        members: the size of the ensemble, from 1 to 1,000,000.
        seed: the random seed. The same seed gives the same estimates, also in a stream that is resumed.
        inflation: a factor on the members' spread before each update, at least 1.
    """

    _has_gate = True

    def __init__(
        self,
        plant: Plant,
        step: float | str | None = None,
        *,
        noise: Noise | None = None,
        disturbance: Level | None = None,
        correlation: float | None = None,
        jumps: Mapping[str, float | str] | None = None,
        spikes: Mapping[str, Any] | None = None,
        inputs: str | None = None,
        doubt: Level | None = None,
        prior: ArrayLike | None = None,
        points: int = 65,
        nodes: int | None = None,
        reject: float | None = None,
        burst: int | None = None,
        members: int = 100,
        seed: int = 0,
        inflation: float = 1.0,
    ) -> None:
        self.members = checks.count("members", members, 1, MOST_MEMBERS)
        self.seed = checks.count("seed", seed, 0, MOST_SEED)
        self.inflation = checks.number("inflation", inflation)
        if self.inflation < 1:
            raise ValueError(f"inflation is a factor on the members' spread, at least 1; got {inflation:g}. Try 1.02.")
        super().__init__(
            plant,
            step,
            noise=noise,
            disturbance=disturbance,
            correlation=correlation,
            jumps=jumps,
            spikes=spikes,
            inputs=inputs,
            doubt=doubt,
            prior=prior,
            points=points,
            nodes=nodes,
            reject=reject,
            burst=burst,
            members=self.members,
            seed=self.seed,
            inflation=self.inflation,
        )
        self._require_room("members", self.members, self._size)

    def _own_recursion(self) -> Recursion:
        return _EnsembleRecursion(self)


class _EnsembleRecursion(SamplingRecursion):
    def __init__(self, settings: EnsembleFilter) -> None:
        super().__init__(settings.gaussian, settings.assumptions, settings.members, settings.seed)
        self._inflation = settings.inflation
        self._reject = settings.reject
        self._burst = settings.gaussian.burst

    def _corrected(self, state: Ensemble, expected: Array, readings: Array, rng: Generator) -> Ensemble:
        runs = state.runs
        if self._reject:
            stds = np.hypot(self._inflation * expected.std(axis=0), self._noise)
            runs = runs_after(runs, (readings - expected.mean(axis=0)) / stds, self._reject, self._burst)
        skipped = is_skipped(runs, self._burst)
        readings = np.where(skipped, np.nan, readings)
        members = kalman_update(state.members, expected, readings, self._noise, self._inflation)
        return replace(state, members=members, runs=runs, is_skipped=skipped)
