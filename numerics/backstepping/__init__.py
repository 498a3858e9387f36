"""The paper's kernels, and its MHEs as weights on a window."""

from .held_parabolic import HeldDiffusion
from .hyperbolic_kernels import solve_hyperbolic
from .hyperbolic_window import (
    Quadrature,
    TransportFactors,
    TransportGrids,
    hyperbolic_weights,
    transport_grids,
    warn_if_too_short,
)
from .kernels import FIRST_CELLS, REFINEMENTS, AccuracyWarning, KernelGrid, converge, kernel_at
from .parabolic_kernels import solve_parabolic
from .parabolic_window import (
    ModalFactors,
    ModalGrids,
    exponential_weights,
    fading,
    modal_factors,
    modal_grids,
    mode_count,
    parabolic_weights,
)
from .weights import Factors, ModalForm, WindowWeights

__all__ = [
    "FIRST_CELLS",
    "REFINEMENTS",
    "AccuracyWarning",
    "Factors",
    "HeldDiffusion",
    "KernelGrid",
    "ModalFactors",
    "ModalForm",
    "ModalGrids",
    "Quadrature",
    "TransportFactors",
    "TransportGrids",
    "WindowWeights",
    "converge",
    "exponential_weights",
    "fading",
    "hyperbolic_weights",
    "kernel_at",
    "modal_factors",
    "modal_grids",
    "mode_count",
    "parabolic_weights",
    "solve_hyperbolic",
    "solve_parabolic",
    "transport_grids",
    "warn_if_too_short",
]
