"""One recording: checked, and on even steps."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ...common import Array

OFF_THE_STEP = 0.1  # of a step
LONGEST_GAP = 100  # steps; a longer one parts a recording in two


@dataclass(frozen=True)
class Recording:
    """NaN is unknown.

    Attributes:
        name: for messages.
        file: what it shares with other periods of the same file.
        fields, lumps: by name, (sample, position) and (sample,).
        readings, inputs: by name, (sample,).
        from_state: the measurements that were read from the fields and lumps, and so have no noise yet.
    """

    name: str
    file: str
    t: Array
    x: Array
    fields: dict[str, Array]
    lumps: dict[str, Array]
    readings: dict[str, Array]
    inputs: dict[str, Array]
    from_state: frozenset[str] = frozenset()

    def __len__(self) -> int:
        return len(self.t)

    @property
    def step(self) -> float:
        return float(self.t[-1] - self.t[0]) / (len(self) - 1)

    def _named(self) -> dict[str, dict[str, Array]]:
        return {"fields": self.fields, "lumps": self.lumps, "readings": self.readings, "inputs": self.inputs}

    def rows(self, rows: slice | np.ndarray) -> "Recording":
        parts = {key: {name: each[rows] for name, each in named.items()} for key, named in self._named().items()}
        return replace(self, t=self.t[rows], **parts)

    def unknown_before(self, row: int) -> "Recording":
        """The earlier rows keep their readings, so that an estimator can settle on them."""
        state = {key: {name: each.copy() for name, each in getattr(self, key).items()} for key in ("fields", "lumps")}
        for named in state.values():
            for values in named.values():
                values[:row] = np.nan
        return replace(self, fields=state["fields"], lumps=state["lumps"])

    def state(self) -> Array:
        """(sample, value), in an order that does not depend on the plant file's."""
        named = self.fields | self.lumps
        return np.column_stack([named[name] for name in sorted(named)])

    def digest(self) -> str:
        found = hashlib.sha256(self.t.tobytes() + self.x.tobytes())
        for named in self._named().values():
            for name in sorted(named):
                found.update(name.encode() + np.nan_to_num(named[name], nan=np.inf).tobytes())
        return found.hexdigest()

    def _at_rows(self, rows: np.ndarray) -> "Recording":
        """With unknown values in the rows between these."""

        def spread(values: Array) -> Array:
            filled = np.full((rows[-1] + 1, *values.shape[1:]), np.nan, values.dtype)
            filled[rows] = values
            return filled

        parts = {key: {name: spread(each) for name, each in named.items()} for key, named in self._named().items()}
        return replace(self, t=np.interp(np.arange(rows[-1] + 1), rows, self.t), **parts)

    def on_even_steps(self, notes: list[str]) -> Iterator["Recording"]:
        """Rows that are missing become unknown, and a long gap begins a new recording."""
        spans = np.diff(self.t)
        if (backwards := np.flatnonzero(spans <= 0)).size:
            row = backwards[0]
            raise ValueError(
                f"the times in `t` stand still or run backwards, from {self.t[row]:g} to {self.t[row + 1]:g} at index "
                f"{row + 1}; sort the rows by time, or make separate runs into separate files."
            )
        usual = float(np.quantile(spans, 0.5, method="lower"))
        usual = float(spans[np.abs(spans / usual - 1) < 0.5].mean())  # a coarse clock rounds single steps
        steps = np.rint(spans / usual)
        is_break = steps > LONGEST_GAP
        is_off = (np.abs(spans / usual - steps) > OFF_THE_STEP * np.sqrt(steps)) & ~is_break
        if is_off.any():
            row = int(np.argmax(np.abs(spans / usual - steps) * is_off))
            raise ValueError(
                f"the steps of its times `t` differ: it is usually {np.median(spans):g}, and {spans[row]:g} before "
                f"index {row + 1}. Resample it to one step; a row may be left out, or hold NaN."
            )
        if gaps := int(np.sum(steps > 1)):
            notes.append(
                f"{self.name} has {gaps:,} gap(s) in time; a gap of over {LONGEST_GAP} steps splits it into separate "
                "recordings."
            )
        for first, end in pairwise([0, *(1 + np.flatnonzero(is_break)).tolist(), len(self)]):
            if end - first > 1:
                rows = np.append(0, np.cumsum(steps[first : end - 1])).astype(int)
                part = self.rows(slice(first, end))
                yield part if rows[-1] == len(part) - 1 else part._at_rows(rows)
