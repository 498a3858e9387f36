"""A log as checked numbers."""

import re
from bisect import bisect
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...common import Array, did_you_mean, shown
from .arrays import from_frame, has_index
from .clock import Clock, bound
from .form import LogFormat, log_format
from .header import Header, are_spellings, is_data
from .parts import Part, join, long_parts, wide_parts
from .table import Excerpt, describe_columns, read_table

File = Path | Excerpt | pd.DataFrame


@dataclass(frozen=True)
class Log:
    """A log as checked numbers, with one entry for each sample.

    Attributes:
        columns: a mapping from each column's name to its values. NaN marks a missing reading.
        elapsed: the time since the first sample, in the plant's unit of time.
        times: the times as text, as they are written to the output.
        dated: whether the times are dates.
        rows: each sample's row number in the file.
        notes: sentences that say what was assumed or left out.
    """

    rows: Sequence[int]  # each sample's row in the file
    elapsed: Array  # since the first row, in the plant's unit of time
    times: list[str]  # as the output spells them
    dated: bool
    columns: dict[str, Array]  # NaN marks a gap
    notes: list[str]
    clock: Clock | None = None
    step: float | None = None  # of the fastest of several joined files or sensors
    skipped: dict[str, np.ndarray] = field(default_factory=dict)  # by column: which readings were wild or stuck
    own_rows: dict[str, np.ndarray] = field(default_factory=dict)  # by column, where files or sensors were joined
    had_blanks: tuple[str, ...] = ()  # the columns whose empty cells had a meaning, so that their values repeat

    def rows_of(self, column: str | None) -> Sequence[int]:
        """The row in its file of each of this column's readings."""
        return self.own_rows[column].tolist() if column in self.own_rows else self.rows

    @property
    def first_new(self) -> int:
        """The index of the first sample that is new to a resumed job.

        The samples before it are from an earlier run, and have negative `rows`. They only show what is usual.
        """
        return bisect(self.rows, 0) if self.rows[0] < 0 else 0

    @property
    def index(self) -> pd.Index:
        index = pd.Index(self.elapsed if self.clock is None else self.clock.values, name="time")
        zone = self.clock and self.clock.zone
        return index.tz_localize("UTC").tz_convert(zone) if zone and isinstance(index, pd.DatetimeIndex) else index

    def to_frame(self) -> pd.DataFrame:
        """The columns, with the times as the index."""
        return pd.DataFrame(self.columns, index=self.index)

    def part(self, first: int, last: int | None = None) -> "Log":
        """The samples `first:last`, counted as in a slice. `elapsed` keeps its origin."""
        kept = slice(first, last)
        return replace(
            self,
            rows=self.rows[kept],
            elapsed=self.elapsed[kept],
            times=self.times[kept],
            columns={name: values[kept] for name, values in self.columns.items()},
            clock=self.clock and self.clock[np.arange(len(self.rows))[kept]],
            skipped={name: flags[kept] for name, flags in self.skipped.items() if flags[kept].any()},
            own_rows={name: rows[kept] for name, rows in self.own_rows.items()},
        )

    def since(self, first: int) -> "Log":
        """The samples from the index `first` on."""
        return self.part(first)


LogSource = str | PathLike | Sequence[str | PathLike] | pd.DataFrame | Log | Excerpt


def _describe_sensors(wrong: str, names: list[str], form: LogFormat) -> str:
    listed = f"--long took the sensors' names from the column {form.long_columns[0]!r}, which holds {shown(names)}."
    hint = did_you_mean(wrong, names)
    return f"{listed} {hint}" if hint else listed


