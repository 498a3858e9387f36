"""Metrics, baselines, figures and the report."""

from functools import partial
from typing import TYPE_CHECKING

from ..common import as_found
from ..common.moved import keep_old_paths, moved_attribute

with as_found():
    from .paper.accuracy import compare_on_plant
    from .report import evaluate
    from .settings import EvaluationSettings

__all__ = ["EvaluationSettings", "compare_on_plant", "evaluate"]

keep_old_paths()
if not TYPE_CHECKING:  # or the type checker would take any name for one of ours
    __getattr__ = partial(moved_attribute, __name__)
