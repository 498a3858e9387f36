"""A backstepping or learned estimator along a log, which is first put on the estimator's even steps."""

from functools import partial

import numpy as np

from ...common import Array
from ...estimators import Estimator, LinearEstimator
from ...numerics import interpolation_matrix
from ..logs.signals import resample
from ..wiring import LEFT, Wired

MAX_STEPS = 20_000_000
MAX_OUTPUT_VALUES = 200_000_000
SETTLING_HORIZONS = 10


def require_size(steps: int, step: float, rows: int, columns: int) -> None:
    if steps > MAX_STEPS or max(steps, rows) * columns > MAX_OUTPUT_VALUES:
        raise ValueError(
            f"That takes {steps:,} steps of {step:.3g} at {columns} positions, past the limit of {MAX_STEPS:,} "
            f"steps or {MAX_OUTPUT_VALUES:,} values. Check that the plant and the log share a unit of time."
        )


def _settled_profile(estimator: Estimator, first: dict[str, float]) -> Array:
    """The estimate after the `first` samples have stood for ever."""
    held = {name: np.full(estimator.samples, value) for name, value in first.items()}
    advance = partial(estimator, **held)
    profile = advance(np.zeros(estimator.points))
    if isinstance(estimator, LinearEstimator):
        return np.linalg.solve(np.eye(estimator.points) - estimator.matrix[:, : estimator.points], profile)
    for _ in range(SETTLING_HORIZONS):
        profile = advance(profile)
    return profile


def run_windows(estimator: Estimator, wired: Wired, at: Array, level: float | None) -> Array:
    """Estimates (row, position) at the log's own times, from a flat `level` or else from rest."""
    log, steps = wired.log, int(np.ceil(wired.log.elapsed[-1] / estimator.dt - 1e-6))
    require_size(steps, estimator.dt, len(log.rows), len(at))
    wired.require_no_long_gaps([*wired.readings, *wired.inputs, LEFT])
    (Y,), (U,) = wired.readings.values(), wired.inputs.values()
    signals = {"Y": Y, "U": U} | ({} if wired.left is None else {"left": wired.left})
    # An estimator that cannot grow has the first samples held for a horizon before the log begins.
    lead = 0 if estimator.can_grow else estimator.samples - 1
    grid = estimator.dt * np.arange(-lead, max(steps, 1) + 1)
    even = {name: resample(log.elapsed, values, grid) for name, values in signals.items()}
    first = {name: values[0] for name, values in even.items()}
    start = _settled_profile(estimator, first) if level is None else np.full(estimator.points, level)
    first_horizon = "hold" if lead else "grow"
    record = estimator.run(start, even["Y"], even["U"], left=even.get("left"), at=at, first_horizon=first_horizon)[
        lead:
    ]
    return interpolation_matrix(len(record), log.elapsed / grid[-1], width=4) @ record
