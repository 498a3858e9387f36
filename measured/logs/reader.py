"""A log as checked numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...common import Array
from .dates import looks_like_dates, parse_dates
from .numbers import decimal_marks, parse_numbers
from .table import TextTable, read_table

SECONDS_IN = {
    **dict.fromkeys(["us", "µs"], 1e-6),
    **dict.fromkeys(["ms", "msec", "milliseconds"], 1e-3),
    **dict.fromkeys(["min", "mins", "minutes"], 60.0),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], 3600.0),
    **dict.fromkeys(["d", "day", "days"], 86400.0),
}


@dataclass(frozen=True)
class LogFormat:
    """What the user says where the file cannot."""

    sheet: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    time_scale: float | None = None
    missing: Sequence[float] = ()


@dataclass(frozen=True)
class Log:
    rows: Sequence[int]  # each sample's row in the file
    elapsed: Array  # since the first row, in the plant's unit of time
    times: list[str]  # as the output spells them
    dated: bool
    columns: dict[str, Array]  # NaN marks a gap
    notes: list[str]


def read_log(path: Path, time: str, required: Sequence[str], optional: Sequence[str], form: LogFormat) -> Log:
    """Read the time, the `required` columns, and those of the `optional` ones that exist."""
    try:
        return _parse(read_table(path, time, required, optional, form.sheet), time, form)
    except ValueError as error:
        raise ValueError(str(error) if str(path) in str(error) else f"{path}: {error}") from None


def _parse(table: TextTable, time: str, form: LogFormat) -> Log:
    rows, dated = table.rows, looks_like_dates(table.columns[time])
    numeric = {name: cells for name, cells in table.columns.items() if not (dated and name == time)}
    marks = dict.fromkeys(numeric, form.decimal) if form.decimal else decimal_marks(numeric, rows, table.delimiter)
    columns = {name: parse_numbers(name, cells, rows, marks[name]) for name, cells in numeric.items()}
    if dated:
        elapsed, times = parse_dates(table.columns[time], rows, form.date_order, table.notes)
    else:
        clock = columns[time]
        if (missing := np.flatnonzero(np.isnan(clock))).size:
            raise ValueError(f"row {rows[missing[0]]} has no time; mend or remove it.")
        _require_known_unit(table.time_unit.strip().lower() or _likely_unit(time, clock), form)
        elapsed, times = clock - clock[0], list(map(repr, clock.tolist()))
    if (stuck := np.flatnonzero(np.diff(elapsed) <= 0)).size:
        index = stuck[0] + 1
        problem = "repeats" if elapsed[index] == elapsed[index - 1] else "runs backwards"
        raise ValueError(
            f"row {rows[index]}: time {problem} ({times[index]} follows {times[index - 1]}); sort the log, or remove "
            "the row. Across a change of the clocks, log in UTC."
        )
    for values in columns.values():
        values[np.isin(values, [-9999, -9999.9, -9999.99, -99999, *form.missing])] = np.nan
    return Log(rows, elapsed * (form.time_scale or 1.0), times, dated, columns, table.notes)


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
