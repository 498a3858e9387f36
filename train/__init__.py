"""The training loop, its checkpoints and its logs."""

from .loop import problem_of, train
from .settings import LoggerSettings, OptimizerSettings, TrainSettings

__all__ = ["LoggerSettings", "OptimizerSettings", "TrainSettings", "problem_of", "train"]
