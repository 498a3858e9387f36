"""The models that learn the MHE of a plant file."""

from .networks import RecordDeepONet, RecordFNO, Residual
from .operator import RecordOperator

__all__ = ["RecordDeepONet", "RecordFNO", "RecordOperator", "Residual"]
