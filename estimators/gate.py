"""Skipping readings that are too far from their prediction: the validation gate of Bar-Shalom and Fortmann (1988).

A plain gate would lock a true step out for good. So a sensor that stays outside it for longer than a burst is believed,
until it has stayed inside for a while. A sensor's *run* counts up through a burst, and down through that while.
"""

import numpy as np

from ..common import Array, checks

LONGEST_BURST = 4  # of one sensor's readings in a row that are skipped
MOST_SKIPPED = 1_000_000
USUAL_GATE = 3.0  # against spikes, for a filter that cannot weigh them
USUAL_BURST = 2
NARROWEST = 1.0  # standard deviations; this already skips a third of sound readings


def checked_reject(reject: float | None) -> float | None:
    if reject is not None and checks.positive("reject", reject) < NARROWEST:
        raise ValueError(f"reject is a number of standard deviations, at least {NARROWEST:g}; got {reject:g}. Try 5.")
    return None if reject is None else float(reject)


def checked_burst(burst: int | None, reject: float | None) -> int:
    if burst is not None and reject is None:
        raise ValueError("burst says how many readings in a row `reject` may skip; give reject too, or leave it out.")
    return LONGEST_BURST if burst is None else checks.count("burst", burst, 1, MOST_SKIPPED)


def believed_run(burst: int) -> int:
    """The run of a sensor that has just outlasted a burst. It counts down to `burst`, by default in 10 readings."""
    return 4 * burst - 2


def runs_inside(runs: np.ndarray, readings: int = 1, burst: int = LONGEST_BURST) -> np.ndarray:
    """After this many readings of every sensor inside the gate."""
    return np.where(runs - readings > burst, runs - readings, 0)


def runs_after(runs: np.ndarray, innovations: Array, reject: float, burst: int = LONGEST_BURST) -> np.ndarray:
    """After one sample. An innovation is in standard deviations, and NaN where no reading came."""
    outside = np.where(runs < burst, runs + 1, believed_run(burst))
    return np.where(
        np.isnan(innovations), runs, np.where(np.abs(innovations) > reject, outside, runs_inside(runs, 1, burst))
    )


def is_skipped(runs: np.ndarray, burst: int = LONGEST_BURST) -> np.ndarray:
    return (runs > 0) & (runs <= burst)
