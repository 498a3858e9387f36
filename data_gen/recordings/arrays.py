"""The named arrays of an .npz, .mat or .h5 file."""

import zipfile
from collections.abc import Collection
from math import prod
from pathlib import Path
from typing import Any

import h5py
import numpy as np

SUFFIXES = (".npz", ".mat", ".h5", ".hdf5")
MAX_VALUES = 125_000_000


class _TooLargeError(Exception):
    pass


def _require_size(values: float) -> None:
    if values > MAX_VALUES:
        raise _TooLargeError


def _from_numpy(path: Path, wanted: Collection[str]) -> dict[str, Any]:
    with zipfile.ZipFile(path) as archive:
        _require_size(sum(each.file_size for each in archive.infolist() if each.filename[:-4] in wanted) / 8)
    with np.load(path, allow_pickle=False) as file:
        return {name: file[name] if name in wanted else None for name in file}


def _from_hdf5(path: Path, wanted: Collection[str]) -> dict[str, Any]:
    with h5py.File(path, "r", locking=False) as file:
        stored = {name: each for name, each in file.items() if isinstance(each, h5py.Dataset)}
        _require_size(sum(each.size or 0 for name, each in stored.items() if name in wanted))
        return {name: np.asarray(each[()]) if name in wanted else None for name, each in stored.items()}


def _from_matlab(path: Path, wanted: Collection[str]) -> dict[str, Any]:
    from scipy.io.matlab import loadmat, whosmat

    if h5py.is_hdf5(path):  # version 7.3, which stores the axes in reverse
        return {name: each if each is None else each.T for name, each in _from_hdf5(path, wanted).items()}
    shapes = {name: shape for name, shape, _ in whosmat(path)}
    _require_size(sum(prod(shape) for name, shape in shapes.items() if name in wanted))
    loaded = loadmat(path, variable_names=list(wanted))
    return {name: loaded.get(name) for name in shapes}


def read_named_arrays(path: Path, wanted: Collection[str]) -> dict[str, Any]:
    """Every name in the file. Only the `wanted` arrays are read, and the others are None."""
    suffix = path.suffix.lower()
    read = {".npz": _from_numpy, ".mat": _from_matlab}.get(suffix, _from_hdf5)
    try:
        return read(path, wanted)
    except _TooLargeError:
        raise ValueError(f"it is past the limit of {MAX_VALUES:,} values; split it into several files.") from None
    except Exception as error:  # these readers raise many kinds of error on a damaged file
        if "allow_pickle" in str(error):
            raise ValueError("it holds pickled objects, which are never opened; save arrays of numbers.") from None
        raise ValueError(f"it is not a readable {suffix} file ({error}); save it again.") from None