def read_log(
    path: LogSource,
    time: str | Sequence[str] | None = None,
    required: Sequence[str] | None = None,
    optional: Sequence[str] = (),
    form: LogFormat | None = None,
    **options: Any,
) -> Log:
    """Read a file, several files joined on time, or a DataFrame. docs/logs.md lists the forms.

    Args:
        time: the time's column, or its several columns. A DataFrame's index serves without it.
        required: the columns to read; by default, all that hold numbers.
        optional: further columns, read if they exist.
        form, options: a `LogFormat`, or its arguments as keywords, such as `step="30min"`.
    """
    form = log_format(options, form)
    if isinstance(path, Log):  # one that was read already, perhaps with a time scale
        own = path.elapsed if path.clock is None else path.clock.elapsed()
        form = replace(form, time_scale=form.time_scale or float(path.elapsed[-1] / own[-1]))
        path = path.to_frame()
    files = _files(path)
    times = _times(files[0], time, form)
    required = [required] if isinstance(required, str) else required
    form = _with_blanks_of([*(required or ()), *optional], form)
    notes: list[str] = []
    parts = []
    names = []
    for file in files:
        with _blaming(file, form):
            own = _Names(file, files)
            found, listed, own_notes = _read_parts(own, times, required, optional, form)
        parts += [(file, part) for part in found]
        names += [f"{own.stem}:{name}" for name in listed] if len(files) > 1 else listed
        notes += [own.prefix + note for note in own_notes]
    for name in required or ():
        if not any(name in part.columns for _, part in parts):
            where = "The logs have" if len(files) > 1 else f"{_label(files[0])} has"
            if form.long:
                raise ValueError(f"{where} no sensor {name!r}. {_describe_sensors(name, names, form)}")
            raise ValueError(f"{where} no column {name!r}. {describe_columns(name, names)}")
    form = _with_blanks_of([name for _, part in parts for name in part.columns], form)
    for name in form.blank or ():
        if not any(name in part.columns for _, part in parts):
            if not Header(0, names, "", (0, False, False)).find(name):
                raise ValueError(f"--blank: the log has no column {name!r}. {describe_columns(name, names)}")
            notes.append(f"The column {name!r} is not used, so --blank has no effect on it.")
    if not parts:
        raise ValueError("None of the logs' columns was asked for; name at least one.")
    if len({(part.clock.values.dtype, part.clock.zone is None) for _, part in parts}) > 1:
        raise ValueError("The logs' times cannot be compared: all must be numbers or all dates, with zones or without.")

    read = []
    origin = min(part.clock.values[0] for _, part in parts)
    for file, part in parts:
        with _blaming(file, form):
            own_notes = []
            part = _between(part.without_blanks(form, own_notes), origin, form, parts[0][1].clock)
            if len(part.rows):
                part.require_order()
                read.append(part.numbers(form, own_notes, list(part.columns) if required is None else ()))
                notes += [_Names(file, files).prefix + note for note in own_notes]
    log = _assemble(read, [part for _, part in parts], form, notes)
    if required is not None and len(times) == 1 and log.clock and not log.dated:
        log.columns.setdefault(times[0], log.clock.values)
    return log


def _with_blanks_of(columns: list[str], form: LogFormat) -> LogFormat:
    """--blank may spell a column in any way that the header would take."""
    if not form.blank:
        return form
    blank = {}
    for name, meaning in form.blank.items():
        same = [each for each in columns if are_spellings(name, each)]
        blank |= dict.fromkeys([name] if name in same else same or [name], meaning)
    return replace(form, blank=blank)


def _assemble(read: list[Part], whole: list[Part], form: LogFormat, notes: list[str]) -> Log:
    joined = join(read) if read else None
    if joined is None or len(joined.rows) < 2:
        first, last = whole[0].clock[np.array([0, -1])].spelled()
        raise ValueError(f"Fewer than 2 rows lie between --from and --to; the log runs from {first} to {last}.")
    scale = form.time_scale or 1.0
    spelled = joined.clock.spelled()
    if form.start is not None or form.end is not None:
        notes.append(f"Kept the {len(spelled):,} rows from {spelled[0]} to {spelled[-1]}.")
    steps = [scale * float(np.median(np.diff(part.clock.elapsed()))) for part in read if len(part.rows) > 1 < len(read)]
    absent = {name: np.full(len(spelled), np.nan) for part in whole if len(read) < len(whole) for name in part.columns}
    columns = absent | joined.columns
    clock = joined.clock
    step = min(steps, default=None)
    return Log(
        joined.rows,
        scale * clock.elapsed(),
        spelled,
        clock.dated,
        columns,
        notes,
        clock=clock,
        step=step,
        skipped={},
        own_rows=joined.own_rows,
        had_blanks=tuple(form.blank or ()),
    )


def _files(source: LogSource) -> list[File]:
    if isinstance(source, pd.DataFrame | Excerpt):
        return [source]
    listed = list(source) if isinstance(source, list | tuple) else [source]
    if not listed or not all(isinstance(each, str | PathLike) for each in listed):
        raise ValueError(f"A log is a path, a list of paths or a DataFrame; got {type(source).__name__}.")
    return [Path(each) for each in listed if isinstance(each, str | PathLike)]


