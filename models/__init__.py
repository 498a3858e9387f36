"""The neural operators: building, saving, loading and binding to a plant."""

from ..common import as_found
from ..common.moved import keep_old_paths

with as_found():
    from .adaptive import Adaptive
    from .base import NeuralOperator
    from .binding import OutsideFamilyWarning, StabilityWarning
    from .deeponet import DeepONet
    from .flex import Flex
    from .fno import FNO
    from .green import Green
    from .problem import Problem, RecordProblem
    from .records import RecordDeepONet, RecordFNO, RecordOperator, Residual
    from .storage import load, save
    from .window_green import WindowGreen

__all__ = [
    "FNO",
    "Adaptive",
    "DeepONet",
    "Flex",
    "Green",
    "NeuralOperator",
    "OutsideFamilyWarning",
    "Problem",
    "RecordDeepONet",
    "RecordFNO",
    "RecordOperator",
    "RecordProblem",
    "Residual",
    "StabilityWarning",
    "WindowGreen",
    "load",
    "save",
]

keep_old_paths()
