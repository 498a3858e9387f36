"""The least-squares MHE, the choice of its noise levels, and the predictor that fits use."""

from ..least_squares import noise_levels
from ..tracks import Track
from .filter import Filter, Pass
from .levels import Levels, choose_levels
from .linearisation import first_guess
from .mhe import OptimalMHE
from .model import Record, SampledModel
from .predictor import Responses, predictor_responses
from .riccati import UnseenModeError, least_gain, modes_beyond

__all__ = [
    "Filter",
    "Levels",
    "OptimalMHE",
    "Pass",
    "Record",
    "Responses",
    "SampledModel",
    "Track",
    "UnseenModeError",
    "choose_levels",
    "first_guess",
    "least_gain",
    "modes_beyond",
    "noise_levels",
    "predictor_responses",
]
