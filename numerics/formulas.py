"""Formulas such as `21*cos(5*acos(x))`, built from a parse tree and never run as code."""

import ast
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import erf

from ..common import suggestion

MAX_CHARACTERS = 2000
CONSTANTS = {"pi": np.pi, "e": np.e}
SAME_IN_NUMPY = "sin cos tan sinh cosh tanh exp log log10 sqrt abs sign arcsin arccos arctan"
FUNCTIONS: dict[str, np.ufunc] = {name: getattr(np, name) for name in SAME_IN_NUMPY.split()} | {
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "ln": np.log,
    "erf": erf,
    "min": np.minimum,
    "max": np.maximum,
}
RESERVED = {"x", "y", *CONSTANTS, *FUNCTIONS}
OPERATORS = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
Formula = Callable[..., Any]


@lru_cache(maxsize=256)
def _tree(source: str) -> ast.expr:
    return ast.parse(source, mode="eval").body


def parse_formula(text: str, variables: Sequence[str]) -> Formula:
    """A function of the `variables`, in that order. `^` and `**` both raise to a power."""
    if len(text) > MAX_CHARACTERS:
        raise ValueError(f"the formula is past the limit of {MAX_CHARACTERS} characters; give samples instead.")
    try:
        source = " ".join(text.replace("^", "**").replace("−", "-").split())
        return _build(_tree(source), variables, depth=0)
    except (SyntaxError, RecursionError, MemoryError, OverflowError):
        raise ValueError(f"{text!r} is not a number or a formula; write it like 21*cos(5*acos(x)).") from None


def _build(node: ast.expr, variables: Sequence[str], depth: int) -> Formula:
    def apply(function: np.ufunc, *operands: ast.expr) -> Formula:
        parts = [_build(operand, variables, depth + 1) for operand in operands]
        return lambda *values: function(*[part(*values) for part in parts])

    if depth > 200:
        raise RecursionError
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            number = float(value)  # a float overflows at once, where an integer power would take forever
            return lambda *_: number
        case ast.Name(id=name) if name in variables:
            return lambda *values: values[variables.index(name)]
        case ast.Name(id=name) if name in CONSTANTS:
            return lambda *_: CONSTANTS[name]
        case ast.Name(id=name):
            raise ValueError(f"{name!r} is not a number or a known name. {suggestion(name, [*variables, *CONSTANTS])}")
        case ast.BinOp(left, operator, right) if type(operator) in OPERATORS:
            return apply(OPERATORS[type(operator)], left, right)
        case ast.UnaryOp(operator, operand) if type(operator) in OPERATORS:
            return apply(OPERATORS[type(operator)], operand)
        case ast.Call(ast.Name(id=name), arguments, []):
            if name not in FUNCTIONS:
                raise ValueError(f"there is no function {name!r}. {suggestion(name, FUNCTIONS)}")
            if len(arguments) != FUNCTIONS[name].nin:
                raise ValueError(f"{name} takes {FUNCTIONS[name].nin} argument(s), got {len(arguments)}.")
            return apply(FUNCTIONS[name], *arguments)
    raise ValueError(
        f"{ast.unparse(node)!r} is not allowed; use numbers with a decimal point, + - * / ^ and functions."
    )
