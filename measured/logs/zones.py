"""Local times: `--zone`, and the names of zones that a log may write, such as CET."""

import re
from collections.abc import Sequence
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from .errors import RowError

# Only names that mean one offset everywhere. CST, IST and BST each mean several.
NAMED_OFFSETS = {
    **dict.fromkeys(["WET"], 0),
    **dict.fromkeys(["WEST", "CET", "MEZ"], 1),
    **dict.fromkeys(["CEST", "MESZ", "EET", "SAST"], 2),
    **dict.fromkeys(["EEST", "MSK"], 3),
    **dict.fromkeys(["JST", "KST"], 9),
    **{"AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "EDT": -4, "EST": -5, "MDT": -6, "PDT": -7, "HST": -10},
}
ZONE_NAME = re.compile(r"(?P<time>.*:\d\d([.,]\d+)?( ?[AaPp][Mm])?) (?P<name>[A-Z]{3,5})\s*")
OFFSET = re.compile(r"(?:UTC|GMT)?([-+])(\d\d?):?([0-5]\d)?")
MOST_STRAYS = 4  # rows in an hour that the clocks skip; more show a logger that keeps no summer time
LEAST_CHANGE = np.timedelta64(30, "m")  # of any clocks that go back


def read_zone(name: str) -> tzinfo:
    if name in ("UTC", "GMT", "Z"):
        return UTC
    try:
        if offset := OFFSET.fullmatch(name):
            size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
            return timezone(-size if offset[1] == "-" else size)
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError, TypeError):
        raise ValueError(f"--zone must be like Europe/Berlin, UTC or +01:00; got {name!r}.") from None


def without_zone_names(cells: list[str], rows: Sequence[int], zone: str | None) -> list[str]:
    """With an offset for each name. Where a name has several meanings, the `zone` serves for all the rows."""
    if not any(ZONE_NAME.fullmatch(cell) for cell in (cells[0], cells[-1])):
        return cells
    matches = [ZONE_NAME.fullmatch(cell) for cell in cells]
    offsets = NAMED_OFFSETS | {"UTC": 0, "GMT": 0}
    unclear = next((index for index, match in enumerate(matches) if match and match["name"] not in offsets), None)
    if unclear is not None and zone is None:
        raise ValueError(
            f"row {rows[unclear]}: the time zone in {cells[unclear][:60]!r} has no single meaning; say which it is "
            "with --zone, as in --zone America/Chicago."
        )

    def rewritten(match: re.Match[str]) -> str:
        return match["time"] + ("" if unclear is not None else f"{offsets[match['name']]:+03d}:00")

    return [rewritten(match) if match else cell for match, cell in zip(matches, cells, strict=True)]


def local_offsets(local: np.ndarray, rows: Sequence[int], zone: str) -> np.ndarray:
    """Of these local times from UTC. The order of the rows tells the two passes through an hour that comes twice."""
    index = pd.DatetimeIndex(local)

    def offsets(is_first_pass: bool) -> np.ndarray:
        passes = np.full(len(local), is_first_pass)
        zoned = index.tz_localize(read_zone(zone), ambiguous=passes, nonexistent="NaT")
        return local - zoned.tz_convert(None).to_numpy()

    one = offsets(is_first_pass=True)
    other = offsets(is_first_pass=False)
    if (skipped := np.flatnonzero(np.isnat(one))).size:
        problem = (
            f"the clocks of {zone} skip {index[skipped[0]]}. If the logger's clock does not follow summer time, give "
            "its fixed offset, as in --zone +01:00."
        )
        error = RowError(np.asarray(rows)[skipped], problem)
        raise error if len(skipped) <= MOST_STRAYS else ValueError(str(error))
    found = np.maximum(one, other)
    second_pass = np.minimum(one, other)
    for first, end in np.flatnonzero(np.diff(one != other, prepend=False, append=False)).reshape(-1, 2).tolist():
        steps = np.diff(local[first:end])
        if len(steps) and steps.min() <= min(np.median(np.diff(local)) - LEAST_CHANGE, np.timedelta64(0)):
            first += int(steps.argmin()) + 1
        elif first or end == len(local):  # it does not fall back, and it does not just lead on to later rows
            continue
        found[first:end] = second_pass[first:end]
    return found
