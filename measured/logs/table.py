"""The wanted columns of a log, before their cells are read as numbers or times."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from ...common import suggestion
from .arrays import ArraySource, from_frame
from .header import MAX_UNIT_ROWS, UNIT_SUFFIX, Header, find_header, first_rows, is_data, trimmed
from .numbers import MISSING_WORDS
from .rows import WHITESPACE, Source, open_sources

MAX_ROWS = 5_000_000
MAX_FOOTER_ROWS = 20
DIGIT = re.compile(r"\d")


@dataclass
class TextTable:
    """`columns[name][i]` stands in the file's row `rows[i]`. A column is a list of text, or else a Series."""

    delimiter: str
    columns: dict[str, Any]
    time_unit: str  # as the header or a row of units declares it
    rows: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    names: list[str] = field(default_factory=list)  # of all the file's columns


def read_table(
    path: Path | pd.DataFrame,
    time: str | Sequence[str],
    required: Sequence[str],
    optional: Sequence[str] | None,
    sheet: str | None,
    hints: Sequence[str] = (),
) -> TextTable:
    """With `optional=None`, every column. `hints` are further names by which to know the header."""
    times = [time] if isinstance(time, str) else list(time)
    wanted = list(dict.fromkeys([*times, *required]))
    sought = list(dict.fromkeys([*wanted, *hints])) or list(optional or ())
    sources = from_frame(path) if isinstance(path, pd.DataFrame) else open_sources(path, sought, sheet)
    if isinstance(sources, ArraySource):
        return _from_arrays(sources, times, wanted, optional)
    headers = {name: header for name, source in sources.items() if (header := find_header(source, sought))}
    if not headers:
        raise ValueError("it has no header row; put the columns' names above the data, or call them col1, col2, ...")
    chosen = max(headers, key=lambda name: headers[name].quality)
    header = headers[chosen]
    indices = _indices(header, wanted, optional)
    if len(rivals := [name for name in headers if headers[name].quality == header.quality]) > 1:
        raise ValueError(f"the sheets {', '.join(rivals)} all have these columns; choose one with --sheet.")
    table = TextTable(
        header.delimiter, {name: [] for name in indices}, _unit(header, indices, times), names=header.names
    )
    _collect(table, sources[chosen], header, indices, indices[times[0]] if times else None)
    if len(table.rows) < 2:
        raise ValueError(f"it has {len(table.rows)} row(s) of data below the header in row {header.row}; it needs 2.")
    return table


def _indices(header: Header, wanted: Sequence[str], optional: Sequence[str] | None) -> dict[str, int]:
    indices = {name: locate(header, name) for name in (*wanted, *filter(header.find, optional or ()))}
    for index, name in enumerate(header.names if optional is None else ()):
        if index not in indices.values():
            indices[name if name and header.names.count(name) == 1 else f"col{index + 1}"] = index
    return indices


def _unit(header: Header, indices: dict[str, int], times: list[str]) -> str:
    declared = UNIT_SUFFIX.search(header.names[indices[times[0]]]) if times else None
    return declared[1] if declared else ""


def locate(header: Header, name: str) -> int:
    found = header.find(name)
    if len(found) > 1:
        places = [index + 1 for index in found]
        raise ValueError(f"{name!r} could be column {' or '.join(map(str, places))}; call it col{places[0]}, or so.")
    if not found:
        raise ValueError(f"it has no column {name!r}. {describe_columns(name, header.names, header.row)}")
    return found[0]


def describe_columns(wrong: str, names: list[str], row: int = 0) -> str:
    if not any(names):
        return f"It has {len(names)} column(s)." if names else "It has no columns."
    hint = suggestion(wrong, names)
    shown = ", ".join(name[:60] or f"col{index}" for index, name in enumerate(names[:200], 1))
    listed = f"The columns {f'in row {row} ' if row else ''}are: {shown}."
    printable = "".join(character if character.isprintable() else "?" for character in listed)
    return f"{printable} {hint if hint.startswith('Did') else 'A column may also be named by its place, as in col2.'}"


