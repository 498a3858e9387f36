"""The file to which a job appends its estimates. Nothing that it holds is ever lost."""

import os
import zlib
from collections.abc import Iterable
from itertools import count
from pathlib import Path
from typing import NamedTuple

from ...common import write_atomically
from ...common.files import naming_file
from .checksums import checksum_of

TAIL_BYTES = 4096  # all that a state of version 1 has a checksum of


class Written(NamedTuple):
    """What the earlier runs wrote."""

    size: int = 0
    checksum: int = 0  # CRC-32

    def followed_by(self, content: bytes) -> "Written":
        return Written(self.size + len(content), zlib.crc32(content, self.checksum))


def is_empty(path: Path) -> bool:
    return not path.exists() or not path.stat().st_size


def holds_just(path: Path, written: Written) -> bool:
    return path.stat().st_size == written.size and checksum_of(path, written.size) == written.checksum


def checked_output(path: Path, written: Written, is_of_tail: bool = False) -> Written:
    """Refuse a file that does not begin with what was written. One that has been emptied begins anew."""
    if path.is_file() and is_empty(path):
        return Written()
    first = max(written.size - TAIL_BYTES, 0) if is_of_tail else 0
    if not path.is_file() or checksum_of(path, written.size, first) != written.checksum:
        raise ValueError(
            f"{path} is not the output that the earlier runs wrote: it is missing, cut or changed. Give the --out "
            "that they had, or put that file back. Or make an empty file of this name, in which the job then goes on."
        )
    return Written(written.size, checksum_of(path, written.size) or 0) if is_of_tail else written


def append(path: Path, written: Written, chunks: Iterable[str], notes: list[str]) -> Written:
    """After what was `written`. Anything beyond that, from a killed run or from someone else, is first set aside."""
    content = "".join(chunks).encode()
    with naming_file(path), path.open("rb") as file:
        file.seek(written.size)
        beyond = file.read()
    if not content.startswith(beyond):
        names = (path.with_name(f"{path.name}.removed-{number}") for number in count(1))
        aside = next(name for name in names if not name.exists())
        write_atomically(aside, beyond)
        notes.append(
            f"Warning: {path} ended in {len(beyond):,} bytes that no finished run wrote. Moved them to {aside}."
        )
    with naming_file(path), path.open("r+b") as file:
        file.seek(written.size)
        file.write(content)
        file.truncate()
        file.flush()
        os.fsync(file.fileno())
    return written.followed_by(content)
