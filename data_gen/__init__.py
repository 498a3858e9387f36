"""Plant families, training pairs and the dataset store."""

from ..common import as_found

with as_found():
    from .families import ChebyshevFamily, Family, ShiftedFamily, SmoothFamily
    from .generation import generate
    from .records import draw_log
    from .settings import DataSettings, RecordSettings
    from .store import Dataset

__all__ = [
    "ChebyshevFamily",
    "DataSettings",
    "Dataset",
    "Family",
    "RecordSettings",
    "ShiftedFamily",
    "SmoothFamily",
    "draw_log",
    "generate",
]
