"""Plant families, training pairs and the dataset store."""

from .families import ChebyshevFamily, Family, SmoothFamily
from .generation import generate
from .settings import DataSettings
from .store import Dataset

__all__ = ["ChebyshevFamily", "DataSettings", "Dataset", "Family", "SmoothFamily", "generate"]
