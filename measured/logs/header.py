"""Find the header among a log's first rows, and the named columns in it."""

import re
import unicodedata
from bisect import bisect
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import islice

from ...common import as_csv_text
from .rows import Row, Source

USUAL_PREAMBLE, MAX_PREAMBLE = 500, 10_000  # lines
MAX_UNIT_ROWS = 3
UNIT_SUFFIX = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]\s*$")
STARTS_LIKE_DATA = re.compile(r"\s*[-+−]?[.,]?\d[\d\s.,:/eE+TZ-]*([AaPp][Mm]|UTC)?\s*$")


@dataclass(frozen=True)
class Header:
    row: int
    names: list[str]
    delimiter: str  # of the data: NumPy writes its header as given, whatever separates the numbers
    quality: tuple[int, bool, bool]  # wanted names found, whether data of its width follow, whether it is all text

    @property
    def is_doubtful(self) -> bool:
        """Whether it is just the likeliest line of a text that has no wanted name, and no data below it."""
        return self.row > 0 and not any(self.quality[:2]) and any(self.names)

    def find(self, name: str) -> list[int]:
        """The columns that `name` may mean: by their names, else by their place, as in col2."""
        return self.named(name) or [index for index in [place(name) - 1] if 0 <= index < len(self.names)]

    def named(self, name: str) -> list[int]:
        """As spelled, else in any case and spacing, else without its unit."""
        forms = (
            (name.strip(), self.names),
            (as_csv_text(name.strip()), self.names),  # as this package writes a name such as +T
            (plain_name(name), map(plain_name, self.names)),
            (plain_name(name), (plain_name(UNIT_SUFFIX.sub("", column)) for column in self.names)),
        )
        for sought, columns in forms:
            if found := [index for index, column in enumerate(columns) if column == sought]:
                return found
        return []


def place(name: str) -> int:
    """N of colN, or 0."""
    return int(match[1]) if (match := re.fullmatch(r"col(\d{1,6})", name.strip(), re.IGNORECASE)) else 0


def plain_name(name: str) -> str:
    return re.sub(r"[\s_\ufeff\u200b]+", "", unicodedata.normalize("NFKC", name)).casefold()


def are_spellings(name: str, other: str) -> bool:
    """Of one column: in any case and spacing, and one of them perhaps without its unit."""
    bare, other_bare = (plain_name(UNIT_SUFFIX.sub("", each)) for each in (name, other))
    return plain_name(name) in (plain_name(other), other_bare) or bare == plain_name(other)


def trimmed(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1].strip():
        end -= 1
    return cells[:end]


def column_names(cells: list[str]) -> list[str]:
    names = [" ".join(cell.replace("\ufeff", "").split()) for cell in trimmed(cells)]
    if names and names[0].startswith(("#", "%")):
        names[0] = names[0].lstrip("#% ")
    return names


def is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell.strip()]
    return 2 * sum(bool(STARTS_LIKE_DATA.match(cell)) for cell in filled) >= len(filled) > 0


def first_rows(source: Source, delimiter: str, after: int, most: int) -> list[Row]:
    rows = []
    with suppress(ValueError):  # a wrong delimiter may garble the quotes; the right one is read again, strictly
        rows.extend(islice((row for row in source.rows(delimiter, after) if trimmed(row[1])), most))
    return rows


def _candidates(source: Source, wanted: Sequence[str], lines: int) -> Iterator[Header]:
    rows = {delimiter: first_rows(source, delimiter, 0, lines + MAX_UNIT_ROWS + 2) for delimiter in source.delimiters}
    numbers = {delimiter: [number for number, _ in each] for delimiter, each in rows.items()}

    @cache
    def widths(delimiter: str, index: int) -> range:
        """Of the headers that this row would fit as data."""
        cells = rows[delimiter][index][1]
        return range(len(trimmed(cells)), len(cells) + 1) if is_data(cells) else range(0)

    def data_follow(delimiter: str, number: int, width: int) -> bool:
        below = range(bisect(numbers[delimiter], number), len(rows[delimiter]))[: MAX_UNIT_ROWS + 2]
        return any(width in widths(delimiter, index) for index in below)

    for delimiter, candidates in rows.items():
        for index, (number, cells) in enumerate(candidates):
            names = column_names(cells)
            if delimiter == " " and names and not names[0]:
                del names[0]  # the comment mark stood alone
            header = Header(number, names, delimiter, (0, False, False))
            line = plain_name("".join(names))
            found = sum(plain_name(name) in line and bool(header.named(name)) for name in wanted)
            if not found and widths(delimiter, index):
                continue
            fitting = [other for other in (delimiter, *rows) if data_follow(other, number, len(names))]
            all_text = len(names) > 1 and not any(map(STARTS_LIKE_DATA.match, names))
            quality = (found, bool(fitting) and len(names) > 1, all_text)
            yield Header(number, names, (fitting or [delimiter])[0], quality)
            if quality == (len(wanted), True, True):  # no later row can be better
                return


def _without_names(source: Source, fewest: int) -> Header | None:
    """Nameless columns above the first rows of data that agree in width, under the delimiter that splits them best."""
    found = []
    for delimiter in source.delimiters:
        rows = first_rows(source, delimiter, 0, MAX_PREAMBLE)
        for index, (number, cells) in enumerate(rows[:-1]):
            run = [row for _, row in rows[index : index + 4]]
            if is_data(cells) and is_data(run[1]) and len(cells) >= len(run[1]) >= fewest:
                width = max(map(len, run))
                found.append(Header(number - 1, [""] * width, delimiter, (0, len(run[1]) > 1, False)))
                break
    return max(found, key=lambda header: header.quality, default=None)


def find_header(source: Source, wanted: Sequence[str]) -> Header | None:
    """The first row that holds the most wanted names, with data below it. Columns wanted by place need none."""
    header = None
    for lines in (USUAL_PREAMBLE, MAX_PREAMBLE):
        header = max(_candidates(source, wanted, lines), key=lambda header: header.quality, default=None)
        if header is None or (header.quality[1] and (header.quality[0] or all(map(place, wanted)))):
            break
    if not wanted or not all(map(place, wanted)) or (header and header.quality[0]):
        return header
    widest = max(map(place, wanted))
    nameless = None
    for fewest in (widest, 1):  # the second try serves only the error message
        nameless = nameless or _without_names(source, fewest)
    fits = header and header.quality[1] and len(header.names) >= widest
    return header if nameless is None or (header and fits and header.row <= nameless.row) else nameless
