"""A growing log's lines as rows of cells. What a logger's accidents leave among them is skipped, not refused."""

import csv
from collections.abc import Iterable
from typing import NamedTuple

from ..logs.body import DIGIT, is_units, usual_width_of
from ..logs.header import MAX_UNIT_ROWS, Header, column_names, find_header, is_data, trimmed
from ..logs.numbers import MISSING_WORDS
from ..logs.rows import DELIMITERS, WHITESPACE, TextSource, split_words
from ..logs.table import NO_HEADER, Wanted, find_columns

NO_PART_OF_A_LINE = "\ufeff\0\x1a\r\n"  # a logger that lost power leaves zeros
CUT_BY_ZEROS = "\0\0"  # at the end of a line, whose last number may then lack digits


class Layout(NamedTuple):
    """Of the rows below one header."""

    names: list[str]
    delimiter: str
    places: dict[str, int]  # of the columns that the job reads, by its names for them
    spare: int  # how many of the last columns a row may lack

    @property
    def header(self) -> Header:
        return Header(0, self.names, self.delimiter, (0, True, False))


class Unusable(NamedTuple):
    """A line that may be a header without the job's columns, or may be torn. The rows below it show which."""

    number: int
    width: int
    problem: str


def first_layout(content: bytes, wanted: Wanted) -> tuple[Layout, int]:
    """And the number of the header's line."""
    source = TextSource(content, wanted.sought)
    if (header := find_header(source, wanted.sought)) is None:
        raise ValueError(NO_HEADER)
    places, _, own_times = find_columns(header, wanted.times, wanted.required, wanted.optional)
    fewest_cells = 2 if own_times and header.delimiter != WHITESPACE else usual_width_of(source, header)
    return Layout(header.names, header.delimiter, places, len(header.names) - fewest_cells), header.row


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == WHITESPACE:
        return split_words(line)
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


