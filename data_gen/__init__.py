"""Plant families, training pairs and the dataset store."""

from functools import partial
from typing import TYPE_CHECKING

from ..common import as_found
from ..common.moved import keep_old_paths, moved_attribute

with as_found():
    from .generation import generate
    from .paper.families import ChebyshevFamily, Family, ShiftedFamily, SmoothFamily
    from .recordings import Recordings
    from .records.simulations import draw_log
    from .settings import DataSettings, RecordSettings
    from .store import Dataset

__all__ = [
    "ChebyshevFamily",
    "DataSettings",
    "Dataset",
    "Family",
    "RecordSettings",
    "Recordings",
    "ShiftedFamily",
    "SmoothFamily",
    "draw_log",
    "generate",
]

keep_old_paths()
if not TYPE_CHECKING:  # or the type checker would take any name for one of ours
    __getattr__ = partial(moved_attribute, __name__)
