"""One process at a time in a folder."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from .files import naming_file

log = logging.getLogger(__name__)


@contextmanager
def locked(path: Path, busy: str, wait: bool = False) -> Iterator[None]:
    """Hold the lock file `path`. If another process has it, say `busy`, and then wait or raise ValueError."""
    lock = FileLock(path)
    with naming_file(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(timeout=0)
        except Timeout:
            # With flock, the system frees a lock when its process dies. Without it, the file itself is the lock.
            message = f"{busy} If that run is dead, its file system has kept the lock: delete {path}, and run again."
            if not wait:
                raise ValueError(message) from None
            log.warning("%s", message)
            lock.acquire()
    try:
        yield
    finally:
        lock.release()
