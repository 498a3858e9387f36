"""The optimal MHE along a log, at the log's own times, with noise levels from the log and a check of its bands."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...common import Array, checks
from ...estimators.optimal import (
    Filter,
    Record,
    SampledModel,
    UnseenModeError,
    choose_levels,
    first_guess,
    noise_levels,
)
from ...plants import columns
from ..logs.signals import fill, typical_step
from ..wiring import Wired

BAND = 1.96  # standard deviations, for 95%
CHECKED_ROWS = 200_000  # over all the measurements that are left out


@dataclass(frozen=True)
class LeftOut:
    """How the other measurements predict one. The band includes its noise."""

    name: str
    rms: float
    bias: float
    held: float  # the share of its readings within the 95% band
    count: int

    def line(self) -> str:
        return (
            f"Left out {self.name}: RMS error {self.rms:.3g}, mean error {self.bias:+.3g}; the 95% band held "
            f"{self.held:.0%} of {self.count:,} readings"
        )


class OptimalRun:
    def __init__(
        self,
        wired: Wired,
        noise: float | Mapping[str, float] | None,
        disturbance: float | None,
        correlation: float | None,
        inputs: str,
        level: float | None,
    ) -> None:
        (self.plant, signals), log = wired.with_left_as_input(), wired.log
        self._notes, self._level, self._elapsed = log.notes, level, log.elapsed
        self._labels = [wired.labels.get(name, name) for name in self.plant.measurements]
        given = noise_levels(self.plant, by_measurement(wired, noise))
        disturbance = None if disturbance is None else checks.non_negative("disturbance", disturbance)
        wired.require_no_long_gaps(self.plant.inputs, filled=False)
        self._note_missing_readings(wired)
        self._model = SampledModel(self.plant, typical_step(log), correlation, inputs)
        filled = [fill(log.elapsed, signals[name], inputs) for name in self.plant.inputs]
        Y, W = columns(list(wired.readings.values()), len(log.rows)), columns([*filled, 1.0], len(log.rows))
        self._record = Record(Y, W, self._model.rounded(log.elapsed))

        known = np.array([given.get(name, np.nan) for name in self.plant.measurements])
        self.has_bands = bool(len(known)) or disturbance is not None
        self._levels = choose_levels(
            self._model, self._record, known, disturbance if len(known) else disturbance or 0.0
        )
        self._filter = Filter(self._model, *self._levels)
        self.noise, self.disturbance = (
            dict(zip(self._labels, self._levels.noise.tolist(), strict=True)),
            self._levels[1],
        )
        chosen = [
            f"--noise {name}={level:.3g}"
            for (name, level), old in zip(self.noise.items(), known, strict=True)
            if np.isnan(old)
        ]
        if chosen := chosen + [f"--disturbance {self.disturbance:.3g}"] * (disturbance is None and self.has_bands):
            self._notes.append(f"Chose from the log: {' '.join(chosen)}")
        if not len(known):
            self._notes.append("The plant has no measurements, so this is a plain simulation.")
        if self._filter.drifts:
            self._notes.append(
                "Warning: no end or sensor fixes the plant's level, so the bands are infinite, and the level rests on "
                f"--first-guess ({'about 0 without it' if level is None else f'{level:g}'})."
            )

    def _note_missing_readings(self, wired: Wired) -> None:
        for label, values in zip(self._labels, wired.readings.values(), strict=True):
            if len(absent := np.flatnonzero(np.isnan(values))) == len(values):
                raise ValueError(f"The column {label!r} has no data to speak of; choose another.")
            if len(absent):
                row = wired.log.rows[absent[0]]
                self._notes.append(f"Skipped {len(absent):,} missing reading(s) of {label!r}, the first in row {row}.")

    def estimate(self, at: Array, flux_at: Array, with_std: bool) -> tuple[Array, Array | None]:
        """The values and then the fluxes, as (row, position), and their standard deviations."""
        rows = np.vstack([self._model.space.rows("value", at), self._model.space.rows("flux", flux_at)])
        values, variances = self._run(self._filter, self._record, rows, with_std)
        return values, None if variances is None else self._filter.deviations(variances)

    def _run(self, owner: Filter, record: Record, rows: Array, with_std: bool) -> tuple[Array, Array | None]:
        start, doubt = first_guess(self._model, record, owner.used, self._level)
        found = owner.run(start, record.Y, record.W, rows, record.steps, doubt, with_std)
        return found.values, found.variances

    def leave_each_out(self, after: float) -> list[LeftOut]:
        count, results = len(self._labels), []
        first = int(np.searchsorted(self._elapsed, after))
        record = self._record.part(0, first + CHECKED_ROWS // max(count, 1))
        for index, label in enumerate(self._labels if count > 1 else ()):
            try:
                owner = Filter(self._model, *self._levels, [other for other in range(count) if other != index])
            except UnseenModeError:
                self._notes.append(f"Could not leave out {label}: no other sensor sees an unstable mode.")
                continue
            values, variances = self._run(owner, record, self._model.outputs[[index]], True)
            errors = (values[:, 0] - record.Y[:, index])[first:]
            bands = BAND * np.hypot(owner.deviations(np.asarray(variances))[first:, 0], self._levels.noise[index])
            if (known := ~np.isnan(errors)).any():
                rms, held = np.sqrt(np.mean(errors[known] ** 2)), np.mean((np.abs(errors) <= bands)[known])
                results.append(LeftOut(label, float(rms), float(errors[known].mean()), float(held), int(known.sum())))
        return results


def by_measurement(wired: Wired, noise: float | Mapping[str, float] | None) -> float | Mapping[str, float] | None:
    """A level may be given under a measurement's name or its column's."""
    if not isinstance(noise, Mapping):
        return noise
    names = {wired.labels.get(name): name for name in wired.readings} | {name: name for name in wired.readings}
    return {names.get(key, key): level for key, level in noise.items()}