class Rows:
    """The cells that a job reads from some lines.

    Attributes:
        numbers: of the lines that are rows.
        columns: their cells, by the job's names. A column that a header lacks is empty below it.
        junk: the lines that are neither rows, headers nor comments.
        headers: the layout from each line on that repeats or changes the header.
    """

    def __init__(self, layout: Layout, wanted: Wanted, is_below_header: bool) -> None:
        self._wanted = wanted
        self._first_layout = self._layout = self._with_optional_columns(layout)
        self._unit_rows_left = MAX_UNIT_ROWS if is_below_header else 0
        _, self.time_keys, self.own_times = find_columns(layout.header, wanted.times, wanted.times, ())
        self.time_keys = [key for key in self.time_keys if key in layout.places] or wanted.times
        self.numbers: list[int] = []
        self.columns: dict[str, list[str]] = {name: [] for name in self._layout.places}
        self.junk: list[int] = []
        self.headers: dict[int, Layout] = {}
        self.time_unit = ""
        self._unusable: Unusable | None = None
        self._maybe_torn: int | None = None  # a header with no row below it yet

    def _with_optional_columns(self, layout: Layout) -> Layout:
        """Sensors to score may be named later, or come with a later header."""
        names = [*self._wanted.required, *filter(layout.header.find, self._wanted.optional or ())]
        lacking = [name for name in names if name not in layout.places and name not in self._wanted.times]
        return layout._replace(places=layout.places | find_columns(layout.header, [], lacking, ())[0])

    def layout_at(self, number: int) -> Layout:
        earlier = [layout for line, layout in self.headers.items() if line <= number]
        return earlier[-1] if earlier else self._first_layout

    def read(self, lines: Iterable[tuple[int, str]]) -> None:
        has_rows_of_unknown_columns = False
        for number, line in lines:
            text = line.strip(NO_PART_OF_A_LINE)
            cells = _cells(text, self._layout.delimiter)
            if self._maybe_torn and is_data(cells):
                self._judge_header(self._maybe_torn, cells)
            if text and line.rstrip("\r\n").endswith(CUT_BY_ZEROS):
                self.junk.append(number)
            elif self._unusable and len(trimmed(cells)) == self._unusable.width and is_data(cells):
                self.junk.append(number)
                has_rows_of_unknown_columns = True
            elif not self._is_row(cells):
                self._sift(number, text, cells)
            elif self._unusable and has_rows_of_unknown_columns:
                self.junk.append(number)
            else:
                self._take(number, cells)
            has_rows_of_unknown_columns &= self._unusable is not None
        if self._unusable and has_rows_of_unknown_columns:
            raise ValueError(
                f"the header in row {self._unusable.number} {self._unusable.problem}, so the job cannot tell its "
                "columns. Let the logger write a header with their old names; the job then goes on below that."
            )

    def _judge_header(self, number: int, cells: list[str]) -> None:
        """It was torn if the row below it has the width of the header before."""
        before = self.layout_at(number - 1)
        if len(trimmed(cells)) <= len(before.names) <= len(cells) and not self._is_row(cells):
            del self.headers[number]
            self._layout = before
            self.junk.append(number)
        self._maybe_torn = None

    def _take(self, number: int, cells: list[str]) -> None:
        self._unit_rows_left = 0
        self._unusable = None
        self.numbers.append(number)
        places = self._layout.places
        for name, column in self.columns.items():
            place = places.get(name, len(cells))
            column.append(cells[place].strip() if place < len(cells) else "")

    def _stamp(self, cells: list[str]) -> str | None:
        if not self.time_keys:
            return None
        place = self._layout.places[self.time_keys[0]]
        return cells[place].strip() if place < len(cells) else ""

    def _is_row(self, cells: list[str]) -> bool:
        width = len(self._layout.names)
        if len(cells) < width - self._layout.spare or (len(cells) > width and len(trimmed(cells)) > width):
            return False
        if not cells or (cells[0].lstrip().startswith("#") and cells[0].strip().upper() != "#N/A"):
            return False
        stamp = self._stamp(cells)
        if stamp is not None and stamp[:1].isdigit():
            return True
        if self._header_in(cells):
            return False
        if stamp is None or self.own_times:  # with no times, to drop an empty row would shift every later sample
            return any(is_data([cell]) for cell in cells) or not (
                trimmed(cells) or self.own_times or self._unit_rows_left
            )
        return bool(DIGIT.search(stamp))

    def _begins_the_header(self, names: list[str]) -> bool:
        return "\n".join(self._layout.names).startswith("\n".join(names))

    def _header_in(self, cells: list[str]) -> list[str] | None:
        """Its names, if it is a header. A logger that restarts may write that straight after a torn line."""
        old = self._layout.names
        names = column_names(cells)
        if not any(old) or not names:
            return None
        for index, name in enumerate(names):
            torn = [*names[:index], name.removesuffix(old[0])]
            if name.endswith(old[0]) and name != old[0] and (is_data(torn) or self._begins_the_header(torn)):
                names = [old[0], *names[index + 1 :]]
                break
        header = self._layout._replace(names=names).header
        known = [name for name in old if name and header.named(name)]
        times = [old[self._layout.places[key]] for key in self.time_keys]
        has_the_time = len(known) > 1 and all(name in known for name in times)
        return names if 2 * len(known) > len(old) or (times and has_the_time) else None

    def _sift(self, number: int, text: str, cells: list[str]) -> None:
        filled = trimmed(cells)
        for delimiter in (self._layout.delimiter, *(each for each in DELIMITERS if each != WHITESPACE)):
            if names := self._header_in(_cells(text, delimiter)):
                self._go_on_under(names, delimiter, number)
                return
        if not filled or filled[0].lstrip().startswith("#"):
            return
        if self._unit_rows_left and is_units(self._stamp(cells), cells):
            self._unit_rows_left -= 1
            self.time_unit = self.time_unit or (self._stamp(cells) or "").strip("()[] ")
            return
        self.junk.append(number)
        if not self._unusable and self._is_foreign_header(column_names(cells)):
            self._unusable = Unusable(number, len(filled), "has other names")

    def _is_foreign_header(self, names: list[str]) -> bool:
        """As many different words as the job has columns, or more."""
        if not any(self._layout.names) or self._begins_the_header(names):
            return False
        are_words = not any(is_data([name]) or name.lower() in MISSING_WORDS for name in names)
        return are_words and len(set(names)) == len(names) >= max(len(self._wanted.required), 2)

    def _go_on_under(self, names: list[str], delimiter: str, number: int) -> None:
        """Each of the job's columns goes by its old name, also one that was called by its place."""
        old = self._layout
        places = {}
        header = old._replace(names=names).header
        for key, place in old.places.items():
            name = old.names[place]
            namesakes = old.header.named(name)
            found = header.named(name)
            if len(found) == len(namesakes):
                places[key] = found[namesakes.index(place)]
            elif key in self._wanted.required or key in self.time_keys:
                self.junk.append(number)
                is_torn_in_its_last_name = len(names) == len(old.names) and self._begins_the_header(names)
                if not is_torn_in_its_last_name:
                    self._unusable = Unusable(number, len(names), f"has {len(found) or 'no'} column(s) called {name!r}")
                return
        layout = self._with_optional_columns(Layout(names, delimiter, places, old.spare))
        has_a_row_joined = any(is_data([name]) for name in names if name not in old.names)
        self._maybe_torn = number if self._begins_the_header(names) or has_a_row_joined else None
        self.headers[number] = self._layout = layout
        self._unit_rows_left = MAX_UNIT_ROWS
        self._unusable = None
        for name in layout.places:
            self.columns.setdefault(name, [""] * len(self.numbers))
