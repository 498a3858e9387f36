"""Whether what is meant to test a model has also been given to it to learn from."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .recording import Recording

FEWEST_COPIED = 8  # rows
FEWEST_VALUES = 4  # in a row


class _Seen(NamedTuple):
    split: str
    name: str
    first: float
    last: float


def _row_keys(recording: Recording) -> np.ndarray:
    """One number for the time and the state of each row that differs from the row before it.

    A copy may have a new clock. So if the state has enough values to be told by, each such row gets a second number,
    for its state and that of the next rows.
    """
    state = recording.state()
    bits = np.nan_to_num(state.astype(np.float32)).view(np.uint32)
    factors = np.random.default_rng(0).integers(2**63, size=bits.shape[1] + FEWEST_COPIED, dtype=np.uint64)
    factors |= np.uint64(1)
    keys = np.einsum("sv,v->s", bits, factors[FEWEST_COPIED:])
    has_moved = (np.diff(keys, prepend=keys[:1]) != 0) & (keys != 0)
    timed = (keys ^ recording.t.astype(np.float32).view(np.uint32))[has_moved]
    if np.sum(~np.isnan(state).all(axis=0)) < FEWEST_VALUES or len(timed) < FEWEST_COPIED:
        return timed
    return np.append(timed, sliding_window_view(keys[has_moved], FEWEST_COPIED) @ factors[:FEWEST_COPIED])


class Overlaps:
    """It finds two periods of one file that meet, and a copy under another name. Give it the splits in turn."""

    def __init__(self) -> None:
        self._by_file: dict[str, list[_Seen]] = {}
        self._rows: list[tuple[_Seen, np.ndarray]] = []
        self._split = ""
        self._earlier = np.zeros(0, np.uint64)  # the rows of the splits before this one, sorted

    def add(self, split: str, recording: Recording) -> None:
        if split != self._split:
            self._split = split
            self._earlier = np.unique(np.concatenate([np.zeros(1, np.uint64), *(keys for _, keys in self._rows)]))
        new = _Seen(split, recording.name, recording.t[0], recording.t[-1])
        slack = recording.step / 2
        for old in self._by_file.get(recording.file, []):
            if old.split != split and new.first < old.last + slack and old.first < new.last + slack:
                raise _overlap(new, old, "Separate them with `from` and `to`; a period includes both of those times.")
        keys = _row_keys(recording)
        is_copied = self._earlier[np.searchsorted(self._earlier, keys).clip(max=len(self._earlier) - 1)] == keys
        if np.sum(is_copied[1:] & is_copied[:-1]) >= FEWEST_COPIED:
            old = next(seen for seen, own in self._rows if np.isin(keys[is_copied], own).any())
            raise _overlap(new, old, "They have identical rows of `state`; leave those rows out of one of them.")
        self._by_file.setdefault(recording.file, []).append(new)
        self._rows.append((new, keys))


def _overlap(new: _Seen, old: _Seen, remedy: str) -> ValueError:
    return ValueError(
        f"The {new.split} recording {new.name} overlaps the {old.split} recording {old.name}, so its score would "
        f"flatter the model. {remedy}"
    )
