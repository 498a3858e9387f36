"""Metrics, baselines, figures and the report."""

from .accuracy import compare_on_plant
from .report import evaluate
from .settings import EvaluationSettings

__all__ = ["EvaluationSettings", "compare_on_plant", "evaluate"]
