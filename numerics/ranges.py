"""Interval arithmetic (Moore, 1966): the least and the greatest value that each part of a formula can take."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .expressions import OPERATIONS, Expression, Pieces

Range = tuple[Any, Any]


def _extremes(*values: Any) -> Range:
    low = high = values[0]
    for value in values[1:]:
        low, high = np.fmin(low, value), np.fmax(high, value)
    return low, high


def _holds_zero(a: Range) -> Any:
    return (a[0] <= 0) & (a[1] >= 0)


def _passes(a: Range, phase: float, period: float) -> Any:
    return np.floor((a[1] - phase) / period) >= np.ceil((a[0] - phase) / period)


def _of_table(table: Pieces, a: Range) -> Range:
    first, last = (np.searchsorted(table.knots, np.atleast_1d(end)) for end in a)
    at_knots = np.append(table(table.knots), 0.0)
    between = np.column_stack([first, last]).ravel()
    inner = [np.where(last > first, pick.reduceat(at_knots, between)[::2], np.nan) for pick in (np.minimum, np.maximum)]
    return _extremes(table(a[0]), table(a[1]), *inner)


def _of_function(operation: str, a: Range) -> Range:
    function = OPERATIONS[operation]
    low, high = _extremes(function(a[0]), function(a[1]))
    if operation in ("abs", "cosh"):
        return np.where(_holds_zero(a), function(0.0), low), high
    if operation in ("sin", "cos"):
        crest = np.pi / 2 if operation == "sin" else 0.0
        has_trough = _passes(a, crest + np.pi, 2 * np.pi)
        has_crest = _passes(a, crest, 2 * np.pi)
        return np.where(has_trough, -1.0, low), np.where(has_crest, 1.0, high)
    if operation == "tan":
        has_pole = _passes(a, np.pi / 2, np.pi)
        return np.where(has_pole, -np.inf, low), np.where(has_pole, np.inf, high)
    return low, high


def _of_operator(operation: str, a: Range, b: Range) -> Range:
    function = OPERATIONS[operation]
    corners = [function(first, second) for first in a for second in b]
    if operation == "power":
        corners += [np.where(_holds_zero(a), function(0.0, exponent), np.nan) for exponent in b]
    low, high = _extremes(*corners)
    if operation == "divide":
        return np.where(_holds_zero(b), -np.inf, low), np.where(_holds_zero(b), np.inf, high)
    return low, high


def value_ranges(
    expression: Expression, variables: Mapping[str, Range], sampled: Mapping[Expression, Range]
) -> dict[Expression, Range]:
    """A range may be too wide where a variable appears twice. That of a Python function is only the `sampled` one."""
    ranges: dict[Expression, Range] = {}
    with np.errstate(all="ignore"):
        for part in expression.parts:
            operands = [ranges[each] for each in part.operands]
            if part.operation == "number":
                ranges[part] = part.payload, part.payload
            elif part.operation == "variable":
                ranges[part] = variables[part.payload]
            elif isinstance(part.payload, Pieces):
                ranges[part] = _of_table(part.payload, operands[0])
            elif part.operation == "function":
                ranges[part] = sampled[part]
            elif len(operands) == 1:
                ranges[part] = _of_function(part.operation, operands[0])
            elif part.operation == "multiply" and part.operands[0].same_as(part.operands[1]):
                ranges[part] = _of_operator("power", operands[0], (2.0, 2.0))
            else:
                ranges[part] = _of_operator(part.operation, *operands)
    return ranges
