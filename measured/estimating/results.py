"""What `estimate` returns."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...common import Array, as_found, atomic_file
from ..logs.reader import Log
from .optimal_run import LeftOut
from .sensors import Score

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WRITE_VALUES = 200_000


@dataclass(frozen=True)
class Estimate:
    """A plant's state at the times of a log. `to_frame()` labels it.

    Attributes:
        values, flux: (row, position), at the positions `at` and `flux_at`.
        std, flux_std: the standard deviations of their errors, if asked for.
        scores: the errors at the sensors that the estimator did not see.
        left_out: how well the other measurements predict each one.
        noise, disturbance: the levels that the optimal MHE used.
    """

    log: Log = field(repr=False)
    method: str
    at: Array
    values: Array
    flux_at: Array
    flux: Array
    std: Array | None = None
    flux_std: Array | None = None
    scores: list[Score] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)
    noise: dict[str, float] = field(default_factory=dict)
    disturbance: float | None = None

    @property
    def notes(self) -> list[str]:
        """What was assumed, filled in or found amiss."""
        return self.log.notes

    @cached_property
    def _table(self) -> tuple[list[str], Array]:
        parts = [
            ("x", self.at, self.values),
            ("std x", self.at, self.std),
            ("flux x", self.flux_at, self.flux),
            ("std flux x", self.flux_at, self.flux_std),
        ]
        names = [f"{label}={x:.10g}" for label, positions, values in parts if values is not None for x in positions]
        return names, np.hstack([values for *_, values in parts if values is not None])

    def to_frame(self) -> pd.DataFrame:
        """The log's times as the index, and columns such as "x=0.1", "std x=0.1" and "flux x=0"."""
        return pd.DataFrame(self._table[1], self.log.index, self._table[0])

    def csv_chunks(self) -> Iterator[str]:
        names, table = self._table
        yield ",".join(["time", *names]) + "\n"
        line, rows = "%s" + ",%.9g" * len(names) + "\n", max(1, WRITE_VALUES // len(names))
        for first in range(0, len(table), rows):
            block = np.empty((len(table[first : first + rows]), 1 + len(names)), object)
            block[:, 0], block[:, 1:] = self.log.times[first : first + rows], table[first : first + rows]
            yield line * len(block) % tuple(block.ravel().tolist())

    def to_csv(self, path: str | PathLike) -> None:
        with atomic_file(Path(path)) as file:
            file.writelines(chunk.encode() for chunk in self.csv_chunks())

    def figure(self) -> "Figure":
        with as_found():
            from .plot import estimate_figure

        return estimate_figure(
            self.log, self.at, self.values, self.scores, self.std, (self.flux_at, self.flux, self.flux_std)
        )

    def summary(self) -> str:
        lines = [f"Estimated {len(self.values):,} rows: {self.method}.", *self.notes]
        lines += [each.line() for each in (*self.left_out, *self.scores)]
        if len(self.scores) > 1:
            squares = np.average(
                [score.rms**2 for score in self.scores], weights=[score.count for score in self.scores]
            )
            lines.append(f"All sensors: RMS error {np.sqrt(squares):.3g}")
        return "\n".join(lines)
