"""The names of earlier releases. They now live in `neural_mhe.plants` and `neural_mhe.estimators`."""

from functools import partial
from typing import TYPE_CHECKING

from ..common.moved import keep_old_paths, moved_attribute
from ..estimators import (
    AccuracyWarning,
    Estimator,
    ExactMHE,
    Kernels,
    LinearEstimator,
    OptimalMHE,
    Stream,
    solve_kernels,
)
from ..plants import HyperbolicPlant, ParabolicPlant, Plant, Trajectory, integrate_observer, simulate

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
