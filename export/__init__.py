"""Estimators as files for other programs."""

from ..common import as_found

with as_found():
    from .matrix_files import export

__all__ = ["export"]
