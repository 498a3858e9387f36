"""A plant's arguments as numbers and expressions. Text is a formula, which may use the plant's names."""

import keyword
import math
from collections.abc import Callable, Iterable, Mapping
from copy import copy
from dataclasses import dataclass
from functools import partial
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

import numpy as np

from ...common import Array, checks, shown, suggestion
from ...numerics import RESERVED, Coefficient, Profile
from ...numerics.expressions import ZERO, Expression, Pieces, apply, function_of, number, variable
from ...numerics.formulas import FUNCTIONS, MAX_DEPTH, Formula, names_in, parse_expression, spelling
from ...numerics.shapes import Shape

MAX_PARAMETERS = 100
MAX_INPUTS = 64
MAX_UNKNOWNS = 8
MAX_OPERATIONS = 5000  # of one formula, with its definitions written out
MAX_SAMPLE_FORMULAS = 200_000  # characters
# The variables of an expression are x, y, u, t, and the user's names behind these prefixes.
PARAMETER = "parameter "
INPUT = "input "
FIELD = "field "
LUMP = "lump "
PROBE = "probe "  # a field at one position
INTEGRAND = "integrand "  # x or a field within `mean` or `integral`; or a weighted integral of a field
OUTPUT = "output "  # before an output's name, as the quantity of a reading
REDUCTIONS = ("mean", "integral")
FORMULA = "formula"  # the quantity of a measurement whose offset holds all that it reads
X = variable("x")
U = variable("u")
INNER_X = variable(INTEGRAND + "x")


class Default(float):
    """A default that can be told from the same number, given."""


ONE = Default(1.0)


class Reading(NamedTuple):
    """What a measurement reads, and at which x.

    In a plant with one field, the `quantity` of an ordinary sensor is "value", "gradient" or "flux".
    """

    quantity: str  # value, gradient, flux or FORMULA; the variable of a coupled plant's field or lump; or an output
    position: float


def require_keys(name: str, given: Any, known: Iterable[str], example: str) -> Mapping[str, Any]:
    if not isinstance(given, Mapping) or not given:
        raise ValueError(f"{name} must be a mapping, such as {example}; got {shown(given)}.")
    for key in given:
        if key not in known:
            raise ValueError(f"{name} has no key {shown(key)}. {suggestion(str(key)[:100], known)}")
    return given


def is_true(key: str, given: Any) -> bool:
    if str(given).lower() not in ("true", "false", "yes", "no"):
        raise ValueError(f"{key} must be true or false; got {shown(given)}.")
    return str(given).lower() in ("true", "yes")


def exclusive(name: str, given: Iterable[str], key: str, *others: str) -> None:
    if key in given and (clash := [other for other in others if other in given]):
        raise ValueError(f"{name}{key} and {clash[0]} exclude each other; leave one of them out.")


def inside(name: str, position: float, length: float) -> float:
    """The position, checked to lie from 0 to `length`. Errors call it by `name`.

    One that is outside only by rounding, as after a sum of thicknesses, is moved onto the boundary.
    """
    if not -1e-9 <= position / length <= 1 + 1e-9:
        raise ValueError(
            f"{name}: {position:g} is outside the plant; give a position from 0 to its length, {length:g}."
        )
    return length if position > length * (1 - 1e-9) else max(position, 0.0)


def positions(name: str, given: Any, length: float) -> Array:
    """The positions `given` as a 1-D array, each checked by `inside`. Errors call them by `name`."""
    listed = np.atleast_1d(checks.finite_array(name, given))
    if listed.ndim != 1:
        raise ValueError(f"{name} must list positions, got the shape {listed.shape}.")
    return np.array([inside(name, x, length) for x in listed.tolist()], float)


class Term(NamedTuple):
    """An expression, with the key under which the user gave it."""

    key: str
    expression: Expression


