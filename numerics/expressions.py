"""Formulas as trees of known operations: their values, and their derivatives. No text is ever run as code."""

from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import erf

from ..common import Array

_IN_NUMPY = (
    "add subtract multiply divide power negative minimum maximum sin cos tan sinh cosh tanh exp log log10 sqrt abs "
    "sign arcsin arccos arctan arcsinh arccosh arctanh"
)


def _step(a: Any) -> Any:
    return np.heaviside(a, 0.0)


def _chain(outer: Any, inner: Any) -> Any:
    """A product that is zero wherever the inner derivative is, as for sqrt(max(u, 0)) below zero."""
    return np.where(inner == 0, 0.0, outer * inner)


OPERATIONS: dict[str, Callable[..., Any]] = {name: getattr(np, name) for name in _IN_NUMPY.split()}
OPERATIONS |= {"erf": erf, "step": _step, "chain": _chain}


class Pieces(NamedTuple):
    """A piecewise quadratic. Piece i ends at `knots[i]`, and is a polynomial in the distance from `origins[i]`."""

    knots: Array
    coefficients: Array  # (knots + 1, 3), the constant first

    @classmethod
    def through(cls, knots: Array, values: Array) -> "Pieces":
        """Straight lines, level beyond the ends."""
        slopes = np.concatenate([[0], np.diff(values) / np.diff(knots), [0]])
        return cls(knots, np.column_stack([np.append(values[0], values), slopes, 0 * slopes]))

    @property
    def origins(self) -> Array:
        return np.append(self.knots[0], self.knots)

    def __call__(self, at: Any) -> Any:
        piece = np.searchsorted(self.knots, at, "right")
        distance = at - self.origins[piece]
        (constant, linear, quadratic) = self.coefficients.T
        return constant[piece] + distance * (linear[piece] + distance * quadratic[piece])

    def slope(self) -> "Pieces":
        return Pieces(self.knots, np.roll(self.coefficients * [0, 1, 2], -1, axis=1))

    def integral(self) -> "Pieces":
        """Of straight lines, from the first knot."""
        values = self.coefficients[:, 0]
        slopes = self.coefficients[:, 1]
        areas = np.diff(self.knots) * (values[1:-1] + values[2:]) / 2
        return Pieces(self.knots, np.column_stack([np.append([0, 0], np.cumsum(areas)), values, slopes / 2]))


class Shift(NamedTuple):
    """On a row of points, a value's at the point so many places on."""

    places: int

    def __call__(self, values: Any) -> Any:
        return np.roll(values, -self.places) if np.ndim(values) else values


