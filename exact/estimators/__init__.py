"""The interface of every estimator, streams, and the exact MHE."""

from .estimator import Estimator
from .explicit import ExplicitEstimator, checked_horizon
from .first_horizon import grows
from .linear import LinearEstimator
from .mhe import ExactMHE, Kernels, solve_kernels
from .streams import Stream, overflow_error

__all__ = [
    "Estimator",
    "ExactMHE",
    "ExplicitEstimator",
    "Kernels",
    "LinearEstimator",
    "Stream",
    "checked_horizon",
    "grows",
    "overflow_error",
    "solve_kernels",
]
