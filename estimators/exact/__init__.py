"""The paper's backstepping MHE, as an explicit formula."""

from .explicit import ExplicitEstimator
from .mhe import ExactMHE, Kernels, solve_kernels

__all__ = ["ExactMHE", "ExplicitEstimator", "Kernels", "solve_kernels"]
