"""The conditions that a log shows, for `estimate --save-conditions`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...common import Array
from ...estimators.least_squares import LeastSquaresMHE
from ...numerics import resample
from ...plants.parts.conditions import USUAL_WINDOW_STEPS
from .runs import Run

MARGIN = 0.15  # of a range, on each side
FAST_SHARE = 0.02  # of an input's variance, which may be faster than its `period`
MOST_STEPS, MOST_WINDOW_STEPS = 200_000, 60


def _rounded(value: float, digits: int = 3) -> float:
    return float(f"{value:.{digits}g}")


def _range(values: Array) -> list[float]:
    """A signal that never changes its sign, such as a flow, keeps that."""
    low, high = float(values.min()), float(values.max())
    margin = MARGIN * (high - low) or 0.01 * abs(high) or 0.01
    wider = [max(low - margin, low / 2) if low >= 0 else low - margin, high + margin]
    if high <= 0 and low < 0:
        wider[1] = min(wider[1], high / 2)
    digits = 3 + max(0, int(np.log10(max(map(abs, wider)) / margin)))
    return [_rounded(end, digits) for end in wider]


def _input(times: Array, values: Array, step: float) -> dict[str, Any]:
    """The shortest period that matters, and the longest, above which lies a fifth of the variance."""
    even = resample(times, values, step * np.arange(min(max(times[-1] // step, 4), MOST_STEPS)))
    mirrored = np.append(even, even[::-1]) - even.mean()  # so that its two ends make no jump
    power, periods = np.abs(np.fft.rfft(mirrored)[1:]) ** 2 + 1e-300, step * len(mirrored) / np.arange(1, len(even) + 1)
    slower = np.cumsum(power) / power.sum()
    longest, shortest = periods[np.searchsorted(slower, [0.2, 1 - FAST_SHARE])]
    return {"range": _range(values), "period": _rounded(shortest), "longest": _rounded(longest)}


def conditions_of(run: Run, states: Array, unknowns: Mapping[str, Array]) -> dict[str, Any]:
    mhe = run.estimator
    if not isinstance(mhe, LeastSquaresMHE):
        raise ValueError("Conditions need the log's noise levels; estimate with --model optimal or --model nonlinear.")
    plant, step = mhe.plant, _rounded(mhe.dt, 9)
    steps = int(np.clip(plant.unit_horizon * plant.time_scale / step, USUAL_WINDOW_STEPS, MOST_WINDOW_STEPS))
    steps = plant.conditions.samples - 1 if plant.conditions else steps
    missing = float(np.mean([np.isnan(values).mean() for values in run.Y.values()] or [0]))
    ranges = {name: list(span) for name, span in plant.conditions.parameters.items()} if plant.conditions else {}
    ranges |= {name: _range(values[len(values) // 10 :]) for name, values in unknowns.items()}
    conditions = {
        "step": step,
        "horizon": _rounded(steps * step, 12),
        "noise": {name: _rounded(level) for name, level in mhe.noise.items()},
        "disturbance": {name: _rounded(level) for name, level in mhe.disturbance.items()}
        if isinstance(mhe.disturbance, Mapping)
        else _rounded(mhe.disturbance),
        "correlation": _rounded(mhe.correlation),
        "missing": _rounded(min(1.5 * missing + 0.02, 0.9), 2),
        "parameters": ranges,
        "inputs": {name: _input(run.times, values, step) for name, values in run.U.items()},
        "start": {} if plant.is_coupled else np.clip(_range(states), *plant.bounds).tolist(),
    }
    return {key: value for key, value in conditions.items() if value != {}}
