"""Which column of a log, or which constant, stands for each of a plant's signals."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from ..common import Array, checks, finite, suggestion
from ..plants import Plant, read_plant, require_plant
from ..plants.discrete.failures import StepError
from ..plants.signals import formula_hint
from .logs.errors import SharedColumnError
from .logs.form import as_duration
from .logs.reader import Log, LogSource, read_log
from .logs.signals import check_gaps

LEFT = "--left"  # as the name of an input, it cannot clash with one of the plant's own
Source = str | float | None


@dataclass(frozen=True)
class Wired:
    """A log's signals at its rows, scaled, with NaN in the gaps, by the plant's names for them."""

    plant: Plant
    log: Log
    readings: dict[str, Array]
    inputs: dict[str, Array]
    left: Array | None
    labels: dict[str, str]  # each signal's column; constants have none
    max_gap: float | None

    def require_no_long_gaps(self, names: Sequence[str], filled: bool = True) -> None:
        """And note the short ones. Gaps in time are `filled`, or else taken in one step."""
        columns = list(dict.fromkeys(self.labels[name] for name in names if name in self.labels))
        self.log.notes.extend(check_gaps(self.log, columns, self.max_gap, filled))

    def part(self, first: int, last: int | None = None) -> "Wired":
        readings = {name: values[first:last] for name, values in self.readings.items()}
        inputs = {name: values[first:last] for name, values in self.inputs.items()}
        left = None if self.left is None else self.left[first:last]
        return replace(self, log=self.log.part(first, last), readings=readings, inputs=inputs, left=left)

    def with_left_as_input(self) -> tuple[Plant, dict[str, Array]]:
        if self.left is None:
            return self.plant, self.inputs
        return self.plant.with_left_input(LEFT), self.inputs | {LEFT: self.left}


def by_measurement(wired: Wired, noise: float | Mapping[str, float] | None) -> float | Mapping[str, float] | None:
    """A level may be given under a measurement's name or its column's."""
    if not isinstance(noise, Mapping):
        return noise
    names = {wired.labels.get(name): name for name in wired.readings} | {name: name for name in wired.readings}
    return {names.get(key, key): level for key, level in noise.items()}


def as_plant(plant: Plant | str | PathLike) -> Plant:
    return read_plant(plant) if isinstance(plant, str | PathLike) else require_plant(plant, with_equation=False)


def _constant(source: str | float) -> float | None:
    try:
        return finite(source) if isinstance(source, str) else checks.number("a constant signal", source)
    except ValueError:
        if isinstance(source, str):
            return None
        raise


def _is_far_too_short(log: Log, plant: Plant) -> bool:
    """Whether nothing can have happened in it: flow and a thin, stirred skin act faster than diffusion across."""
    if plant.beyond_matrix or log.elapsed[-1] >= 0.01 * plant.time_scale:
        return False
    return not plant.beyond_backstepping or log.elapsed[-1] * abs(plant.growth_rate()) < 0.1


class _Feed(NamedTuple):
    """Where one of the plant's signals comes from."""

    source: str | float  # a column, or a constant
    scale: float = 1.0
    flag: str | None = None  # that named it, if one did


def _feeds(plant: Plant, given: Mapping[str, tuple[Source, float]]) -> dict[str, _Feed]:
    """By default a signal is the column of its own name."""
    feeds = {name: _Feed(name) for name in (*plant.measurements, *plant.inputs)}
    for key, names, what in (("y", list(plant.measurements), "measurement"), ("u", plant.inputs, "input")):
        source, scale = given[key]
        scale = checks.number(f"--{key}-scale", scale)
        if source is None and scale == 1:
            continue
        if len(names) != 1:
            raise ValueError(
                f"--{key} and --{key}-scale are for a plant with one {what}, and this one has {len(names)}. "
                "Name the columns in the plant file instead."
            )
        feeds[names[0]] = _Feed(names[0] if source is None else source, scale, f"--{key}")
    source, scale = given["left"]
    if source is not None:
        if not plant.assumes_left_end:
            raise ValueError("--left was given, but this plant has no input at x = 0, or names its own; leave it out.")
        feeds[LEFT] = _Feed(source, checks.number("--left-scale", scale), LEFT)
    elif scale != 1:
        raise ValueError("--left-scale scales --left, which was not given. In a plant file, write {value: 1000*T}.")
    return feeds


