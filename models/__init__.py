"""The neural operators: building, saving, loading and binding to a plant.

A model's first argument, `problem`, comes from `neural_mhe.train.problem_of(dataset.settings)`. The classes whose names
begin with Record, `Residual` and `Local` learn from a plant file. The others learn the MHE of the paper's plants.
"""

from functools import partial
from typing import TYPE_CHECKING

from ..common import as_found
from ..common.moved import keep_old_paths, moved_attribute

with as_found():
    from .base import NeuralOperator
    from .binding import OutsideFamilyWarning, StabilityWarning
    from .deeponet import DeepONet
    from .fno import FNO
    from .local import Local
    from .paper.adaptive import Adaptive
    from .paper.flex import Flex
    from .paper.green import Green
    from .paper.linear_fno import LinearFNO
    from .paper.window_green import WindowGreen
    from .problem import Problem, RecordProblem
    from .records import RecordDeepONet, RecordFNO, RecordOperator, Residual
    from .storage import load, save

__all__ = [
    "FNO",
    "Adaptive",
    "DeepONet",
    "Flex",
    "Green",
    "LinearFNO",
    "Local",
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
if not TYPE_CHECKING:  # or the type checker would take any name for one of ours
    __getattr__ = partial(moved_attribute, __name__)
