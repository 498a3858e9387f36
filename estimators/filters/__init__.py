"""The filters that take their assumptions from a plant's `conditions`."""

from .ensemble import EnsembleFilter
from .kalman import KalmanFilter
from .mixture import MixtureFilter
from .particles import ParticleFilter

__all__ = ["EnsembleFilter", "KalmanFilter", "MixtureFilter", "ParticleFilter"]
