"""The paper's kernels, and its MHEs as weights on a window."""

from .hyperbolic_kernels import solve_hyperbolic
from .hyperbolic_window import hyperbolic_weights
from .kernels import AccuracyWarning, KernelGrid, converge, kernel_at
from .parabolic_kernels import solve_parabolic
from .parabolic_window import mode_count, parabolic_weights
from .weights import ModalForm, WindowWeights

__all__ = [
    "AccuracyWarning",
    "KernelGrid",
    "ModalForm",
    "WindowWeights",
    "converge",
    "hyperbolic_weights",
    "kernel_at",
    "mode_count",
    "parabolic_weights",
    "solve_hyperbolic",
    "solve_parabolic",
]
