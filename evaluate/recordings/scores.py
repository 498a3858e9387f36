"""One estimator's errors on a split, gathered a few recordings at a time."""

from typing import Any

import numpy as np

from ...common import Array
from ...estimators.tracks import BAND


def _root(squares: Any, counts: Any) -> Any:
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.sqrt(squares / counts)


class Score:
    """`units` divide the errors of each column. Each recording is cut into `blocks`, for a paired interval."""

    def __init__(self, units: Array, blocks: int = 1) -> None:
        self._units = units
        self._blocks = blocks
        self._squares = np.zeros(len(units))
        self._counts = np.zeros(len(units))
        self._held: int | None = None
        self._each_recording: list[float] = []
        self._each_block: list[float] = []

    def add(self, truth: Array, values: Array, std: Array | None = None) -> "Score":
        """(record, sample, column). An estimate that is not finite has an infinite error."""
        is_known = ~np.isnan(truth)
        errors = np.where(is_known, np.nan_to_num(np.abs(values - truth), nan=np.inf, posinf=np.inf), 0)
        squares = np.square(errors / self._units)
        self._squares += squares.sum(axis=(0, 1))
        self._counts += is_known.sum(axis=(0, 1))
        if std is not None:
            self._held = (self._held or 0) + int(np.sum(is_known & np.isfinite(errors) & (errors <= BAND * std)))
        for own, counts in zip(squares.sum(axis=2), is_known.sum(axis=2), strict=True):
            self._each_recording.append(float(_root(own.sum(), counts.sum())))
            blocks = [rows for rows in np.array_split(np.flatnonzero(counts), self._blocks) if len(rows)]
            self._each_block += [float(_root(own[rows].sum(), counts[rows].sum())) for rows in blocks]
        return self

    @property
    def rms(self) -> float:
        return float(_root(self._squares.sum(), self._counts.sum()))

    def summary(self, groups: dict[str, slice]) -> dict[str, Any]:
        """The errors by field and lump, and along x, are in the plant's own units."""
        squares = self._squares * self._units**2
        return {
            "rms": self.rms,
            "mean_rms": float(np.mean(self._each_recording)),
            "held": None if self._held is None else self._held / float(self._counts.sum()),
            "by_group": {name: float(_root(squares[at].sum(), self._counts[at].sum())) for name, at in groups.items()},
            "along_x": {name: _root(squares[at], self._counts[at]).tolist() for name, at in groups.items()},
            "each_recording": self._each_recording,
            "each_block": self._each_block,
        }
