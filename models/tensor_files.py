"""The container of models and checkpoints, for torch's tensors."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from safetensors.torch import save
from torch import Tensor

from ..common.array_files import HEADER_KEY, Framework, read_arrays, write_arrays

__all__ = ["HEADER_KEY", "read_tensors", "write_tensors"]

TORCH = Framework(
    "pt",
    save,
    lambda tensor: tensor.detach().cpu().clone(memory_format=torch.contiguous_format),
    lambda tensor: tensor.flatten().view(torch.uint8).numpy().data,
)


def write_tensors(
    path: Path, name: str, version: int, header: Mapping[str, Any], tensors: Mapping[str, Tensor]
) -> None:
    write_arrays(path, name, version, header, tensors, TORCH)


def read_tensors(path: Path, name: str, newest: int) -> tuple[dict[str, Any], dict[str, Tensor]]:
    return read_arrays(path, name, newest, TORCH)
