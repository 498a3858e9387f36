"""A model bound to one plant: an `Estimator` in the plant's units, on any grids, with its warnings."""

import math
import warnings
from collections.abc import Callable
from functools import lru_cache
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from ..common import Array, checks
from ..estimators import Estimator, LinearEstimator
from ..estimators.estimator import SETTINGS
from ..estimators.held_inputs import HELD, SMOOTH, is_held
from ..numerics import between_grids, interpolation_matrix, uniform
from ..plants import Plant, require_plant
from ..plants.one_field import as_paper_plant
from ..plants.parts.conditions import between_samples
from .encoder import PlantEncoder
from .problem import Problem
from .threads import threads_for

NO_LEFT = "this model was not trained with a measured left end; use ExactMHE on a parabolic plant."
NETWORK_BATCH = 1024


class Bindable(Protocol):
    """What binding needs of a model."""

    problem: Problem
    encoder: PlantEncoder
    input_scale: Tensor

    def from_features(self, features: Tensor, inputs: Tensor) -> Tensor: ...


class OutsideFamilyWarning(UserWarning):
    """The plant, its parameters or its signals lie outside what the model was trained on."""


class StabilityWarning(UserWarning):
    """The estimator would diverge when fed its own estimates."""


@lru_cache(maxsize=8)
def resampling(source: int, target: int) -> Array:
    """The (target, source) map of inputs between uniform grids. Finer data are fitted, so their noise averages out."""
    if source <= target:
        return between_grids(source, target)
    spread = interpolation_matrix(target, uniform(source))
    return np.linalg.solve((spread.T @ spread).toarray(), spread.T.toarray())


def require_own_inputs(problem: Problem, plant: Plant, inputs: str | None, samples: int | None) -> None:
    """A model that learned one kind of input is far off on the other."""
    own = HELD if problem.held else SMOOTH
    inputs = between_samples(require_plant(plant).conditions, inputs, own)
    if is_held(inputs) != problem.held:
        raise ValueError(
            f"This model learned {own} inputs, and cannot take {inputs} ones. Use ExactMHE or a flex model, or train "
            f"one with data.inputs={inputs}."
        )
    if problem.held and samples is not None and samples != problem.samples:
        raise ValueError(
            f"This model learned inputs that are held for 1/{problem.samples - 1} of its horizon, so it needs that "
            f"time step, and this one is 1/{samples - 1} of it. Use ExactMHE or a flex model, or train another."
        )


def _take_inputs_of(problem: Problem, estimator: Estimator) -> None:
    estimator.inputs = HELD if problem.held else SMOOTH
    estimator._is_held = problem.held


def admit(
    model: Bindable, plant: Plant, points: int | None, samples: int | None, decay: float = 0.0
) -> tuple[Array, int, int]:
    """Check the plant and the grids. Returns the plant's sensors, and the grids' sizes."""
    problem = model.problem
    if require_plant(plant).kind != problem.kind:
        raise ValueError(
            f"This model is for a {problem.plant_class.__name__}, but got a {type(plant).__name__}; "
            f'use a {plant.kind} model, such as load("{plant.kind}").'
        )
    grids = checks.grid(problem.points if points is None else points, problem.samples if samples is None else samples)
    plant = as_paper_plant(plant)
    sensors = plant.encoding()
    plant.warn_if_narrow()
    if objections := model.encoder.objections(plant, sensors, decay):
        warnings.warn(
            f"The plant is outside the model's training family: {'; '.join(objections)}. "
            "Use ExactMHE (--model exact), or retrain.",
            OutsideFamilyWarning,
            stacklevel=4,
        )
    return sensors, *grids


def _warn_unstable(evidence: str) -> None:
    warnings.warn(
        f"The estimator is not stable for this plant: {evidence}. It may diverge; use ExactMHE (--model exact).",
        StabilityWarning,
        stacklevel=4,
    )


def _contracts(matrix: Array) -> bool:
    """Whether a low power has norm below 1. That proves stability at a tenth of the cost of the eigenvalues."""
    for _ in range(4):
        size = np.vdot(matrix, matrix)
        if size < 0.99 or size > 1e6:  # the margin covers single precision
            return bool(size < 0.99)
        matrix = matrix @ matrix
    return False