def _from_arrays(source: ArraySource, times: list[str], wanted: list[str], optional: Sequence[str] | None) -> TextTable:
    header = Header(0, source.names, "", (0, False, False))
    indices = _indices(header, wanted, optional)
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
    unit, clock = _unit(header, indices, times), columns[times[0]] if len(times) == 1 else None
    if source.from_matlab and isinstance(clock, pd.Series) and 700_000 < clock.iloc[0] < 770_000:
        unit = unit or "days"  # a datenum
    return TextTable("", columns, unit, list(range(1, size + 1)), names=source.names)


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


def _is_units(stamp: str | None, cells: list[str]) -> bool:
    """Units hold no time. A row of numbers whose time is missing is not units, though the unit "1" is."""
    has_numbers = any(cell.strip(" -+")[:1].isdigit() for cell in cells)
    if stamp is None:
        return not any(is_data([cell]) for cell in cells)
    return not DIGIT.search(stamp) and not (has_numbers and stamp.lower() in MISSING_WORDS)


def _is_text(cells: list[str]) -> bool:
    return not is_data([cell for cell in cells if cell.strip().lower() not in MISSING_WORDS] or ["0"])


def _misfit(stamp: str | None, cells: list[str], width: int) -> str:
    if len(cells) < width or len(trimmed(cells)) > width:
        return f"has {len(cells)} cells, but the header has {width}"
    if stamp is None:
        return "" if any(is_data([cell]) for cell in cells) or not _is_text(cells) else "holds no numbers"
    return "" if DIGIT.search(stamp) or stamp.lower() in MISSING_WORDS else f"has the time {stamp[:60]!r}"


def _usual_width(source: Source, header: Header) -> int:
    """Columns of settings or events may be filled in only a few rows, and the other rows end before them."""
    widths = Counter(len(cells) for _, cells in first_rows(source, header.delimiter, header.row, 50))
    usual, width = max(widths, key=lambda width: (widths[width], width), default=0), len(header.names)
    # Between spaces, a wider header more likely has names of two words.
    return usual if 1 < usual < width and (header.delimiter != WHITESPACE or widths[width]) else width


def _collect(table: TextTable, source: Source, header: Header, indices: dict[str, int], time: int | None) -> None:
    width, least, rows, unit_rows = len(header.names), _usual_width(source, header), table.rows, 0
    targets = [(table.columns[name].append, index) for name, index in indices.items()]
    padding, key = [""] * (width - least), next(iter(indices.values()), 0) if time is None else time
    # A row that does not fit is an error, unless no data follow it: then it is a footer, or a line cut short.
    problem, skipped, empty = "", [], []
    for number, cells in source.rows(header.delimiter, header.row):
        if padding and least <= len(cells) < width:
            cells = (cells + padding)[:width]
        if not (len(cells) == width and cells[key][:1].isdigit() and cells[0][:1] != "#"):
            filled = [cell.strip() for cell in trimmed(cells)]
            is_comment = bool(filled) and filled[0].startswith("#") and filled[0].lower() not in MISSING_WORDS
            if not filled and time is None and rows and max(len(cells), 1) >= width:
                empty.append(number)  # with no times, to drop it would shift every later sample
            if not filled or is_comment or filled == header.names:
                continue
            stamp = None if time is None else cells[time].strip() if time < len(cells) else ""
            if not rows and unit_rows < MAX_UNIT_ROWS and _is_units(stamp, cells):
                table.time_unit, unit_rows = table.time_unit or (stamp or "").strip("()[] "), unit_rows + 1
                continue
            if misfit := _misfit(stamp, cells, width):
                problem = problem or f"row {number} {misfit}; mend or remove it."
                if (stamp or "")[:1].isdigit() and (skipped or len(filled) > width):
                    raise ValueError(problem)
                skipped.append(number)
                continue
        if problem:
            raise ValueError(problem)
        while empty:
            rows.append(empty.pop(0))
            for append, _ in targets:
                append("")
        rows.append(number)
        for append, index in targets:
            append(cells[index])
        if len(rows) > MAX_ROWS:
            raise ValueError(f"it is past the limit of {MAX_ROWS:,} rows; split it or thin it.")
    if len(skipped) > min(len(rows), MAX_FOOTER_ROWS):
        raise ValueError(problem)
    if skipped:
        table.notes.append(f"Left out the last {len(skipped)} row(s), from row {skipped[0]}: cut short, or not data.")
    if padding:
        table.notes.append(f"Most rows have {least} cells; took them for the first {least} of the {width} columns.")
