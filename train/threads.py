"""How a run uses its cores.

Torch's own threads spin while they wait for each other, so on a shared machine two runs slow each other many times
over. By default a run therefore gives torch one thread, and hands half of each step to a helper, which sleeps instead.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

import torch
from threadpoolctl import threadpool_limits
from torch import Tensor

from ..models.base import Batch, Operator
from . import processes
from .checkpoints import Checkpoint
from .settings import TrainSettings

Result = TypeVar("Result")
Pair = Callable[[Callable[[], Result], Callable[[], Result]], tuple[Result, Result]]
WORTH_SHARING = 30_000  # parameters


def choose_threads(settings: TrainSettings, resumed: Checkpoint | None, path: Path) -> int:
    if resumed is None:
        return settings.threads or 1
    if resumed.threads is None:  # it began with torch's own choice
        return settings.threads or torch.get_num_threads()
    if settings.threads not in (None, resumed.threads):
        raise ValueError(
            f"{path} began with trainer.threads={resumed.threads}, and {settings.threads} would change the rounding. "
            "Leave it out to continue, or choose another out=."
        )
    return resumed.threads


def wants_helper(model: Operator, settings: TrainSettings) -> bool:
    alone = settings.device == "cpu" and processes.world_size() == 1 and torch.get_num_threads() == 1
    return alone and sum(parameter.numel() for parameter in model.parameters()) >= WORTH_SHARING


@contextmanager
def torch_threads(count: int) -> Iterator[None]:
    """NumPy gets one thread, since it only prepares small examples here."""
    before = torch.get_num_threads()
    with threadpool_limits(1, "blas"):
        torch.set_num_threads(count)
        try:
            yield
        finally:
            torch.set_num_threads(before)


def in_turn(first: Callable[[], Result], second: Callable[[], Result]) -> tuple[Result, Result]:
    return first(), second()


@contextmanager
def helper(wanted: bool) -> Iterator[Pair]:
    """A function that runs two tasks and returns both results: side by side if `wanted`, else in turn."""
    with ThreadPoolExecutor(1, initializer=torch.set_num_threads, initargs=(1,)) as pool:

        def side_by_side(first: Callable[[], Result], second: Callable[[], Result]) -> tuple[Result, Result]:
            other = pool.submit(second)
            return first(), other.result()

        yield side_by_side if wanted else in_turn


def loss_in_halves(model: Operator, batch: Batch, both: Pair) -> Tensor:
    """The batch's loss, with its gradients left in the parameters."""
    parameters = list(model.parameters())
    size = len(next(iter(batch.values())))

    def half(rows: slice) -> tuple[Tensor, tuple[Tensor, ...]]:
        loss = model.loss({name: tensor[rows] for name, tensor in batch.items()}) * (len(range(size)[rows]) / size)
        return loss.detach(), torch.autograd.grad(loss, parameters, materialize_grads=True)

    (first, ours), (second, theirs) = both(lambda: half(slice(size // 2)), lambda: half(slice(size // 2, None)))
    for parameter, one, other in zip(parameters, ours, theirs, strict=True):
        parameter.grad = one + other
    return first + second