def _hint(error: str, plant: Plant, feeds: Mapping[str, _Feed]) -> str:
    """For a column that the log lacks."""
    for name in "YU":
        has_flag = name in feeds and feeds[name].flag
        if not has_flag and f"column {name!r}." in error:
            return f" Name it with --{name.lower()}, or in the plant file."
    return "".join(formula_hint(name) for name in plant.inputs if f"column {name!r}" in error)


def wire(
    source: LogSource,
    plant: Plant,
    time: str | Sequence[str] | None,
    given: Mapping[str, tuple[Source, float]],
    others: Sequence[str],
    max_gap: float | str | None,
    reading: Mapping[str, Any],
    if_there: Sequence[str] = (),
) -> Wired:
    """`given` holds the source and the scale of y, u and left. `others` and `if_there` are further columns to read."""
    feeds = _feeds(plant, given)
    constants = {
        name: value for name, feed in feeds.items() if feed.flag and (value := _constant(feed.source)) is not None
    }
    required = [str(feed.source) for name, feed in feeds.items() if name not in constants]
    may_be_columns = [feed.source for name, feed in feeds.items() if name in constants and isinstance(feed.source, str)]
    try:
        log = read_log(source, time, list(dict.fromkeys([*required, *others])), [*may_be_columns, *if_there], **reading)
    except SharedColumnError:
        raise
    except ValueError as error:
        raise ValueError(f"{error}{_hint(str(error), plant, feeds)}") from None

    signals = {}
    labels = {}
    for name, (column, scale, flag) in feeds.items():
        if isinstance(column, str) and column in log.columns:
            signals[name] = scale * log.columns[column]
            labels[name] = column
            if name in constants:
                log.notes.append(f"Took {column} as the column of that name, not for a constant.")
        else:
            signals[name] = np.full(len(log.rows), scale * constants[name])
            log.notes.append(f"Took {flag} {column} as a constant, not as a column.")
    if plant.assumes_left_end and LEFT not in signals:
        log.notes.append("Took the left end, x = 0, as 0. If it is not, give --left, or `left` in the plant file.")
    if not log.dated and not log.first_new and _is_far_too_short(log, plant):
        log.notes.append(
            f"Warning: the log spans only {log.elapsed[-1]:.3g}, against the plant's time scale of "
            f"{plant.time_scale:.3g}. If its time is in another unit, such as a spreadsheet's days, give --time-scale."
        )
    readings = {name: signals[name] for name in plant.measurements}
    inputs = {name: signals[name] for name in plant.inputs}
    longest = None if max_gap is None else as_duration("--max-gap", max_gap)
    return Wired(plant, log, readings, inputs, left=signals.get(LEFT), labels=labels, max_gap=longest)


def _split_names(text: str, known: Sequence[str]) -> list[str]:
    """At its commas, except those within a known name."""
    pieces = text.split(",")
    names = []
    while pieces:
        counts = range(len(pieces), 1, -1)
        count = next((count for count in counts if ",".join(pieces[:count]).strip() in known), 1)
        names.append(",".join(pieces[:count]).strip())
        pieces = pieces[count:]
    return names


def without_measurements(plant: Plant, hold_out: str | Sequence[str]) -> tuple[Plant, list[str]]:
    """The plant without those that are held out, and their names."""
    described = plant.description_of("measurements")
    listed = _split_names(hold_out, list(described)) if isinstance(hold_out, str) else hold_out
    names = list(dict.fromkeys(name if name in described else name.strip() for name in listed))
    for name in names:
        if name not in described:
            hint = suggestion(name, described) if described else "It lists none."
            raise ValueError(f"--hold-out: {name!r} is not under the plant's `measurements`. {hint}")
    return plant.without(names) if names else plant, names


@contextmanager
def naming_rows(log: Log) -> Iterator[None]:
    """A step that fails is told by its row in the file."""
    try:
        yield
    except StepError as error:
        row = min(int(np.searchsorted(log.elapsed, error.time * (1 - 1e-12))), len(log.rows) - 1)
        raise error.in_row(log.rows[row]) from None
