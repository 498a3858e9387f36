"""The first plants of a dataset's split."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from ..common import Array
from ..data_gen import Dataset


def first_plants(dataset: Dataset, split: str, count: int, fields: Sequence[str] | None = None) -> dict[str, Array]:
    """The arrays that have a row for each plant, which `failed` has not."""
    shards = list(islice(dataset.shards(split, fields), -(-count // dataset.settings.shard_plants)))
    return {name: np.concatenate([shard[name] for shard in shards])[:count] for name in shards[0] if name != "failed"}
