"""A log's times, from one column, from several or from a step; and the rows between two times."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import timezone
from typing import Any

import numpy as np
import pandas as pd

from ...common import Array, duration, finite
from .dates import CLOCK, COMPACT, DATE_FORMATS, DAY, ISO, looks_like_dates, read_moments, read_with_offsets, spell
from .errors import RowError
from .zones import local_offsets, read_zone

SECOND = np.timedelta64(1, "s")
PARTS = ("year", "month", "day", "hour", "minute", "second")


@dataclass(frozen=True)
class Clock:
    values: np.ndarray  # floats, datetime64 for dates, or timedelta64 for times of day
    cells: Sequence[str] = ()  # as the log writes them, if as text
    zone: Any = None  # of the first row, if the log names one; the values are then in UTC
    offsets: np.ndarray | None = None  # of each row from UTC, if the log writes them
    counted: Array | None = None  # by a job that follows the log; it runs on where the logger's clock was set back

    @property
    def dated(self) -> bool:
        return self.values.dtype.kind != "f"

    def elapsed(self) -> Array:
        if self.counted is not None:
            return self.counted - self.counted[0]
        since = self.values - self.values[0]
        return since / SECOND if self.dated else since

    def spelled(self) -> list[str]:
        if self.dated:
            return spell(self.values, self.zone is not None, self.cells)
        return list(map(repr, self.values.tolist()))

    def __getitem__(self, kept: np.ndarray) -> "Clock":
        cells = [self.cells[index] for index in kept.tolist()] if self.cells else ()
        offsets = None if self.offsets is None else self.offsets[kept]
        counted = None if self.counted is None else self.counted[kept]
        return replace(self, values=self.values[kept], cells=cells, offsets=offsets, counted=counted)

    def in_zone(self, zone: str, rows: Sequence[int], notes: list[str]) -> "Clock":
        """From local times."""
        if self.values.dtype.kind != "M":
            raise ValueError("--zone is for times that have a date, and these have none; leave it out.")
        if self.zone is not None:
            notes.append("The log's times name their own zone, so --zone has no effect.")
            return self
        offsets = local_offsets(self.values, rows, zone)
        return replace(self, values=self.values - offsets, zone=read_zone(zone), offsets=offsets)

    def date_order(self) -> str | None:
        """One in which its cells give its dates. A few rows alone may not show it."""
        if not self.cells or self.values.dtype.kind != "M":
            return None
        sample = self[np.unique(np.linspace(0, len(self.values) - 1, 50).astype(int))]
        local = sample.values if sample.offsets is None else sample.values + sample.offsets
        for order in DATE_FORMATS:
            with suppress(ValueError):
                moments, offsets = read_with_offsets(sample.cells, range(len(local)), order, [])
                if ((moments if offsets is None else moments + offsets) == local).all():
                    return order
        return None


def from_text(cells: Sequence[str], rows: Sequence[int], order: str | None, notes: list[str]) -> Clock:
    moments, offsets = read_with_offsets(cells, rows, order, notes)
    return Clock(moments, cells, None if offsets is None else timezone(offsets[0].item()), offsets)


def from_series(series: pd.Series, rows: Sequence[int]) -> Clock:
    if (missing := np.flatnonzero(series.isna())).size:
        raise RowError(np.asarray(rows)[missing], "has no time; mend or remove it.")
    if series.dtype.kind == "m":
        return Clock(series.dt.total_seconds().to_numpy())
    if series.dtype.kind != "M":
        return Clock(series.to_numpy(float))
    zone = series.dt.tz
    return Clock((series.dt.tz_convert(None) if zone else series).to_numpy().astype("datetime64[ns]"), (), zone)


def from_date_and_clock(
    dates: list[str], clocks: list[str], rows: Sequence[int], order: str | None, notes: list[str]
) -> Clock:
    if not looks_like_dates(dates) or ":" not in clocks[0] or CLOCK.fullmatch(dates[0].strip()):
        raise ValueError(
            f"row {rows[0]}: two --time columns must be a date and then a clock, such as 2025-03-01 and 08:30; got "
            f"{dates[0][:40]!r} and {clocks[0][:40]!r}. Or give year, month, day, hour and minute columns."
        )
    days = {date: date.strip().removesuffix(" 00:00:00") for date in set(dates)}
    days = {date: f"{d[:4]}-{d[4:6]}-{d[6:]}" if COMPACT.fullmatch(d) else d for date, d in days.items()}
    return from_text([f"{days[d]} {clock.strip()}" for d, clock in zip(dates, clocks, strict=True)], rows, order, notes)


def from_parts(parts: list[Array], rows: Sequence[int]) -> Clock:
    if len(parts) > len(PARTS):
        raise ValueError(f"--time takes at most {len(PARTS)} columns: {', '.join(PARTS)}.")
    limits = [(1700, 2250), (1, 12), (1, 31), (0, 24), (0, 59), (0, 60)]
    for index, (name, values, (least, most)) in enumerate(zip(PARTS, parts, limits, strict=False)):
        may_be_fraction = index == len(parts) - 1 > 2
        bad = ~((values >= least) & (values < most + 1) & (may_be_fraction | (values % 1 == 0)))
        if bad.any():
            raise RowError(
                np.asarray(rows)[bad],
                f"{values[bad][0]:g} is no {name}. Give the --time columns in the order {', '.join(PARTS)}, with a "
                "year of four digits.",
            )
    days = pd.to_datetime(pd.DataFrame(dict(zip(PARTS[:3], parts, strict=False))), errors="coerce")
    if (bad := np.flatnonzero(days.isna())).size:
        raise RowError(np.asarray(rows)[bad], f"that month has no day {parts[2][bad[0]]:g}; mend it.")
    seconds = sum((size * values for size, values in zip((3600, 60, 1), parts[3:], strict=False)), np.zeros(len(rows)))
    return Clock(days.to_numpy().astype("datetime64[ns]") + np.round(1e6 * seconds).astype("timedelta64[us]"))


def bound(flag: str, given: Any, clock: Clock, origin: Any, scale: float, order: str | None) -> Any:
    """What --from or --to means, comparable with the clock's values. `origin` is the log's first time."""
    text = str(given).strip()
    is_end = flag == "--to"
    slack = (1e-9 if is_end else -1e-9) * float(np.abs(np.diff(clock.elapsed())).max(initial=0))
    try:
        if isinstance(given, pd.Timedelta | np.timedelta64) or hasattr(given, "total_seconds"):
            text = f"{pd.Timedelta(given).total_seconds()}s"
        if not clock.dated:
            return slack + (origin + duration(text) / scale if text[-1:].isalpha() else finite(text))
        if not looks_like_dates([text]):
            return origin + np.timedelta64(round(1e9 * duration(text) / scale), "ns")
        whole_day = is_end and ":" not in text and "T" not in text and not (text.isdigit() and len(text) > 8)
        return _moment(text, clock, order, np.timedelta64(whole_day * (86_400 * 10**9 - 1), "ns"))
    except (ValueError, OverflowError):
        forms = "an ISO date such as 2025-03-01T08:00, " if clock.values.dtype.kind == "M" else ""
        first = clock.cells[0] if clock.cells else clock[np.arange(1)].spelled()[0]
        raise ValueError(
            f"{flag} {text} is no time of this log. Give a time as the log writes it ({first}), {forms}or a duration "
            "from its start, such as 2h."
        ) from None


def _moment(text: str, clock: Clock, order: str | None, later: np.timedelta64) -> Any:
    if order is None and clock.cells and not ISO.match(text) and re.search(r"\d[-/.]\d", text):
        order = clock.date_order()
    moments, zoned = read_moments([text], [0], order, [])
    moments = moments + later
    if moments.dtype != clock.values.dtype or (zoned and clock.zone is None):
        raise ValueError(text)
    if clock.values.dtype.kind == "m" and moments[0] < clock.values[0] and moments[0] + DAY <= clock.values[-1]:
        return moments[0] + DAY  # the log passes midnight
    if clock.zone is None or zoned:
        return moments[0]
    if clock.offsets is not None:  # the offset that held at that time
        row = np.searchsorted(np.maximum.accumulate(clock.values + clock.offsets), moments[0], "right")
        return moments[0] - clock.offsets[max(row - 1, 0)]
    return pd.Timestamp(moments[0]).tz_localize(clock.zone).to_datetime64()
