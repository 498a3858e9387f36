"""Whether one estimator's lead over another is beyond chance, given that the test records are a random sample."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.stats import bootstrap

from ...common import Array

FEWEST_RECORDS = 8
RESAMPLES = 4000


class Ratio(NamedTuple):
    """Of two RMS errors, with its 95% interval."""

    value: float
    low: float
    high: float

    def text(self) -> str:
        return f"{self.value:.2f} ({self.low:.2f} to {self.high:.2f})"


def _ratio(own: Array, rival: Array, axis: int = -1) -> Array:
    return np.sqrt(np.mean(own**2, axis=axis) / np.mean(rival**2, axis=axis))


def paired_ratio(own: Sequence[float] | Array, rival: Sequence[float] | Array) -> Ratio | None:
    """From two estimators' RMS errors on each of the same records, by the percentile bootstrap (Efron, 1979).

    None if the records are too few, or if either estimator diverged.
    """
    errors = np.array([own, rival], float)
    if len(own) < FEWEST_RECORDS or not np.isfinite(errors).all() or not errors[1].all():
        return None
    found = bootstrap(
        tuple(errors), _ratio, paired=True, n_resamples=RESAMPLES, method="percentile", rng=np.random.default_rng(0)
    )
    low, high = found.confidence_interval
    return Ratio(float(_ratio(errors[0], errors[1])), float(low), float(high))
