"""The wanted columns of a log, still as text."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ...common import suggestion
from .header import MAX_UNIT_ROWS, UNIT_SUFFIX, Header, find_header, trimmed
from .numbers import MISSING_WORDS
from .rows import Source, open_sources

MAX_ROWS = 5_000_000
MAX_FOOTER_ROWS = 20
DIGIT = re.compile(r"\d")


@dataclass
class TextTable:
    """`columns[name][i]` stands in the file's row `rows[i]`."""

    delimiter: str
    columns: dict[str, list[str]]
    time_unit: str  # as the header or a row of units declares it
    rows: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def read_table(path: Path, time: str, required: Sequence[str], optional: Sequence[str], sheet: str | None) -> TextTable:
    wanted = list(dict.fromkeys([time, *required]))
    sources = open_sources(path, wanted, sheet)
    headers = {name: header for name, source in sources.items() if (header := find_header(source, wanted))}
    if not headers:
        raise ValueError("it has no header row; put the columns' names above the data.")
    chosen = max(headers, key=lambda name: headers[name].quality)
    header = headers[chosen]
    indices = {name: _locate(header, name) for name in (*wanted, *filter(header.find, optional))}
    if len(rivals := [name for name in headers if headers[name].quality == header.quality]) > 1:
        raise ValueError(f"the sheets {', '.join(rivals)} all have these columns; choose one with --sheet.")
    declared = UNIT_SUFFIX.search(header.names[indices[time]])
    table = TextTable(header.delimiter, {name: [] for name in indices}, declared[1] if declared else "")
    _collect(table, sources[chosen], header, indices, indices[time])
    if len(table.rows) < 2:
        raise ValueError(f"it has {len(table.rows)} row(s) of data below the header in row {header.row}; it needs 2.")
    return table


def _locate(header: Header, name: str) -> int:
    found = header.find(name)
    if len(found) > 1:
        raise ValueError(f"{name!r} could be column {' or '.join(str(index + 1) for index in found)}; rename one.")
    if not found:
        hint = suggestion(name, header.names)
        listed = f"The columns in row {header.row} are: {', '.join(name[:60] for name in header.names[:200])}."
        printable = "".join(character if character.isprintable() else "?" for character in listed)
        raise ValueError(f"it has no column {name!r}. {printable} {hint if hint.startswith('Did') else ''}".rstrip())
    return found[0]


def _is_units(stamp: str, cells: list[str]) -> bool:
    """Units hold no time. A row of numbers whose time is missing is not units, though the unit "1" is."""
    has_numbers = any(cell.strip(" -+")[:1].isdigit() for cell in cells)
    return not DIGIT.search(stamp) and not (has_numbers and stamp.lower() in MISSING_WORDS)


def _misfit(stamp: str, cells: list[str], width: int) -> str:
    if len(cells) < width or len(trimmed(cells)) > width:
        return f"has {len(cells)} cells, but the header has {width}"
    return "" if DIGIT.search(stamp) or stamp.lower() in MISSING_WORDS else f"has the time {stamp[:60]!r}"


def _collect(table: TextTable, source: Source, header: Header, indices: dict[str, int], time: int) -> None:
    width, rows, unit_rows = len(header.names), table.rows, 0
    targets = [(table.columns[name].append, index) for name, index in indices.items()]
    # A row that does not fit is an error, unless no data follow it: then it is a footer, or a line cut short.
    problem, skipped = "", []
    for number, cells in source.rows(header.delimiter, header.row):
        if not (len(cells) == width and cells[time][:1].isdigit() and cells[0][:1] != "#"):
            filled = [cell.strip() for cell in trimmed(cells)]
            is_comment = bool(filled) and filled[0].startswith("#") and filled[0].lower() not in MISSING_WORDS
            if not filled or is_comment or filled == header.names:
                continue
            stamp = cells[time].strip() if time < len(cells) else ""
            if not rows and unit_rows < MAX_UNIT_ROWS and _is_units(stamp, cells):
                table.time_unit, unit_rows = table.time_unit or stamp.strip("()[] "), unit_rows + 1
                continue
            if misfit := _misfit(stamp, cells, width):
                problem = problem or f"row {number} {misfit}; mend or remove it."
                if stamp[:1].isdigit() and (skipped or len(filled) > width):
                    raise ValueError(problem)
                skipped.append(number)
                continue
        if problem:
            raise ValueError(problem)
        rows.append(number)
        for append, index in targets:
            append(cells[index])
        if len(rows) > MAX_ROWS:
            raise ValueError(f"it is past the limit of {MAX_ROWS:,} rows; split it or thin it.")
    if len(skipped) > min(len(rows), MAX_FOOTER_ROWS):
        raise ValueError(problem)
    if skipped:
        table.notes.append(f"Left out the last {len(skipped)} row(s), from row {skipped[0]}: cut short, or not data.")
