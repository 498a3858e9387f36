"""The wanted columns of a log, still as text."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ..messages import suggestion
from .header import MAX_UNIT_ROWS, UNIT_SUFFIX, Header, find_header, trimmed
from .numbers import MISSING_WORDS
from .rows import Source, open_sources

MAX_ROWS = 5_000_000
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


def _collect(table: TextTable, source: Source, header: Header, indices: dict[str, int], time: int) -> None:
    width, rows, unit_rows = len(header.names), table.rows, 0
    targets = [(table.columns[name].append, index) for name, index in indices.items()]
    # A row that does not fit is an error, unless it turns out to be at the very end: a footer, or a line cut short.
    misfit, skipped = "", []
    for number, cells in source.rows(header.delimiter, header.row):
        ordinary = len(cells) == width and cells[time][:1].isdigit() and cells[0][:1] != "#"
        if not ordinary:
            filled = trimmed(cells)
            if not filled or filled[0].lstrip().startswith("#") or [cell.strip() for cell in filled] == header.names:
                continue
            stamp = cells[time].strip() if time < len(cells) else ""
            is_text = not DIGIT.search(stamp) and (stamp.lower() not in MISSING_WORDS or not stamp)
            if (
                is_text
                and not rows
                and unit_rows < MAX_UNIT_ROWS
                and (stamp or not any(map(str.isdigit, (c.strip(" -")[:1] for c in cells))))
            ):
                table.time_unit, unit_rows = table.time_unit or stamp.strip("()[] "), unit_rows + 1
                continue
            if len(filled) > width:
                raise ValueError(
                    f"row {number} has {len(filled)} cells, but the header has {width}; check its separators."
                )
            if len(cells) < width or (is_text and stamp):
                problem = (
                    f"has {len(cells)} cells, but the header has {width}"
                    if len(cells) < width
                    else f"has the time {stamp!r}"
                )
                if skipped and not is_text:
                    raise ValueError(misfit)
                misfit = misfit or f"row {number} {problem}; mend or remove it."
                skipped.append(number)
                continue
        if misfit:
            raise ValueError(misfit)
        rows.append(number)
        for append, index in targets:
            append(cells[index])
        if len(rows) > MAX_ROWS:
            raise ValueError(f"it is past the limit of {MAX_ROWS:,} rows; split it or thin it.")
    if misfit and len(skipped) > len(rows):
        raise ValueError(misfit)
    if skipped:
        table.notes.append(f"Left out the last {len(skipped)} row(s), from row {skipped[0]}: cut short, or not data.")
