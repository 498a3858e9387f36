"""The integral of a formula over one variable, as tables, so that no peak or jump lies unseen between two values."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from .expressions import ONE, ZERO, Expression, Pieces, function_of, variable
from .interpolation import gauss_rule
from .panels import Smoothness, TooFastError, smooth_panels

SIZES = np.logspace(-6, 9, 46)
EDGES = np.concatenate([-SIZES[::-1], [0], SIZES])
NEARLY_STRAIGHT = Smoothness(1, 3e-4)
MOST_PIECES = 100_000
LARGEST = 1e100


class Integral(NamedTuple):
    """Of the sum of factor × the slope of a table, over `terms`; the `rest` has no table."""

    terms: list[tuple[Expression, Expression]]
    rest: Expression


def _table(expression: Expression, name: str, values: Mapping[str, float]) -> Pieces:
    if isinstance(expression.payload, Pieces) and expression.operands[0].operation == "variable":
        return expression.payload.integral()

    def variables(intervals: np.ndarray, fractions: np.ndarray) -> dict:
        return {**values, name: EDGES[intervals] + fractions * np.diff(EDGES)[intervals]}

    panels = smooth_panels(expression, name, len(EDGES) - 1, variables, NEARLY_STRAIGHT, MOST_PIECES)
    knots = np.unique(np.append(variables(panels.interval, panels.begins)[name], EDGES[-1]))
    widths = np.diff(knots)
    nodes = gauss_rule(2)[0]
    sampled = expression.evaluate({**values, name: knots[:-1] + nodes[:, None] * widths})
    first, second = np.nan_to_num(sampled).clip(-LARGEST, LARGEST)
    slopes = (second - first) / (np.ptp(nodes) * widths)
    areas = (first + second) / 2 * widths
    zero = int(np.searchsorted(knots, 0))  # summed from there, so that far values cost the near ones no digits
    totals = np.concatenate([-np.cumsum(areas[:zero][::-1])[::-1], [0], np.cumsum(areas[zero:])])
    inner = np.column_stack([totals[:-1], first - slopes * nodes[0] * widths, slopes / 2])
    return Pieces(knots, np.vstack([[totals[0], first[0], 0], inner, [totals[-1], second[-1], 0]]))


def integral(
    expression: Expression, name: str, values: Mapping[str, float], needs_table: Callable[[Expression], bool]
) -> Integral:
    """A part gets a table if it `needs_table`, and holds no variable but `name` and those that have `values`."""
    if name not in expression.names or not needs_table(expression):
        return Integral([], expression)
    if expression.names <= {name, *values}:
        try:
            return Integral([(ONE, function_of(variable(name), _table(expression, name, values)))], ZERO)
        except TooFastError:
            return Integral([], expression)
    operation = expression.operation
    operands = expression.operands
    if operation in ("add", "subtract", "negative"):
        *others, last = (integral(each, name, values, needs_table) for each in operands)
        first = others[0] if others else Integral([], ZERO)
        last = _scaled(last, ONE if operation == "add" else -ONE)
        return Integral(first.terms + last.terms, first.rest + last.rest)
    if operation in ("multiply", "divide") and name not in operands[1].names:
        factor = operands[1] if operation == "multiply" else ONE / operands[1]
        return _scaled(integral(operands[0], name, values, needs_table), factor)
    if operation == "multiply" and name not in operands[0].names:
        return _scaled(integral(operands[1], name, values, needs_table), operands[0])
    return Integral([], expression)


def _scaled(found: Integral, factor: Expression) -> Integral:
    return Integral([(factor * own, table) for own, table in found.terms], factor * found.rest)
