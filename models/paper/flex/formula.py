"""What `Flex` is given of a PDE's explicit formula, and the basis in which it learns the rest."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from ....common import Array
from ....numerics import STENCIL, extend_above_diagonal
from ....numerics.backstepping import Factors
from ...problem import Problem
from ..green_trunk import pod

KERNEL_POINTS = 65
# The triangle y ≤ x, and as much beyond it as interpolation reaches.
BAND = np.tri(KERNEL_POINTS, k=STENCIL - 1, dtype=bool)
KERNEL_VALUES = int(BAND.sum())


def pack(direct: Array, inverse: Array) -> Array:
    """k and l, from any grid that holds ours, as one vector."""
    stride = (len(direct) - 1) // (KERNEL_POINTS - 1)
    return extend_above_diagonal(np.stack([direct, inverse])[:, ::stride, ::stride])[:, BAND].ravel()


def unpack(values: np.ndarray) -> np.ndarray:
    kernels = np.zeros((2, *BAND.shape), values.dtype)
    kernels[0][BAND], kernels[1][BAND] = values[: 2 * KERNEL_VALUES].reshape(2, -1)
    return kernels


class Formula(nn.Module, ABC):
    """kernels = coefficients @ basis, and the way from there to a window's matrix."""

    horizons: ClassVar[tuple[float, float]]  # the scaled horizons that it is tested for
    taken_exactly: ClassVar[tuple[str, ...]] = ()  # coefficients that the network need not see
    ridge: ClassVar[float]  # of the series, chosen on validation plants
    basis: Tensor

    def __init__(self, problem: Problem, modes: list[int], values: list[int]) -> None:
        """Each block of the values has modes of its own."""
        super().__init__()
        self.problem = problem
        self.block_modes = modes
        self.block_values = values
        self.register_buffer("basis", torch.zeros(sum(modes), sum(values)))

    @abstractmethod
    def weighting(self) -> Array:
        """How much an error in each of the values matters."""

    @abstractmethod
    def solved(self, sensors: Array) -> tuple[Array, Array]:
        """For training: the sensors of these plants or of their kin, and the exact kernels of those."""

    @abstractmethod
    def factors(self, coefficients: np.ndarray, sensors: Array, points: int, decay: float) -> Factors:
        """One plant's estimator, in NumPy. `matrices` is its twin."""

    @abstractmethod
    def matrices(
        self, coefficients: Tensor, sensors: Tensor, horizon: float, points: int, samples: int, decay: float
    ) -> Tensor: ...

    def fit(self, kernels: Array) -> None:
        """A POD in which large plants do not drown small ones."""
        weighting = torch.from_numpy(self.weighting())
        modes = []
        for block, count in zip(
            (torch.from_numpy(kernels) * weighting).split(self.block_values, 1), self.block_modes, strict=True
        ):
            sizes = block.norm(dim=1, keepdim=True)
            modes.append(pod(block / (sizes + sizes.median()).clamp_min(1e-30).sqrt(), count)[0])
        self.basis.copy_(torch.block_diag(*modes) / weighting)

    def project(self, kernels: Array) -> tuple[Tensor, Tensor]:
        """Each plant's coefficients, and the weighted norm of what they miss."""
        weighting = torch.from_numpy(self.weighting())
        modes = self.basis.cpu() * weighting
        coefficients = []
        missed = []
        for chunk in torch.from_numpy(kernels).split(1024):
            coefficients.append(chunk * weighting @ modes.T)
            missed.append((chunk * weighting - coefficients[-1] @ modes).norm(dim=1))
        return torch.cat(coefficients).float(), torch.cat(missed).float()
