"""The Fourier neural operator of Li et al. (2021), from the neuraloperator package."""

from collections.abc import Callable
from typing import Any, Self

import torch
from torch import Tensor, nn

from ..common import as_found, checks
from .base import NeuralOperator
from .binding import resampling
from .problem import Problem


class _Positions(nn.Module):
    """neuraloperator's grid embedding, without the cache that keeps the type and device of its first call."""

    def forward(self, channels: Tensor) -> Tensor:
        batch, _, size = channels.shape
        return torch.cat([channels, torch.linspace(0, 1, size + 1)[:-1].to(channels).expand(batch, 1, -1)], dim=1)


def _drop_metadata(_: nn.Module, state: dict[str, Any], *__: object) -> None:
    """neuraloperator adds an entry that is no tensor, and that `load_state_dict` would refuse."""
    state.pop("_metadata", None)


def require_fno_sizes(**sizes: int) -> None:
    for name, value in sizes.items():
        checks.count(name, value, least=1 if name in ("depth", "fields") else 2, most=1024)


def fourier_layers(owner: nn.Module, modes: int, inputs: int, outputs: int, width: int, depth: int) -> nn.Module:
    with as_found():
        from neuralop.models import FNO as FourierLayers  # takes seconds to import, and only these models need it

    layers = FourierLayers((modes,), inputs, outputs, width, depth)
    layers.add_module("positional_embedding", _Positions())
    owner.register_state_dict_post_hook(_drop_metadata)
    owner.register_load_state_dict_pre_hook(_drop_metadata)
    return layers


class KeepsComplexWeights(nn.Module):
    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """Torch would leave the complex weights behind in `.double()`, and drop their imaginary parts in `.to()`."""

        def convert(tensor: Tensor) -> Tensor:
            if not tensor.is_complex():
                return fn(tensor)
            real = torch.view_as_real(tensor)
            return tensor if (converted := fn(real)) is real else torch.view_as_complex(converted)

        return super()._apply(convert, recurse)


class FNO(KeepsComplexWeights, NeuralOperator):
    """A Fourier neural operator over x.

    Its input channels are the start; Y and U, each stretched along the x axis; and a few learned functions of x. Those
    functions are linear in the plant's features or in the window. They tell the network which plant it has, and let
    each sample act on every x at once.

    Args:
        width, depth, modes: the numbers of channels, layers and Fourier modes.
        resolution: the number of points on which the layers work. On a CPU, a coarse grid with more training steps
            gives the smaller error in the same time.
        fields: the number of learned functions that depend on the plant, and also of those that depend on the window.
        features: how many principal components of the plant's `encoding` it reads.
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
        super().__init__(problem, features)
        require_fno_sizes(width=width, depth=depth, modes=modes, resolution=resolution, fields=fields)
        self.resolution = resolution
        self.plant_fields = nn.Linear(self.encoder.features, fields * resolution)
        self.window_fields = nn.Linear(problem.inputs, fields * resolution, bias=False)
        self.layers = fourier_layers(self, modes, 3 + 2 * fields, 1, width, depth)
        # Stored with the weights, so that a model's output does not depend on how a later release resamples.
        grids = {
            "from_space": (problem.points, resolution),
            "from_time": (problem.samples, resolution),
            "to_space": (resolution, problem.points),
        }
        for name, sizes in grids.items():
            self.register_buffer(name, torch.tensor(resampling(*sizes).T, dtype=torch.get_default_dtype()).contiguous())

    def predict(self, features: Tensor, start: Tensor, Y: Tensor, U: Tensor) -> Tensor:
        channels = [
            start @ self.from_space,
            Y @ self.from_time,
            U @ self.from_time,
            self.plant_fields(features),
            self.window_fields(torch.cat([start, Y, U], dim=-1)),
        ]
        return self.layers(torch.cat(channels, dim=1).unflatten(1, (-1, self.resolution)))[:, 0] @ self.to_space
