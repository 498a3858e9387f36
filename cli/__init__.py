"""The `neural-mhe` command: flags, Hydra, messages and exit codes."""

from functools import partial
from typing import TYPE_CHECKING

from ..common.moved import keep_old_paths, moved_attribute
from .main import main

__all__ = ["main"]

keep_old_paths()
if not TYPE_CHECKING:  # or the type checker would take any name for one of ours
    __getattr__ = partial(moved_attribute, __name__)