class Resolver:
    """A plant's names: its parameters, inputs and definitions.

    Attributes:
        values: each parameter's value, by its variable.
        unknown: each unknown parameter's level, or None for `auto`.
        aliases: the column of each name under `inputs`.
        probes: the field and the position that each variable behind PROBE stands for.
    """

    def __init__(
        self,
        parameters: Mapping[str, Any] | None,
        inputs: Any = None,
        define: Any = None,
        unknown: Any = None,
        fields: Iterable[str] = (),
        lumps: Iterable[str] = (),
    ) -> None:
        parameters = {} if parameters is None else parameters
        if not isinstance(parameters, Mapping) or len(parameters) > MAX_PARAMETERS:
            raise ValueError(f"parameters must map at most {MAX_PARAMETERS} names to numbers, as in {{h: 7.7}}.")
        self._known = {name: variable(name) for name in "xyut"}
        self._called: dict[str, Callable[[Expression], Expression]] = {}
        self._fields = tuple(fields)
        self._given: dict[str, tuple[str, str]] = {}  # by spelling: the key that gave it, and its name there
        self._samples: dict[str, float] = {}
        self._sample_characters = 0
        self.values: dict[str, float] = {}
        self.unknown: dict[str, float | None] = {}
        self.parameters = {name: self.number(f"parameters: {name}", value) for name, value in parameters.items()}
        self.values = {PARAMETER + str(name): value for name, value in self.parameters.items()}
        for name in self.parameters:
            self._known[self._claim("parameters", name)] = variable(PARAMETER + name)
        self.unknown = self._read_unknown(unknown)
        self.aliases = read_aliases(inputs)
        for name, column in self.aliases.items():
            self._known[self._claim("inputs", name)] = variable(INPUT + column)
        self.probes: dict[str, tuple[str, float]] = {}
        self._own: str | None = None
        for name in self._fields:
            spelled = self._claim("fields", name)
            self._known[spelled] = variable(FIELD + name)
            self._called[spelled] = partial(apply, "at", variable(FIELD + name))
        for name in lumps:
            self._known[self._claim("lumps", name)] = variable(LUMP + name)
        if define is not None:
            self._read_definitions(define)

    def within(self, own: str) -> "Resolver":
        """For the formulas of one field or lump, in which its variable `own` is u."""
        view = copy(self)
        view._own = own
        return view

    def probe(self, field: str, position: float) -> Expression:
        self.probes[name := f"{PROBE}{field}({position!r})"] = field, position
        return variable(name)

    def knows(self, name: str) -> bool:
        """Whether a formula may use it."""
        return name in {*self._known, *self._called, *REDUCTIONS, *FUNCTIONS, *RESERVED}

    @property
    def _of_readings(self) -> dict[str, Callable[[Expression], Expression]]:
        """The functions that only a measurement and an output may use."""
        called = {name: partial(apply, name) for name in REDUCTIONS}
        return {**called, "u": partial(apply, "at", variable(FIELD + "u"))} if not self._fields else dict(called)

    def _with_calls(self, key: str, part: Expression) -> Expression:
        """A field at a position becomes a probe. Within a mean or an integral, x and the fields get their own names."""
        if part.operation in REDUCTIONS and len(part.operands) == 1:
            (integrand,) = part.operands
            if INNER_X.payload in integrand.names:
                raise ValueError(f"{key}: a mean or an integral cannot stand inside another; multiply the formula out.")
            outer = {FIELD + name: name for name in self._fields} or {"u": "u"}
            inner = {each: variable(INTEGRAND + name) for each, name in outer.items()} | {"x": INNER_X}
            return apply(part.operation, integrand.substitute(inner), INNER_X)
        if part.operation != "at":
            return part
        field = part.operands[0].payload.removeprefix(FIELD)
        position = part.operands[1]
        if not all(map(self.is_known_parameter, position.names)):
            raise ValueError(f"{key}: the position in {field}(...) must be a fixed number, as in {field}(0.5).")
        return self.probe(field, float(position.evaluate(self.values)))

    def _claim(self, key: str, name: Any) -> str:
        taken = {"parameters": RESERVED, "fields": {*RESERVED, "t"}, "lumps": {*RESERVED, "t"}}.get(
            key, {*RESERVED, "u", "t"}
        )
        if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name) or spelling(name) in taken:
            remedy = f"name it, as in {{I: {shown(name)}}}" if key == "inputs" else "choose another, such as k1"
            raise ValueError(f"{key}: formulas cannot use {shown(name)} as a name; {remedy}.")
        if spelling(name) in self._given:
            other_key, other = self._given[spelling(name)]
            raise ValueError(
                f"{name!r} under `{key}` and {other!r} under `{other_key}` would have the same name in a formula; "
                "rename one."
            )
        self._given[spelling(name)] = key, name
        return spelling(name)

    def _read_unknown(self, given: Any) -> dict[str, float | None]:
        if given is None:
            return {}
        if isinstance(given, list | tuple) and all(isinstance(name, str) for name in given):
            given = dict.fromkeys(given, "auto")
        if not isinstance(given, Mapping):
            raise ValueError(f"unknown must be like [q] or {{q: auto, b: 0}}; got {shown(given)}.")
        if len(given) > MAX_UNKNOWNS:
            raise ValueError(f"unknown: {len(given)} is past the limit of {MAX_UNKNOWNS}; `fit` the constant ones.")
        levels: dict[str, float | None] = {}
        for name, level in given.items():
            if name not in self.parameters:
                raise ValueError(
                    f"unknown: {shown(name)} is not a parameter; give it a first guess under `parameters`."
                )
            levels[name] = None if level == "auto" else checks.non_negative(f"unknown: the level of {name}", level)
        return levels

    def _read_definitions(self, given: Any) -> None:
        if not isinstance(given, Mapping) or len(given) > MAX_PARAMETERS:
            raise ValueError(f"define must map at most {MAX_PARAMETERS} names to formulas, as in {{warm: u - 20}}.")
        entries = {self._claim("define", name): value for name, value in given.items()}
        uses = {}
        for name, value in entries.items():
            texts = [str(each) for each in value if each != "values"] if isinstance(value, Mapping) else [value]
            try:
                names = [each for text in texts if isinstance(text, str) for each in names_in(text)]
                uses[name] = [each for each in names if each in entries]
            except ValueError as error:
                raise ValueError(f"define: {name}: {error}") from None
        try:
            order = list(TopologicalSorter(uses).static_order())
        except CycleError as error:
            cycle = " → ".join(error.args[1])
            raise ValueError(f"define: {error.args[1][0]} refers to itself ({cycle}); write it out.") from None
        for name in order:
            if isinstance(entries[name], list):
                raise ValueError(f"define: {name} must be a number, a formula or a table, not a list.")
            self._define(name, entries[name])

    def _define(self, name: str, given: Any) -> None:
        """A table may be called with any argument. One whose own argument is no known name can only be called."""
        key = f"define: {name}"
        if isinstance(given, Mapping):
            argument, pieces = self._table(key, given)
            self._called[name] = partial(function_of, function=pieces)
            if argument.isidentifier() and spelling(argument) not in self._known:
                return
        self._known[name] = self.term(key, given, variables="xyut", is_reading=True).expression

    def _parse(self, key: str, text: str, variables: str, is_reading: bool = False) -> Expression:
        """`variables` are those of x, y, u and t that it may use. With t go the inputs."""
        if _is_number(text):
            raise ValueError(f"{key} must hold real numbers or a formula, got the text {text!r}; convert it to float.")
        try:
            expression = parse_expression(text, self._known, self._of_readings | self._called)
        except ValueError as error:
            hint = " To use a log's column, list it under `inputs`." if "known name" in str(error) else ""
            raise ValueError(f"{key}: {error}{hint if 't' in variables else ''}") from None
        if expression.size > MAX_OPERATIONS or expression.depth > MAX_DEPTH + 2:
            raise ValueError(
                f"{key}: with `define` written out, it is past the limit of {MAX_OPERATIONS:,} operations, or of "
                f"{MAX_DEPTH} nested ones; simplify it, or use a table."
            )
        if any(part.operation in ("at", *REDUCTIONS) for part in expression.parts):
            expression = expression.rewritten(partial(self._with_calls, key))
        of_readings = (INTEGRAND,) if self._fields else (INTEGRAND, PROBE)
        if not is_reading and any(name.startswith(of_readings) for name in expression.names):
            what = "`mean` and `integral`" if self._fields else "`mean`, `integral` and u(...)"
            raise ValueError(f"{key}: {what} are only for `measurements` and `outputs`; leave them out here.")
        for name in sorted(expression.names - {*variables, *self.values}):
            if ("t" if name.startswith(INPUT) else "u" if " " in name else name) not in tuple(variables):
                allowed = ", ".join([*variables, "the parameters"])
                raise ValueError(f"{key}: {name.split(' ', 1)[-1]!r} is not a number here; use only {allowed}.")
        return expression.substitute({self._own: U}) if self._own in expression.names else expression

    def is_constant(self, expression: Expression) -> bool:
        """Whether it depends on nothing but the position and known parameters."""
        return all(name in ("x", "y") or self.is_known_parameter(name) for name in expression.names)

    def is_known_parameter(self, name: str) -> bool:
        return name in self.values and name.removeprefix(PARAMETER) not in self.unknown

    def number(self, key: str, value: Any) -> float:
        if isinstance(value, list | dict):
            raise ValueError(f"{key}: expected a number here, not a list or a mapping.")
        if not isinstance(value, str):
            return checks.number(key, value)
        if not self.is_constant(expression := self._parse(key, value, "")):
            raise ValueError(f"{key} uses an unknown, but must be fixed before the log is read; find it with `fit`.")
        return checks.number(key, expression.evaluate(self.values))

    def positive(self, key: str, value: Any) -> float:
        return checks.positive(key, self.number(key, value))

    def samples(self, key: str, value: Any) -> Any:
        """With the formulas among them worked out."""
        if isinstance(value, list):
            return (
                [self.samples(key, item) for item in value] if any(isinstance(i, str | list) for i in value) else value
            )
        if isinstance(value, str) and value not in self._samples:
            self._sample_characters += len(value)
            if self._sample_characters > MAX_SAMPLE_FORMULAS:
                raise ValueError(
                    f"{key}: its formulas are past the limit of {MAX_SAMPLE_FORMULAS:,} characters; give numbers."
                )
            self._samples[value] = self.number(key, value)
        return self._samples[value] if isinstance(value, str) else value

    def term(
        self,
        key: str,
        value: Any,
        length: float = 1.0,
        origin: float = 0.0,
        variables: str = "xut",
        is_reading: bool = False,
    ) -> Term:
        """From a number, a formula, a table, a function of x, or samples that span `length` from `origin`.

        Only a measurement or an output `is_reading`, and may take a mean or an integral.
        """
        if isinstance(value, str):
            return Term(key, self._parse(key, value, variables, is_reading))
        if isinstance(value, Mapping):
            name, pieces = self._table(key, value)
            is_plain = name in tuple(variables) and name not in self._fields
            argument = variable(name) if is_plain else self._parse(key, name, variables, is_reading)
            return Term(key, function_of(argument, pieces))
        if isinstance(value, int | float):
            return Term(key, number(checks.finite_array(key, value).item()))
        profile = Profile(key, self.samples(key, value), length, origin=origin)
        return Term(key, function_of(X, Sampled(profile, origin, length)))

    def _table(self, key: str, given: Mapping[str, Any]) -> tuple[str, Pieces]:
        """The text of its argument, and its function."""
        arguments = [name for name in given if name != "values"]
        if len(arguments) != 1 or "values" not in given:
            raise ValueError(f"{key}: a table is like {{u: [0, 100], values: [2.2, 1.9]}}; got {shown(given)}.")
        name = str(arguments[0])
        knots, values = (checks.finite_array(key, self.samples(key, given[each])) for each in (name, "values"))
        if knots.ndim != 1 or knots.shape != values.shape or len(knots) < 2:
            raise ValueError(f"{key}: the table needs one value for each {name}, and at least two of them.")
        if (back := np.flatnonzero(np.diff(knots) <= 0)).size:
            before, after = knots[back[0] : back[0] + 2]
            raise ValueError(
                f"{key}: the table is out of order, since {after:g} follows {before:g}; its {name} must increase."
            )
        return name, Pieces.through(knots, values)

    def extremes(self, term: Term, left: float, right: float) -> tuple[float, float]:
        """The least and the greatest value of a constant term, which samples might miss."""
        return Shape(term.expression, self.values, left, right).extremes

    def coefficient(self, term: Term, dimension: int = 1) -> Coefficient:
        """A constant term as a number, or as a function of the position."""
        if term.expression.names.isdisjoint("xy"):
            return float(term.expression.evaluate(self.values))
        return Formula(term.expression, "xy"[:dimension], self.values)

    def signal(self, key: str, value: Any) -> Term:
        """A number, a table, or a formula whose names are all known. Any other text names an input."""
        if isinstance(value, Mapping):
            return self.term(key, value)
        if not isinstance(value, str):
            return Term(key, number(self.number(key, value)))
        if not value.strip():
            raise ValueError(f"{key} is empty; give a number, a parameter or the name of a column.")
        if not self._is_formula(value):
            return Term(key, variable(INPUT + value))
        expression = self._parse(key, value, "xut")
        if not expression.names and not math.isfinite(expression.evaluate({})):
            return Term(key, variable(INPUT + value))
        return Term(key, expression)

    def _is_formula(self, text: str) -> bool:
        if text.strip().isidentifier():
            return spelling(text.strip()) in self._given
        if text.partition("#")[0].strip() in ("x", "y", "u", "t"):  # a column such as "u #2"
            return False
        try:
            return not _is_number(text) and "y" not in parse_expression(text, self._known, self._called).names
        except ValueError:
            return False


