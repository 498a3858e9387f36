"""What a plant's measurements read."""

from collections.abc import Mapping
from typing import Any

from ...common import shown
from ...numerics.expressions import ZERO, number
from .arguments import FIELD, FORMULA, LUMP, Reading, Resolver, Term, inside, require_keys

MAX_MEASUREMENTS = 64
QUANTITIES = ("value", "gradient", "flux")
OF_ANY_PLANT = ("reads", "at", "offset")
KEYS = (*QUANTITIES, *OF_ANY_PLANT)


def read_measurements(
    given: Any, quantities: tuple[str, ...], length: float, resolver: Resolver
) -> tuple[dict[str, Reading], list[Term]]:
    """What each reads, and its offset. A plant with no `quantities` is a coupled one."""
    example = "{value: 0.1}" if quantities else "{reads: FIELD, at: 0.1}"
    if not isinstance(given, Mapping):
        raise ValueError(f"measurements must map names to readings, as in {{T_mid: {example}}}; got {shown(given)}.")
    if len(given) > MAX_MEASUREMENTS:
        raise ValueError(f"measurements: {len(given)} is past the limit of {MAX_MEASUREMENTS}; list fewer.")
    readings = {}
    offsets = []
    for name, entry in given.items():
        where = f"measurements: {name}"
        entry = dict(require_keys(where, entry, (*quantities, *OF_ANY_PLANT), example))
        key = f"{where}: offset"
        written = entry.pop("offset", 0.0)
        at = entry.pop("at", None)
        offset = resolver.term(
            key, written if isinstance(written, str) else resolver.number(key, written), variables="t"
        )
        if not entry:
            raise ValueError(f"{where} must say what it reads, as in {example[:-1]}, offset: b}}.")
        if len(entry) > 1:
            raise ValueError(f"{where}: {' and '.join(entry)} exclude each other; a column reads one thing.")
        ((quantity, what),) = entry.items()
        if quantity == "reads":
            position = None if at is None else inside(where, resolver.number(f"{where}: at", at), length)
            readings[str(name)], formula = _read_formula(f"{where}: reads", what, position, bool(quantities), resolver)
            offset = offset if formula.expression is ZERO else Term(formula.key, formula.expression + offset.expression)
        elif at is not None:
            raise ValueError(f"{where}: `at` goes with `reads`; {quantity} takes the position itself, as in {example}.")
        else:
            readings[str(name)] = Reading(quantity, inside(where, resolver.number(where, what), length))
        offsets.append(offset)
    return readings, offsets


def _read_formula(
    key: str, given: Any, position: float | None, has_one_field: bool, resolver: Resolver
) -> tuple[Reading, Term]:
    """One that is just a field or a lump is a plain reading, with nothing added."""
    if not isinstance(given, str | Mapping):
        raise ValueError(f"{key} must be a formula or a table; got {shown(given)}.")
    formula = resolver.term(key, given, is_reading=True).expression
    if "u" in formula.names and not has_one_field:
        raise ValueError(f"{key}: u is not one field here; name the field.")
    local = sorted(name for name in formula.names if name in ("x", "u") or name.startswith(FIELD))
    if local and position is None:
        raise ValueError(f"{key} uses {local[0].removeprefix(FIELD)}, so it needs a position; add `at`.")
    if formula.operation == "variable" and (formula.payload == "u" or formula.payload.startswith((FIELD, LUMP))):
        return Reading("value" if has_one_field else formula.payload, position or 0.0), Term(key, ZERO)
    at = position or 0.0
    there = {name: number(at) if name == "x" else resolver.probe(name.removeprefix(FIELD), at) for name in local}
    return Reading(FORMULA, at), Term(key, formula.substitute(there))
