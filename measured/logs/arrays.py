"""Logs that hold arrays, not text: .mat, .npz, .npy, Parquet and DataFrames."""

import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

MAX_VALUES = 125_000_000


@dataclass(frozen=True)
class ArraySource:
    names: list[str]
    columns: list[Any]  # 1-D arrays or Series
    from_matlab: bool = False


def from_frame(frame: pd.DataFrame) -> ArraySource:
    """An index that is more than row numbers comes first, as it does in a CSV file."""
    names = [str(name) for name in frame.columns]
    columns = [frame.iloc[:, index] for index in range(frame.shape[1])]
    if has_index(frame):
        levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
        levels = [level for level in levels if str(level.name) not in names]
        names = ["index" if level.name is None else str(level.name) for level in levels] + names
        columns = [level.to_series() for level in levels] + columns
    return ArraySource(names, columns)


def has_index(frame: pd.DataFrame) -> bool:
    return any(name is not None for name in frame.index.names) or not pd.api.types.is_integer_dtype(frame.index)


def open_arrays(path: Path, content: bytes) -> ArraySource | None:
    """None if the file is of another kind."""
    read: Callable[[io.BytesIO], ArraySource]
    if content.startswith(b"PAR1"):
        kind = "Parquet"
        read = _parquet
    elif content.startswith(b"MATLAB 5") or (path.suffix.lower() == ".mat" and b"\0" in content[:4]):
        kind = "MATLAB"
        read = _matlab
    elif content.startswith(b"\x93NUMPY") or (content.startswith(b"PK") and b".npy" in content[:300]):
        kind = "NumPy"
        read = _numpy
    else:
        return None
    try:
        with warnings.catch_warnings(action="ignore"):
            return read(io.BytesIO(content))
    except _RefusedError as error:
        raise ValueError(str(error)) from None
    except Exception as error:  # these readers raise many kinds of error on a damaged file
        raise ValueError(f"it is not a readable {kind} file ({error}); save it again, or as CSV.") from None


class _RefusedError(Exception):
    """Its message is complete."""


def _require_size(values: float) -> None:
    if values > MAX_VALUES:
        raise _RefusedError(f"it unpacks past the limit of {MAX_VALUES:,} values; split it or thin it.")


def _parquet(file: io.BytesIO) -> ArraySource:
    try:
        from pyarrow.parquet import ParquetFile
    except ImportError:
        raise _RefusedError(
            "it is a Parquet file; install neural-mhe with its [parquet] extra, or save it as CSV."
        ) from None
    table = ParquetFile(file)
    _require_size(table.metadata.num_rows * table.metadata.num_columns)
    return from_frame(table.read(use_threads=False).to_pandas(use_threads=False))


def _matlab(file: io.BytesIO) -> ArraySource:
    from scipy.io.matlab import loadmat, varmats_from_mat, whosmat

    sizes = []
    for _, variable in varmats_from_mat(file) if file.getvalue().startswith(b"MATLAB") else [("", file)]:
        with suppress(TypeError):  # an object, such as a datetime, has no shape
            sizes += [np.prod(shape, dtype=float) for _, shape, _ in whosmat(variable)]
        _require_size(sum(sizes))
    variables = {name: value for name, value in loadmat(file, simplify_cells=True).items() if not name.startswith("__")}
    if "None" in variables and not any(_flatten({k: v for k, v in variables.items() if k != "None"})):
        raise _RefusedError("it holds MATLAB objects, such as a table; save plain numeric vectors, or use writetable.")
    variables.pop("None", None)
    return _source(variables, from_matlab=True)


def _numpy(file: io.BytesIO) -> ArraySource:
    if zipfile.is_zipfile(file):
        with zipfile.ZipFile(file) as archive:
            _require_size(sum(member.file_size for member in archive.infolist()) / 8)
    file.seek(0)
    try:
        loaded = np.load(file, allow_pickle=False)
        return _source({"array": loaded} if isinstance(loaded, np.ndarray) else dict(loaded))
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        raise _RefusedError(
            "it holds pickled objects, which are never opened; save numbers, text or datetime64."
        ) from None


def _source(variables: dict[str, Any], from_matlab: bool = False) -> ArraySource:
    found = list(_flatten(variables))
    bare = [name.rpartition(".")[2] for name, _ in found]
    names = [short if bare.count(short) == 1 else name for (name, _), short in zip(found, bare, strict=True)]
    return ArraySource(names, [column for _, column in found], from_matlab)


def _flatten(variables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    """Vectors, the fields of structures, and the columns of a matrix M as M_1, M_2, ..."""
    for name, value in variables.items():
        if isinstance(value, np.ndarray) and value.dtype.names:
            value = {field: value[field] for field in value.dtype.names}
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray) and (value := value.squeeze()).ndim == 1:
            yield prefix + name, value
        elif isinstance(value, np.ndarray) and value.ndim == 2:
            for index, column in enumerate(value.T if len(value) >= value.shape[1] else value, 1):
                yield f"{prefix}{name}_{index}", column