@dataclass(frozen=True, eq=False, repr=False)
class Expression:
    """One of OPERATIONS on its operands; or a "number", a "variable", or a "function" that `payload` holds."""

    operation: str
    operands: tuple["Expression", ...] = ()
    payload: Any = None
    names: frozenset[str] = field(init=False)
    size: int = field(init=False)  # as a tree, in which a shared part counts each time
    depth: int = field(init=False)

    def __post_init__(self) -> None:
        own = [self.payload] if self.operation == "variable" else []
        object.__setattr__(self, "names", frozenset(own).union(*(each.names for each in self.operands)))
        object.__setattr__(self, "size", 1 + sum(each.size for each in self.operands))
        object.__setattr__(self, "depth", 1 + max((each.depth for each in self.operands), default=0))

    def equals(self, value: float) -> bool:
        return self.operation == "number" and self.payload == value

    def __add__(self, other: "Expression") -> "Expression":
        return other if self.equals(0) else self if other.equals(0) else apply("add", self, other)

    def __sub__(self, other: "Expression") -> "Expression":
        return self if other.equals(0) else -other if self.equals(0) else apply("subtract", self, other)

    def __neg__(self) -> "Expression":
        return number(-self.payload) if self.operation == "number" else apply("negative", self)

    def __mul__(self, other: "Expression") -> "Expression":
        if self.equals(0) or other.equals(1):
            return self
        return other if other.equals(0) or self.equals(1) else apply("multiply", self, other)

    def __truediv__(self, other: "Expression") -> "Expression":
        return self if self.equals(0) or other.equals(1) else apply("divide", self, other)

    @cached_property
    def parts(self) -> list["Expression"]:
        """Each distinct part once, after its operands."""
        ordered: dict[Expression, None] = {}
        waiting: list[Expression] = [self]
        while waiting:
            if lacking := [each for each in waiting[-1].operands if each not in ordered]:
                waiting += lacking
            else:
                ordered[waiting.pop()] = None
        return list(ordered)

    def same_as(self, other: "Expression") -> bool:
        """Whether the two are written alike."""
        if self.operation != other.operation:
            return False
        is_alike = self.payload is other.payload if self.operation == "function" else self.payload == other.payload
        return is_alike and all(a.same_as(b) for a, b in zip(self.operands, other.operands, strict=True))

    def evaluate(self, variables: Mapping[str, Any]) -> Any:
        return self.evaluate_parts(variables)[self]

    def evaluate_parts(self, variables: Mapping[str, Any]) -> dict["Expression", Any]:
        values: dict[Expression, Any] = {}
        with np.errstate(all="ignore"):
            for part in self.parts:
                if part.operation == "number":
                    values[part] = part.payload
                elif part.operation == "variable":
                    values[part] = variables[part.payload]
                else:
                    function = part.payload if part.operation == "function" else OPERATIONS[part.operation]
                    values[part] = function(*(values[each] for each in part.operands))
        return values

    def substitute(self, replacements: Mapping[str, "Expression"]) -> "Expression":
        new: dict[Expression, Expression] = {}
        for part in self.parts:
            if part.names.isdisjoint(replacements):
                new[part] = part
            elif part.operation == "variable":
                new[part] = replacements[part.payload]
            else:
                new[part] = Expression(part.operation, tuple(new[each] for each in part.operands), part.payload)
        return new[self]

    def rewritten(self, rule: "Callable[[Expression], Expression]") -> "Expression":
        """With `rule` applied to each part, after its operands."""
        new: dict[Expression, Expression] = {}
        for part in self.parts:
            operands = tuple(new[each] for each in part.operands)
            new[part] = rule(part if operands == part.operands else Expression(part.operation, operands, part.payload))
        return new[self]

    def derivative(self, name: str) -> "Expression":
        slopes: dict[Expression, Expression] = {}
        for part in self.parts:
            if name not in part.names:
                slopes[part] = ZERO
            elif part.operation == "variable":
                slopes[part] = ONE
            else:
                slopes[part] = _derivative(part, *(slopes[each] for each in part.operands))
        return slopes[self]


def number(value: float) -> Expression:
    return Expression("number", payload=float(value))


def variable(name: str) -> Expression:
    return Expression("variable", payload=name)


def apply(operation: str, *operands: Expression) -> Expression:
    return Expression(operation, operands)


def function_of(operand: Expression, function: Callable[[Any], Any]) -> Expression:
    return Expression("function", (operand,), function)


def shifted(operand: Expression, places: int) -> Expression:
    return function_of(operand, Shift(places)) if operand.names else operand


