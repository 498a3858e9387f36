"""The base class of the models that are linear in (start, Y, U): for each plant, one matrix."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...estimators import LinearEstimator
from ...plants import Plant
from ..base import Arrays, NeuralOperator
from ..binding import bind_matrix, require_own_inputs

FLOOR = 1e-2  # the inputs are whitened down to this share of their mean variance


class MatrixOperator(NeuralOperator):
    @abstractmethod
    def matrices(self, plant: Tensor) -> Tensor:
        """The estimator's matrix for each plant: (plants, sensors) → (plants, points, points + 2 samples).

        It is differentiable with respect to `plant`.
        """

    def _matrix(self, sensors: np.ndarray) -> np.ndarray:
        with torch.no_grad():
            return self.matrices(torch.from_numpy(sensors[None]).to(self.input_scale))[0].numpy(force=True)

    def for_plant(
        self, plant: Plant, points: int | None = None, samples: int | None = None, *, inputs: str | None = None
    ) -> LinearEstimator:
        """Build the estimator for one plant, in that plant's own units, on the training grids or on others.

        Warns with `OutsideFamilyWarning` if the plant's coefficients are larger or rougher than in training, and with
        `StabilityWarning` if the estimator would diverge when fed its own estimates. `inputs` is "smooth" or "held",
        and must be the kind that the model was trained on.
        """
        require_own_inputs(self.problem, plant, inputs, samples)
        return bind_matrix(self, self._matrix, plant, points, samples)

    for_plant.__doc__ = NeuralOperator.for_plant.__doc__

    def forward(self, plant: Tensor, start: Tensor, Y: Tensor, U: Tensor) -> Tensor:
        inputs = self.join(plant, start, Y, U)
        windows = inputs if inputs.ndim == 3 else inputs[:, None]
        return (windows @ self.matrices(plant).mT).reshape(start.shape)

    def _require_sensors(self, plant: Tensor) -> None:
        if plant.ndim != 2 or plant.shape[1] != len(self.encoder.axes):
            raise ValueError(f"plant must have shape (plants, {len(self.encoder.axes)}), got {tuple(plant.shape)}.")


class MeanMap(NamedTuple):
    """label ≈ fitted @ whitening @ window, for all plants alike."""

    whitening: Tensor
    fitted: Tensor
    missed: Tensor  # (window, point), relative to each label's size


def joined_windows(arrays: Arrays) -> tuple[Tensor, Tensor]:
    start, Y, U, label = (torch.from_numpy(arrays[name]) for name in ("start", "Y", "U", "label"))
    return torch.cat([start, Y, U], dim=-1), label


def mean_map(sample: Arrays, input_scale: Tensor) -> MeanMap:
    """By least squares on the relative errors."""
    inputs, labels = (tensor.flatten(end_dim=1).double() for tensor in joined_windows(sample))
    inputs *= input_scale
    sizes = (labels.norm(dim=-1).maximum(0.03 * inputs.norm(dim=-1)) / labels.shape[1] ** 0.5).clamp_min(1e-30)
    inputs = inputs / sizes[:, None]
    labels = labels / sizes[:, None]
    variances, directions = (part.flip(-1) for part in torch.linalg.eigh(inputs.T @ inputs / len(inputs)))
    mean = float(variances.mean()) or 1.0
    spread = (variances.clamp_min(0) + FLOOR * mean).sqrt()
    fitted = labels.T @ inputs @ directions / len(inputs) / (variances.clamp_min(0) + 1e-4 * mean)
    missed = labels - inputs @ (directions @ fitted.T)
    return MeanMap(directions.T * input_scale / spread[:, None], fitted * spread, missed)
