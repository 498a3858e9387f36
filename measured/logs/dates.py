"""A time column that holds dates or times of day."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime

import numpy as np
import pandas as pd

from .errors import RowError

ISO = re.compile(r"\d{4}-\d\d?-\d\d?")
CLOCK = re.compile(r"\d+:\d\d(:\d\d)?([.,]\d+)?")
END_OF_DAY = re.compile(r"(?<=[ T])24:00")
ZONE = re.compile(
    r"(?P<clock>(:\d\d|T\d{4}|T\d{6})([.,]\d+)?( ?[AaPp][Mm])?) ?"
    r"(?=[ZUG+-])(Z|UTC|GMT)?((?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?$"
)
BASIC_ISO = re.compile(r"\d{8}T\d{4}")
MOST_HOPELESS = 20  # cells that fit no format, after which no further format is sought
DAY = np.timedelta64(1, "D")
COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d{4}|\d{6})?")
COMPACT_FORMATS = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
CLOCK_FORMATS = ["%H:%M:%S", "%H:%M", "%H:%M:%S.%f", "%H:%M:%S,%f", "%I:%M:%S %p", "%I:%M %p", "%I:%M:%S.%f %p"]
TIME_FORMATS = [
    "",
    *(f"{gap}{clock}" for gap in (" ", ", ", "T") for clock in CLOCK_FORMATS),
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
        alike = [cell.strip() for cell in cells if len(cell.strip()) == len(first)]  # the others are named later
        return len(alike) > len(cells) / 2 and all(map(COMPACT.fullmatch, alike))
    return bool(re.search(r":|^\d{8}T\d{4}|\d[-/]\w+[-/]\d|\d\.\d+\.\d\d(\d\d)?\b|[A-Za-z]{3}.*\d{4}", first))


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
    moments, offsets = read_with_offsets(cells, rows, order, notes)
    return moments, offsets is not None


def read_with_offsets(
    cells: Sequence[str], rows: Sequence[int], order: str | None, notes: list[str]
) -> tuple[np.ndarray, np.ndarray | None]:
    """As `read_moments`, with each row's offset from UTC if they name a zone."""
    stripped = [cell.strip().replace("\u202f", " ").replace("\u00a0", " ") for cell in cells]
    if CLOCK.fullmatch(stripped[0]):
        return _times_of_day(pd.Series(stripped, dtype=object), rows, notes), None
    offsets = None
    if ZONE.search(stripped[0]) or ZONE.search(stripped[-1]):
        stripped, offsets = _split_zones(stripped, rows)
    text = pd.Series(stripped, dtype=object)
    late = np.zeros(len(stripped), bool)
    if "24:00" in "".join(cells):  # some loggers end the day so
        late = text.str.contains(END_OF_DAY).to_numpy(bool)
        text = text.str.replace(END_OF_DAY, "00:00", regex=True)
    moments = _read(text, rows, order, notes).dt.tz_localize(None).to_numpy().astype("datetime64[ns]")
    moments = moments + late * DAY
    return (moments if offsets is None else moments - offsets), offsets


def _split_zones(cells: list[str], rows: Sequence[int]) -> tuple[list[str], np.ndarray]:
    """The local times, and their offsets. Zones come off first, so that every form of date may have every zone."""
    zones = [ZONE.search(cell, max(len(cell) - 32, 0)) for cell in cells]
    if None in zones:
        are_most_zoned = zones.count(None) <= len(zones) / 2
        odd = [index for index, zone in enumerate(zones) if (zone is None) == are_most_zoned]
        problem = "lacks the time zone of other rows" if are_most_zoned else "has a time zone, unlike other rows"
        raise RowError([rows[each] for each in odd], f"{cells[odd[0]][:60]!r} {problem}; give it in all rows or none.")
    local = []
    minutes = []
    for cell, zone in zip(cells, filter(None, zones), strict=True):
        local.append(cell[: zone.end("clock")])
        size = 60 * int(zone["hours"] or 0) + int(zone["minutes"] or 0)
        minutes.append(-size if zone["sign"] == "-" else size)
    return local, np.array(minutes, "timedelta64[m]")


