"""A time column that holds dates or times of day."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime

import numpy as np
import pandas as pd

ISO = re.compile(r"\d{4}-\d\d?-\d\d?")
CLOCK = re.compile(r"\d+:\d\d(:\d\d)?([.,]\d+)?")
END_OF_DAY = re.compile(r"(?<=[ T])24:00")
ZONE = re.compile(r":\d\d(\.\d+)? ?(Z|UTC|[-+]\d\d(:?\d\d)?)$")
COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d{4}|\d{6})?")
COMPACT_FORMATS = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
CLOCK_FORMATS = ["%H:%M:%S", "%H:%M", "%H:%M:%S.%f", "%H:%M:%S,%f", "%I:%M:%S %p", "%I:%M %p", "%I:%M:%S.%f %p"]
TIME_FORMATS = [
    "",
    *(f"{gap}{clock}{zone}" for gap in (" ", ", ", "T") for clock in CLOCK_FORMATS for zone in ("", "%z", " %z")),
]
NAMED_MONTHS = ["%d %b %Y", "%d-%b-%Y", "%d-%b-%y", "%b %d, %Y", "%b %d %Y", "%d %B %Y", "%B %d, %Y"]
DATE_FORMATS = {
    "dmy": [f"%d{mark}%m{mark}{year}" for mark in "/.-" for year in ("%Y", "%y")] + NAMED_MONTHS,
    "mdy": [f"%m{mark}%d{mark}{year}" for mark in "/.-" for year in ("%Y", "%y")] + NAMED_MONTHS,
    "ymd": [f"{year}{mark}%m{mark}%d" for mark in "/.-" for year in ("%Y", "%y")],
}


def looks_like_dates(cells: Sequence[str]) -> bool:
    first = cells[0].strip()
    if COMPACT.fullmatch(first):  # 202503010030 is a number too, but its minutes would wrap at 60
        return all(len(cell.strip()) == len(first) and COMPACT.fullmatch(cell.strip()) for cell in cells)
    return bool(re.search(r":|\d[-/]\w+[-/]\d|\d\.\d+\.\d\d(\d\d)?\b|[A-Za-z]{3}.*\d{4}", first))


def parse_dates(
    cells: Sequence[str], rows: Sequence[int], order: str | None, notes: list[str]
) -> tuple[np.ndarray, list[str]]:
    """Seconds since the first row, and each time in a standard spelling."""
    moments, zoned = read_moments(cells, rows, order, notes)
    return (moments - moments[0]) / np.timedelta64(1, "s"), spell(moments, zoned, cells)


def read_moments(
    cells: Sequence[str], rows: Sequence[int], order: str | None, notes: list[str]
) -> tuple[np.ndarray, bool]:
    """Dates as datetime64, or times of day as timedelta64; and whether they name a zone, and so are now in UTC."""
    text = pd.Series([cell.strip().replace("\u202f", " ").replace("\u00a0", " ") for cell in cells], dtype=object)
    first = str(text.iloc[0])
    if CLOCK.fullmatch(first):
        if first.count(":") == 1 and not first.replace(":", "").isdigit():
            raise ValueError(
                f"row {rows[0]}: the time {first!r} has lost its hours; save it as hh:mm:ss or as seconds."
            )
        whole = text.where(text.str.count(":") == 2, text + ":00").str.replace(",", ".")
        elapsed = pd.to_timedelta(whole.where(whole.str.fullmatch(CLOCK.pattern)), errors="coerce")
        return _require_parsed(elapsed, text, rows).to_numpy().astype("timedelta64[ns]"), False

    zoned = bool(ZONE.search(first))
    if zoned != bool(ZONE.search(str(text.iloc[-1]))):
        raise ValueError(f"only one of rows {rows[0]} and {rows[-1]} names a time zone; give it in all rows or none.")
    late = np.zeros(len(text), bool)
    if "24:00" in "".join(cells):  # some loggers end the day so
        late, text = text.str.contains(END_OF_DAY).to_numpy(bool), text.str.replace(END_OF_DAY, "00:00", regex=True)
    moments = _read(text, rows, order, notes).dt.tz_localize(None).to_numpy().astype("datetime64[ns]")
    return moments + late * np.timedelta64(1, "D"), zoned


def spell(moments: np.ndarray, zoned: bool, cells: Sequence[str]) -> list[str]:
    if moments.dtype.kind == "m":
        return [cell.strip().replace(",", ".") for cell in cells]
    unit = next(unit for unit in ("s", "ms", "us", "ns") if (moments == moments.astype(f"datetime64[{unit}]")).all())
    suffix = "+00:00" if zoned else ""
    spelled = np.datetime_as_string(moments.astype(f"datetime64[{unit}]")).tolist()
    return [moment.replace("T", " ") + suffix for moment in spelled]


def _read(text: pd.Series, rows: Sequence[int], order: str | None, notes: list[str]) -> pd.Series:
    first = str(text.iloc[0])
    if COMPACT.fullmatch(first):
        notes.append(f"Read times such as {first} as dates, year first.")
        return _require_parsed(_convert(text, COMPACT_FORMATS[len(first)]), text, rows)
    if ISO.match(first) and not (stamps := _convert(text.str.removesuffix(" UTC"), "ISO8601")).isna().any():
        return stamps
    if order is None and re.match(r"\d\d?\.\d\d?\.\d{4}", first):
        order = "dmy"
        notes.append(f"Read dates such as {first} as day.month.year.")
    readings = {name: _with_formats(text, formats) for name, formats in DATE_FORMATS.items() if order in (None, name)}
    if (
        order is None
        and re.match(r"\d\d?/\d\d?/\d\d\b", first)
        and any(readings[o].notna().all() for o in ("dmy", "mdy"))
    ):
        del readings["ymd"]  # slashes with a short year first are too rare to question every such log
    whole = {name: stamps for name, stamps in readings.items() if stamps.notna().all()}
    best = max(readings.values(), key=lambda stamps: int(stamps.notna().sum()))
    if any((stamps != best).any() for stamps in whole.values()):
        raise ValueError(
            f"row {rows[0]}: the date order of {first!r} is ambiguous (is the day or the month first?); "
            f"say which with --date-order {' or '.join(whole)}."
        )
    return _require_parsed(best, text, rows)


def _convert(text: pd.Series, form: str) -> pd.Series:
    return pd.to_datetime(text.where(text.str.len() > 5), format=form, utc=True, errors="coerce").dt.as_unit("ns")


def _with_formats(text: pd.Series, date_formats: list[str]) -> pd.Series:
    """Spreadsheets drop a midnight or a zero fraction, so a column may need several formats."""
    stamps = pd.Series(pd.NaT, index=text.index, dtype="datetime64[ns, UTC]")
    tried = set()
    while (left := stamps.isna()).any():
        form = _matching_format(str(text.iloc[int(left.argmax())]), date_formats)
        if form is None or form in tried:
            break
        tried.add(form)
        stamps[left] = _convert(pd.Series(text[left]), form)
    return stamps


def _matching_format(cell: str, date_formats: list[str]) -> str | None:
    for date in date_formats:
        try:
            datetime.strptime(cell, date)
        except ValueError as error:
            if "unconverted data" not in str(error):
                continue
        for clock in TIME_FORMATS:
            with suppress(ValueError):
                datetime.strptime(cell, date + clock)
                return date + clock
    return None


def _require_parsed(parsed: pd.Series, text: pd.Series, rows: Sequence[int]) -> pd.Series:
    if (bad := np.flatnonzero(parsed.isna())).size:
        raise ValueError(f"row {rows[bad[0]]}: {str(text.iloc[bad[0]])[:60]!r} is not a time like the others; mend it.")
    return parsed
