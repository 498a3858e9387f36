"""An FNO that is linear in (start, Y, U), and a polynomial in the plant, as the exact MHE's Neumann series is.

    v₀ = lift(window),    v_{n+1} = v_n + (K_n + W_n)(a_n(plant) v_n),    û = project(v_N − v₀) + direct(window)

K is a spectral convolution, W mixes the channels at each point, and the fields a are affine in the plant's features.
"""

import copy
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from ...common import as_found
from ..base import Arrays
from ..binding import resampling
from ..fno import KeepsComplexWeights, require_fno_sizes
from ..problem import Problem
from .linear import MatrixOperator, mean_map

FIRST_WEIGHTS = 0.05  # so that each term of the series starts smaller than the last
GAIN = 3.0  # the fields and the convolutions learn best with larger steps than the lift
CORRECTION = 0.002  # and the direct map with far smaller ones


class _Term(nn.Module):
    def __init__(self, features: int, width: int, resolution: int) -> None:
        super().__init__()
        with as_found():
            from neuralop.layers.spectral_convolution import SpectralConv  # takes seconds to import

        self.fields = nn.Linear(features, width * resolution)
        self.pointwise = nn.Parameter(FIRST_WEIGHTS * torch.randn(width, width))
        options: dict[str, Any] = {"bias": False, "init_std": FIRST_WEIGHTS / GAIN}
        self.convolution: nn.Module = SpectralConv(width, width, (resolution,), **options)

    def forward(self, features: Tensor, channels: Tensor) -> Tensor:
        """`channels` is (plant, window, channel, position)."""
        product = (GAIN * self.fields(features)).reshape(-1, 1, *channels.shape[2:]) * channels
        convolved = self.convolution(product.flatten(0, 1)).reshape(channels.shape)
        return channels + GAIN * convolved + self.pointwise @ product


class _AsProduct(nn.Module):
    """A convolution as its matrix."""

    matrix: Tensor

    @torch.no_grad()
    def __init__(self, convolution: nn.Module, units: Tensor) -> None:
        super().__init__()
        self.register_buffer("matrix", convolution(units).flatten(1))

    def forward(self, channels: Tensor) -> Tensor:
        return channels.flatten(1) @ self.matrix


class LinearFNO(KeepsComplexWeights, MatrixOperator):
    """Fourier layers with no activation and no bias, trained on windows alone. For one plant it is a matrix.

    The direct map is the same for every plant. It starts as a least-squares fit, and holds what is too fine for the
    layers' grid.

    Args:
        width, depth: channels and layers. A layer keeps all its Fourier modes.
        resolution: the points on which the layers work.
        features: how many principal components of the plant the fields see.
    """

    direct: Tensor
    to_space: Tensor

    def __init__(
        self, problem: Problem, width: int = 8, depth: int = 5, resolution: int = 24, features: int = 32
    ) -> None:
        super().__init__(problem, features)
        require_fno_sizes(width=width, depth=depth, resolution=resolution)
        self.width, self.resolution = width, resolution
        self.lift = nn.Linear(problem.inputs, width * resolution, bias=False)
        self.terms = nn.ModuleList(_Term(self.encoder.features, width, resolution) for _ in range(depth))
        self.project = nn.Parameter(FIRST_WEIGHTS * torch.randn(width))
        self.correction = nn.Parameter(torch.zeros(problem.points, problem.inputs))
        self.register_buffer("direct", torch.zeros(problem.points, problem.inputs))
        to_space = torch.tensor(resampling(resolution, problem.points).T, dtype=torch.get_default_dtype())
        self.register_buffer("to_space", to_space.contiguous())

    def _respond(self, features: Tensor, scaled: Tensor) -> Tensor:
        """(plant, feature) and (plant or 1, window, input) → (plant, window, point)."""
        lifted = self.lift(scaled).unflatten(2, (self.width, self.resolution))
        channels = lifted.expand(features.shape[0], -1, -1, -1)
        for term in self.terms:
            channels = term(features, channels)
        return (
            scaled @ (self.direct + CORRECTION * self.correction).T + self.project @ (channels - lifted) @ self.to_space
        )

    def matrices(self, plant: Tensor) -> Tensor:
        self._require_sensors(plant)
        return self._respond(self.encoder(plant), self.input_scale.diag()[None]).mT

    def predict(self, features: Tensor, start: Tensor, Y: Tensor, U: Tensor) -> Tensor:
        return self._respond(features, torch.cat([start, Y, U], dim=-1)[:, None])[:, 0]

    def forward(self, plant: Tensor, start: Tensor, Y: Tensor, U: Tensor) -> Tensor:
        """A few windows cost less than a plant's whole matrix."""
        scaled = self.join(plant, start, Y, U) * self.input_scale
        return self._respond(self.encoder(plant), scaled.reshape(len(plant), -1, self.problem.inputs)).view_as(start)

    @torch.no_grad()
    def prepare(self, sensors: np.ndarray, sample: Arrays) -> None:
        super().prepare(sensors, sample)
        found = mean_map(sample, self.input_scale)
        self.direct.copy_(found.fitted @ found.whitening / self.input_scale)

    def without_transforms(self) -> Self:
        """A copy with the same results that only multiplies and adds, for runtimes with no complex numbers."""
        plain, size = copy.deepcopy(self), self.width * self.resolution
        units = torch.eye(size).to(self.direct).reshape(size, self.width, self.resolution)
        for term in plain.terms:
            term.convolution = _AsProduct(term.get_submodule("convolution"), units)
        return plain