def read_aliases(given: Any) -> dict[str, str]:
    if given is None:
        return {}
    if isinstance(given, list | tuple) and all(isinstance(name, str) for name in given):
        given = {name: name for name in given}
    if not isinstance(given, Mapping) or not all(isinstance(column, str) and column for column in given.values()):
        raise ValueError(f'inputs must be like [current, voltage] or {{I: "Current (A)"}}; got {shown(given)}.')
    if len(given) > MAX_INPUTS:
        raise ValueError(f"inputs: {len(given)} is past the limit of {MAX_INPUTS}; list fewer.")
    return dict(given)


def _is_number(text: str) -> bool:
    try:
        return math.isfinite(float(text))
    except ValueError:
        return False


@dataclass(frozen=True)
class Sampled:
    """A function or samples, seen in the plant's own x."""

    profile: Profile
    origin: float
    length: float

    @property
    def intervals(self) -> int:
        return self.profile.intervals

    def __call__(self, x: Any) -> Array:
        return self.profile((np.ravel(x) - self.origin) / self.length).reshape(np.shape(x))


def reads_state(expression: Expression) -> bool:
    """At a position, or by a mean or an integral."""
    return any(name.startswith((PROBE, INTEGRAND)) for name in expression.names)


def nothing(key: str) -> Term:
    return Term(key, ZERO)


def is_input(term: Term) -> bool:
    """Whether it is one input, as it stands."""
    return term.expression.operation == "variable" and term.expression.payload.startswith(INPUT)
