"""A plant's arguments as numbers, coefficients and signals. Text is a formula, which may use the parameters."""

import keyword
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..common import checks, suggestion
from ..numerics import RESERVED, Coefficient, parse_formula

MAX_PARAMETERS = 100
MAX_MEASUREMENTS = 64
Signal = float | str  # a constant, or the name of an input


class Default(float):
    """A default that can be told from the same number, given."""


ONE = Default(1.0)


class Reading(NamedTuple):
    quantity: str  # value, gradient or flux
    position: float


def require_keys(name: str, given: Any, known: Iterable[str], example: str) -> Mapping[str, Any]:
    if not isinstance(given, Mapping) or not given:
        raise ValueError(f"{name} must be a mapping, such as {example}; got {given!r}.")
    for key in given:
        if key not in known:
            raise ValueError(f"{name} has no key {key!r}. {suggestion(str(key), known)}")
    return given


def exclusive(name: str, given: Iterable[str], key: str, *others: str) -> None:
    if key in given and (clash := [other for other in others if other in given]):
        raise ValueError(f"{name}{key} and {clash[0]} exclude each other; leave one of them out.")


class Resolver:
    def __init__(self, parameters: Mapping[str, Any] | None) -> None:
        parameters = {} if parameters is None else parameters
        if not isinstance(parameters, Mapping) or len(parameters) > MAX_PARAMETERS:
            raise ValueError(f"parameters must map at most {MAX_PARAMETERS} names to numbers, as in {{h: 7.7}}.")
        self.parameters: dict[str, float] = {}
        for name in parameters:
            if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name) or name in RESERVED:
                raise ValueError(f"parameters: formulas cannot use {name!r} as a name; choose another, such as k1.")
        self.parameters = {name: self.number(f"parameters: {name}", value) for name, value in parameters.items()}

    def coefficient(self, name: str, value: Coefficient, dimension: int = 1) -> Coefficient:
        if isinstance(value, list) and any(isinstance(item, str | list) for item in value):
            return [self.coefficient(name, item, 0) for item in value]  # pyright: ignore[reportReturnType]
        if not isinstance(value, str):
            return value
        if _is_number(value):
            raise ValueError(
                f"{name} must hold real numbers or a formula, got the text {value!r}; convert it to float."
            )
        try:
            formula = parse_formula(value, [*"xy"[:dimension], *self.parameters])
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
        formula = _Bound(formula, tuple(self.parameters.values()))
        return formula if dimension else formula()

    def number(self, name: str, value: Any) -> float:
        if isinstance(value, list | dict):
            raise ValueError(f"{name}: expected a number here, not a list or a mapping.")
        return checks.number(name, self.coefficient(name, value, 0))

    def positive(self, name: str, value: Any) -> float:
        return checks.positive(name, self.number(name, value))

    def signal(self, name: str, value: Any) -> Signal:
        """A number, a parameter or a formula of parameters; any other text names an input."""
        if not isinstance(value, str):
            return self.number(name, value)
        if not value.strip():
            raise ValueError(f"{name} is empty; give a number, a parameter or the name of a column.")
        if value.isidentifier() and value not in self.parameters:
            return value
        try:
            return self.number(name, value)
        except ValueError:
            return value

    def measurements(self, given: Any, quantities: tuple[str, ...], length: float) -> dict[str, Reading]:
        if not isinstance(given, Mapping):
            raise ValueError(
                f"measurements must map names to readings, as in {{T_mid: {{value: 0.1}}}}; got {given!r}."
            )
        if len(given) > MAX_MEASUREMENTS:
            raise ValueError(f"measurements: {len(given)} is past the limit of {MAX_MEASUREMENTS}; list fewer.")
        readings = {}
        for name, entry in given.items():
            where = f"measurements: {name}"
            if len(require_keys(where, entry, quantities, "{value: 0.1}")) > 1:
                raise ValueError(f"{where}: {' and '.join(entry)} exclude each other; a column reads one thing.")
            ((quantity, position),) = entry.items()
            readings[str(name)] = Reading(quantity, inside(where, self.number(where, position), length))
        return readings


def _is_number(text: str) -> bool:
    try:
        return math.isfinite(float(text))
    except ValueError:
        return False


def inside(name: str, position: float, length: float) -> float:
    """Rounding, as in a sum of thicknesses, does not put a position outside."""
    if not -1e-9 <= position / length <= 1 + 1e-9:
        raise ValueError(
            f"{name}: {position:g} is outside the plant; give a position from 0 to its length, {length:g}."
        )
    return length if position > length * (1 - 1e-9) else max(position, 0.0)


@dataclass(frozen=True)
class _Bound:
    formula: Any
    parameters: tuple[float, ...]

    def __call__(self, *positions: Any) -> Any:
        with np.errstate(all="ignore"):
            return self.formula(*positions, *self.parameters)
