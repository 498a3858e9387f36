"""What the user says of a log, where the file cannot."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ...common import Array, checks, duration, suggestion
from .blanks import Blanks, checked_blanks
from .zones import read_zone


@dataclass(frozen=True)
class LogFormat:
    """How to read a log, where the file alone cannot tell. These are the flags of docs/logs.md.

    Args:
        sheet: the name of a workbook's sheet.
        decimal: the decimal mark, "." or ",".
        date_order: "dmy", "mdy" or "ymd".
        time_scale: the factor that converts the log's times to the plant's unit of time.
        missing: the numbers that the logger writes for a missing reading.
        step: the time between rows of a log without times: a number, or a duration such as "30min".
        start, end: the first and the last time to use, as for --from and --to.
        long: the columns of a long table that hold the sensors' names and their values, as in "sensor,reading".
        zone: the time zone, such as "Europe/Berlin" or "+01:00".
        blank: a mapping from a column to what its empty cells mean: a number, or "last" for the value before.
        transpose: whether the table has a row for each sensor.
    """

    sheet: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    time_scale: float | None = None
    missing: Sequence[float] = ()
    step: float | str | None = None
    start: Any = None
    end: Any = None
    long: str | Sequence[str] | None = None
    zone: str | None = None
    blank: Blanks | None = None
    transpose: bool | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f'decimal must be "." or ",", got {self.decimal!r}.')
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            raise ValueError(f"--date-order must be dmy, mdy or ymd, got {self.date_order!r}.")
        if self.zone is not None:
            read_zone(self.zone)
        if self.blank is not None:
            object.__setattr__(self, "blank", checked_blanks(self.blank))
        if self.time_scale is not None:
            checks.positive("--time-scale", self.time_scale)
        if self.step is not None and self.long is not None:
            raise ValueError("--long needs --time, to tell which readings belong together; --step will not do.")
        if checks.finite_array("missing", self.missing).ndim != 1:
            raise ValueError(f"missing must be a list of numbers, got {self.missing!r}.")

    @property
    def sample_step(self) -> float:
        return checks.positive("--step", as_duration("--step", self.step))

    def times_without_a_clock(self, count: int, first: float = 0.0) -> Array:
        step = self.sample_step
        return np.round(first + step * np.arange(count), 12 - int(np.log10(step)))

    @property
    def long_columns(self) -> list[str]:
        columns = self.long.split(",") if isinstance(self.long, str) else list(self.long or ())
        if not 2 <= len(columns) == len(set(columns)):
            raise ValueError(
                f"--long takes two columns or more: the sensors' names, and then their values, as in --long "
                f"sensor,reading; got {self.long!r}."
            )
        return columns


def log_format(options: Mapping[str, Any], form: LogFormat | None = None) -> LogFormat:
    """From its fields by name, on top of any `form`."""
    known = [each.name for each in fields(LogFormat)]
    for name in options:
        if name not in (*known, "form"):
            raise ValueError(f"There is no option {name!r}. {suggestion(name, known)}")
    given = {name: value for name, value in options.items() if name in known}
    return replace(form or options.get("form") or LogFormat(), **given)


def as_duration(name: str, value: Any) -> float:
    """From a number, a timedelta, or text such as "15min"."""
    if hasattr(value, "total_seconds"):
        value = value.total_seconds()
    if not isinstance(value, str):
        return checks.non_negative(name, value)
    try:
        return duration(value)
    except ValueError:
        raise ValueError(
            f"{name} must be a number, or a duration such as 90s, 15min, 2h or 5d; got {value!r}."
        ) from None
