"""Data-parallel training under torchrun. Without it there is one process, of rank 0."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

import torch
import torch.distributed as distributed
from torch import Tensor, nn
from torch.nn.parallel import DistributedDataParallel

from ..models.base import Batch, Operator

# The other ranks wait while rank 0 generates data, which can take hours.
PATIENCE = timedelta(hours=24)


def rank() -> int:
    return distributed.get_rank() if distributed.is_initialized() else 0


def world_size() -> int:
    return distributed.get_world_size() if distributed.is_initialized() else 1


@contextmanager
def process_group(device: str) -> Iterator[None]:
    """Join the group that torchrun describes in the environment, if it does."""
    if "TORCHELASTIC_RUN_ID" not in os.environ or distributed.is_initialized():
        yield
        return
    if device == "cuda":
        torch.cuda.set_device(int(os.environ["LOCAL_RANK"]))
    distributed.init_process_group("nccl" if device == "cuda" else "gloo", timeout=PATIENCE)
    try:
        yield
    finally:
        distributed.destroy_process_group()


def wait_for_all() -> None:
    if world_size() > 1:
        distributed.barrier()


def copy_from_first(tensors: list[Tensor]) -> None:
    if world_size() > 1:
        for tensor in tensors:
            distributed.broadcast(torch.view_as_real(tensor.detach()) if tensor.is_complex() else tensor.detach(), 0)


def average(value: Tensor) -> float:
    value = value.detach().clone()
    if world_size() > 1:
        distributed.all_reduce(value)
    return float(value) / world_size()


class _Objective(nn.Module):
    """DistributedDataParallel hooks into `forward`, and the loss is another method."""

    def __init__(self, model: Operator) -> None:
        super().__init__()
        self.model = model

    def forward(self, batch: Batch) -> Tensor:
        return self.model.loss(batch)


def shared_loss(model: Operator) -> Callable[[Batch], Tensor]:
    """The model's loss, with gradients averaged over the processes."""
    if world_size() == 1:
        return model.loss
    return DistributedDataParallel(_Objective(model), broadcast_buffers=False)
