"""Safetensors files with a versioned JSON header and a checksum: the container of models, checkpoints and streams."""

import hashlib
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import safetensors.numpy
from safetensors import SafetensorError, safe_open

from .files import DamagedFileError, require_format, write_atomically

HEADER_KEY = "neural_mhe"


class Framework(NamedTuple):
    """How a library's arrays go into a file."""

    name: str  # as safetensors knows it
    save: Callable[[dict[str, Any], dict[str, str]], bytes]
    copy: Callable[[Any], Any]  # contiguous, and in the main memory
    bytes_of: Callable[[Any], Any]


NUMPY = Framework("np", safetensors.numpy.save, lambda array: np.array(array, order="C"), np.ndarray.tobytes)


def _checksum(header: Mapping[str, Any], arrays: Mapping[str, Any], framework: Framework) -> str:
    digest = hashlib.sha256(json.dumps(header, sort_keys=True).encode())
    for name in sorted(arrays):
        digest.update(name.encode())
        digest.update(framework.bytes_of(arrays[name]))
    return digest.hexdigest()


def write_arrays(
    path: Path,
    name: str,
    version: int,
    header: Mapping[str, Any],
    arrays: Mapping[str, Any],
    framework: Framework = NUMPY,
) -> None:
    copies = {key: framework.copy(array) for key, array in arrays.items()}
    header = json.loads(json.dumps({"format": name, "format_version": version, **header}))
    signed = {**header, "sha256": _checksum(header, copies, framework)}
    write_atomically(path, framework.save(copies, {HEADER_KEY: json.dumps(signed)}))


def read_arrays(
    path: Path, name: str, newest: int, framework: Framework = NUMPY
) -> tuple[dict[str, Any], dict[str, Any]]:
    try:
        with safe_open(path, framework=framework.name) as file:
            header = json.loads((file.metadata() or {}).get(HEADER_KEY, "{}"))
            require_format(path, header if isinstance(header, dict) else {}, name, newest)
            # Copies are aligned as fresh arrays are, which keeps resumed arithmetic the same to the bit.
            arrays = {key: framework.copy(file.get_tensor(key)) for key in file.keys()}  # noqa: SIM118
    except (SafetensorError, json.JSONDecodeError) as error:
        raise DamagedFileError(
            f"{path} is truncated, damaged or not a {name} file ({error}); get a fresh copy."
        ) from None
    if header.pop("sha256", None) != _checksum(header, arrays, framework):
        raise DamagedFileError(f"{path} is damaged: its checksum does not match; get a fresh copy.")
    return header, arrays
