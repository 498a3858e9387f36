"""Held-out sensors, which the estimator never sees, as a check on it."""

from dataclasses import dataclass

import numpy as np

from ...common import Array, finite
from ...estimators.tracks import BAND
from ..logs.reader import Log

FEW_HELD = 0.8


@dataclass(frozen=True)
class Sensor:
    column: str
    position: float
    field: int = 0  # of a coupled plant


def sensor(text: str) -> Sensor:
    """From COLUMN=POSITION."""
    column, _, position = text.rpartition("=")
    if not column:
        raise ValueError(text)
    return Sensor(column, finite(position))


@dataclass(frozen=True)
class Score:
    sensor: Sensor
    measured: Array
    estimated: Array
    rms: float
    bias: float
    count: int
    std: Array | None = None  # of `estimated`
    held: float | None = None  # the share of the readings within the 95% band

    def line(self) -> str:
        where = f"{self.sensor.column} at x={self.sensor.position:g}"
        line = f"{where}: RMS error {self.rms:.3g}, mean error {self.bias:+.3g}, over {self.count:,} rows"
        return line if self.held is None else f"{line}; the 95% band held {self.held:.0%}"

    def warning(self) -> str | None:
        if self.held is None or self.held >= FEW_HELD:
            return None
        return (
            f"Warning: the 95% band held only {self.held:.0%} of {self.sensor.column}, so it is too narrow there. "
            "Check that sensor and its position, `fit` the plant, or raise the disturbance: --disturbance, or for a "
            "learned model that of its conditions. The band is the profile's, and leaves out that sensor's own noise."
        )


def score_sensors(
    log: Log, sensors: list[Sensor], estimates: Array, after: float, std: Array | None = None
) -> list[Score]:
    """Errors over the rows from the time `after` on, leaving out each sensor's gaps."""
    scores = []
    for index, (each, estimated) in enumerate(zip(sensors, estimates.T, strict=True)):
        measured = log.columns[each.column]
        scored = (log.elapsed >= after) & ~np.isnan(measured)
        error = (estimated - measured)[scored]
        if not error.size:
            raise ValueError(
                f"The sensor {each.column!r} has no values after {after:g}; check it, or lower --score-after."
            )
        scores.append(
            Score(
                each,
                measured,
                estimated,
                float(np.sqrt(np.mean(error**2))),
                float(error.mean()),
                error.size,
                None if std is None else std[:, index],
                None if std is None else float(np.mean(np.abs(error) <= BAND * std[scored, index])),
            )
        )
    return scores
