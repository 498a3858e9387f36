"""A record as the estimators take it, and what they make of it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields
from math import isfinite, isnan
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..common import Array, checks
from ..plants import Plant, by_name, columns, record_length

BAND = 1.96  # standard deviations, for 95%


@dataclass(frozen=True)
class Track:
    """The estimates along a record, with a row for each sample.

    Each attribute that ends in `std` holds the standard deviations of the errors of its partner. What an estimator
    cannot give is None, and so are the `lumps` of a plant with one field.

    Attributes:
        values, flux: the state and the flux, of the shape (sample, position). A coupled plant's values are (sample,
            field, position).
        lumps, outputs, unknown: mappings from the name of each lump, output and unknown to its estimates.
        expected: a mapping from each measurement's name to the reading that the estimated state would give. It has a
            value also where the reading is missing.
    """

    values: Array
    std: Array | None = None
    flux: Array | None = None
    flux_std: Array | None = None
    unknown: Mapping[str, Array] | None = None
    unknown_std: Mapping[str, Array] | None = None
    expected: Mapping[str, Array] | None = field(default=None, repr=False)
    expected_std: Mapping[str, Array] | None = field(default=None, repr=False)
    lumps: Mapping[str, Array] | None = None
    lumps_std: Mapping[str, Array] | None = None
    outputs: Mapping[str, Array] | None = None
    outputs_std: Mapping[str, Array] | None = None


def join_tracks(tracks: Sequence[Track]) -> Track:
    """Of consecutive parts of one record."""

    def joined(parts: list[Any]) -> Any:
        if isinstance(parts[0], Mapping):
            return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return None if parts[0] is None else np.concatenate(parts)

    if len(tracks) == 1:
        return tracks[0]
    return Track(**{each.name: joined([getattr(track, each.name) for track in tracks]) for each in fields(Track)})


@dataclass(frozen=True)
class Samples:
    times: Array  # since the record's first sample
    Y: Array  # (sample, measurement), with NaN in the gaps
    U: Array  # (sample, input)

    def __len__(self) -> int:
        return len(self.times)

    def part(self, first: int, last: int) -> "Samples":
        return Samples(self.times[first:last], self.Y[first:last], self.U[first:last])

    def after(self, time: float, inputs: Array) -> "Samples":
        """With one more sample before them, which has no readings."""
        unread = np.full((1, self.Y.shape[1]), np.nan)
        return Samples(np.append(time, self.times), np.vstack([unread, self.Y]), np.vstack([inputs, self.U]))

    @property
    def rows(self) -> Array:
        """(sample, t and then the inputs)."""
        return np.column_stack([self.times, self.U])


def elapsed(times: ArrayLike, count: int) -> Array:
    checked = checks.finite_array("times", times)
    if checked.shape != (count,) or (np.diff(checked) <= 0).any():
        raise ValueError(f"times must increase, and hold one time for each of the {count} samples.")
    return checked - checked[:1]


def named_signals(plant: Plant, Y: Any, U: Any, labels: str = "YU") -> tuple[list[Array], list[Array]]:
    """One array for each measurement, and one for each input."""
    readings = by_name(labels[0], Y, list(plant.measurements), gaps=True)
    return readings, by_name(labels[1], U, plant.inputs, aliases=plant.resolver.aliases)


def read_samples(plant: Plant, Y: Any, U: Any, times: ArrayLike | None, dt: float) -> Samples:
    readings, inputs = named_signals(plant, Y, U)
    length = record_length([*readings, *inputs], Y, U)
    if length is None and times is None:
        raise ValueError("Y and U hold no array, so the record has no length; give arrays or `times`.")
    length = np.size(np.asarray(times)) if length is None else length
    since = dt * np.arange(length) if times is None else elapsed(times, length)
    return Samples(since, columns(readings, length), columns(inputs, length))


def _plain_floats(given: Any, names: Collection[str], gaps: bool) -> list[float] | None:
    """The usual sample, without the checks that cost more than a filter's step. None for any other."""
    if given is None and not names:
        return []
    values: Any = [given.get(name) for name in names] if type(given) is dict else [given]
    if len(values) != len(names):
        return None
    for value in values:
        if not isinstance(value, (float, np.floating)) or not (isfinite(value) or (gaps and isnan(value))):
            return None
    return list(map(float, values))


def read_sample(plant: Plant, y: Any, u: Any) -> tuple[list[float], list[float]]:
    """The readings and the inputs of a stream's step."""
    readings = _plain_floats(y, plant.measurements, gaps=True)
    inputs = _plain_floats(u, plant.inputs, gaps=False)
    if readings is not None and inputs is not None:
        return readings, inputs
    y, u = (given.to_dict() if hasattr(given, "to_dict") else given for given in (y, u))  # a DataFrame's row
    readings, inputs = named_signals(plant, y, u, "yu")
    if any(value.ndim for value in (*readings, *inputs)):
        raise ValueError("step takes one number for each signal; for arrays, use run.")
    return [float(each) for each in readings], [float(each) for each in inputs]
