"""The `neural-mhe` command, and the readers of users' logs and plant files."""

from .main import main

__all__ = ["main"]
