"""A log that grows, read from where the last run stopped."""

import re
import zlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ...common import Array
from ...common.text_files import detect_encoding
from ..logs.errors import RowError
from ..logs.form import LogFormat
from ..logs.numbers import MISSING_WORDS, unreadable
from ..logs.parts import has_one_clock, whole_part
from ..logs.reader import Log
from ..logs.rows import MAX_BYTES
from ..logs.table import MAX_ROWS, Excerpt, TextTable, Wanted, declared_unit, find_columns
from .checksums import checksum_of
from .lines import Rows, first_layout
from .marks import keep_to_earlier_marks
from .place import Place
from .timeline import CONFIRMING_ROWS, follow_clock

CONTEXT_ROWS, CONTEXT_VALUES = 200, 20  # the latest rows; and each column's latest values, however old
MOST_JUNK = 20  # lines in a row, with no row after them
MOST_TRIES = 100  # to read the times, each without the rows that failed before
SHOWN_ROWS = 8


class NoNewRowError(Exception):
    """It is no fault, so it passes the handlers of ValueError."""


def _whole_lines(content: bytes) -> list[bytes]:
    """A last line waits for its break, and a carriage return for the line feed that may follow it."""
    lines = content.splitlines(keepends=True)
    if lines and not lines[-1].endswith(b"\n" if b"\n" in content else b"\r"):
        lines.pop()
    return lines


def _require_text(path: Path, beginning: bytes) -> None:
    is_packed = beginning.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"MATLAB", b"PAR1", b"\x1f\x8b"))
    is_binary = re.sub(rb"\0{4,}", b"", beginning)[:32].count(0) > 3  # a longer run is from a power cut
    if is_packed or is_binary or beginning.startswith((b"\xff\xfe", b"\xfe\xff")):
        raise ValueError(
            f"--resume follows a text file that grows by lines, and {path} is not one; log as CSV in UTF-8."
        )


def _listed(rows: Sequence[int]) -> str:
    more = f", and {len(rows) - SHOWN_ROWS:,} more" if len(rows) > SHOWN_ROWS else ""
    return f"row{'s' * (len(rows) > 1)} {', '.join(map(str, rows[:SHOWN_ROWS]))}{more}"


def _only(table: TextTable, kept: Sequence[int]) -> TextTable:
    if len(kept) == len(table.rows):
        return table
    columns = {name: [cells[index] for index in kept] for name, cells in table.columns.items()}
    return replace(table, rows=[table.rows[index] for index in kept], columns=columns)


