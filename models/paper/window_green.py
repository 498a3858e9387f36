"""Green's architecture trained on windows alone, for a comparison on equal data."""

import numpy as np
import torch
from torch import Tensor, nn

from ...common import checks
from ..base import Arrays, Batch, relative_error
from ..encoder import principal_axes
from ..layers import gated_mlp
from ..problem import Problem
from .linear import MatrixOperator, joined_windows, mean_map

STEP = 0.02  # a plant's share of the matrix starts small, and a step of the optimiser must change it little


class WindowGreen(MatrixOperator):
    """A model of the same form as `Green`, with its arguments, but trained on example windows alone.

    It never sees an exact matrix. Its mean matrix starts as a least-squares fit to the windows, and its trunk is
    learned together with its branch. A batch size counts plants, each with all its windows.
    """

    whitening: Tensor
    fitted: Tensor
    profiles: Tensor

    def __init__(
        self,
        problem: Problem,
        width: int = 128,
        depth: int = 4,
        inner: int = 128,
        modes: int = 96,
        outputs: int = 24,
        inputs: int = 48,
        features: int = 32,
    ) -> None:
        super().__init__(problem, features)
        for name, value in {"inner": inner, "modes": modes, "outputs": outputs, "inputs": inputs}.items():
            checks.count(name, value, most=1024)
        columns = problem.inputs
        self.branch = gated_mlp(self.encoder.features, width, depth, modes, inner, nn.Identity)
        self.core = nn.Linear(modes, outputs * inputs, bias=False)
        self.windows = nn.Parameter(torch.eye(inputs, columns))
        self.correction = nn.Parameter(torch.zeros(problem.points, columns))
        self.register_buffer("whitening", torch.eye(columns))
        self.register_buffer("fitted", torch.zeros(problem.points, columns))
        self.register_buffer("profiles", torch.zeros(problem.points, outputs))

    def _cores(self, features: Tensor) -> Tensor:
        return STEP * self.core(self.branch(features)).unflatten(1, (self.profiles.shape[1], -1))

    def _matrices(self, features: Tensor) -> Tensor:
        mean = (self.fitted + STEP * self.correction) @ self.whitening
        return mean + self.profiles @ self._cores(features) @ (self.windows @ self.whitening)

    def matrices(self, plant: Tensor) -> Tensor:
        self._require_sensors(plant)
        return self._matrices(self.encoder(plant))

    def predict(self, features: Tensor, start: Tensor, Y: Tensor, U: Tensor) -> Tensor:
        return (self._matrices(features) @ (torch.cat([start, Y, U], dim=-1) / self.input_scale)[..., None])[..., 0]

    @torch.no_grad()
    def prepare(self, sensors: np.ndarray, sample: Arrays) -> None:
        super().prepare(sensors, sample)
        whitening, fitted, missed = mean_map(sample, self.input_scale)
        self.whitening.copy_(whitening)
        self.fitted.copy_(fitted)
        self.profiles.copy_(principal_axes(missed.T @ missed, self.profiles.shape[1]) * missed.shape[1] ** 0.5)

    @torch.no_grad()
    def examples(self, shard: Arrays) -> Batch:
        inputs, label = joined_windows(shard)
        features = self.encoder(torch.from_numpy(shard["plant"]).to(self.fitted)).cpu()
        return {"features": features, "inputs": inputs @ self.whitening.cpu().T, "label": label}

    def loss(self, batch: Batch) -> Tensor:
        inputs = batch["inputs"]
        own = inputs @ self.windows.T @ self._cores(batch["features"]).mT @ self.profiles.T
        return relative_error(inputs @ (self.fitted + STEP * self.correction).T + own, batch["label"]).mean()
