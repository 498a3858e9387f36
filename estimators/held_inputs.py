"""Whether the paper's estimators take their input as smooth or as held, and whether a record agrees."""

import warnings

import numpy as np

from ..common import Array
from ..numerics.backstepping import AccuracyWarning

SMOOTH, HELD = KINDS = "smooth", "held"
LARGE_JUMP = 0.05  # of the range
SHARE_IN_JUMPS = 0.8  # of all that a staircase moves
MOST_ROUNDED_LEVELS = 3


def is_held(inputs: object) -> bool:
    if not isinstance(inputs, str) or inputs not in KINDS:
        raise ValueError(f'inputs must be "smooth" or "held", got {inputs!r}.')
    return inputs == HELD


def is_staircase(U: Array) -> bool:
    """Whether it moves by jumps between flat stretches. Jumps that are all alike may be a logger's rounding."""
    if len(U) < 3:
        return False
    moves = np.abs(np.diff(U))
    is_flat = np.pad(moves == 0, 1, constant_values=True)
    jumps = moves[is_flat[:-2] & is_flat[2:] & (moves > 0)]
    if not len(jumps) or jumps.sum() < SHARE_IN_JUMPS * moves.sum():
        return False
    is_rounded = jumps.max() < 1.5 * jumps.min() and np.ptp(U) > (MOST_ROUNDED_LEVELS - 0.5) * jumps.min()
    return bool(jumps.max() > LARGE_JUMP * np.ptp(U) and not is_rounded)


def warn_of_staircase(U: Array) -> None:
    if is_staircase(U):
        warnings.warn(
            "U is a staircase, but this estimator takes it as smooth, and may be far off after each step. If U is held "
            'between samples, use ExactMHE or a flex model with inputs="held" (--inputs held).',
            AccuracyWarning,
            stacklevel=3,
        )


def require_own_steps(times: Array, dt: float) -> None:
    """Between the samples of a held input, Y is not smooth, so it cannot be interpolated."""
    if (is_off := np.abs(times / dt - np.arange(len(times))) > 0.01).any():
        raise ValueError(
            f"With held inputs, this estimator needs a sample at each of its steps of {dt:g}, and the one at t = "
            f"{times[is_off.argmax()]:g} is not one step after the last. Use OptimalMHE (--model optimal), which "
            "takes any sample times."
        )
