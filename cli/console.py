"""What the command prints, and where."""

import io
import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from ..common import as_found, quiet_logger


def configure_logging() -> None:
    logger = logging.getLogger("neural_mhe")
    logger.handlers = [logging.StreamHandler()]
    logger.propagate = False
    logger.setLevel(logging.INFO)


@contextmanager
def command_output() -> Iterator[None]:
    """Short messages and warnings, on any console. A caller in the same process gets its own settings back."""
    strict = [
        (stream, stream.errors)
        for stream in (sys.stdout, sys.stderr)
        if isinstance(stream, io.TextIOWrapper) and stream.errors in ("strict", "surrogateescape")
        if not stream.encoding.lower().startswith("utf")
    ]
    for stream, _ in strict:
        stream.reconfigure(errors="backslashreplace")
    try:
        with as_found(), quiet_logger("matplotlib", logging.ERROR):
            configure_logging()
            warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
            yield
    finally:
        for stream, errors in strict:
            stream.reconfigure(errors=errors)