def _times_of_day(text: pd.Series, rows: Sequence[int], notes: list[str]) -> np.ndarray:
    first = str(text.iloc[0])
    if first.count(":") == 1 and not first.replace(":", "").isdigit():
        raise ValueError(f"row {rows[0]}: the time {first!r} has lost its hours; save it as hh:mm:ss or as seconds.")
    has_seconds = text.str.count(":") == 2
    if not has_seconds.any():
        notes.append(
            f"Read times such as {text.iloc[min(1, len(text) - 1)]} as hours and minutes. If they are minutes and "
            "seconds, give --time-scale 0.0166666667."
        )
    whole = text.where(has_seconds, text + ":00").str.replace(",", ".")
    parsed = pd.to_timedelta(whole.where(whole.str.fullmatch(CLOCK.pattern)), errors="coerce")
    times = _require_parsed(parsed, text, rows).to_numpy().astype("timedelta64[ns]")
    # A fall of over half a day is midnight. A smaller one is a mistake, which is refused later.
    passes_midnight = (np.diff(times, prepend=times[0]) < -DAY.astype(times.dtype) / 2) & (times.max() <= DAY)
    if (is_news := passes_midnight & (np.asarray(rows) > 0)).any():
        row = rows[int(is_news.argmax())]
        notes.append(f"The times of day pass midnight at row {row}; took what follows for the next day.")
    return times + np.cumsum(passes_midnight) * DAY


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
        stamps = _convert(text.where(text.str.len() == len(first)), COMPACT_FORMATS[len(first)])
        return _require_parsed(stamps, text, rows)
    partly_read = []
    if ISO.match(first) or BASIC_ISO.match(first):
        stamps = _convert(text.str.replace(",", ".") if "," in first else text, "ISO8601")
        if stamps.notna().all():
            return stamps
        partly_read.append(stamps)
    if order is None and re.match(r"\d\d?\.\d\d?\.\d{4}", first):
        order = "dmy"
        notes.append(f"Read dates such as {first} as day.month.year.")
    readings = {name: _with_formats(text, formats) for name, formats in DATE_FORMATS.items() if order in (None, name)}
    if order is None and re.match(r"\d\d?/\d\d?/\d\d\b", first) and not _year_first_is_likely(readings):
        del readings["ymd"]
    whole = {name: stamps for name, stamps in readings.items() if stamps.notna().all()}
    best = max([*partly_read, *readings.values()], key=lambda stamps: int(stamps.notna().sum()))
    if any((stamps != best).any() for stamps in whole.values()):
        raise ValueError(
            f"row {rows[0]}: the date order of {first!r} is ambiguous (is the day or the month first?); "
            f"say which with --date-order {' or '.join(whole)}."
        )
    return _require_parsed(best, text, rows)


def _year_first_is_likely(readings: dict[str, pd.Series]) -> bool:
    """Slashes with a short year first are too rare to question every such log, unless the others make it longer."""
    spans = {name: stamps.max() - stamps.min() for name, stamps in readings.items() if stamps.notna().all()}
    others = [span for name, span in spans.items() if name != "ymd"]
    return not others or ("ymd" in spans and spans["ymd"] < min(others))


def _convert(text: pd.Series, form: str) -> pd.Series:
    return pd.to_datetime(text.where(text.str.len() > 5), format=form, utc=True, errors="coerce").dt.as_unit("ns")


def _with_formats(text: pd.Series, date_formats: list[str]) -> pd.Series:
    """Spreadsheets drop a midnight or a zero fraction, so a column may need several formats."""
    stamps = pd.Series(pd.NaT, index=text.index, dtype="datetime64[ns, UTC]")
    tried = set()
    is_hopeless = np.zeros(len(text), bool)
    while (left := stamps.isna() & ~is_hopeless).any() and is_hopeless.sum() < MOST_HOPELESS:
        index = int(left.argmax())
        form = _matching_format(str(text.iloc[index]), date_formats)
        if form is None and not tried:
            break
        if form is None or form in tried:
            is_hopeless[index] = True
            continue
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
        problem = f"{str(text.iloc[bad[0]])[:60]!r} is not a time like the others; mend it."
        raise RowError(np.asarray(rows)[bad], problem)
    return parsed
