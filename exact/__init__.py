"""Plants, backstepping kernels, simulators and the explicit MHEs. Needs only NumPy and SciPy."""

from .estimator import Estimator
from .hyperbolic import HyperbolicPlant
from .kernels import AccuracyWarning
from .linear import LinearEstimator
from .mhe import ExactMHE, Kernels, solve_kernels
from .parabolic import ParabolicPlant
from .plant import Plant
from .simulation import Trajectory, integrate_observer, simulate
from .streams import Stream

__all__ = [
    "AccuracyWarning",
    "Estimator",
    "ExactMHE",
    "HyperbolicPlant",
    "Kernels",
    "LinearEstimator",
    "ParabolicPlant",
    "Plant",
    "Stream",
    "Trajectory",
    "integrate_observer",
    "simulate",
    "solve_kernels",
]
