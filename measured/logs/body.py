"""The rows below a header: data, and the units, comments and footers among them."""

import re
from collections import Counter

from .header import MAX_UNIT_ROWS, Header, column_names, first_rows, is_data, trimmed
from .numbers import MISSING_WORDS
from .rows import WHITESPACE, Source

MAX_FOOTER_ROWS = 20
DIGIT = re.compile(r"\d")


def is_units(stamp: str | None, cells: list[str]) -> bool:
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


def usual_width_of(source: Source, header: Header) -> int:
    """Columns of settings or events may be filled in only a few rows, and the other rows end before them."""
    widths = Counter(len(cells) for _, cells in first_rows(source, header.delimiter, header.row, 50))
    usual = max(widths, key=lambda width: (widths[width], width), default=0)
    width = len(header.names)
    # Between spaces, a wider header more likely has names of two words.
    return usual if 1 < usual < width and (header.delimiter != WHITESPACE or widths[width]) else width


class Body:
    """The cells of the columns at `indices`. `time` is the index of the time's column, if there is one.

    A row that does not fit is an error, unless no data follow it: then it is a footer, or a line cut short.
    In a `ragged` table some sensors end before others, so rows may be short.
    """

    def __init__(
        self, source: Source, header: Header, indices: dict[str, int], time: int | None, most: int, ragged: bool = False
    ) -> None:
        self._most = most
        self.columns: dict[str, list[str]] = {name: [] for name in indices}
        self.rows: list[int] = []
        self.notes: list[str] = []
        self.time_unit = ""
        self._names = header.names
        self._time = time
        self._targets = [(self.columns[name].append, index) for name, index in indices.items()]
        self._unit_rows = 0
        self._misfits: list[int] = []
        self._first_problem = ""
        self._empty_rows: list[int] = []

        width = len(header.names)
        usual_width = usual_width_of(source, header)
        key = next(iter(indices.values()), 0) if time is None else time
        for number, cells in source.rows(header.delimiter, header.row):
            if (2 if ragged and header.delimiter != WHITESPACE else usual_width) <= len(cells) < width:
                cells = cells + [""] * (width - len(cells))
            is_plainly_data = len(cells) == width and cells[key][:1].isdigit() and cells[0][:1] != "#"
            if is_plainly_data or self._sift(number, cells):
                self._keep(number, cells)

        if len(self._misfits) > min(len(self.rows), MAX_FOOTER_ROWS):
            raise ValueError(self._first_problem)
        if self._misfits:
            count = len(self._misfits)
            first = self._misfits[0]
            self.notes.append(f"Left out the last {count} row(s), from row {first}: cut short, or not data.")
        if usual_width < width and not ragged:
            self.notes.append(
                f"Most rows have {usual_width} cells; took them to be the first {usual_width} of the {width} columns."
            )

    def _sift(self, number: int, cells: list[str]) -> bool:
        """Whether an unusual row is data after all. If not, note what it is."""
        width = len(self._names)
        filled = [cell.strip() for cell in trimmed(cells)]
        if not filled:
            # With no times, to drop an empty row would shift every later sample.
            if self._time is None and self.rows and max(len(cells), 1) >= width:
                self._empty_rows.append(number)
            return False
        is_comment = filled[0].startswith("#") and filled[0].lower() not in MISSING_WORDS
        if is_comment or column_names(cells) == self._names:
            return False
        stamp = self._stamp(cells)
        if not self.rows and self._unit_rows < MAX_UNIT_ROWS and is_units(stamp, cells):
            self.time_unit = self.time_unit or (stamp or "").strip("()[] ")
            self._unit_rows += 1
            return False
        if not (misfit := _misfit(stamp, cells, width)):
            return True
        self._first_problem = self._first_problem or f"row {number} {misfit}; mend or remove it."
        has_time = (stamp or "")[:1].isdigit()
        if has_time and (self._misfits or len(filled) > width):
            raise ValueError(self._first_problem)
        self._misfits.append(number)
        return False

    def _stamp(self, cells: list[str]) -> str | None:
        if self._time is None:
            return None
        return cells[self._time].strip() if self._time < len(cells) else ""

    def _keep(self, number: int, cells: list[str]) -> None:
        if self._first_problem:
            raise ValueError(self._first_problem)
        if self._empty_rows:
            self.rows += self._empty_rows
            for column in self.columns.values():
                column += [""] * len(self._empty_rows)
            self._empty_rows = []
        self.rows.append(number)
        for append, index in self._targets:
            append(cells[index])
        if len(self.rows) > self._most:
            raise ValueError(f"it is past the limit of {self._most:,} rows; split it or thin it.")