def total(terms: Sequence[Expression]) -> Expression:
    """Their sum, taken in pairs so that it stays shallow."""
    if len(terms) < 2:
        return terms[0] if terms else ZERO
    return total(terms[: len(terms) // 2]) + total(terms[len(terms) // 2 :])


def minimum(first: Expression, second: Expression) -> Expression:
    return apply("minimum", first, second)


def maximum(first: Expression, second: Expression) -> Expression:
    return apply("maximum", first, second)


ZERO = number(0)
ONE = number(1)
TWO = number(2)
# From the operand a and the result r.
_OUTER_DERIVATIVES: dict[str, Callable[[Expression, Expression], Expression]] = {
    "sin": lambda a, r: apply("cos", a),
    "cos": lambda a, r: -apply("sin", a),
    "tan": lambda a, r: ONE + r * r,
    "sinh": lambda a, r: apply("cosh", a),
    "cosh": lambda a, r: apply("sinh", a),
    "tanh": lambda a, r: ONE - r * r,
    "exp": lambda a, r: r,
    "log": lambda a, r: ONE / a,
    "log10": lambda a, r: number(1 / np.log(10)) / a,
    "sqrt": lambda a, r: number(0.5) / r,
    "abs": lambda a, r: apply("sign", a),
    "sign": lambda a, r: ZERO,
    "step": lambda a, r: ZERO,
    "arcsin": lambda a, r: ONE / apply("sqrt", ONE - a * a),
    "arccos": lambda a, r: -ONE / apply("sqrt", ONE - a * a),
    "arctan": lambda a, r: ONE / (ONE + a * a),
    "arcsinh": lambda a, r: ONE / apply("sqrt", a * a + ONE),
    "arccosh": lambda a, r: ONE / apply("sqrt", a * a - ONE),
    "arctanh": lambda a, r: ONE / (ONE - a * a),
    "erf": lambda a, r: number(2 / np.sqrt(np.pi)) * apply("exp", -(a * a)),
    "function": lambda a, r: function_of(a, r.payload.slope()),
}


Gradient = dict[tuple[str, int], Expression]  # by a variable, and the places by which it is shifted


def gradient(expression: Expression, names: Set[str], known: dict[Expression, Gradient]) -> Gradient:
    """Its derivatives by the variables `names` that are not zero. `known` keeps those of parts, for later calls."""
    for part in expression.parts:
        if part in known:
            continue
        if part.names.isdisjoint(names):
            known[part] = {}
        elif part.operation == "variable":
            known[part] = {(part.payload, 0): ONE}
        elif isinstance(part.payload, Shift):
            places = part.payload.places
            inner = known[part.operands[0]]
            known[part] = {(name, at + places): shifted(slope, places) for (name, at), slope in inner.items()}
        else:
            inners = [known[each] for each in part.operands]
            keys = dict.fromkeys(key for inner in inners for key in inner)
            slopes = {key: _derivative(part, *(inner.get(key, ZERO) for inner in inners)) for key in keys}
            known[part] = {key: slope for key, slope in slopes.items() if not slope.equals(0)}
    return known[expression]


def _chained(outer: Expression, inner: Expression) -> Expression:
    return outer * inner if outer.equals(0) or not inner.names else apply("chain", outer, inner)


def _derivative(part: Expression, da: Expression, db: Expression = ZERO) -> Expression:
    a = part.operands[0]
    b = part.operands[-1]
    match part.operation:
        case "add":
            return da + db
        case "subtract":
            return da - db
        case "negative":
            return -da
        case "multiply":
            return da * b + a * db
        case "chain":
            return _chained(da, b) + _chained(a, db)
        case "divide":
            return (da - part * db) / b
        case "power":
            lowered = number(b.payload - 1) if b.operation == "number" else b - ONE
            return _chained(b * apply("power", a, lowered), da) + _chained(part * apply("log", a), db)
        case "minimum" | "maximum":  # a tie goes to the first
            takes_second = apply("step", a - b if part.operation == "minimum" else b - a)
            return da + _chained(db - da, takes_second)
    return _chained(_OUTER_DERIVATIVES[part.operation](a, part), da)


def largest_parts(expressions: list[Expression], is_allowed: Callable[[str], bool]) -> list[Expression]:
    """The largest parts that have variables, and only allowed ones; each once, in order."""
    found: dict[Expression, None] = {}
    seen: set[Expression] = set()

    def visit(part: Expression) -> None:
        if part.names and all(map(is_allowed, part.names)):
            found[part] = None
        elif part not in seen:
            seen.add(part)
            for operand in part.operands:
                visit(operand)

    for expression in expressions:
        visit(expression)
    return list(found)
