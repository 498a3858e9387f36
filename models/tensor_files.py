"""Safetensors files with a versioned JSON header and a checksum: the container of models and checkpoints."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save
from torch import Tensor

from ..common import DamagedFileError, require_format, write_atomically

HEADER_KEY = "neural_mhe"


def _checksum(header: Mapping[str, Any], tensors: Mapping[str, Tensor]) -> str:
    digest = hashlib.sha256(json.dumps(header, sort_keys=True).encode())
    for name in sorted(tensors):
        digest.update(name.encode())
        digest.update(tensors[name].flatten().view(torch.uint8).numpy().data)
    return digest.hexdigest()


def write_tensors(
    path: Path, name: str, version: int, header: Mapping[str, Any], tensors: Mapping[str, Tensor]
) -> None:
    tensors = {
        key: tensor.detach().cpu().clone(memory_format=torch.contiguous_format) for key, tensor in tensors.items()
    }
    header = json.loads(json.dumps({"format": name, "format_version": version, **header}))
    write_atomically(path, save(tensors, {HEADER_KEY: json.dumps({**header, "sha256": _checksum(header, tensors)})}))


def read_tensors(path: Path, name: str, newest: int) -> tuple[dict[str, Any], dict[str, Tensor]]:
    try:
        with safe_open(path, framework="pt") as file:
            header = json.loads((file.metadata() or {}).get(HEADER_KEY, "{}"))
            require_format(path, header if isinstance(header, dict) else {}, name, newest)
            # Copies are aligned as fresh tensors are, which keeps resumed arithmetic the same to the bit.
            tensors = {key: file.get_tensor(key).clone() for key in file.keys()}  # noqa: SIM118
    except (SafetensorError, json.JSONDecodeError) as error:
        raise DamagedFileError(
            f"{path} is truncated, damaged or not a {name} file ({error}); get a fresh copy."
        ) from None
    if header.pop("sha256", None) != _checksum(header, tensors):
        raise DamagedFileError(f"{path} is damaged: its checksum does not match; get a fresh copy.")
    return header, tensors
