"""An FNO that is linear in (start, Y, U), and a polynomial in the plant, as the exact MHE's Neumann series is.

    v₀ = lift(window),    v_{n+1} = v_n + (K_n + W_n)(a_n(plant) v_n),    û = project(v_N)

K is a spectral convolution, W mixes the channels at each point, and the fields a are affine in the plant's features.
"""

import copy
from typing import Any, Self

import torch
from torch import Tensor, nn

from ...common import as_found
from ..fno import KeepsComplexWeights, require_fno_sizes
from ..problem import Problem
from .linear import MatrixOperator

FIRST_WEIGHTS = 0.05  # so that each term of the series starts smaller than the last
SPECTRAL_GAIN, PROJECTION_GAIN = 3.0, 0.1  # these layers learn best with larger and smaller steps than the rest


class _Term(nn.Module):
    """Its channels are flat: (..., channel × position)."""

    impulses: Tensor
    shifts: Tensor

    def __init__(self, features: int, width: int, resolution: int) -> None:
        super().__init__()
        with as_found():
            from neuralop.layers.spectral_convolution import SpectralConv  # takes seconds to import

        self.fields = nn.Linear(features, width * resolution)
        self.pointwise = nn.Parameter(FIRST_WEIGHTS * torch.randn(width, width))
        options: dict[str, Any] = {"bias": False, "init_std": FIRST_WEIGHTS / SPECTRAL_GAIN}
        self.convolution: nn.Module = SpectralConv(width, width, (resolution,), **options)
        points = torch.arange(resolution)
        self.register_buffer("impulses", torch.eye(width)[..., None] * (points == 0), persistent=False)
        self.register_buffer("shifts", (points - points[:, None]) % resolution, persistent=False)

    def matrix(self) -> Tensor:
        """K + W. A convolution is its response to an impulse, shifted; and one product costs less than many FFTs."""
        responses = SPECTRAL_GAIN * self.convolution(self.impulses) + self.pointwise @ self.impulses
        return responses[..., self.shifts].transpose(1, 2).flatten(2).flatten(0, 1)

    def forward(self, features: Tensor, channels: Tensor) -> Tensor:
        return channels + (self.fields(features)[:, None] * channels) @ self.matrix()


class _Fixed(nn.Module):
    """Stands for a convolution, by its responses to the impulses."""

    responses: Tensor

    def __init__(self, responses: Tensor) -> None:
        super().__init__()
        self.register_buffer("responses", responses.detach())

    def forward(self, _: Tensor) -> Tensor:
        return self.responses


class LinearFNO(KeepsComplexWeights, MatrixOperator):
    """Fourier layers with no activation and no bias, trained on windows alone. For one plant it is a matrix.

    Args:
        width, depth: the numbers of channels and of layers. A layer keeps all its Fourier modes.
        resolution: the number of points on which the layers work.
        features: how many principal components of the plant's `encoding` it reads.
    """

    def __init__(
        self, problem: Problem, width: int = 8, depth: int = 5, resolution: int = 24, features: int = 32
    ) -> None:
        super().__init__(problem, features)
        require_fno_sizes(width=width, depth=depth, resolution=resolution)
        self.lift = nn.Linear(problem.inputs, width * resolution, bias=False)
        self.terms = nn.ModuleList(_Term(self.encoder.features, width, resolution) for _ in range(depth))
        self.project = nn.Parameter(0.02 * torch.randn(width * resolution, problem.points))

    def _respond(self, features: Tensor, scaled: Tensor) -> Tensor:
        """(plant, feature) and (plant or 1, window, input) → (plant, window, point)."""
        channels = self.lift(scaled)
        for term in self.terms:
            channels = term(features, channels)
        return PROJECTION_GAIN * (channels @ self.project)

    def matrices(self, plant: Tensor) -> Tensor:
        self._require_sensors(plant)
        return self._respond(self.encoder(plant), self.input_scale.diag()[None]).mT

    def predict(self, features: Tensor, start: Tensor, Y: Tensor, U: Tensor) -> Tensor:
        return self._respond(features, torch.cat([start, Y, U], dim=-1)[:, None])[:, 0]

    def forward(self, plant: Tensor, start: Tensor, Y: Tensor, U: Tensor) -> Tensor:
        """As `NeuralOperator.forward`. For a few windows, it does not build the plant's whole matrix."""
        scaled = self.join(plant, start, Y, U) * self.input_scale
        return self._respond(self.encoder(plant), scaled.reshape(len(plant), -1, self.problem.inputs)).view_as(start)

    def without_transforms(self) -> Self:
        """A copy with the same results that only multiplies and adds, for runtimes with no complex numbers."""
        plain = copy.deepcopy(self)
        for term in plain.terms:
            term.convolution = _Fixed(term.get_submodule("convolution")(term.impulses))
        return plain
