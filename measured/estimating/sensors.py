"""Held-out sensors, which the estimator never sees, as a check on it."""

from dataclasses import dataclass, replace

import numpy as np

from ...common import Array, finite
from ...estimators.levels import white_noise
from ...estimators.tracks import BAND
from ..logs.reader import Log

FEW_HELD = 0.8
WORTH_SAYING = 0.05  # what a sensor's noise must add to the share that was held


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
    noise: float = 0.0  # the sensor's own, which no estimate can follow
    held_with_noise: float | None = None  # the share, were that noise added to the band

    def line(self) -> str:
        where = f"{self.sensor.column} at x={self.sensor.position:g}"
        line = f"{where}: RMS error {self.rms:.3g}, mean error {self.bias:+.3g}, over {self.count:,} rows"
        if self.held is None:
            return line
        line += f"; the 95% band held {self.held:.0%}"
        if self.held_with_noise is not None and self.held_with_noise - self.held >= WORTH_SAYING:
            line += f", or {self.held_with_noise:.0%} with the sensor's own noise of {self.noise:.2g}"
        return line

    def warning(self) -> str | None:
        if self.held is None or max(self.held, self.held_with_noise or 0) >= FEW_HELD:
            return None
        return (
            f"Warning: the 95% band held only {self.held:.0%} of {self.sensor.column}, so it is too narrow there. "
            "Check that sensor and its position, `fit` the plant, or raise the disturbance: --disturbance, or for a "
            "learned model that of its conditions."
        )


def own_noise(readings: Array, errors: Array) -> float:
    """The white noise that the readings and the errors both show.

    A quick signal adds to that of the readings, and the estimate's jitter to that of the errors: hence the smaller.
    """
    if len(readings) < 3:
        return 0.0
    return min(white_noise(readings), white_noise(errors))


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
        rms = float(np.sqrt(np.mean(error**2)))
        score = Score(each, measured, estimated, rms, float(error.mean()), error.size)
        if std is not None:
            band = std[scored, index]
            noise = own_noise(measured[scored], error)
            score = replace(
                score,
                std=std[:, index],
                held=float(np.mean(np.abs(error) <= BAND * band)),
                noise=noise,
                held_with_noise=float(np.mean(np.abs(error) <= BAND * np.hypot(band, noise))),
            )
        scores.append(score)
    return scores
