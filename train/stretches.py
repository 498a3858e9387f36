"""Batches of stretches of records, which may follow on from each other, in bounded memory."""

from typing import NamedTuple

import numpy as np
import torch

from ..data_gen import Dataset
from ..data_gen.recordings.stacks import Record, stretch_of
from ..models.base import Batch, Operator
from .settings import TrainSettings

PERIOD = 64  # steps
MEAN_RUN = 16  # stretches


class _Place(NamedTuple):
    record: int
    first: int
    age: int  # the samples since its run began
    seed: int  # of its run


class Stretches:
    """Each row of a batch follows a *run* through one record, a stretch at each step, and then begins another.

    All runs begin anew every `period` steps. So a batch depends on the seed and the step alone, and a checkpoint at
    such a step need not hold the state that a model carries. Each period takes a group of shards that fits in memory.
    """

    def __init__(self, model: Operator, dataset: Dataset, settings: TrainSettings) -> None:
        self.period = PERIOD if model.carries_state else 1
        self._model = model
        self._dataset = dataset
        self._settings = settings
        self._length = model.stretch or 1
        self._mean_run = MEAN_RUN if model.carries_state else 1
        self._shards = dataset.settings.shard_count("train")
        stored_bytes = sum(dataset.shard_path("train", shard).stat().st_size for shard in range(self._shards))
        self._groups = min(int(np.ceil(stored_bytes / (settings.memory_mb * 1e6))), self._shards)
        self._loaded: list[int] = []
        self._records: list[Record] = []
        self._turn = -1
        self._places: list[list[_Place]] = []  # by row of the batch, for each step of the period

    def at(self, step: int) -> Batch:
        turn, position = divmod(step, PERIOD)
        if turn != self._turn:
            epoch, group = divmod(turn, self._groups)
            dealt = np.random.default_rng([self._settings.seed, 0, epoch]).permutation(self._shards)
            self._load(sorted(dealt[group :: self._groups].tolist()))
            rng = np.random.default_rng([self._settings.seed, 1, turn])
            lengths = np.array([len(record["labels"]) for record in self._records])
            self._places = [self._runs(lengths, rng) for _ in range(self._settings.batch_size)]
            self._turn = turn
        places = [row[position] for row in self._places]
        stretches = [stretch_of(self._records[place.record], place.first, self._length) for place in places]
        arrays = {name: np.stack([each[name] for each in stretches]) for name in stretches[0]}
        arrays |= {name: np.array([getattr(place, name) for place in places]) for name in ("age", "seed")}
        return {name: torch.from_numpy(values) for name, values in arrays.items()}

    def _runs(self, lengths: np.ndarray, rng: np.random.Generator) -> list[_Place]:
        """A run may be cut by either end of its record, so that every sample is about as likely as any other."""
        length = self._length
        ends = np.cumsum(lengths)
        places: list[_Place] = []
        while len(places) < PERIOD:
            record = int(np.searchsorted(ends, rng.integers(ends[-1]), side="right"))
            last = max(int(lengths[record]) - length, 0)
            span = length * (int(rng.geometric(1 / self._mean_run)) - 1)
            first = int(rng.integers(-span, last + 1))
            seed = int(rng.integers(2**62))
            firsts = range(max(first, 0), max(min(first + span, last), 0) + 1, length)
            places += [_Place(record, each, each - firsts[0], seed) for each in firsts]
        return places

    def _load(self, shards: list[int]) -> None:
        if shards == self._loaded:
            return
        self._records = []  # free the old group before the new one is read
        for shard in shards:
            examples = self._model.examples(self._dataset.read_shard("train", shard))
            arrays = {name: tensor.numpy() for name, tensor in examples.items()}
            self._records += [
                {name: each[row] for name, each in arrays.items()} for row in range(len(arrays["labels"]))
            ]
        self._loaded = shards
