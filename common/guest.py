"""Leave the caller's process as it was found, whatever the libraries underneath do to it."""

import logging
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

PACKAGE = __name__.partition(".")[0]


@contextmanager
def as_found() -> Iterator[None]:
    """Afterwards, restore the warning filters, the environment, and the root logger and this package's."""
    environment = dict(os.environ)
    loggers = [logging.getLogger(), logging.getLogger(PACKAGE)]
    states = [(logger.level, logger.handlers[:], logger.propagate) for logger in loggers]
    try:
        with warnings.catch_warnings():
            yield
    finally:
        for name in set(os.environ) - set(environment):
            del os.environ[name]
        os.environ.update({name: value for name, value in environment.items() if os.environ.get(name) != value})
        for logger, (level, handlers, propagate) in zip(loggers, states, strict=True):
            logger.setLevel(level)
            logger.handlers = handlers
            logger.propagate = propagate


@contextmanager
def quiet_logger(name: str, level: int) -> Iterator[None]:
    logger = logging.getLogger(name)
    before = logger.level
    logger.setLevel(max(level, before))
    try:
        yield
    finally:
        logger.setLevel(before)
