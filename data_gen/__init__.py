"""Plant families, training pairs and the dataset store."""

from ..common import as_found

with as_found():
    from .families import ChebyshevFamily, Family, ShiftedFamily, SmoothFamily
    from .generation import generate
    from .settings import DataSettings
    from .store import Dataset

__all__ = ["ChebyshevFamily", "DataSettings", "Dataset", "Family", "ShiftedFamily", "SmoothFamily", "generate"]
