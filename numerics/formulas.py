"""Formulas such as `21*cos(5*acos(x))`, built from a parse tree and never run as code."""

import ast
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ..common import shown, suggestion
from .expressions import Expression, apply, number, variable

MAX_CHARACTERS = 2000
MAX_DEPTH = 200
LONGEST_CHAIN = 32  # of terms or factors; a longer one is joined in pairs, so that it stays shallow
CONSTANTS = {"pi": np.pi, "e": np.e}
SAME_IN_NUMPY = "sin cos tan sinh cosh tanh exp log log10 sqrt abs sign arcsin arccos arctan erf"
FUNCTIONS = {name: name for name in SAME_IN_NUMPY.split()} | {
    "asin": "arcsin",
    "acos": "arccos",
    "atan": "arctan",
    "ln": "log",
    "min": "minimum",
    "max": "maximum",
}
RESERVED = {"x", "y", *CONSTANTS, *FUNCTIONS}
# These are functions only where they are called, so a plant may also use them as names.
FUNCTIONS |= {f"{prefix}{name}": f"arc{name}" for name in ("sinh", "cosh", "tanh") for prefix in ("a", "arc")}
Callables = Mapping[str, Callable[[Expression], Expression]]
OPERATORS = {ast.Add: "add", ast.Sub: "subtract", ast.Mult: "multiply", ast.Div: "divide", ast.Pow: "power"}
INVERSES = {"add": "subtract", "subtract": "add", "multiply": "divide", "divide": "multiply"}


def spelling(name: str) -> str:
    """A name as Python's parser spells it, to which ℓ is l."""
    return unicodedata.normalize("NFKC", name)


@lru_cache(maxsize=256)
def _tree(text: str) -> ast.expr:
    if len(text) > MAX_CHARACTERS:
        raise ValueError(f"the formula is past the limit of {MAX_CHARACTERS} characters; give samples instead.")
    source = " ".join(re.sub("#.*", "", text).replace("^", "**").replace("−", "-").split())
    try:
        return ast.parse(source, mode="eval").body
    except (RecursionError, MemoryError):
        raise _too_deep(text) from None
    except SyntaxError as error:
        raise (_too_deep if "nested" in str(error) else _not_a_formula)(text) from None


def _too_deep(text: str) -> ValueError:
    return ValueError(f"{shown(text)} is past the limit of {MAX_DEPTH} nested operations; simplify it.")


def _not_a_formula(text: str) -> ValueError:
    if re.fullmatch(r"[-+]?[\d.]+\s*[^\W\d]+", text.strip()):
        return ValueError(
            f"{shown(text)} is not a number or a formula; leave out any unit, and write a product with *, as in 2*x."
        )
    return ValueError(f"{shown(text)} is not a number or a formula; write it like 21*cos(5*acos(x)).")


def names_in(text: str) -> list[str]:
    """Those that a plant may have given."""
    found = (node.id for node in ast.walk(_tree(text)) if isinstance(node, ast.Name))
    return [name for name in dict.fromkeys(found) if name not in RESERVED or name in ("x", "y")]


def parse_expression(text: str, known: Mapping[str, Expression], called: Callables | None = None) -> Expression:
    """`known` maps each name's `spelling` to what it stands for. `^` and `**` both raise to a power.

    `called` holds further functions of one argument, which come before the built-in ones.
    """
    try:
        return _build(_tree(text), known, called or {}, depth=0)
    except RecursionError:
        raise _too_deep(text) from None
    except OverflowError:
        raise _not_a_formula(text) from None


@dataclass(frozen=True)
class Formula:
    """An expression as a function of `arguments`, with fixed `values` for its other variables."""

    expression: Expression
    arguments: Sequence[str]
    values: Mapping[str, float]

    def __call__(self, *given: Any) -> Any:
        return self.expression.evaluate({**self.values, **dict(zip(self.arguments, given, strict=True))})


def parse_formula(text: str, variables: Iterable[str]) -> Callable[..., Any]:
    """A function of the `variables`, in that order."""
    names = list(variables)
    return Formula(parse_expression(text, {spelling(name): variable(name) for name in names}), names, {})


def _chain(node: ast.BinOp) -> list[tuple[str, ast.expr]]:
    """The terms of a sum or the factors of a product, each with the operation that joins it."""
    family = next((pair for pair in ((ast.Add, ast.Sub), (ast.Mult, ast.Div)) if isinstance(node.op, pair)), None)
    if family is None:
        return []
    links: list[tuple[str, ast.expr]] = []
    rest: ast.expr = node
    while isinstance(rest, ast.BinOp) and isinstance(rest.op, family):
        links.append((OPERATORS[type(rest.op)], rest.right))
        rest = rest.left
    return [(OPERATORS[family[0]], rest), *reversed(links)]


def _balanced(operations: list[str], operands: list[Expression]) -> Expression:
    """The first operation is left out. So a + b - c - d becomes (a + b) - (c + d)."""
    if len(operands) == 1:
        return operands[0]
    middle = len(operands) // 2
    later = operations[len(operands) // 2 :]
    if later[0] in ("subtract", "divide"):
        later = [INVERSES[operation] for operation in later]
    halves = _balanced(operations[:middle], operands[:middle]), _balanced(later, operands[middle:])
    return apply(operations[middle], *halves)


def _build(node: ast.expr, known: Mapping[str, Expression], called: Callables, depth: int) -> Expression:
    def built(*operands: ast.expr) -> list[Expression]:
        return [_build(operand, known, called, depth + 1) for operand in operands]

    if depth > MAX_DEPTH:
        raise RecursionError
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return number(value)  # a float overflows at once, where an integer power would take forever
        case ast.Name(id=name) if name in known:
            return known[name]
        case ast.Name(id=name) if name in CONSTANTS:
            return number(CONSTANTS[name])
        case ast.Name(id=name) if name in called:
            raise ValueError(f"{name} needs an argument, as in {name}(...).")
        case ast.Name(id=name):
            raise ValueError(f"{name!r} is not a number or a known name. {suggestion(name, [*known, *CONSTANTS])}")
        case ast.BinOp() if len(links := _chain(node)) > LONGEST_CHAIN:
            return _balanced([operator for operator, _ in links], built(*(operand for _, operand in links)))
        case ast.BinOp(left, operator, right) if type(operator) in OPERATORS:
            return apply(OPERATORS[type(operator)], *built(left, right))
        case ast.UnaryOp(ast.USub(), operand):
            return -built(operand)[0]
        case ast.UnaryOp(ast.UAdd(), operand):
            return built(operand)[0]
        case ast.Call(ast.Name(id=name), [argument], []) if name in called:
            return called[name](*built(argument))
        case ast.Call(ast.Name(id=name), arguments, []):
            if name not in FUNCTIONS and name not in called:
                raise ValueError(f"there is no function {name!r}. {suggestion(name, [*FUNCTIONS, *called])}")
            if len(arguments) != (wanted := 2 if name in ("min", "max") else 1):
                raise ValueError(f"{name} takes {wanted} argument(s), got {len(arguments)}.")
            return apply(FUNCTIONS[name], *built(*arguments))
    raise ValueError(
        f"{shown(ast.unparse(node))} is not allowed; use numbers with a decimal point, + - * / ^ and functions."
    )
