"""Atomic writes and version checks, shared by every stage that stores something."""

import errno
import os
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

PARTIAL_SUFFIX = ".partial"
MAKE_ROOM = "free some space, and give the same command again"
REMEDIES = {
    errno.ENOSPC: MAKE_ROOM,
    errno.EDQUOT: MAKE_ROOM,
    errno.EFBIG: "raise the limit on a file's size, and give the same command again",
    errno.EACCES: "choose a folder that you may write to",
    errno.EROFS: "choose a folder that you may write to",
    errno.ENOLCK: "this file system gives no locks, so choose a folder on a local disk",
}


class DamagedFileError(ValueError):
    """A file is cut short, corrupted or not what its name says."""


@contextmanager
def naming_file(path: Path) -> Iterator[None]:
    """The system's errors name this file, and a remedy where one is known."""
    try:
        yield
    except OSError as error:
        cause = error.strerror or str(error)
        if (remedy := REMEDIES.get(error.errno or 0)) and remedy not in cause:
            cause = f"{cause} ({remedy})"
        raise OSError(error.errno, cause, str(path)) from error


@contextmanager
def _partial_file(path: Path) -> Iterator[Path]:
    """A name beside `path`, which is free again afterwards."""
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}{PARTIAL_SUFFIX}")
    with naming_file(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    try:
        yield partial
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def _synced(path: Path) -> Iterator[BinaryIO]:
    with path.open("wb") as file:
        yield file
        file.flush()
        os.fsync(file.fileno())


@contextmanager
def atomic_file(path: Path) -> Iterator[BinaryIO]:
    """Open a file that takes the place of `path` only once it is whole and on disk."""
    with _partial_file(path) as partial, naming_file(path):
        with _synced(partial) as file:
            yield file
        partial.replace(path)


def write_together(contents: Mapping[Path, Iterable[bytes]]) -> None:
    """No file is replaced until all are whole and on disk."""
    with ExitStack() as stack:
        partials = {path: stack.enter_context(_partial_file(path)) for path in contents}
        for path, chunks in contents.items():
            with naming_file(path), _synced(partials[path]) as file:
                if path.is_dir():
                    raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR))
                file.writelines(chunks)
        for path, partial in partials.items():
            with naming_file(path):
                partial.replace(path)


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
            changes.append(f"{prefix}{key} was {_setting(old)} and is now {_setting(new)}")
    return changes


def _setting(value: Any) -> str:
    return "not given" if value is None else repr(value)
