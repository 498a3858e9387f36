"""The neural operators: building, saving, loading and binding to a plant."""

from .base import NeuralOperator
from .binding import OutsideFamilyWarning, StabilityWarning
from .deeponet import DeepONet
from .fno import FNO
from .green import Green
from .problem import Problem
from .storage import load, save

__all__ = [
    "FNO",
    "DeepONet",
    "Green",
    "NeuralOperator",
    "OutsideFamilyWarning",
    "Problem",
    "StabilityWarning",
    "load",
    "save",
]
