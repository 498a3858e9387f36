"""What `estimate` returns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ...common import Array, as_found, atomic_file
from ...common.csv_text import csv_chunks
from ..logs.reader import Log
from .bands import LeftOut
from .conditions import conditions_of
from .runs import Run
from .sensors import Score

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Field(NamedTuple):
    """The state across the whole plant, for the picture."""

    at: Array
    values: Array


def column_names(
    at: Array,
    flux_at: Array,
    unknowns: list[str],
    with_std: bool,
    fields: Sequence[str] = (),
    lumps: Sequence[str] = (),
) -> list[str]:
    """`fields` and `lumps` are a coupled plant's."""
    for key, names in {"unknown": unknowns, "lumps": lumps}.items():
        if "time" in names:
            raise ValueError(f"{key}: the output would have two columns called 'time'; rename that one.")
    values = [f"{field}x={x:.10g}" for field in [f"{name} " for name in fields] or [""] for x in at] + [*lumps]
    groups = [(values, with_std), ([f"flux x={x:.10g}" for x in flux_at], with_std), (unknowns, True)]
    return [name for names, has_std in groups for name in (*names, *(f"std {each}" for each in names if has_std))]


def _last_value(name: str, values: Array, std: Array | None) -> str:
    uncertainty = "" if std is None else f" ± {std[-1]:.2g} (one standard deviation)"
    return f"{name} ends at {values[-1]:.6g}{uncertainty}"


@dataclass(frozen=True)
class Estimate:
    """The estimates at the times of a log. `to_frame()` gives them as one labelled table.

    Attributes:
        log: the `Log` that was read.
        method: a description of the estimator.
        values, flux: the state and the flux, of the shape (row, position), at the positions `at` and `flux_at`. A
            coupled plant's values are (row, field, position), in the order of `fields`.
        std, flux_std: the standard deviations of their errors, or None if there are none.
        lumps, unknown, outputs, virtual: mappings from the name of each lump, unknown, output and virtual sensor to its
            estimate in each row. `lumps_std` and its like hold the standard deviations, if the estimator gives any.
        scores: a list with an entry for each held-out sensor. An entry's attributes are the sensor's name
            `sensor.column`, the RMS error `rms`, the mean error `bias`, and the share `held` of the readings within the
            estimate's 95% band. `held_with_noise` is that share if the sensor's own noise is added to the band.
        left_out: a list that says how well each measurement is predicted without its own readings. An entry has `name`,
            `rms`, `bias` and `held`; this band includes the sensor's noise.
        noise, disturbance: the levels that the estimator used.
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
    disturbance: Any = None
    unknown: dict[str, Array] = field(default_factory=dict)
    unknown_std: dict[str, Array] = field(default_factory=dict)
    whole: Field | None = field(default=None, repr=False)
    _run: Run | None = field(default=None, repr=False)
    fields: tuple[str, ...] = ()
    lumps: dict[str, Array] = field(default_factory=dict)
    lumps_std: dict[str, Array] = field(default_factory=dict)
    virtual: dict[str, Array] = field(default_factory=dict)
    virtual_std: dict[str, Array] = field(default_factory=dict)
    outputs: dict[str, Array] = field(default_factory=dict)
    outputs_std: dict[str, Array] = field(default_factory=dict)

    @property
    def skipped(self) -> dict[str, list[int]]:
        """For each column, the rows of the file whose readings were skipped as outliers or as stuck."""
        return {name: np.asarray(self.log.rows_of(name))[flags].tolist() for name, flags in self.log.skipped.items()}

    @property
    def notes(self) -> list[str]:
        """Sentences that say what was assumed or filled in, and any warnings."""
        return self.log.notes

    @cached_property
    def _table(self) -> tuple[list[str], Array]:
        stds = [] if self.std is None else [self.std, *self.lumps_std.values()]
        parts = [self.values, *self.lumps.values(), *stds, self.flux, self.flux_std]
        parts += [
            *self.unknown.values(),
            *self.virtual.values(),
            *self.unknown_std.values(),
            *self.virtual_std.values(),
        ]
        names = column_names(
            self.at, self.flux_at, [*self.unknown, *self.virtual], bool(stds), self.fields, list(self.lumps)
        )
        names += [*self.outputs, *(f"std {name}" for name in self.outputs_std)]
        parts += [*self.outputs.values(), *self.outputs_std.values()]
        return names, np.hstack([part.reshape(len(part), -1) for part in parts if part is not None])

    def to_frame(self) -> pd.DataFrame:
        """A table indexed by time, with columns such as "x=0.1", "std x=0.1", "flux x=0" and each unknown's name."""
        return pd.DataFrame(self._table[1], self.log.index, self._table[0])

    def csv_chunks(self) -> Iterator[str]:
        names, table = self._table
        return csv_chunks(["time", *names], self.log.times, table)

    def to_csv(self, path: str | PathLike) -> None:
        """Write that table as `neural-mhe estimate --out` does."""
        with atomic_file(Path(path)) as file:
            file.writelines(chunk.encode() for chunk in self.csv_chunks())

    def figure(self) -> "Figure":
        """The Matplotlib figure that `neural-mhe estimate --plot` draws."""
        with as_found():
            from .plot import estimate_figure

        unknowns = {name: (values, self.outputs_std.get(name)) for name, values in self.outputs.items()}
        unknowns |= {name: (values, self.lumps_std.get(name)) for name, values in self.lumps.items()}
        unknowns |= {name: (values, self.unknown_std[name]) for name, values in self.unknown.items()}
        scored = [score.sensor.column for score in self.scores]
        unknowns |= {name: (each, self.virtual_std[name]) for name, each in self.virtual.items() if name not in scored}
        flux = self.flux_at, self.flux, self.flux_std
        return estimate_figure(
            self.log,
            self.at,
            self.values,
            self.scores,
            std=self.std,
            flux=flux,
            unknowns=unknowns,
            whole=self.whole,
            fields=self.fields,
        )

    def conditions(self) -> dict[str, Any]:
        """The `conditions` that this log shows, widened a little, for `plant.replace(conditions=...)`.

        They have no `noise` for a measurement that was held out, so add that, or take the measurement out of the plant.
        """
        if self._run is None or self.whole is None:
            raise ValueError("Conditions can be written only from a result that `estimate` returned.")
        return conditions_of(self._run, self.whole.values, self.unknown)

    def summary(self) -> str:
        lines = [f"Estimated {len(self.values):,} rows: {self.method}.", *self.notes]
        for name, values in self.unknown.items():
            lines.append(_last_value(name, values, self.unknown_std[name]))
        for name, values in self.outputs.items():
            lines.append(_last_value(name, values, self.outputs_std.get(name)))
        lines += [each.line() for each in (*self.left_out, *self.scores)]
        if len(self.scores) > 1:
            squares = np.average(
                [score.rms**2 for score in self.scores], weights=[score.count for score in self.scores]
            )
            lines.append(f"All sensors: RMS error {np.sqrt(squares):.3g}")
        return "\n".join(lines)
