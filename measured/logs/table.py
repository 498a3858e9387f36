"""The wanted columns of a log, before their cells are read as numbers or times."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ...common import Array, did_you_mean
from .arrays import ArraySource, from_frame
from .body import Body
from .header import MAX_PREAMBLE, UNIT_SUFFIX, Header, find_header
from .layouts import Transposed, layout_hint
from .own_times import readings_by_time, time_columns
from .rows import open_sources

MAX_ROWS = 5_000_000
NO_HEADER = (
    f"it has no header row in its first {MAX_PREAMBLE:,} lines; put the columns' names above the data, or call them "
    "col1, col2, ..."
)


@dataclass
class TextTable:
    """`columns[name][i]` stands in the file's row `rows[i]`. A column is a list of text, or else a Series."""

    delimiter: str
    columns: dict[str, Any]
    time_unit: str  # as the header or a row of units declares it
    rows: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    names: list[str] = field(default_factory=list)  # of all the file's columns
    # If the time columns stand apart, so that each may be a clock of its own: their keys in `columns`, and for each
    # the readings that it would time.
    own_times: dict[str, list[str]] = field(default_factory=dict)
    counted: Array | None = None  # the times, where a job that follows the log has counted them


class Wanted(NamedTuple):
    """The columns to read."""

    times: list[str]
    required: list[str]  # with the times
    optional: Sequence[str] | None  # None stands for all
    sought: list[str]  # by which to know the header


class Excerpt(ABC):
    """Some rows of a file, which it picks itself."""

    path: Path

    @abstractmethod
    def table(self, wanted: Wanted) -> TextTable: ...


def read_table(
    path: Path | Excerpt | pd.DataFrame,
    time: str | Sequence[str],
    required: Sequence[str],
    optional: Sequence[str] | None,
    sheet: str | None,
    hints: Sequence[str] = (),
    transpose: bool = False,
) -> TextTable:
    """With `optional=None`, every column. `hints` are further names by which to know the header."""
    times = [time] if isinstance(time, str) else list(time)
    wanted = list(dict.fromkeys([*times, *required]))
    sought = list(dict.fromkeys([*wanted, *hints])) or list(optional or ())
    if isinstance(path, Excerpt):
        return path.table(Wanted(times, wanted, optional, sought))
    sources = from_frame(path) if isinstance(path, pd.DataFrame) else open_sources(path, sought, sheet)
    if isinstance(sources, ArraySource):
        if transpose:
            raise ValueError("--transpose is for text and workbooks; leave it out. Turn a DataFrame with its `.T`.")
        return _from_arrays(sources, times, wanted, optional)
    hint = partial(layout_hint, is_transposed=transpose)
    if transpose:
        sources = {name: Transposed(source) for name, source in sources.items()}
    headers = {name: header for name, source in sources.items() if (header := find_header(source, sought))}
    if not headers:
        raise ValueError(NO_HEADER + hint(sources.values(), sought))
    chosen = max(headers, key=lambda name: headers[name].quality)
    header = headers[chosen]
    try:
        indices, times, own_times = find_columns(header, times, wanted, optional)
    except ValueError:
        lacking = [name for name in sought if not header.find(name)]
        if remedy := hint(sources.values(), lacking):
            raise ValueError(f"it has no column {lacking[0]!r}.{remedy}") from None
        raise
    if len(rivals := [name for name in headers if headers[name].quality == header.quality]) > 1:
        raise ValueError(f"the sheets {', '.join(rivals)} all have these columns; choose one with --sheet.")
    body = Body(sources[chosen], header, indices, indices[times[0]] if times else None, MAX_ROWS, bool(own_times))
    unit = declared_unit(header, indices, times) or body.time_unit
    notes = [*sources[chosen].notes, *body.notes]
    table = TextTable(header.delimiter, body.columns, unit, body.rows, notes, names=header.names, own_times=own_times)
    if len(table.rows) < 2:
        raise ValueError(f"it has {len(table.rows)} row(s) of data below the header in row {header.row}; it needs 2.")
    return table


