"""What `fit` returns."""

import json
import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ...common import Array, as_found
from ...common.csv_text import csv_chunks
from ...plants import Plant
from ..logs.reader import Log

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = "neural-mhe fit"
FORMAT_VERSION = 1
METHODS = {
    "simulation": "Method: simulation, with no disturbance.",
    "likelihood": (
        "Method: likelihood, of a Kalman filter with a disturbance. Its residuals are the errors of predictions one "
        "step ahead."
    ),
}


class Parameter(NamedTuple):
    """The 95% interval is 1.96 `std` either way. `std` is infinite for a parameter that has no effect."""

    value: float
    std: float


@dataclass(frozen=True)
class Stretch:
    """The fit to the log's rows from `first` up to `last`."""

    first: int
    last: int
    parameters: dict[str, Parameter]
    correlation: Array
    rms: dict[str, float]
    warnings: list[str]


@dataclass(frozen=True)
class Fit:
    """The result of `fit`. After a fit with a moving `window`, `plant` and `parameters` are the last window's.

    Attributes:
        plant: the plant with the fitted values.
        stretches: a list with the one fit, or with one for each window. Each has `parameters`, their `correlation`
            matrix, the `rms` residual of each measurement, `warnings`, and `first` and `last`, which give its rows as
            the slice `first:last`.
        measured, predicted: the readings and their fits, of the shape (row, measurement). Where windows overlap, a row
            is predicted by the first.
        method: "simulation" or "likelihood".
    """

    plant: Plant
    stretches: list[Stretch]
    warnings: list[str]
    log: Log = field(repr=False)
    measured: Array = field(repr=False)
    predicted: Array = field(repr=False)
    in_windows: bool = False
    method: str = "simulation"

    @property
    def parameters(self) -> dict[str, Parameter]:
        """A mapping from each fitted parameter's name to a named tuple of its `value` and its standard error `std`."""
        return self.stretches[-1].parameters

    @property
    def middles(self) -> list[int]:
        """The row nearest the middle of each window."""
        elapsed = self.log.elapsed
        middles = [(elapsed[each.first] + elapsed[each.last - 1]) / 2 for each in self.stretches]
        return np.interp(middles, elapsed, np.arange(len(elapsed))).round().astype(int).tolist()

    def to_frame(self) -> pd.DataFrame:
        """A row for each window, at its middle, with the columns NAME and "std NAME"."""
        rows = [
            [*(p.value for p in s.parameters.values()), *(p.std for p in s.parameters.values())] for s in self.stretches
        ]
        return pd.DataFrame(
            rows, self.log.index[self.middles], [*self.parameters, *(f"std {n}" for n in self.parameters)]
        )

    def csv_text(self) -> str:
        frame = self.to_frame()
        times = [self.log.times[row] for row in self.middles]
        return "".join(csv_chunks(["time", *frame.columns], times, frame.to_numpy(), "%r"))

    def json_text(self) -> str:
        def described(stretch: Stretch) -> dict[str, Any]:
            return {
                "parameters": {
                    name: {"value": value, "std": std if math.isfinite(std) else None}
                    for name, (value, std) in stretch.parameters.items()
                },
                "warnings": stretch.warnings,
                "correlation": stretch.correlation.round(6).tolist(),
                "rms": stretch.rms,
                "from": self.log.times[stretch.first],
                "to": self.log.times[stretch.last - 1],
            }

        content = {"format": FORMAT, "format_version": FORMAT_VERSION, **described(self.stretches[-1])}
        content |= {"warnings": self.warnings, "notes": self.log.notes, "method": self.method}
        if self.in_windows:
            pairs = zip(self.middles, self.stretches, strict=True)
            content["windows"] = [{"time": self.log.times[row], **described(stretch)} for row, stretch in pairs]
        return json.dumps(content, indent=1, allow_nan=False) + "\n"

    def figure(self) -> "Figure":
        with as_found():
            from .plot import fit_figure

        drift = [
            (self.middles, name, np.array([s.parameters[name] for s in self.stretches])) for name in self.parameters
        ]
        return fit_figure(
            self.log, list(self.stretches[-1].rms), self.measured, self.predicted, drift * self.in_windows
        )

    def summary(self) -> str:
        last = self.stretches[-1]
        what = f"{len(self.stretches):,} windows; the last gave" if self.in_windows else f"{len(self.measured):,} rows"
        lines = [*self.log.notes, METHODS[self.method], f"Fitted {what}:"]
        lines += [f"  {name} = {value:.6g} ± {std:.2g}" for name, (value, std) in last.parameters.items()]
        lines += [f"{name}: RMS residual {rms:.3g}" for name, rms in last.rms.items()]
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])