def check_contraction(estimator: LinearEstimator) -> None:
    on_start = estimator.matrix[:, : estimator.points].astype(np.float32)
    if not _contracts(on_start) and (radius := estimator.spectral_radius()) >= 1:
        _warn_unstable(f"its spectral radius is {radius:.3g}")


def overflow() -> ValueError:
    return ValueError(
        "The model overflows on this plant, which is far outside its training family; use ExactMHE (--model exact)."
    )


class MatrixEstimator(LinearEstimator):
    _settings = SETTINGS
    _no_left = NO_LEFT


def bind_matrix(
    model: Bindable, matrix_of: Callable[[Array], Array], plant: Plant, points: int | None, samples: int | None
) -> LinearEstimator:
    sensors, points, samples = admit(model, plant, points, samples)
    with np.errstate(all="ignore"):
        matrix = matrix_of(sensors)
    if not math.isfinite(np.vdot(matrix, matrix)):
        raise overflow()
    matrix = matrix.astype(np.float64)
    own_points = model.problem.points
    own_samples = model.problem.samples
    if as_paper_plant(plant).output_scale != 1:
        matrix[:, own_points : own_points + own_samples] *= as_paper_plant(plant).output_scale
    if (points, samples) != (own_points, own_samples):
        on_start, on_y, on_u = np.split(between_grids(own_points, points) @ matrix, [own_points, -own_samples], axis=1)
        in_time = resampling(samples, own_samples)
        matrix = np.hstack([on_start @ resampling(points, own_points), on_y @ in_time, on_u @ in_time])
    estimator = MatrixEstimator(matrix, plant.length, model.problem.horizon * plant.time_scale)
    estimator.plant = plant
    _take_inputs_of(model.problem, estimator)
    check_contraction(estimator)
    return estimator


class NetworkEstimator(Estimator):
    """Runs the network for every window. It is not linear, so it has no `matrix`."""

    _settings = SETTINGS
    _no_left = NO_LEFT

    def __init__(self, model: Bindable, plant: Plant, sensors: Array, points: int, samples: int) -> None:
        problem = model.problem
        super().__init__(plant.length, problem.horizon * plant.time_scale, points, samples)
        self._model = model
        self.plant = plant
        with torch.no_grad(), threads_for(1):
            self._features = model.encoder(torch.from_numpy(sensors[None]).to(model.input_scale))
        in_time = resampling(samples, problem.samples).T
        self._to_model = [resampling(points, problem.points).T, as_paper_plant(plant).output_scale * in_time, in_time]
        self._from_model = between_grids(problem.points, points).T

    def _advance(self, start: Array, signals: list[Array]) -> Array:
        parts = [values @ matrix for values, matrix in zip([start, *signals], self._to_model, strict=True)]
        batch = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
        inputs = np.concatenate([np.broadcast_to(part, (*batch, part.shape[-1])) for part in parts], axis=-1)
        inputs = inputs.reshape(-1, inputs.shape[-1])
        if not len(inputs):
            return np.zeros((*batch, self.points))
        peak = np.abs(inputs).max(axis=1, keepdims=True)  # taken out in float64, so that any units fit float32
        scaled = torch.from_numpy(inputs / np.where(peak > 0, peak, 1)).to(self._features)
        with torch.inference_mode(), threads_for(len(inputs)):
            chunks = [
                self._model.from_features(self._features.expand(len(c), -1), c) for c in scaled.split(NETWORK_BATCH)
            ]
        return ((peak * torch.cat(chunks).numpy(force=True)) @ self._from_model).reshape(*batch, self.points)


def bind_network(model: Bindable, plant: Plant, points: int | None, samples: int | None) -> Estimator:
    estimator = NetworkEstimator(model, plant, *admit(model, plant, points, samples))
    _take_inputs_of(model.problem, estimator)
    # A nonlinear map has no spectral radius, so watch what becomes of a start when Y = U = 0.
    profile = 1 + estimator.x / plant.length
    silence = np.zeros(estimator.samples)
    growth = []
    for _ in range(8):
        after = estimator(profile / np.linalg.norm(profile), silence, silence)
        growth.append(float(np.linalg.norm(after)))
        profile = after if growth[-1] > 0 else profile
    if (rate := np.prod(growth[4:]) ** 0.25) >= 1:
        _warn_unstable(f"with Y = U = 0, a start grows {rate:.3g}-fold in each horizon")
    return estimator
