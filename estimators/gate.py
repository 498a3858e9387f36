"""Skipping readings that are too far from their prediction: the validation gate of Bar-Shalom and Fortmann (1988).

A plain gate would lock a true step out for good. So a sensor that stays outside it for longer than a burst is believed,
until it is inside again.
"""

import numpy as np

from ..common import Array, checks

LONGEST_BURST = 4  # of one sensor's readings in a row that are skipped
NARROWEST = 1.0  # standard deviations; this already skips a third of sound readings


def checked_reject(reject: float | None) -> float | None:
    if reject is not None and checks.positive("reject", reject) < NARROWEST:
        raise ValueError(f"reject is a number of standard deviations, at least {NARROWEST:g}; got {reject:g}. Try 5.")
    return None if reject is None else float(reject)


def runs_outside(runs: np.ndarray, surprises: Array, reject: float) -> np.ndarray:
    """How many readings of each sensor in a row have been outside the gate. A surprise is NaN where none came."""
    return np.where(np.isnan(surprises), runs, np.where(np.abs(surprises) > reject, runs + 1, 0))


def is_skipped(runs: np.ndarray, burst: int = LONGEST_BURST) -> np.ndarray:
    return (runs > 0) & (runs <= burst)
