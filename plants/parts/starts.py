"""A plant's `start` and `bounds`."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from ...common import Array, checks, shown, suggestion
from ...numerics import uniform
from .arguments import INPUT, Resolver, Term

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


def starts_by_name(fields: Sequence[str], lumps: Sequence[str], start: Any) -> dict[str, Any]:
    """A coupled plant's start, from a mapping by field and lump, a profile for each field, or one number for all."""
    names = [*fields, *lumps]
    if start is None or isinstance(start, Mapping):
        for name in start or ():
            if name not in names:
                raise ValueError(f"start: {shown(name)} is no field or lump. {suggestion(str(name), names)}")
        return dict(start or {})
    if isinstance(start, Real):
        return dict.fromkeys(names, start)
    if not isinstance(start, list | tuple | np.ndarray) or len(np.atleast_1d(np.asarray(start, object))) != len(fields):
        raise ValueError(
            f"start must map names to profiles, or hold one for each of {', '.join(fields)}, in that order."
        )
    return dict(zip(fields, start, strict=True))
