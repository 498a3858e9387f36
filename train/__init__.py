"""The training loop, its checkpoints and its logs."""

from ..common import as_found

with as_found():
    from .loop import problem_of, train
    from .settings import LoggerSettings, OptimizerSettings, TrainSettings
    from .windows import WindowDataset

__all__ = ["LoggerSettings", "OptimizerSettings", "TrainSettings", "WindowDataset", "problem_of", "train"]
