"""Stored recordings of any lengths, as arrays (record, sample, ...) of a bounded size."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ..store import Dataset
from .collection import LEAD_IN

HELD = ("t", "U", "drives")  # past a record's end. All else is unknown there.
MOST_VALUES = 6_000_000
LONGEST_PIECE = 1200
Record = Mapping[str, np.ndarray]


def stretch_of(record: Record, first: int, length: int) -> dict[str, np.ndarray]:
    """Of one record, whose arrays have no axis for the record. It may reach past the end."""
    stretch = dict(record)
    for name in [name for name, values in record.items() if name == "t" or values.ndim > 1]:
        values = record[name][first : first + length]
        if len(values) < length:
            padding = np.empty((length - len(values), *values.shape[1:]), values.dtype)
            padding[:] = values[-1] if name in HELD else np.nan
            values = np.concatenate([values, padding])
        stretch[name] = values
    return stretch


def stacked(records: Sequence[Record]) -> dict[str, np.ndarray]:
    longest = max(len(record["t"]) for record in records)
    padded = [stretch_of(record, 0, longest) for record in records]
    return {name: np.stack([each[name] for each in padded]) for name in records[0]}


def records_of(shard: Record) -> list[Record]:
    return [{name: values[index] for name, values in shard.items()} for index in range(len(shard["t"]))]


def whole_recordings(dataset: Dataset, split: str) -> Iterator[dict[str, np.ndarray]]:
    """All of them, in order. Neighbours of one length go together."""
    waiting: list[Record] = []
    for shard in dataset.shards(split):
        (record,) = records_of(shard)
        is_alike = not waiting or len(record["t"]) == len(waiting[0]["t"])
        if waiting and (not is_alike or (len(waiting) + 1) * record["state"].size > MOST_VALUES / 3):
            yield stacked(waiting)
            waiting = []
        waiting.append(record)
    yield stacked(waiting)


def sample_of(dataset: Dataset, split: str, samples: int) -> dict[str, np.ndarray]:
    """About so many samples with a known state, in pieces that are spread evenly over the split.

    A piece from the middle of a recording begins with rows whose state is hidden, on which an estimator settles.
    """
    settings = dataset.settings
    width = len(settings.positions) * len(settings.family().fields)
    share = min(min(samples, MOST_VALUES / width) / settings.known_samples[split], 1.0)
    pieces = []
    due = 1.0
    for shard in dataset.shards(split):
        (record,) = records_of(shard)
        count = len(record["t"])
        length = -(-count // -(-count // LONGEST_PIECE))
        for first in range(0, count, length):
            if np.isnan(record["state"][first : first + length]).all():
                continue
            if due >= 1 - 1e-9:
                due -= 1
                lead = min(first, LEAD_IN)
                piece = stretch_of(record, first - lead, min(length, count - first) + lead)
                piece = {name: values.copy() for name, values in piece.items()}  # or it would keep the whole shard
                piece["state"][:lead] = np.nan
                pieces.append(piece)
            due += share
    return stacked(pieces)
