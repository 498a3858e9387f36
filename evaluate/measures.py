"""Errors, their summaries, and wall-clock timing."""

import time
from collections.abc import Callable

import numpy as np

from ..common import Array


def relative_l2(estimate: np.ndarray, truth: np.ndarray) -> Array:
    """One error a profile, over all its grid points."""
    truth = truth.astype(float)
    return np.linalg.norm(estimate - truth, axis=-1) / np.maximum(np.linalg.norm(truth, axis=-1), 1e-30)


def summarise(errors: np.ndarray) -> dict[str, float]:
    """An error that overflowed counts as infinite, not as missing."""
    errors = np.where(np.isnan(errors), np.inf, errors)
    return {
        "mean": float(errors.mean()),
        "median": float(np.median(errors)),
        "p99": float(np.percentile(errors, 99, method="higher")),
        "worst": float(errors.max()),
    }


def seconds_per_call(function: Callable[[], object], budget: float = 0.05) -> float:
    """The best of five batches of calls that take about `budget` seconds together, after a call that warms caches."""

    def batch(calls: int) -> float:
        began = time.perf_counter()
        for _ in range(calls):
            function()
        return (time.perf_counter() - began) / calls

    function()
    calls = max(1, int(budget / 5 / batch(1)))
    return min(batch(calls) for _ in range(5))