def _times(file: File, time: str | Sequence[str] | None, form: LogFormat) -> list[str]:
    times = [time] if isinstance(time, str) else list(time or ())
    if times and form.step is not None:
        raise ValueError("--time and --step exclude each other; --step is for a log without times.")
    if times or form.step is not None:
        return times
    if isinstance(file, pd.DataFrame) and has_index(file):
        return [str(file.index.name)] if str(file.index.name) in file.columns else from_frame(file).names[:1]
    raise ValueError("Name the time's column with --time, or give --step for a log without times.")


def _label(file: File) -> str:
    if isinstance(file, Excerpt):
        return str(file.path)
    return str(file) if isinstance(file, Path) else "The DataFrame"


@contextmanager
def _blaming(file: File, form: LogFormat) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        said = str(error) if _label(file) in str(error) else f"{_label(file)}: {error}"
        if form.transpose and re.search(r"\brow \d", said):
            said += " With --transpose, that row is a column of the file."
        raise ValueError(said) from None


class _Names:
    """Which of the names, some of them written FILE:COL, concern one of the files."""

    def __init__(self, file: File, files: list[File]) -> None:
        self.file = file
        self.alone = len(files) == 1
        self.stem = file.stem if isinstance(file, Path) else ""
        self._stems = [each.stem for each in files if isinstance(each, Path)]
        self.prefix = "" if self.alone else f"{_label(file)}: "

    def qualified(self, names: Sequence[str]) -> dict[str, str]:
        found = {name: name[len(self.stem) + 1 :] for name in names if self.stem and name.startswith(f"{self.stem}:")}
        if found and self._stems.count(self.stem) > 1:
            raise ValueError(f"another log is called {self.stem} too, so FILE:COL cannot tell them apart; rename one.")
        return found

    def plain(self, names: Sequence[str]) -> list[str]:
        return [name for name in names if not name.startswith(tuple(f"{stem}:" for stem in self._stems))]


def _read_parts(
    own: _Names, times: list[str], required: Sequence[str] | None, optional: Sequence[str], form: LogFormat
) -> tuple[list[Part], list[str], list[str]]:
    """A file's parts, the names of all that it holds, and notes."""
    own_times = list(own.qualified(times).values()) or own.plain(times)
    if times and not own_times:
        raise ValueError(f"no --time names one of its columns; add --time {own.stem}:COL.")
    asked = [*(required or ()), *optional]
    qualified = own.qualified(asked)
    plain = own.plain(asked)
    inner = {name: name for name in (*plain, *qualified)} | qualified
    wanted = None if required is None else list(dict.fromkeys([*inner.values(), *qualified]))
    if form.long:
        if shared := set(form.long_columns) & set(own_times):
            raise ValueError(f"--long: {shared.pop()!r} is the column of times; name those of the sensors and values.")
        table = read_table(own.file, own_times, form.long_columns, (), form.sheet, transpose=bool(form.transpose))
        parts, names = long_parts(table, own_times, wanted, form)
    else:
        certain = own.plain(required or ()) if own.alone else []
        hints = [name for name in inner.values() if not is_data([name])]
        table = read_table(own.file, own_times, certain, wanted, form.sheet, hints, transpose=bool(form.transpose))
        readings = [name for name in table.columns if name not in own_times or name in (wanted or ())]
        parts = wide_parts(table, own_times, readings, form)
        names = table.names
    if required is None:
        inner = {f"{own.stem}:{name}" if not own.alone else name: name for part in parts for name in part.columns}
    renamed = []
    for part in parts:
        sources = {name: name if name in part.columns else column for name, column in inner.items()}
        sources = {name: column for name, column in sources.items() if column in part.columns}
        columns, marks = ({n: among.get(c, ".") for n, c in sources.items()} for among in (part.columns, part.marks))
        if columns or (own.alone and not form.long):
            renamed.append(replace(part, columns=columns, marks=marks))
    return renamed, names, table.notes


def _between(part: Part, origin: Any, form: LogFormat, example: Clock) -> Part:
    kept = np.ones(len(part.rows), bool)
    for flag, given, holds in (("--from", form.start, np.greater_equal), ("--to", form.end, np.less_equal)):
        if given is not None:
            kept &= holds(
                part.clock.values, bound(flag, given, example, origin, form.time_scale or 1.0, form.date_order)
            )
    return part[np.flatnonzero(kept)]
