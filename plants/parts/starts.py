"""A plant's `start` and `bounds`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...common import Array, checks, shown
from ...numerics import uniform
from .arguments import INPUT, Reading, Resolver, Term

READINGS = "readings"
INFINITIES = {".inf": np.inf, "+.inf": np.inf, "inf": np.inf, "-.inf": -np.inf, "-inf": -np.inf}


def read_bounds(given: Any) -> tuple[float, float]:
    if given is None:
        return -np.inf, np.inf
    if not isinstance(given, list | tuple | np.ndarray) or len(given) != 2:
        raise ValueError(f"bounds must be [low, high], with .inf for no limit; got {shown(given)}.")
    ends = [INFINITIES.get(each.lower(), each) if isinstance(each, str) else each for each in given]
    low, high = checks.real_array("bounds", ends).tolist()
    if not low < high:
        raise ValueError(f"bounds must be [low, high] with low below high; got {shown(given)}.")
    return low, high


def require_within(profile: Array, bounds: tuple[float, float]) -> Array:
    slack = 1e-9 * np.abs(profile).max(initial=0)
    if (outside := profile[(profile < bounds[0] - slack) | (profile > bounds[1] + slack)]).size:
        raise ValueError(
            f"start reaches {outside[0]:g}, outside the bounds [{bounds[0]:g}, {bounds[1]:g}]; change one of them."
        )
    return profile


def read_start(given: Any, resolver: Resolver, length: float, bounds: tuple[float, float]) -> Term | str | None:
    if given is None or (isinstance(given, str) and given == READINGS and READINGS not in resolver.parameters):
        return given
    start = resolver.term("start", given, length, variables="xt")
    if start.expression.names <= {"x", *resolver.values}:
        require_within(first_values(start, resolver, length * uniform(129), {}), bounds)
    return start


def first_variables(resolver: Resolver, inputs: Mapping[str, Any]) -> dict[str, Any]:
    return resolver.values | {INPUT + name: value for name, value in inputs.items()} | {"t": 0.0}


def first_values(term: Term, resolver: Resolver, x: Array, inputs: Mapping[str, float]) -> Array:
    known = first_variables(resolver, inputs) | {"x": x}
    return checks.require_finite(term.key, term.expression.evaluate(known) + np.zeros(len(x)))


def through_readings(x: Array, known: Mapping[float, float], readings: Mapping[Reading, float]) -> Array | None:
    """Straight lines through the `known` values and the readings of values; None if there are none."""
    points = {at: y for (quantity, at), y in readings.items() if quantity == "value" and np.isfinite(y)} | dict(known)
    return np.interp(x, sorted(points), [points[at] for at in sorted(points)]) if points else None
