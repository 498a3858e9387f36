"""Atomic writes and version checks, shared by every stage that stores something."""

import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

PARTIAL_SUFFIX = ".partial"


class DamagedFileError(ValueError):
    """A file is cut short, corrupted or not what its name says."""


@contextmanager
def atomic_file(path: Path) -> Iterator[BinaryIO]:
    """Open a file that takes the place of `path` only once it is whole and on disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}{PARTIAL_SUFFIX}")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        partial.unlink(missing_ok=True)


def write_atomically(path: Path, content: bytes | str) -> None:
    with atomic_file(path) as file:
        file.write(content.encode() if isinstance(content, str) else content)


def remove_partial_files(folder: Path) -> None:
    """Delete what killed writers left in a folder. The caller must hold the folder's lock."""
    for path in folder.glob(f".*{PARTIAL_SUFFIX}"):
        path.unlink(missing_ok=True)


def require_format(path: Path, header: Mapping[str, Any], name: str, newest: int) -> None:
    """Refuse a file of another format, or of a version that this release does not know."""
    version = header.get("format_version")
    if header.get("format") != name or not isinstance(version, int):
        raise DamagedFileError(f"{path} is not a {name} file; check the path.")
    if version > newest:
        raise ValueError(
            f"{path} has format version {version}, newer than this release reads ({newest}); upgrade neural-mhe."
        )


def require_same_settings(path: Path, stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> None:
    """Refuse to reuse or overwrite what other settings made."""
    if changes := differences(stored, wanted):
        raise ValueError(
            f"{path} was made with other settings: {'; '.join(changes)}. "
            "Give the same settings to continue, or choose another out=."
        )


def differences(stored: Mapping[str, Any], wanted: Mapping[str, Any], prefix: str = "") -> list[str]:
    changes = []
    for key in sorted({*stored, *wanted}):
        old, new = stored.get(key), wanted.get(key)
        if isinstance(old, Mapping) and isinstance(new, Mapping):
            changes += differences(old, new, f"{prefix}{key}.")
        elif old != new:
            changes.append(f"{prefix}{key} was {old!r} and is now {new!r}")
    return changes
