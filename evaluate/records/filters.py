"""The estimators that need no training, each told the plant, its conditions, and how the training records start."""

from typing import Any, NamedTuple

import numpy as np

from ...common import Array
from ...data_gen import RecordSettings
from ...estimators import EnsembleFilter, KalmanFilter, MixtureFilter, NonlinearMHE, ParticleFilter
from ...estimators.filters.assumptions import read_assumptions
from ...estimators.named import NamedEstimator
from ...models.base import Arrays
from ...plants import Plant
from ...plants.parts.faults import without_repeats

MHE, EKF, ENSEMBLE, SIMULATION = "NonlinearMHE", "EKF", "ensemble filter", "plain simulation"
MIXTURE = "mixture filter"
OPTIMAL, PARTICLES = "OptimalMHE", "particle filter"  # for a linear plant; and where they are asked for
MEAN_PROFILE = "mean profile"  # of the training records: it reads no sensor and no input
TRIED = (MHE, EKF, MIXTURE, ENSEMBLE, PARTICLES, SIMULATION, OPTIMAL, MEAN_PROFILE)
MEMBERS = 100
NEAREST_SHARE = 0.25  # of the training records, whose starts the particles take


class Tuning(NamedTuple):
    """What validation plants choose for a filter."""

    noise: float = 1.0  # a factor on the true one, which also covers what the coarse grid gets wrong in a reading
    disturbance: float = 1.0  # a factor on the true one
    walk: float = 1.0  # a factor on the level of the random walk that stands for an unknown's jumps
    smooth_jumps: bool = False  # whether an ensemble's members take that walk, or really jump
    reject: float | None = None  # the gate against spikes
    burst: int = 4  # the most readings in a row that it skips
    inflation: float = 1.0  # of an ensemble's spread
    jitter: float = 0.0  # of resampled particles
    hypotheses: int = 8


class StartPrior:
    """The first state, by regression on the first inputs and the shown parameters; and what that leaves unexplained."""

    def __init__(self, settings: RecordSettings, train: Arrays) -> None:
        plant = settings.family()
        self._is_shown = [name not in plant.unknown for name in plant.require_conditions().parameters]
        known = self._known(train["plant"], train["U"][:, 0])
        first = np.hstack([train["state"][:, 0], train["unknown"][:, 0]])
        self._centre = known.mean(axis=0)
        self._scale = known.std(axis=0) + 1e-300
        self._mean = first.mean(axis=0)
        self._weights = np.linalg.lstsq((known - self._centre) / self._scale, first - self._mean)[0]
        self._records = known
        self._residuals = first - self.mean(train["plant"], train["U"][:, 0])

    def _known(self, parameters: Array, inputs: Array) -> Array:
        return np.concatenate([parameters[..., self._is_shown], inputs], axis=-1)

    def mean(self, parameters: Array, inputs: Array) -> Array:
        return self._mean + (self._known(parameters, inputs) - self._centre) / self._scale @ self._weights

    def examples(self, parameters: Array, inputs: Array, share: float = 1.0) -> Array:
        """First states for a plant like this, from that share of the training records which are most like it."""
        distances = np.linalg.norm((self._records - self._known(parameters, inputs)) / self._scale, axis=1)
        nearest = np.argsort(distances, kind="stable")[: max(round(share * len(distances)), 2)]
        return self.mean(parameters, inputs) + self._residuals[nearest]


class Estimates(NamedTuple):
    values: Array  # (..., sample, point)
    std: Array


def _with_walks(plant: Plant, factor: float) -> Plant:
    """Each unknown's jumps become a random walk that gains variance as fast, times this factor."""
    walks = read_assumptions(plant, {}).equivalent_walks(factor)
    return plant.replace(unknown=dict(zip(plant.unknown, walks.tolist(), strict=True))) if plant.unknown else plant


def build_rival(name: str, plant: Plant, settings: RecordSettings, tuning: Tuning, **arguments: Any) -> NamedEstimator:
    """On the grid of the training records; but a linear plant has its exact form, except for the EKF and the MHE."""
    conditions = plant.require_conditions()
    disturbance = tuning.disturbance * plant.by_group(conditions.disturbance)
    arguments |= {
        "points": settings.points,
        "noise": {sensor: tuning.noise * level for sensor, level in conditions.noise.items()},
        "disturbance": dict(zip((*plant.fields, *plant.lumps), disturbance.tolist(), strict=True)),
        "correlation": conditions.correlation,
    }
    if plant.needs_nonlinear or name in (EKF, MHE):
        arguments["nodes"] = settings.nodes
    if name == MIXTURE:
        return MixtureFilter(plant, hypotheses=tuning.hypotheses, **arguments)
    if name == PARTICLES:
        return ParticleFilter(plant, jitter=tuning.jitter, **arguments)
    if tuning.reject:
        arguments |= {"reject": tuning.reject, "burst": tuning.burst}
    if name == MHE:
        return NonlinearMHE(
            _with_walks(plant, tuning.walk),
            conditions.horizon,
            samples=conditions.samples,
            inputs=conditions.between,
            **arguments,
        )
    arguments["spikes"] = {}  # the gate is the tuning's
    if name != ENSEMBLE or tuning.smooth_jumps:
        plant = _with_walks(plant, tuning.walk)
        arguments["jumps"] = {}
    if name == ENSEMBLE:
        return EnsembleFilter(plant, members=MEMBERS, inflation=tuning.inflation, **arguments)
    return KalmanFilter(plant, **arguments)


class Filters:
    """For one plant's record."""

    def __init__(self, settings: RecordSettings, prior: StartPrior, parameters: Array, t: Array, U: Array) -> None:
        family = settings.family()
        drawn = zip(family.require_conditions().parameters, parameters, strict=True)
        self.plant = family.replace(parameters={name: at for name, at in drawn if name not in family.unknown})
        self._settings = settings
        self._prior = prior
        self._parameters = parameters
        self._t = t
        self._U = U

    def build(self, name: str, tuning: Tuning, seed: int = 0, particles: int = 0) -> NamedEstimator:
        share = NEAREST_SHARE if name == PARTICLES else 1.0
        arguments: dict[str, Any] = {"prior": self._prior.examples(self._parameters, self._U[0], share)}
        arguments |= {"seed": seed} if name in (ENSEMBLE, PARTICLES) else {}
        arguments |= {"particles": particles} if name == PARTICLES else {}
        estimator = build_rival(name, self.plant, self._settings, tuning, **arguments)
        estimator.stream(None)  # so that its set-up is not timed with its steps
        return estimator

    def run(self, name: str, estimator: NamedEstimator, Y: Array) -> Estimates:
        """Infinite where the estimator diverged."""
        plant = self.plant
        readings = np.full(Y.shape, np.nan) if name == SIMULATION else without_repeats(plant.require_conditions(), Y)
        named = dict(zip(plant.measurements, readings.T, strict=True))
        try:
            track = estimator.track(None, named, dict(zip(plant.inputs, self._U.T, strict=True)), times=self._t)
        except ValueError:
            return Estimates(*np.full((2, len(Y), plant.state_groups(self._settings.points)[-1].stop), np.inf))
        return Estimates(side_by_side(track.values, track.lumps), side_by_side(track.std, track.lumps_std))


def side_by_side(fields: Any, lumps: Any) -> Array:
    return np.column_stack([fields.reshape(len(fields), -1), *(lumps or {}).values()])
