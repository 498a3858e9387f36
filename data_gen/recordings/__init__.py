"""Runs in which a plant's true state is known: from the user's files to a dataset, and back as arrays."""

from .collection import Recordings

__all__ = ["Recordings"]
