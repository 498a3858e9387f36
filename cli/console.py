"""What the command prints, and where."""

import logging


def configure_logging() -> None:
    logger = logging.getLogger("neural_mhe")
    logger.handlers, logger.propagate = [logging.StreamHandler()], False
    logger.setLevel(logging.INFO)
