"""Estimators as files for other programs."""

from ..common import as_found

with as_found():
    from .files import export

__all__ = ["export"]
