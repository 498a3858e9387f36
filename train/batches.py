"""Shuffled batches from a dataset's shards, in bounded memory."""

from collections.abc import Sequence

import numpy as np
import torch

from ..data_gen import Dataset
from ..models.base import Batch, Operator
from .settings import TrainSettings


def read_labelled(
    dataset: Dataset, split: str, shard: int, fields: Sequence[str], target: str
) -> dict[str, np.ndarray]:
    """A shard whose `label` is the target."""
    stored = ["state" if (name, target) == ("label", "state") else name for name in fields]
    arrays = dataset.read_shard(split, shard, stored)
    return {name: arrays[source] for name, source in zip(fields, stored, strict=True)}


class Batches:
    """The batch of a step depends on the seed and the step alone, so a resumed run sees the same data.

    Each epoch deals the shards into groups that fit in memory, and shuffles the examples within a group.
    """

    period = 1  # a checkpoint may come at any step

    def __init__(self, model: Operator, dataset: Dataset, settings: TrainSettings) -> None:
        self._model = model
        self._dataset = dataset
        self._seed = settings.seed
        self._target = settings.target
        self._shards = dataset.settings.shard_count("train")
        self._layout = self._examples(0)
        shard_bytes = sum(tensor.nbytes for tensor in self._layout.values())
        self._groups = -(-self._shards // max(1, int(settings.memory_mb * 1e6 / shard_bytes)))
        self._per_plant = len(next(iter(self._layout.values()))) // len(
            dataset.settings.shard_plant_numbers("train", 0)
        )
        self._size = settings.batch_size
        self._steps_per_group = -(-self._per_plant * dataset.settings.train // (self._groups * self._size))
        self._loaded: list[int] = []
        self._tensors: Batch = {}
        self._turn = -1
        self._order = torch.empty(0)

    def at(self, step: int) -> Batch:
        turn, position = divmod(step, self._steps_per_group)
        if turn != self._turn:
            epoch, group = divmod(turn, self._groups)
            dealt = np.random.default_rng([self._seed, 0, epoch]).permutation(self._shards)
            total = self._load(sorted(dealt[group :: self._groups].tolist()))
            order = np.random.default_rng([self._seed, 1, turn]).permutation(total)
            self._turn = turn
            self._order = torch.from_numpy(np.resize(order, (self._steps_per_group, self._size)))
        return {name: tensor[self._order[position]] for name, tensor in self._tensors.items()}

    def _examples(self, shard: int) -> Batch:
        return self._model.examples(
            read_labelled(self._dataset, "train", shard, self._model.training_fields, self._target)
        )

    def _load(self, shards: list[int]) -> int:
        sizes = [self._per_plant * len(self._dataset.settings.shard_plant_numbers("train", shard)) for shard in shards]
        if shards != self._loaded:
            self._tensors.clear()  # free the old group before the new one is allocated
            self._tensors = {name: t.new_empty(sum(sizes), *t.shape[1:]) for name, t in self._layout.items()}
            for shard, end, size in zip(shards, np.cumsum(sizes), sizes, strict=True):
                for name, tensor in self._examples(shard).items():
                    self._tensors[name][end - size : end] = tensor
            self._loaded = shards
        return sum(sizes)
