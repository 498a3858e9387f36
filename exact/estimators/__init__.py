"""The interface of every estimator, streams, and the exact MHE."""

from .estimator import Estimator
from .linear import LinearEstimator
from .mhe import ExactMHE, Kernels, solve_kernels
from .streams import Stream

__all__ = ["Estimator", "ExactMHE", "Kernels", "LinearEstimator", "Stream", "solve_kernels"]
