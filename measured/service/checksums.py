"""Whether a file that grows still begins as it did."""

import zlib
from pathlib import Path

CHUNK_BYTES = 1 << 20


def checksum_of(path: Path, end: int, first: int = 0) -> int | None:
    """The CRC-32 of these bytes; None if the file has fewer."""
    checksum = 0
    left = end - first
    with path.open("rb") as file:
        file.seek(first)
        while left:
            if not (chunk := file.read(min(left, CHUNK_BYTES))):
                return None
            checksum = zlib.crc32(chunk, checksum)
            left -= len(chunk)
    return checksum
