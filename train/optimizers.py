"""Optimisers and the learning-rate schedule."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import torch
from pytorch_optimizer import SOAP
from torch import Tensor, nn

from .settings import OptimizerSettings, TrainSettings


class ResumableSOAP(SOAP):
    """SOAP with eigenbases that survive a rank-deficient gradient, laid out as a checkpoint will give them back."""

    @staticmethod
    def get_orthogonal_matrix(mat: Any) -> list[Any]:
        def basis(statistic: Tensor) -> Tensor:
            square = statistic.cpu().double()
            jitter = 1e-9 * square.diagonal().mean() + 1e-30
            vectors = torch.linalg.eigh(square + jitter * torch.eye(len(square), dtype=square.dtype)).eigenvectors
            return vectors.flip(1).to(statistic).contiguous()

        return [basis(statistic) if len(statistic) else [] for statistic in mat]

    def get_orthogonal_matrix_qr(self, *args: Any, **kwargs: Any) -> list[Any]:
        return [q.contiguous() if len(q) else q for q in super().get_orthogonal_matrix_qr(*args, **kwargs)]

    def step_in_halves(self, both: Callable[..., object]) -> None:
        """`step`, as two tasks. Each matrix is updated on its own, so the result is the same to the bit."""
        (group,) = self.param_groups
        by_cost = sorted(group["params"], key=lambda parameter: -parameter.numel())
        halves = [object.__new__(type(self)) for _ in range(2)]
        for index, half in enumerate(halves):
            vars(half).update(vars(self), param_groups=[group | {"params": by_cost[index::2]}])
        for parameter in by_cost:
            self.state.setdefault(parameter, {})
        both(*(half.step for half in halves))
        group["step"] = halves[0].param_groups[0]["step"]


def build_optimizers(parameters: Iterable[nn.Parameter], settings: OptimizerSettings) -> list[torch.optim.Optimizer]:
    """SOAP takes the real matrices, if it is chosen. Adam takes the rest, which SOAP would treat alike or refuse."""
    common = {
        "lr": settings.learning_rate,
        "betas": (settings.beta1, settings.beta2),
        "weight_decay": settings.weight_decay,
    }
    matrices = []
    rest = []
    for parameter in parameters:
        is_matrix = parameter.squeeze().ndim > 1 and not parameter.is_complex()
        (matrices if is_matrix and settings.name == "soap" else rest).append(parameter)
    optimizers: list[torch.optim.Optimizer] = [torch.optim.AdamW(rest, foreach=True, **common)] if rest else []
    if matrices:
        frequency = settings.precondition_every
        optimizers.append(ResumableSOAP(matrices, precondition_frequency=frequency, max_precondition_dim=512, **common))
    return optimizers


def schedule(settings: TrainSettings, step: int) -> float:
    """The share of the peak learning rate at `step`. It has no state, so a resumed run cannot lose its place."""
    warmup = settings.warmup * settings.steps
    if step < warmup:
        return min(1.0, (step + 1) / warmup)
    done = (step - warmup) / (settings.steps - warmup)
    return {"linear": 1 - done, "cosine": (1 + math.cos(math.pi * done)) / 2, "constant": 1.0}[settings.schedule]
