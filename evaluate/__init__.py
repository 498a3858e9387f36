"""Metrics, baselines, figures and the report."""

from ..common import as_found

with as_found():
    from .accuracy import compare_on_plant
    from .report import evaluate
    from .settings import EvaluationSettings

__all__ = ["EvaluationSettings", "compare_on_plant", "evaluate"]
