"""A stored dataset for a training loop of your own."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..common import checks, suggestion
from ..data_gen import Dataset, DataSettings
from ..data_gen.settings import SPLITS
from ..data_gen.store import FIELDS

OF_A_PLANT = ("plant", "growth", "matrix")


class WindowDataset(torch.utils.data.Dataset[dict[str, Tensor]]):
    """A torch dataset in which each item is one window.

    An item is a dict of float32 tensors, with the `fields` of docs/formats.md. The dataset holds no open file, so it
    works in a `DataLoader`'s workers. Each worker keeps up to `memory_mb` megabytes of shards. If you shuffle a larger
    split, most windows need a new shard from the disk. Then raise `memory_mb`, or use a sampler that goes shard by
    shard.
    """

    def __init__(
        self,
        dataset: Dataset | str | Path,
        split: str = "train",
        fields: Sequence[str] = ("plant", "start", "Y", "U", "label", "state"),
        memory_mb: float = 2000.0,
    ) -> None:
        for name, value, known in [("split", split, SPLITS), *(("field", field, FIELDS) for field in fields)]:
            if value not in known:
                raise ValueError(f"There is no {name} {value!r}. {suggestion(value, known)}")
        self.dataset = dataset if isinstance(dataset, Dataset) else Dataset(dataset)
        if not isinstance(self.dataset.settings, DataSettings):
            raise ValueError("This dataset holds whole records of a plant file; read them with Dataset.shards.")
        self.split = split
        self.fields = tuple(fields)
        self._bytes = 1e6 * checks.positive("memory_mb", memory_mb)
        self._shards: dict[int, dict[str, np.ndarray]] = {}

    def __len__(self) -> int:
        return getattr(self.dataset.settings, self.split) * self.dataset.settings.windows

    def __getitem__(self, index: int) -> dict[str, Tensor]:
        plant, window = divmod(range(len(self))[index], self.dataset.settings.windows)
        shard, row = divmod(plant, self.dataset.settings.shard_plants)
        if shard not in self._shards:
            arrays = self.dataset.read_shard(self.split, shard, self.fields)
            if self._shards and (len(self._shards) + 1) * sum(each.nbytes for each in arrays.values()) > self._bytes:
                del self._shards[next(iter(self._shards))]
            self._shards[shard] = arrays
        return {
            name: torch.tensor(values[row] if name in OF_A_PLANT else values[row, window], dtype=torch.float32)
            for name, values in self._shards[shard].items()
        }

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_shards": {}}
