"""Tables that do not have a column for each sensor: those with a row for each, and the hints that name the flag."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import zip_longest

from .header import Header, first_rows, is_data, trimmed
from .rows import Row, Source

EXAMINED_ROWS = 500
FEWEST_CELLS = 3  # a name and two samples


def _sensor_rows(source: Source, delimiter: str) -> list[list[str]]:
    """Without the short lines of a preamble."""
    rows = []
    with suppress(ValueError):  # a wrong delimiter may garble the quotes
        rows = [trimmed(cells) for _, cells in source.rows(delimiter)]
    least = max(max(map(len, rows), default=0) // 2, FEWEST_CELLS)
    first = next((index for index, cells in enumerate(rows) if len(cells) >= least), len(rows))
    return [cells for cells in rows[first:] if cells and not (cells[0].startswith("#") and len(cells) < least)]


class Transposed:
    """A table with a row for each sensor, turned so that the file's columns are its rows."""

    def __init__(self, source: Source) -> None:
        tables = {delimiter: _sensor_rows(source, delimiter) for delimiter in source.delimiters}
        sizes = {delimiter: sum(map(len, rows)) for delimiter, rows in tables.items()}
        # The first that splits it well: decimal commas and dates would split it too, but they come later.
        delimiter = next(each for each, size in sizes.items() if size >= max(sizes.values()) / 4)
        rows = tables[delimiter]
        if len(rows) > 1 and is_data(rows[0][:1]) and len(rows[0]) == max(map(len, rows)) - 1:
            rows[0] = ["", *rows[0]]  # the row of times has no name
        self._cells = [list(cells) for cells in zip_longest(*rows, fillvalue="")]
        self.delimiters = (delimiter,)
        self.notes = source.notes

    def rows(self, delimiter: str, after: int = 0) -> Iterator[Row]:
        return enumerate(self._cells[after:], after + 1)


def layout_hint(sources: Iterable[Source], lacking: Sequence[str], is_transposed: bool) -> str:
    """For names that the header lacks, but that stand in a column."""
    for source in sources:
        for delimiter in source.delimiters:
            rows = [cells for _, cells in first_rows(source, delimiter, 0, EXAMINED_ROWS) if len(cells) >= FEWEST_CELLS]
            for place, cells in enumerate(zip(*rows, strict=False)):
                column = Header(0, [cell.strip() for cell in cells], delimiter, (0, False, False))
                for name in lacking:
                    count = len(column.named(name))
                    if count == 1 and place == 0 and not is_data([name]):
                        if is_transposed:
                            return f" {name!r} heads a column of the file, so leave out --transpose."
                        return f" A row begins with {name!r}; if each row is a sensor, give --transpose."
                    if count > 1 and not is_data([name]):
                        return (
                            f" Column {place + 1} holds {name!r} in many rows; if it names each row's sensor, give "
                            "--long NAME_COL,VALUE_COL."
                        )
    return ""
