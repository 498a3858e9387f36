"""The base class of the models that are linear in (start, Y, U): for each plant, one matrix."""

from abc import abstractmethod

from torch import Tensor

from ..base import NeuralOperator


class MatrixOperator(NeuralOperator):
    @abstractmethod
    def matrices(self, plant: Tensor) -> Tensor:
        """The estimator's matrix for each plant: (plants, sensors) → (plants, points, points + 2 samples).

        It is differentiable with respect to `plant`.
        """

    def forward(self, plant: Tensor, start: Tensor, Y: Tensor, U: Tensor) -> Tensor:
        inputs = self.join(plant, start, Y, U)
        windows = inputs if inputs.ndim == 3 else inputs[:, None]
        return (windows @ self.matrices(plant).mT).reshape(start.shape)

    def _require_sensors(self, plant: Tensor) -> None:
        if plant.ndim != 2 or plant.shape[1] != len(self.encoder.axes):
            raise ValueError(f"plant must have shape (plants, {len(self.encoder.axes)}), got {tuple(plant.shape)}.")
