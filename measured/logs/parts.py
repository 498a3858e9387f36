"""Readings that share their times: a file, or one sensor of a long table. A log is one of these, or several joined."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ...common import Array
from . import clock as clocks
from .blanks import filled_blanks
from .clock import Clock
from .codes import drop_codes, outlying_values
from .dates import CLOCK, looks_like_dates
from .errors import SharedColumnError
from .form import LogFormat
from .header import Header, plain_name
from .numbers import MISSING_WORDS, decimal_marks, parse_numbers, require_no_infinity
from .table import TextTable, locate
from .zones import without_zone_names

SAMPLED_CELLS = 200
SECONDS_IN = {
    **dict.fromkeys(["us", "µs"], 1e-6),
    **dict.fromkeys(["ms", "msec", "milliseconds"], 1e-3),
    **dict.fromkeys(["min", "mins", "minutes"], 60.0),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], 3600.0),
    **dict.fromkeys(["d", "day", "days"], 86400.0),
}


@dataclass(frozen=True)
class Part:
    rows: Sequence[int]
    clock: Clock
    columns: dict[str, Any]  # cells, until `numbers` has read them
    marks: dict[str, str]  # the decimal mark of each column of text
    own_rows: dict[str, np.ndarray] = field(default_factory=dict)  # of each column, where parts were joined

    def __getitem__(self, kept: np.ndarray) -> "Part":
        if len(kept) == len(self.rows):
            return self
        columns = {name: _take(cells, kept) for name, cells in self.columns.items()}
        return Part(_take(self.rows, kept), self.clock[kept], columns, self.marks)

    def require_order(self) -> None:
        elapsed = self.clock.elapsed()
        if not (stuck := np.flatnonzero(np.diff(elapsed) <= 0)).size:
            return
        last = int(stuck[0])
        before, after = self.clock[last + np.arange(2)].spelled()
        is_ahead = (
            0 < last < len(elapsed) - 2 and elapsed[last - 1] < elapsed[last + 1] < elapsed[last + 2] <= elapsed[last]
        )
        if is_ahead:
            raise ValueError(
                f"row {self.rows[last]}: its time, {before}, lies ahead of the rows that follow it, so that time runs "
                f"backwards to {after}; mend or remove it."
            )
        is_local = self.clock.values.dtype.kind == "M" and self.clock.zone is None
        remedy = " If the clocks went back, name their zone, as in --zone Europe/Berlin." if is_local else ""
        if elapsed[last + 1] <= elapsed[0] and (np.diff(elapsed) <= 0).mean() <= 0.25:
            remedy += " If a new run begins there, put each run in a file of its own."
        if (np.diff(elapsed) <= 0).mean() > 0.25:
            remedy += (
                " If each row is one sensor's, give --long NAME_COL,VALUE_COL. Also check that --time names the right "
                "column."
            )
        raise ValueError(
            f"row {self.rows[last + 1]}: time {'runs backwards' if elapsed[last + 1] < elapsed[last] else 'repeats'} "
            f"({after} follows {before}); sort the log, or remove the row.{remedy}"
        )

    def without_blanks(self, form: LogFormat, notes: list[str]) -> "Part":
        """Before any row is cut off, since the last value may stand there. A logger's code stays a gap."""
        columns = dict(self.columns)
        for name, meaning in (form.blank or {}).items():
            if name in columns:
                values = _numbers(name, columns[name], self.rows, self.marks)
                columns[name] = pd.Series(filled_blanks(name, values, meaning, self.rows, notes))
        return replace(self, columns=columns)

    def numbers(self, form: LogFormat, notes: list[str], may_be_text: Sequence[str] = ()) -> "Part":
        """With its columns as numbers, and NaN in the gaps. Those that `may_be_text` are left out if they are."""
        columns = {}
        for name, cells in self.columns.items():
            try:
                columns[name] = values = _numbers(name, cells, self.rows, self.marks)
            except ValueError as error:
                if name not in may_be_text:
                    raise
                notes.append(f"Left out a column: {error}")
                continue
            notes += drop_codes(name, values, self.rows, form.missing)
            if name not in (form.blank or {}):  # such a signal leaps by nature
                notes += outlying_values(name, values, self.rows)
        return replace(self, columns=columns)


def _take(cells: Any, kept: np.ndarray) -> Any:
    return cells.iloc[kept] if isinstance(cells, pd.Series) else [cells[index] for index in kept.tolist()]


def _numbers(name: str, cells: Any, rows: Sequence[int], marks: dict[str, str]) -> Array:
    if not isinstance(cells, pd.Series):
        return parse_numbers(name, cells, rows, marks[name])
    if cells.dtype.kind != "f":
        raise ValueError(f"{name!r} holds times, not readings; choose another column.")
    return require_no_infinity(name, cells.to_numpy(float, copy=True), rows)


