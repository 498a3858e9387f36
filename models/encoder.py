"""A plant's sensors as a few features, and a record of the plants that training saw."""

import numpy as np
import torch
from torch import Tensor, nn

from ..common import Array
from ..plants.one_field import OneFieldPlant
from .layers import array


def principal_axes(second_moment: Tensor, count: int) -> Tensor:
    """The leading eigenvectors as columns, padded with zeros if there are fewer than `count`."""
    axes = torch.linalg.eigh(second_moment).eigenvectors.flip(1)[:, :count]
    return nn.functional.pad(axes, (0, count - axes.shape[1]))


class PlantEncoder(nn.Module):
    """The principal components of the training plants' coefficients, in the L2 norm."""

    axes: Tensor
    scale: Tensor
    peak: Tensor
    misfit: Tensor

    def __init__(self, plant_class: type[OneFieldPlant], features: int) -> None:
        super().__init__()
        self.slices = plant_class.sensor_slices()
        self.features = min(features, plant_class.sensor_count())
        self._weights = np.concatenate(
            [np.full(s.stop - s.start, (s.stop - s.start) ** -0.5) for s in self.slices.values()]
        )
        self.register_buffer("axes", torch.zeros(len(self._weights), self.features))
        self.register_buffer("scale", torch.ones(len(self._weights)))
        # For each coefficient, over the training plants: its largest magnitude, and the most that the features miss.
        self.register_buffer("peak", torch.zeros(len(self.slices)))
        self.register_buffer("misfit", torch.zeros(len(self.slices)))

    def ignore(self, name: str) -> None:
        """Leave a coefficient out of the features. Call it before `fit`."""
        self._weights[self.slices[name]] = 0

    def forward(self, sensors: Tensor) -> Tensor:
        return (sensors * self.scale) @ self.axes

    def one_plant(self, sensors: np.ndarray) -> np.ndarray:
        """`forward` for one plant, in NumPy."""
        axes = array(self.axes)
        return (sensors.astype(axes.dtype) * array(self.scale)).dot(axes)

    def fit(self, sensors: Array) -> None:
        weighted = torch.from_numpy(sensors * self._weights)
        size = float(weighted.square().sum(1).mean().sqrt()) or 1.0
        self.axes.copy_(principal_axes(weighted.T @ weighted, self.features))
        self.scale.copy_(torch.from_numpy(2 * self._weights / size))
        self.peak.copy_(torch.tensor([np.abs(sensors[:, part]).max() for part in self.slices.values()]))
        self.misfit.copy_(torch.tensor([part.max() for part in self._misfits(sensors)]))

    def _misfits(self, sensors: Array) -> list[Array]:
        """The RMS of what the features miss of each coefficient."""
        axes = array(self.axes)
        weighted = (sensors * self._weights).astype(np.float32)
        missed = np.square(weighted - (weighted @ axes) @ axes.T)
        return [np.sqrt(missed[..., part].sum(-1)) for part in self.slices.values()]

    def objections(self, plant: OneFieldPlant, sensors: Array, decay: float = 0.0) -> list[str]:
        """The ways in which a plant, with `decay` added to it, lies outside the training plants."""
        found = []
        shifted = sensors + decay
        for (name, part), peak, usual, misfit in zip(
            self.slices.items(), self.peak.tolist(), self.misfit.tolist(), self._misfits(shifted), strict=True
        ):
            largest = np.abs(shifted[part]).max()
            misfit = max(misfit, plant.unit_coefficients[name].aliased(sensors[part]))
            if largest > 1.01 * peak:
                name += " + decay" * bool(decay)
                found.append(f"{name} is too large (scaled, it reaches {largest:.3g}; training reached {peak:.3g})")
            elif misfit > max(usual, 2e-3 * peak, 1e-6):
                found.append(f"{name} is too rough (the model's input misses {misfit:.2g} of it, in RMS)")
        return found
