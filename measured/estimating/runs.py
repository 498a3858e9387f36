"""An estimator with the record that it is to track."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...common import Array
from ...estimators import Estimator, Track
from ..logs.signals import fill
from ..wiring import Wired


@dataclass(frozen=True)
class Run:
    """The record may begin `lead` samples before the log does. `options` are further arguments of `track`."""

    estimator: Estimator
    method: str
    start: Array | None
    Y: Mapping[str, Array]
    U: Mapping[str, Array]
    times: Array
    lead: int = 0
    options: Mapping[str, Any] = field(default_factory=dict)

    def part(self, rows: slice | np.ndarray) -> "Run":
        Y, U = ({name: values[rows] for name, values in signals.items()} for signals in (self.Y, self.U))
        return replace(self, Y=Y, U=U, times=self.times[rows])

    def track(self, at: Array, flux_at: Array, **options: Any) -> Track:
        track = self.estimator.track(
            self.start, self.Y, self.U, at=at, flux_at=flux_at, times=self.times, **self.options, **options
        )
        if not self.lead:
            return track
        outputs = {name: values[self.lead :] for name, values in (track.outputs or {}).items()}
        return Track(track.values[self.lead :], outputs=outputs)


def named_record(wired: Wired, between: str) -> tuple[Any, dict[str, Array]]:
    """For an estimator that takes missing readings: its plant, and the inputs with their gaps filled."""
    (plant, signals) = wired.with_left_as_input()
    log = wired.log
    wired.require_no_long_gaps(plant.inputs, filled=False)
    for name, values in wired.readings.items():
        label = wired.labels.get(name, name)
        absent = np.flatnonzero(np.isnan(values) & ~log.skipped.get(label, np.False_))
        if len(absent) == len(values) and not log.first_new:
            raise ValueError(f"The column {label!r} has no data, or too few values to use; choose another.")
        if (absent := absent[absent >= log.first_new]).size:
            row = log.rows_of(label)[absent[0]]
            log.notes.append(f"Skipped {len(absent):,} missing reading(s) of {label!r}, the first in row {row}.")
    return plant, {name: fill(log.elapsed, signals[name], between) for name in plant.inputs}