def find_columns(
    header: Header, times: list[str], wanted: list[str], optional: Sequence[str] | None
) -> tuple[dict[str, int], list[str], dict[str, list[str]]]:
    """The place of each column to read, the keys of the times among them, and `TextTable.own_times`."""
    if not (places := time_columns(header, times)):
        return _indices(header, wanted, optional), times, {}
    named = {found[0]: name for name in times if len(found := header.find(name)) == 1}
    keys = {place: named.get(place, f"col{place + 1}") for place in places}
    others = [name for name in wanted if name not in times]
    indices = _indices(header, [*keys.values(), *others], optional and [name for name in optional if name not in times])
    readings = {name: index for name, index in indices.items() if index not in places}
    groups = readings_by_time(places, readings, len(header.names))
    return indices, list(keys.values()), {key: groups.get(place, []) for place, key in keys.items()}


def _indices(header: Header, wanted: Sequence[str], optional: Sequence[str] | None) -> dict[str, int]:
    indices = {name: locate(header, name) for name in (*wanted, *filter(header.find, optional or ()))}
    for index, name in enumerate(header.names if optional is None else ()):
        if index not in indices.values():
            indices[name if name and header.names.count(name) == 1 else f"col{index + 1}"] = index
    return indices


def declared_unit(header: Header, indices: dict[str, int], times: list[str]) -> str:
    declared = UNIT_SUFFIX.search(header.names[indices[times[0]]]) if times else None
    return declared[1] if declared else ""


def locate(header: Header, name: str) -> int:
    found = header.find(name)
    if len(found) > 1:
        places = [index + 1 for index in found]
        raise ValueError(
            f"{name!r} could be column {' or '.join(map(str, places))}; name the one that you mean by its number, as "
            f"in col{places[0]}."
        )
    if not found:
        hint = f" No header was found in its first {MAX_PREAMBLE:,} lines." if header.is_doubtful else ""
        raise ValueError(f"it has no column {name!r}.{hint} {describe_columns(name, header.names, header.row)}")
    return found[0]


def describe_columns(wrong: str, names: list[str], row: int = 0) -> str:
    if not any(names):
        return f"It has {len(names)} column(s)." if names else "It has no columns."
    hint = did_you_mean(wrong, names) or "A column may also be named by its place, as in col2."
    shown = ", ".join(name[:60] or f"col{index}" for index, name in enumerate(names[:200], 1))
    listed = f"The columns {f'in row {row} ' if row else ''}are: {shown}."
    printable = "".join(character if character.isprintable() else "?" for character in listed)
    return f"{printable} {hint}"


def _from_arrays(source: ArraySource, times: list[str], wanted: list[str], optional: Sequence[str] | None) -> TextTable:
    header = Header(0, source.names, "", (0, False, False))
    indices, times, own_times = find_columns(header, times, wanted, optional)
    lengths = {name: len(source.columns[index]) for name, index in indices.items()}
    size = next(iter(lengths.values()), 0)
    indices = {
        name: i for name, i in indices.items() if optional is not None or name in wanted or lengths[name] == size
    }
    if len({lengths[name] for name in indices}) > 1:
        listed = ", ".join(f"{name!r} has {lengths[name]:,}" for name in indices)
        raise ValueError(f"its arrays differ in length: {listed}. Save one value for each time.")
    if not 2 <= size <= MAX_ROWS:
        raise ValueError(f"it has {size:,} row(s); it needs 2, and the limit is {MAX_ROWS:,} rows.")
    columns = {name: _series_or_text(name, source.columns[index]) for name, index in indices.items()}
    unit = declared_unit(header, indices, times)
    clock = columns[times[0]] if len(times) == 1 else None
    if source.from_matlab and isinstance(clock, pd.Series) and 700_000 < clock.iloc[0] < 770_000:
        unit = unit or "days"  # a datenum
    return TextTable("", columns, unit, list(range(1, size + 1)), names=source.names, own_times=own_times)


def _series_or_text(name: str, column: Any) -> pd.Series | list[str]:
    if column.dtype.kind == "c":
        raise ValueError(f"{name!r} holds complex numbers; save real ones.")
    if column.dtype.kind in "fiub":
        return pd.Series(
            column.to_numpy(float, na_value=float("nan")) if isinstance(column, pd.Series) else column.astype(float)
        )
    if column.dtype.kind in "mM":
        return pd.Series(column).reset_index(drop=True)
    return [cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell) for cell in column]