class GrowingLog(Excerpt):
    """Its table holds the `place`'s context, in rows with negative numbers, and then the sound new rows.

    Attributes:
        notes: what it has skipped or assumed.
    """

    def __init__(self, path: Path, form: LogFormat, place: Place | None = None, taken: bytes | None = None) -> None:
        """With no `place` it begins. Lines that were `taken` before may then stand in for the file, and none waits."""
        if not path.is_file():
            raise ValueError(f"There is no file {path}; check the name.")
        self.path = path
        self._form = form
        self._place = place
        self.notes: list[str] = []
        self._is_replaced = place is not None and checksum_of(path, place.size) != place.checksum
        self._origin = (0, 0, 0) if place is None or self._is_replaced else (place.size, place.lines, place.checksum)
        with path.open("rb") as file:
            _require_text(path, file.read(4096))
            file.seek(self._origin[0])
            content = file.read(MAX_BYTES + 1) if taken is None else taken
        if len(content) > MAX_BYTES:
            raise ValueError(f"{path} has gained over the size limit of {MAX_BYTES / 1e6:g} MB; split it or thin it.")
        self._lines = _whole_lines(content)
        self._is_all_sound = taken is not None
        self._known = len(place.counted) if place else 0
        self._first_row = place.first_row if place else {}
        self._lag = place.lag if place else 0.0
        self._repeats: list[int] = []
        self._emptied: dict[str, list[int]] = {}  # by column: the rows whose text was taken for a gap

    def table(self, wanted: Wanted) -> TextTable:
        self._wanted = wanted
        self._rows = self._read_rows(wanted)
        table = self._with_context(self._rows)
        if self._rows.numbers and (self._is_replaced or not self._place):
            self._first_row = {name: cells[self._known] for name, cells in table.columns.items()}
        junk = list(self._rows.junk)
        doubtful = keep_to_earlier_marks(table, self._known, self._form.decimal) if self._place else []
        table = self._readable(table)
        if self._is_replaced:
            table = self._past_the_old_rows(table)
        table = self._without_close_repeats(table)
        if not wanted.times:
            table = self._counted_in_steps(table)
        elif len(table.rows) > self._known and has_one_clock(table, wanted.times):
            table = self._on_one_clock(table, junk)
        if doubtful := sorted(set(doubtful) & set(table.rows)):
            self.notes.append(
                f"The decimal mark changes in {_listed(doubtful)}; took the new mark as a decimal one, not as a "
                "thousands separator."
            )
        self._finish(table, junk)
        self._table = table
        return replace(table, notes=[])

    def _read_rows(self, wanted: Wanted) -> Rows:
        content = b"".join(self._lines)
        first_number = self._origin[1] + 1
        layout, head = (self._place.layout, 0) if self._place else first_layout(content, wanted)
        unmarked = b"\n" + content.replace(b"\0", b"")  # noise on a line may look like a byte-order mark
        encoding = detect_encoding(unmarked, [*wanted.sought, *layout.names])
        texts = (line.removeprefix(b"\xef\xbb\xbf").decode(encoding, "replace") for line in self._lines[head:])
        rows = Rows(layout, wanted, is_below_header=not self._place)
        rows.read(enumerate(texts, first_number + head))
        if len(rows.numbers) > MAX_ROWS:
            raise ValueError(f"it has gained over the limit of {MAX_ROWS:,} rows; split it or thin it.")
        return rows

    def _with_context(self, rows: Rows) -> TextTable:
        wanted = self._wanted
        context = self._place.context if self._place else {}
        columns = {name: context.get(name, [""] * self._known) + cells for name, cells in rows.columns.items()}
        layout = rows.layout_at(0)
        unit = "" if self._place else declared_unit(layout.header, layout.places, rows.time_keys) or rows.time_unit
        own_times = (
            find_columns(layout.header, wanted.times, wanted.required, wanted.optional)[2] if rows.own_times else {}
        )
        numbers = [*range(-self._known, 0), *rows.numbers]
        # Its earlier rows have settled the decimal mark. A semicolon tells the reader that any comma in them is one.
        delimiter = ";" if self._place else layout.delimiter
        return TextTable(delimiter, columns, unit, numbers, notes=[], names=layout.names, own_times=own_times)

    def _keys(self, table: TextTable) -> list[str]:
        """The columns that tell one row from another."""
        return self._rows.time_keys or sorted(name for name in table.columns if name in self._wanted.required)

    def _cells(self, table: TextTable, index: int) -> list[str]:
        return [
            cells[index]
            for name, cells in table.columns.items()
            if name in (*self._wanted.required, *self._keys(table))
        ]

    def _readable(self, table: TextTable) -> TextTable:
        """With gaps for the readings that are no numbers. A first run leaves a column of text to be refused."""
        for name, cells in table.columns.items():
            if name in self._rows.time_keys or not (bad := unreadable(cells, self._form.decimal)):
                continue
            places = [index for index, cell in enumerate(cells) if cell in bad]
            if self._place or len(places) < len(cells) / 2:
                self._emptied[name] = [table.rows[index] for index in places]
                table.columns[name] = ["" if cell in bad else cell for cell in cells]
        return table

    def _changed(self) -> ValueError:
        return ValueError(
            f"{self.path} has changed in the rows that were already estimated, or is another log: its rows do not "
            "continue those. Put it back, or begin anew with another --resume and --out. If the logger began this file "
            "with its clock set back, run the job once on a copy of the old file with this one added to its end; for "
            "summer time, just give --zone."
        )

    def _is_the_old_file(self, place: Place, table: TextTable) -> bool:
        """A shorter file with other first readings is a new one, even if its logger counts from the same time."""
        agree = {name for name, cell in self._first_row.items() if place.first_row.get(name) == cell}
        has_old_names = self._rows.layout_at(table.rows[self._known]).names == place.layout.names
        is_like_it = len(self._lines) >= place.lines or agree.issuperset(self._wanted.required)
        return has_old_names and agree.issuperset(self._keys(table)) and is_like_it

    def _past_the_old_rows(self, table: TextTable) -> TextTable:
        """Of a file that was rotated, trimmed, or written again with other columns."""
        place = self._place
        known = self._known
        if place is None or len(table.rows) == known:
            return table
        if self._is_the_old_file(place, table):
            raise self._changed()
        rows = [self._cells(table, index) for index in range(len(table.rows))]
        depth = 1 if self._wanted.times else min(CONFIRMING_ROWS, known)
        ends = [
            end for end in range(known + depth, len(rows) + 1) if rows[end - depth : end] == rows[known - depth : known]
        ]
        if not ends and not self._wanted.times:
            raise self._changed()
        first_new = ends[0] if ends else known
        while self._wanted.times and first_new < len(rows) and rows[first_new] in rows[:known]:
            first_new += 1
        if first_new < len(rows):
            self.notes.append(f"{self.path} has been rotated or trimmed; went on from its row {table.rows[first_new]}.")
        return _only(table, [*range(known), *range(first_new, len(rows))])

    def _without_close_repeats(self, table: TextTable) -> TextTable:
        """Before the times are read, since a repeat would pass for midnight or for a change of the clocks.

        Of two rows in a row with one time, the first is dropped if it is the second one, torn in its last cell.
        """
        if not self._wanted.times:
            return table
        latest: dict[tuple[str, ...], int] = {}
        dropped = set()
        for index, stamp in enumerate(zip(*(table.columns[name] for name in self._keys(table)), strict=True)):
            earlier = latest.get(stamp, -CONFIRMING_ROWS - 1)
            if index >= self._known and index - earlier <= CONFIRMING_ROWS:
                old = self._cells(table, earlier)
                new = self._cells(table, index)
                if old == new:
                    dropped.add(index)
                    continue
                if earlier == index - 1 >= self._known and all(map(str.startswith, new, old)):
                    dropped.add(earlier)
            latest[stamp] = index
        self._repeats = [table.rows[index] for index in sorted(dropped)]
        return _only(table, [index for index in range(len(table.rows)) if index not in dropped])

    def _counted_in_steps(self, table: TextTable) -> TextTable:
        earlier = self._place.counted if self._place else []
        first = earlier[-1] + self._form.sample_step if earlier else 0.0
        return replace(
            table, counted=np.append(earlier, self._form.times_without_a_clock(len(table.rows) - self._known, first))
        )

    def _stamps(self, table: TextTable, junk: list[int]) -> tuple[TextTable, Array]:
        """The rows whose times can be read, and those times. The other rows join the `junk`."""
        errors: list[RowError] = []
        while len(errors) < MOST_TRIES:
            try:
                return table, whole_part(replace(table, notes=[]), self._wanted.times, [], self._form).clock.elapsed()
            except RowError as error:
                errors.append(error)
                if min(error.rows) < 0 or (not self._place and len(error.rows) > len(table.rows) / 2):
                    break
                junk += error.rows
                bad = set(error.rows)
                table = _only(table, [index for index, row in enumerate(table.rows) if row not in bad])
        raise errors[0]

    @cached_property
    def _first_places(self) -> dict[bytes, int]:
        """The first line of the file in which each text stands."""
        with self.path.open("rb") as file:
            earlier = file.read(self._origin[0]).splitlines()
        numbered = [
            *((line, 0) for line in earlier),
            *((line, self._origin[1] + 1 + index) for index, line in enumerate(self._lines)),
        ]
        return {line.strip(): number for line, number in reversed(numbered)}

    def _on_one_clock(self, table: TextTable, junk: list[int]) -> TextTable:
        table, stamps = self._stamps(table, junk)
        if self._is_all_sound:
            return replace(table, counted=stamps)
        known = max(self._known, 1)
        earlier = self._place.counted if self._place else [0.0]
        old_rows = [self._cells(table, index) for index in range(self._known)]

        def is_repeat(index: int) -> bool:
            line = self._lines[table.rows[index] - self._origin[1] - 1]
            return self._cells(table, index) in old_rows or self._first_places[line.strip()] < table.rows[index]

        found = follow_clock(stamps, known, np.diff(earlier if self._place else stamps), is_repeat, self._lag)
        self._lag = found.lag
        if (
            self._is_replaced
            and len(stamps) > known
            and (stamps[known : known + CONFIRMING_ROWS] < stamps[known - 1]).all()
        ):
            raise self._changed()
        self._repeats += [table.rows[index] for index in found.repeats]
        if strays := [table.rows[index] for index in found.strays]:
            self.notes.append(
                f"Warning: skipped {_listed(strays)}, whose time is out of order with the rows around it."
            )
        for index in found.setbacks:
            self.notes.append(
                f"Warning: the clock goes back in row {table.rows[index]}. Took that row as one usual step after the "
                "one before. The output keeps the logger's times; for summer time, --zone gives them in UTC."
            )
        for index in found.corrections:
            self.notes.append(
                f"The clock jumps forward in row {table.rows[index]} by as much as it had gone back, so that is no "
                "outage."
            )
        if found.waiting is not None:
            self.notes.append(
                f"The time jumps in row {table.rows[found.waiting]}, which waits for later rows to confirm it."
            )
        counted = np.append(earlier, earlier[-1] + (np.array(found.times) - stamps[known - 1]))
        return replace(_only(table, [*range(known), *found.taken]), counted=counted)

    def _finish(self, table: TextTable, junk: list[int]) -> None:
        """Say what was skipped, and refuse lines of which nothing can be made."""
        new_rows = table.rows[self._known :]
        taken = set(new_rows)
        headers = self._rows.headers
        if self._is_replaced and new_rows:  # what stands above its new rows is a preamble, or was noted before
            junk = [line for line in junk if line > new_rows[0]]
        last_sound = max([*headers, *new_rows[-1:]], default=0)
        is_lost = not new_rows and sum(line > last_sound for line in junk) > MOST_JUNK
        if is_lost or (not self._place and len(junk) > max(len(new_rows), MOST_JUNK)):
            raise ValueError(
                f"{len(junk):,} lines, from row {min(junk)} on, do not fit its header, which has "
                f"{len(self._rows.layout_at(min(junk)).names)} cells, or have no time. If its columns have changed, "
                "add a line with the new header; the job then goes on below that."
            )
        if junk:
            self.notes.append(f"Skipped {_listed(sorted(junk))}: cut short, or not data.")
        if self._repeats:
            self.notes.append(f"Skipped {_listed(sorted(self._repeats))}: a repeated row.")
        for line, layout in headers.items():
            if layout.names != self._rows.layout_at(line - 1).names:
                self.notes.append(f"The columns change in row {line}; went on with the same ones, by their names.")
            elif not self._is_replaced or line > min(new_rows, default=line):
                self.notes.append(f"Skipped row {line}: a repeated header.")
        for name, rows in self._emptied.items():
            if rows := [row for row in rows if row in taken]:
                self.notes.append(f"Took text in {name!r} for a missing reading, in {_listed(rows)}.")
        if self._place and not new_rows:
            raise NoNewRowError
        if len(table.rows) < 2:
            raise ValueError(f"it has {len(table.rows)} whole row(s) of data; it needs 2.")

    def place_after(self, log: Log) -> Place:
        """Where the next run goes on, once the `log` that was read from this has been estimated."""
        table = self._table
        rows = np.asarray(log.rows)
        context = set(rows[-CONTEXT_ROWS:].tolist())
        for values in log.columns.values():
            context.update(rows[~np.isnan(values)][-CONTEXT_VALUES:].tolist())
        for name in set(log.had_blanks) & set(table.columns):  # the value that later blanks may stand for
            cells = zip(table.rows, table.columns[name], strict=True)
            context.update([row for row, cell in cells if cell.strip().lower() not in MISSING_WORDS][-1:])
        if log.clock and log.clock.offsets is not None:  # the rows that show in which pass of a repeated hour it is
            for change in np.flatnonzero(np.diff(log.clock.offsets))[-1:].tolist():
                context.update(rows[change : change + 2].tolist())
        kept = np.flatnonzero(np.isin(table.rows, list(context)))
        counted = 1.0 * kept if table.counted is None else table.counted[kept]
        size, lines, checksum = self._origin
        taken = b"".join(self._lines[: table.rows[-1] - lines])
        return Place(
            size=size + len(taken),
            lines=table.rows[-1],
            checksum=zlib.crc32(taken, checksum),
            first_row=self._first_row,
            layout=self._rows.layout_at(table.rows[-1]),
            context=_only(table, kept.tolist()).columns,
            counted=counted.tolist(),
            lag=self._lag,
        )
