"""Plants, backstepping kernels, simulators and the explicit and optimal MHEs. Needs only NumPy and SciPy."""

from functools import partial
from typing import TYPE_CHECKING

from ..common import as_found
from ..common.moved import keep_old_paths, moved_attribute

with as_found():
    from .backstepping import AccuracyWarning
    from .estimators import Estimator, ExactMHE, Kernels, LinearEstimator, Stream, solve_kernels
    from .optimal import OptimalMHE
    from .plants import HyperbolicPlant, ParabolicPlant, Plant, Trajectory, integrate_observer, simulate

__all__ = [
    "AccuracyWarning",
    "Estimator",
    "ExactMHE",
    "HyperbolicPlant",
    "Kernels",
    "LinearEstimator",
    "OptimalMHE",
    "ParabolicPlant",
    "Plant",
    "Stream",
    "Trajectory",
    "integrate_observer",
    "simulate",
    "solve_kernels",
]

keep_old_paths()
if not TYPE_CHECKING:  # or the type checker would take any name for one of ours
    __getattr__ = partial(moved_attribute, __name__)