def _text(cells: Any) -> list[str]:
    if not isinstance(cells, pd.Series):
        return cells
    if cells.dtype.kind == "m":
        return [str(cell).removeprefix("0 days ") for cell in cells]
    return [str(cell).removesuffix(".0") for cell in cells]


def whole_part(table: TextTable, times: Sequence[str], readings: Sequence[str], form: LogFormat) -> Part:
    rows = table.rows
    cells = [table.columns[name] for name in times]
    if cells and isinstance(cells[-1], list):
        cells[-1] = without_zone_names(cells[-1], rows, form.zone)
    dated = len(times) == 2 or (len(times) == 1 and isinstance(cells[0], list) and looks_like_dates(cells[0]))
    numeric = [*readings, *([] if dated else times)]
    text = {name: table.columns[name] for name in numeric if isinstance(table.columns[name], list)}
    marks = dict.fromkeys(text, form.decimal) if form.decimal else decimal_marks(text, rows, table.delimiter)
    if not times:
        clock = Clock(form.times_without_a_clock(len(rows)) if table.counted is None else table.counted)
    elif len(times) == 2:
        clock = clocks.from_date_and_clock(_text(cells[0]), _text(cells[1]), rows, form.date_order, table.notes)
    elif len(times) > 2:
        clock = clocks.from_parts([_numbers(name, table.columns[name], rows, marks) for name in times], rows)
    elif dated or _is_compact(cells[0]):
        clock = clocks.from_text(_text(cells[0]), rows, form.date_order, table.notes)
    else:
        series = cells[0] if isinstance(cells[0], pd.Series) else pd.Series(_numbers(times[0], cells[0], rows, marks))
        clock = clocks.from_series(series, rows)
        if series.dtype.kind == "f":
            _require_known_unit(table.time_unit.strip().lower() or _likely_unit(times[0], clock.values), form)
    if form.zone is not None:
        clock = clock.in_zone(form.zone, rows, table.notes)
    return Part(rows, replace(clock, counted=table.counted), {name: table.columns[name] for name in readings}, marks)


def has_one_clock(table: TextTable, times: Sequence[str]) -> bool:
    return not table.own_times or _is_one_clock(table, times)


def _is_one_clock(table: TextTable, times: Sequence[str]) -> bool:
    """Whether these columns are a date and a time of day, or a year, a month and so on."""
    if len(times) < 2 or any(name not in table.columns for name in times):
        return False
    first, second = (_text(_take(table.columns[name], np.arange(1)))[0].strip() for name in times[:2])
    if len(times) == 2:
        return bool(CLOCK.match(second)) and not CLOCK.match(first)
    return bool(re.fullmatch(r"(1[7-9]|2[0-2])\d\d(\.0*)?", first) and re.fullmatch(r"\d\d?(\.0*)?", second))


def _is_blank(cells: Any) -> np.ndarray:
    if isinstance(cells, pd.Series):
        return cells.isna().to_numpy()
    return np.array([cell.strip().lower() in MISSING_WORDS for cell in cells])


def wide_parts(table: TextTable, times: Sequence[str], readings: Sequence[str], form: LogFormat) -> list[Part]:
    """One part; or one for each time column, if the sensors have their own."""
    if has_one_clock(table, times):
        return [whole_part(table, times, readings, form)]
    parts = []
    said = []
    for time, names in ({key: own for key, own in table.own_times.items() if own} or table.own_times).items():
        own = {name: table.columns[name] for name in (time, *names)}
        kept = np.flatnonzero(~np.all([_is_blank(cells) for cells in own.values()], axis=0))
        if not len(kept):
            raise ValueError(f"{time} and the readings beside it are empty; choose other columns.")
        columns = {name: _take(cells, kept) for name, cells in own.items()}
        parts.append(whole_part(replace(table, columns=columns, rows=_take(table.rows, kept)), [time], names, form))
        said += [f"{time} for {', '.join(names)}"] if names else []
    if said:
        table.notes.append(f"The sensors have times of their own: took {'; '.join(said)}.")
    return parts


def _is_compact(cells: Any) -> bool:
    """Whether numbers such as 202503011230 are dates."""
    is_large = isinstance(cells, pd.Series) and cells.dtype.kind == "f" and cells.iloc[0] > 1.9e7
    return bool(is_large) and looks_like_dates(_text(cells.iloc[:1])) and looks_like_dates(_text(cells))


