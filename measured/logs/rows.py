"""A log's rows as lists of text, numbered as the user's editor numbers them."""

import csv
import io
import re
import zipfile
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from datetime import timedelta
from itertools import pairwise
from pathlib import Path
from typing import Protocol

from ...common.text_files import detect_encoding, read_limited
from .arrays import ArraySource, open_arrays
from .binary import refuse_known, require_text

MAX_BYTES = 500_000_000
STRAY_GAP, STRAY_ROWS = 1000, 20  # so few rows, below so many empty ones, are no data
WHITESPACE = " "
SHEET = "sheet"
DELIMITERS = ("\t", ";", ",", "|", WHITESPACE)
# Between spaces, a quoted name stays whole, and so does a date with its time of day.
WORD = re.compile(r'"[^"]*"|\d+[-/.]\w+[-/.]\d+ \d+:\S+(?: [AaPp][Mm]\b)?|\S+')

Row = tuple[int, list[str]]


class Source(Protocol):
    @property
    def delimiters(self) -> Sequence[str]: ...

    @property
    def notes(self) -> Sequence[str]: ...

    def rows(self, delimiter: str, after: int = 0) -> Iterator[Row]: ...


def split_words(line: str) -> list[str]:
    is_plain = '"' not in line and ":" not in line
    return line.split() if is_plain else [word.strip('"') for word in WORD.findall(line)]


class TextSource:
    """Delimited text, which can be split again under each candidate delimiter."""

    delimiters = DELIMITERS
    notes: Sequence[str] = ()

    def __init__(self, content: bytes, names: Iterable[str]) -> None:
        self._content = content
        self._encoding = detect_encoding(content, names)

    def rows(self, delimiter: str, after: int = 0) -> Iterator[Row]:
        """The rows below line `after`."""
        lines = io.TextIOWrapper(io.BytesIO(self._content), self._encoding, errors="replace")
        for _ in range(after):
            lines.readline()
        if delimiter == WHITESPACE:
            for number, line in enumerate(lines, after + 1):
                yield number, split_words(line)
            return
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        number = after + 1
        try:
            for cells in reader:
                # A cell may hold a line break, but a stray quote must not swallow rows of data.
                if after + reader.line_num > number and any(
                    cell.count(delimiter) >= len(cells) - 1 and "\n" in cell for cell in cells
                ):
                    raise csv.Error("a quote is not closed")
                yield number, cells
                number = after + reader.line_num + 1
        except csv.Error as error:
            raise ValueError(f"row {number} cannot be read ({error}); check its quotes.") from None


class SheetSource:
    """One sheet of a workbook."""

    delimiters = (SHEET,)

    def __init__(self, cells: list[list], strays: Sequence[int] = ()) -> None:
        self._cells = cells
        self.notes = [f"Left out the stray cell(s) from row {row:,} on, far below a sheet's data." for row in strays]

    def rows(self, delimiter: str, after: int = 0) -> Iterator[Row]:
        for number in range(after, len(self._cells)):
            yield number + 1, [_as_typed(cell) for cell in self._cells[number]]


def _as_typed(cell: object) -> str:
    """A workbook keeps every number as a float, and a duration as days."""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e16:
        return str(int(cell))
    if isinstance(cell, timedelta) and cell.days >= 0:
        minutes, seconds = divmod(round(cell.total_seconds(), 3), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(".000")
    return str(cell)


def _without_stray_rows(content: bytes) -> tuple[bytes, list[int]]:
    """The workbook reader fills in every cell up to the last, so a stray one must be cut from the XML first."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    strays = []
    for name, xml in members.items():
        if not name.startswith("xl/worksheets/"):
            continue
        last_rows = deque(re.finditer(rb'<row [^>]*?\br="(\d+)"', xml), STRAY_ROWS + 1)
        for above, row in pairwise(last_rows):
            if int(row[1]) - int(above[1]) > STRAY_GAP:
                members[name] = xml[: row.start()] + xml[xml.rfind(b"</sheetData>") :]
                strays.append(int(row[1]))
                break
    if not strays:
        return content, strays
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, xml in members.items():
            archive.writestr(name, xml)
    return buffer.getvalue(), strays


def open_sources(path: Path, names: Iterable[str], sheet: str | None) -> dict[str, Source] | ArraySource:
    """The file's arrays, or its tables by sheet name. A text file has one table, with no name."""
    content = read_limited(path, MAX_BYTES)
    refuse_known(content)
    if (arrays := open_arrays(path, content)) is not None:
        return arrays
    if not content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        require_text(content)
        return {"": TextSource(content, names)}
    from python_calamine import CalamineError, CalamineWorkbook

    strays: list[int] = []
    try:
        if content.startswith(b"PK"):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                if sum(member.file_size for member in archive.infolist()) > 2 * MAX_BYTES:
                    raise ValueError(f"it unpacks past the limit of {2 * MAX_BYTES / 1e6:g} MB; save it as CSV.")
                if not any(name.startswith(("xl/", "content.xml")) for name in archive.namelist()):
                    raise ValueError("it is a zip archive, not a workbook; unpack it first.")
            content, strays = _without_stray_rows(content)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if sheet is not None and sheet not in workbook.sheet_names:
            raise ValueError(f"it has no sheet {sheet!r}; its sheets are {', '.join(workbook.sheet_names)}.")
        chosen = workbook.sheet_names if sheet is None else [sheet]
        return {
            name: SheetSource(workbook.get_sheet_by_name(name).to_python(skip_empty_area=False), strays)
            for name in chosen
        }
    except (CalamineError, zipfile.BadZipFile) as error:
        raise ValueError(f"it is not a readable workbook ({error}); save it again, or as CSV.") from None
