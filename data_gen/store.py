"""The dataset on disk: a manifest and HDF5 shards, each of which describes itself. See docs/formats.md."""

import hashlib
import io
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..common import DamagedFileError, require_format, require_same_settings
from ..estimators.held_inputs import SMOOTH
from ..plants.order import require_same_order
from .settings import FIELDS, SPLITS, Settings, settings_of

FORMAT = "neural-mhe dataset"
FORMAT_VERSION = 5  # the newest; a dataset is written in the earliest version that can hold it
MANIFEST = "dataset.json"
__all__ = ["FIELDS", "FORMAT", "FORMAT_VERSION", "MANIFEST", "Dataset"]
REBUILD = "Run `neural-mhe generate` with the same settings to rebuild it."
ADD_OR_MOVE = "Add it, or move the file away and run `neural-mhe generate` to rebuild it."


def describe(settings: Settings, family: Mapping[str, Any], outside: Mapping[str, Any]) -> dict[str, Any]:
    """What identifies a dataset, as it reads back from JSON."""
    data = {key: value for key, value in asdict(settings).items() if (key, value) != ("inputs", SMOOTH)}
    return json.loads(json.dumps({"data": data, "family": dict(family), "outside": dict(outside)}))


def fingerprint(description: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(description, sort_keys=True).encode()).hexdigest()[:12]


def manifest_text(description: Mapping[str, Any]) -> str:
    version = settings_of(description["data"]).format_version
    return json.dumps({"format": FORMAT, "format_version": version, "settings": description}, indent=2) + "\n"


def encode_shard(description: Mapping[str, Any], split: str, shard: int, arrays: Mapping[str, np.ndarray]) -> bytes:
    """Built in memory, so that a worker needs no access to the output folder."""
    settings = settings_of(description["data"])
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.attrs.update(format=FORMAT, format_version=settings.format_version, settings=json.dumps(description))
        file.attrs.update(split=split, shard=shard, seed=settings.seed)
        for name, values in {**settings.grids(), **arrays}.items():
            checked = {"chunks": values.shape, "fletcher32": True} if values.size else {}
            file.create_dataset(name, data=values, track_times=False, **checked)
            file.flush()  # or the layout would depend on when the garbage collector closes the dataset
    return buffer.getvalue()


class Dataset:
    """A stored dataset. Each split is read one file, or shard, at a time.

    A split is "train", "validation", "test" or "outside". docs/formats.md lists the arrays that `fields` may name.

    Attributes:
        settings: its grids, sizes and seed.
        description: those settings and its plant families, as plain values.
    """

    def __init__(self, folder: str | Path, description: dict[str, Any] | None = None) -> None:
        """Open the dataset in `folder`. With a `description`, expect that one instead of reading the manifest."""
        self.folder = Path(folder)
        self.description = description or _read_manifest(self.folder / MANIFEST)
        self.settings = settings_of(self.description["data"])

    def shard_path(self, split: str, shard: int) -> Path:
        return self.folder / f"{split}-{shard:05d}.h5"

    def read_shard(self, split: str, shard: int, fields: Sequence[str] | None = None) -> dict[str, np.ndarray]:
        """A dict of the arrays `fields` of the shard with this index. Their first axis is the plant."""
        path = self.shard_path(split, shard)
        if not path.is_file():
            raise DamagedFileError(f"{path} is missing. {REBUILD}")
        try:
            with h5py.File(path, "r", locking=False) as file:
                header = {name: np.asarray(value).item() for name, value in file.attrs.items()}
                require_format(path, header, FORMAT, FORMAT_VERSION)
                if lacking := [name for name in ("settings", "split", "shard") if name not in header]:
                    raise ValueError(f"{path} is readable, but lacks the attribute {lacking[0]!r}. {ADD_OR_MOVE}")
                stored_description = json.loads(header["settings"])
                require_same_settings(path, stored_description, self.description)
                require_same_order(path, stored_description["data"].get("plant"), self.description["data"].get("plant"))
                if (header["split"], header["shard"]) != (split, shard):
                    raise DamagedFileError(f"{path} holds shard {header['shard']} of {header['split']}. {REBUILD}")
                wanted = self.settings.fields if fields is None else fields
                stored = list(file)  # a damaged file fails here, or when an array is read
                if lacking := [name for name in wanted if name not in stored]:
                    raise ValueError(f"{path} is readable, but lacks the array {lacking[0]!r}. {ADD_OR_MOVE}")
                return {name: np.asarray(file[name]) for name in wanted}
        except (OSError, KeyError, RuntimeError, json.JSONDecodeError, UnicodeDecodeError):
            raise DamagedFileError(f"{path} is truncated or damaged. {REBUILD}") from None

    def shards(self, split: str, fields: Sequence[str] | None = None) -> Iterator[dict[str, np.ndarray]]:
        if split not in SPLITS:
            raise ValueError(f"split must be one of {', '.join(SPLITS)}; got {split!r}.")
        return (self.read_shard(split, shard, fields) for shard in range(self.settings.shard_count(split)))

    def read(self, split: str, fields: Sequence[str] | None = None) -> dict[str, np.ndarray]:
        """The same arrays for a whole split, in memory."""
        shards = list(self.shards(split, fields))
        return {name: np.concatenate([shard[name] for shard in shards]) for name in shards[0]}


def _read_manifest(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise ValueError(f"There is no dataset in {path.parent}; run `neural-mhe generate` first, or check out=.")
    try:
        manifest = json.loads(path.read_bytes())
        require_format(path, manifest, FORMAT, FORMAT_VERSION)
        settings_of(manifest["settings"]["data"])
    except (json.JSONDecodeError, UnicodeDecodeError, AttributeError, KeyError, TypeError) as error:
        raise DamagedFileError(f"{path} is damaged ({error}). {REBUILD}") from None
    return manifest["settings"]
