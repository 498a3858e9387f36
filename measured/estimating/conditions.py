"""The conditions that a log shows, for `estimate --save-conditions`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...common import Array
from ...estimators.least_squares import LeastSquaresMHE
from ...numerics import resample
from ...plants import Plant
from ...plants.parts.conditions import USUAL_WINDOW_STEPS
from .runs import Run

MARGIN = 0.15  # of a range, on each side
SLOW_SHARE, FAST_SHARE = 0.2, 0.02  # of an input's variance: slower than its `longest`, and faster than its `period`
MOST_STEPS = 200_000
MOST_WINDOW_STEPS = 60


def _rounded(value: float, digits: int = 3) -> float:
    return float(f"{value:.{digits}g}")


def _each_rounded(levels: float | Mapping[str, float]) -> float | dict[str, float]:
    if isinstance(levels, Mapping):
        return {name: _rounded(level) for name, level in levels.items()}
    return _rounded(levels)


def _range(values: Array) -> list[float]:
    """With a margin. A signal that never changes its sign, such as a flow, keeps that."""
    low, high = float(values.min()), float(values.max())
    margin = MARGIN * (high - low) or 0.01 * abs(high) or 0.01
    lower, higher = low - margin, high + margin
    if low >= 0:
        lower = max(lower, low / 2)
    elif high <= 0:
        higher = min(higher, high / 2)
    size = max(abs(lower), abs(higher))
    digits = 3 + max(0, int(np.log10(size / margin)))  # so that rounding does not eat the margin
    return [_rounded(lower, digits), _rounded(higher, digits)]


def _input(times: Array, values: Array, step: float) -> dict[str, Any]:
    """Its range; and from its power spectrum, the longest and the shortest period that matter."""
    count = min(max(times[-1] // step, 4), MOST_STEPS)
    even = resample(times, values, step * np.arange(count))
    mirrored = np.append(even, even[::-1]) - even.mean()  # so that its two ends make no jump
    power = np.abs(np.fft.rfft(mirrored)[1:]) ** 2 + 1e-300
    periods = step * len(mirrored) / np.arange(1, len(even) + 1)
    slower_share = np.cumsum(power) / power.sum()
    longest, shortest = periods[np.searchsorted(slower_share, [SLOW_SHARE, 1 - FAST_SHARE])]
    return {"range": _range(values), "period": _rounded(shortest), "longest": _rounded(longest)}


def _window_steps(plant: Plant, step: float) -> int:
    if plant.conditions:
        return plant.conditions.samples - 1
    usual_horizon = plant.unit_horizon * plant.time_scale
    return int(np.clip(usual_horizon / step, USUAL_WINDOW_STEPS, MOST_WINDOW_STEPS))


def _parameter_ranges(plant: Plant, unknowns: Mapping[str, Array]) -> dict[str, list[float]]:
    """Those that the plant had, and for each unknown what it did once its estimate had settled."""
    stated = plant.conditions.parameters if plant.conditions else {}
    ranges = {name: list(span) for name, span in stated.items()}
    return ranges | {name: _range(values[len(values) // 10 :]) for name, values in unknowns.items()}


def conditions_of(run: Run, states: Array, unknowns: Mapping[str, Array]) -> dict[str, Any]:
    mhe = run.estimator
    if not isinstance(mhe, LeastSquaresMHE):
        raise ValueError("Conditions need the log's noise levels; estimate with --model optimal or --model nonlinear.")
    plant = mhe.plant
    step = _rounded(mhe.dt, 9)
    lost_shares = [np.isnan(values).mean() for values in run.Y.values()]
    missing = float(np.mean(lost_shares)) if lost_shares else 0.0
    conditions = {
        "step": step,
        "horizon": _rounded(_window_steps(plant, step) * step, 12),
        "noise": _each_rounded(mhe.noise),
        "disturbance": _each_rounded(mhe.disturbance),
        "correlation": _rounded(mhe.correlation),
        "missing": _rounded(min(1.5 * missing + 0.02, 0.9), 2),
        "parameters": _parameter_ranges(plant, unknowns),
        "inputs": {name: _input(run.times, values, step) for name, values in run.U.items()},
        "start": {} if plant.is_coupled else np.clip(_range(states), *plant.bounds).tolist(),
    }
    stated = plant.description_of("conditions")
    if mhe.inputs == "held":
        conditions["held"] = True
    if plant.is_coupled and "start" in stated:
        conditions["start"] = stated["start"]
    conditions |= {key: stated[key] for key in ("jumps", "spikes", "stuck") if key in stated}  # no log shows these
    return {key: value for key, value in conditions.items() if value != {}}