def _of_one_sensor(whole: Part, own: np.ndarray, name: str, column: str, form: LogFormat) -> Part:
    """If its blanks have a meaning, it has one at each time at which only other sensors have a row."""
    part = whole[own]
    cells = part.columns[column]
    if name in (form.blank or {}):
        part.require_order()
        times, firsts = np.unique(whole.clock.values, return_index=True)
        places = np.searchsorted(times, part.clock.values)
        values = np.full(len(times), np.nan)
        values[places] = _numbers(column, cells, part.rows, part.marks)
        firsts[places] = own
        part = Part(_take(whole.rows, firsts), whole.clock[firsts], {}, {})
        cells = pd.Series(values)
    return replace(part, columns={name: cells}, marks={name: whole.marks.get(column, ".")})


def _holds_numbers(cells: Any) -> bool:
    return any(re.match(r"\W*\d", cell) for cell in _text(cells[:SAMPLED_CELLS]))


def _holds_text(cells: Any) -> bool:
    return not _holds_numbers(cells) and not _is_blank(cells[:SAMPLED_CELLS]).any()


def _require_names_first(table: TextTable, names_in: str, values_in: list[str]) -> None:
    """Sensors may be numbered, so numbers among the names are no mistake unless all the values are text."""
    if _holds_numbers(table.columns[names_in]) and all(_holds_text(table.columns[name]) for name in values_in):
        raise ValueError(
            f"--long takes the column of the sensors' names first, but {names_in!r} holds numbers and "
            f"{values_in[0]!r} holds text. Swap them."
        )


def long_parts(
    table: TextTable, times: Sequence[str], wanted: Sequence[str] | None, form: LogFormat
) -> tuple[list[Part], list[str]]:
    """A part for each of the `wanted` signals of a table with one sensor a row, and the names of all its signals.

    With several columns of values, a signal is called SENSOR_COLUMN.
    """
    names_in, *values_in = form.long_columns
    _require_names_first(table, names_in, values_in)
    whole = whole_part(table, times, values_in, form)
    codes, found = pd.factorize(pd.Series([" ".join(cell.split()) for cell in _text(table.columns[names_in])]))
    kinds, _ = pd.factorize(pd.Series([plain_name(name) for name in found]))  # "Top" and "top " are one sensor
    codes = kinds[codes]
    found = found[np.unique(kinds, return_index=True)[1]]
    names = [f"{sensor}_{column}" for sensor in found for column in values_in] if values_in[1:] else list(found)
    header = Header(0, names, "", (0, False, False))
    parts = []
    used = set()
    for name in names if wanted is None else filter(header.named, wanted):
        sensor, column = divmod(locate(header, name), len(values_in))
        parts.append(_of_one_sensor(whole, np.flatnonzero(codes == sensor), name, values_in[column], form))
        used.add(sensor)
    if wanted and (unused := [name for index, name in enumerate(found) if index not in used]):
        table.notes.append(f"Left out the rows of {len(unused):,} other sensor(s): {', '.join(map(repr, unused[:5]))}.")
    return parts, names


def _likely_unit(name: str, clock: Array) -> str:
    if 1e12 < clock[0] < 4e12:
        return "ms"  # since 1970
    return "days" if "date" in name.lower() and 20_000 < clock[0] < 80_000 else ""  # a spreadsheet's serial dates


def _require_known_unit(unit: str, form: LogFormat) -> None:
    if unit in SECONDS_IN and form.time_scale is None:
        raise ValueError(
            f"its time seems to be in {unit}. Give --time-scale {SECONDS_IN[unit]:g} if the plant is in seconds, or "
            f"--time-scale 1 if it is in {unit} too."
        )


def join(parts: Sequence[Part]) -> Part:
    """Every time that any part has. Parts may share a column, as one month's file continues another's."""
    if len(parts) == 1:
        return parts[0]
    times = np.concatenate([part.clock.values for part in parts])
    values, first, places = np.unique(times, return_index=True, return_inverse=True)
    cells = [cell for part in parts for cell in part.clock.cells] if values.dtype.kind == "m" else ()
    clock = Clock(values, cells and [cells[index] for index in first], parts[0].clock.zone)
    columns: dict[str, Array] = {}
    rows = np.concatenate([part.rows for part in parts])[first]
    own_rows: dict[str, np.ndarray] = {}
    for part, where in zip(parts, np.split(places, np.cumsum([len(part.rows) for part in parts])), strict=False):
        for name, readings in part.columns.items():
            column = columns.setdefault(name, np.full(len(values), np.nan))
            present = ~np.isnan(readings)
            shared = column[where[0] : where[-1] + 1]
            if (~np.isnan(shared)).sum() > (column[where] == readings).sum():
                raise SharedColumnError(
                    f"Several of the logs have a column {name!r}; say which, as in FILE:{name}. "
                    "If they are separate runs, estimate each alone."
                )
            column[where[present]] = readings[present]
            own_rows.setdefault(name, rows.copy())[where] = part.rows
    return Part(rows.tolist(), clock, columns, {}, own_rows)
