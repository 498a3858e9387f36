"""The Fourier neural operator of Li et al. (2021), from the neuraloperator package."""

import torch
from torch import Tensor, nn

from ..common import checks
from .base import NeuralOperator
from .binding import resampling
from .problem import Problem


class FNO(NeuralOperator):
    """Fourier layers over x.

    Its channels are the start, Y and U (time laid along x), and a few learned fields. Those are linear in the plant's
    features and in the window, which is how the plant gets in, and how a late sample reaches every x at once.

    Args:
        width, depth, modes: channels, layers and Fourier modes.
        resolution: the points on which the layers work. On a CPU, more steps on a coarser grid beat fewer on a finer.
        fields: the number of learned input fields of each sort.
        features: how many principal components of the plant the fields see.
    """

    from_space: Tensor
    from_time: Tensor
    to_space: Tensor

    def __init__(
        self,
        problem: Problem,
        width: int = 32,
        depth: int = 4,
        modes: int = 16,
        resolution: int = 32,
        fields: int = 8,
        features: int = 32,
    ) -> None:
        from neuralop.models import FNO as FourierLayers  # takes seconds to import, and only this model needs it

        super().__init__(problem, features)
        for name, value in {
            "width": width,
            "depth": depth,
            "modes": modes,
            "resolution": resolution,
            "fields": fields,
        }.items():
            checks.count(name, value, least=1 if name in ("depth", "fields") else 2, most=1024)
        self.resolution = resolution
        self.plant_fields = nn.Linear(self.encoder.features, fields * resolution)
        self.window_fields = nn.Linear(problem.inputs, fields * resolution, bias=False)
        self.layers = FourierLayers((modes,), 3 + 2 * fields, 1, width, depth)
        # Stored with the weights, so that a model's output does not depend on how a later release resamples.
        grids = {
            "from_space": (problem.points, resolution),
            "from_time": (problem.samples, resolution),
            "to_space": (resolution, problem.points),
        }
        for name, sizes in grids.items():
            self.register_buffer(name, torch.tensor(resampling(*sizes).T, dtype=torch.float32).contiguous())

    def predict(self, features: Tensor, start: Tensor, Y: Tensor, U: Tensor) -> Tensor:
        channels = [
            start @ self.from_space,
            Y @ self.from_time,
            U @ self.from_time,
            self.plant_fields(features),
            self.window_fields(torch.cat([start, Y, U], dim=-1)),
        ]
        return self.layers(torch.cat(channels, dim=1).unflatten(1, (-1, self.resolution)))[:, 0] @ self.to_space
