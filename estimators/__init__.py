"""The estimators that need no training, and the interface that every estimator has."""

from ..common import as_found

with as_found():
    from ..numerics.backstepping import AccuracyWarning
    from .estimator import Estimator
    from .exact import ExactMHE, Kernels, solve_kernels
    from .filters import EnsembleFilter, KalmanFilter, MixtureFilter, ParticleFilter
    from .linear import LinearEstimator
    from .nonlinear import NonlinearMHE
    from .optimal import OptimalMHE
    from .streams import Stream
    from .tracks import Track

__all__ = [
    "AccuracyWarning",
    "EnsembleFilter",
    "Estimator",
    "ExactMHE",
    "KalmanFilter",
    "Kernels",
    "LinearEstimator",
    "MixtureFilter",
    "NonlinearMHE",
    "OptimalMHE",
    "ParticleFilter",
    "Stream",
    "Track",
    "solve_kernels",
]
