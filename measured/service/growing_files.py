"""A log that only grows, read from where the last run stopped; and an output that grows with it."""

import os
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from ...common.text_files import detect_encoding
from ..logs.rows import MAX_BYTES, Excerpt

CHUNK_BYTES, CHECKED_OUTPUT_BYTES = 1 << 20, 4096


class Bookmark(NamedTuple):
    """Places in a log, in bytes, each with the number of lines before it."""

    head: tuple[int, int] = (0, 0)  # the end of the header
    context: tuple[int, int] = (0, 0)  # the first of the rows that are read again, to show what is usual
    end: tuple[int, int] = (0, 0)  # the end of the last row that was taken
    checksum: int = 0  # CRC-32, up to there


class GrowingLog:
    """The log from a bookmark on.

    Attributes:
        excerpt: the header, the context and the whole lines that follow.
        has_more: whether any follow.
    """

    def __init__(self, path: Path, mark: Bookmark) -> None:
        if not path.is_file():
            raise ValueError(f"There is no file {path}; check the name.")
        with path.open("rb") as file:
            _require_text(path, file.read(4096))
            if _checksum(file, mark.end[0]) != mark.checksum:
                raise ValueError(
                    f"{path} has changed in the rows that were already estimated, or is another log. Put it back, or "
                    "begin anew with another --resume and --out."
                )
            file.seek(0)
            head = file.read(mark.head[0])
            file.seek(mark.context[0])
            rest = file.read(MAX_BYTES + 1)
        if len(rest) > MAX_BYTES:
            raise ValueError(f"{path} has gained over the size limit of {MAX_BYTES / 1e6:g} MB; split it or thin it.")
        self._mark, self._newline = mark, b"\n" if b"\n" in rest else b"\r"
        self._lines = rest[: rest.rfind(self._newline) + 1]
        self.has_more = bool(self._lines[mark.end[0] - mark.context[0] :].strip())
        self.excerpt = Excerpt(path, head + self._lines, mark.head[1], mark.context[1] - mark.head[1])

    def bookmark(self, first_row: int, context_row: int, last_row: int) -> Bookmark:
        """From the numbers of these rows in the file."""
        old, (origin, lines_before) = self._mark, self._mark.context
        ends = np.append(0, np.flatnonzero(np.frombuffer(self._lines, np.uint8) == ord(self._newline)) + 1)

        def after(lines: int) -> tuple[int, int]:
            return origin + int(ends[lines - lines_before]), lines

        end = after(last_row)
        checksum = zlib.crc32(self._lines[old.end[0] - origin : end[0] - origin], old.checksum)
        return Bookmark(old.head if old.end[0] else after(first_row - 1), after(context_row - 1), end, checksum)


def _require_text(path: Path, beginning: bytes) -> None:
    is_packed = beginning.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"MATLAB", b"PAR1", b"\x1f\x8b"))
    if is_packed or b"\0" in beginning or detect_encoding(beginning).startswith(("utf-16", "utf-32")):
        raise ValueError(f"--resume follows a text file that grows by lines, and {path} is none; log as CSV in UTF-8.")


def _checksum(file: BinaryIO, size: int) -> int | None:
    """Of the first `size` bytes; None if there are fewer."""
    file.seek(0)
    checksum = 0
    while size:
        if not (chunk := file.read(min(size, CHUNK_BYTES))):
            return None
        checksum, size = zlib.crc32(chunk, checksum), size - len(chunk)
    return checksum


class Written(NamedTuple):
    size: int
    checksum: int  # of its last bytes


def written_up_to(file: BinaryIO, size: int) -> Written:
    file.seek(max(size - CHECKED_OUTPUT_BYTES, 0))
    return Written(size, zlib.crc32(file.read(min(size, CHECKED_OUTPUT_BYTES))))


def require_output(path: Path, written: Written) -> None:
    if path.is_file():
        with path.open("rb") as file:
            if written_up_to(file, written.size) == written:
                return
    raise ValueError(
        f"{path} is not the output that the earlier runs wrote: it is missing, cut or changed. Put it back, or begin "
        "anew with another --resume."
    )


def append(path: Path, written: Written, chunks: Iterable[str]) -> Written:
    """Whatever a killed run left beyond `written` is written again."""
    with path.open("r+b") as file:
        file.seek(written.size)
        file.writelines(chunk.encode() for chunk in chunks)
        size = file.truncate()
        file.flush()
        os.fsync(file.fileno())
        return written_up_to(file, size)
