"""The fields and the lumps of a coupled plant, from their keys."""

from collections.abc import Iterable, Mapping
from typing import Any

from .arguments import FIELD, LUMP, PROBE, Resolver, Term, exclusive, require_keys
from .body import Body
from .ends import End, read_end
from .fields import Field, Lump
from .layers import Layer, read_layers, require_positive
from .starts import read_bounds, read_start

MATERIAL = ("conductivity", "capacity", "diffusivity", "enthalpy")
FIELD_KEYS = (
    *MATERIAL,
    "layers",
    "velocity",
    "flux",
    "source",
    "reaction",
    "ambient",
    "left",
    "right",
    "start",
    "bounds",
)
LUMP_KEYS = ("capacity", "source", "start", "bounds")


def _refuse(terms: Iterable[Term], prefixes: tuple[str, ...], remedy: str) -> None:
    for term in terms:
        for name in sorted(term.expression.names):
            if name.startswith(prefixes):
                plain = name.partition(" ")[2] or name
                raise ValueError(f"{term.key} cannot use {plain}; {remedy.format(plain)}.")


def _start(label: str, given: Any, resolver: Resolver, length: float, bounds: tuple[float, float]) -> Term | str | None:
    try:
        start = read_start(given, resolver, length, bounds)
    except ValueError as error:
        raise ValueError(f"{label}{error}") from None
    return Term(label + start.key, start.expression) if isinstance(start, Term) else start


def _bounds(label: str, given: Any) -> tuple[float, float]:
    try:
        return read_bounds(given)
    except ValueError as error:
        raise ValueError(f"{label}{error}") from None


def read_fields(
    given: Mapping[str, Any], length: Any, power: int, radius: float, resolver: Resolver
) -> tuple[tuple[Field, ...], list[Body]]:
    entries = {
        name: entry and require_keys(f"fields: {name}", entry, FIELD_KEYS, "{diffusivity: 1e-6, left: {value: 20}}")
        for name, entry in given.items()
    }
    views = {name: resolver.within(FIELD + name) for name in given}
    layered = {}
    for name, entry in entries.items():
        if entry and "layers" in entry:
            exclusive(f"fields: {name}: ", entry, "layers", *MATERIAL)
            layered[name] = read_layers(entry["layers"], views[name], f"fields: {name}: ")
    lengths = {f"the layers of {name}": layers[-1].right for name, layers in layered.items()}
    if length is not None or not lengths:
        lengths = {"length": resolver.positive("length", 1.0 if length is None else length)} | lengths
    (first, whole), *others = lengths.items()
    for what, own in others:
        if abs(own / whole - 1) > 1e-9:
            raise ValueError(f"The fields share one length, but {first} gives {whole:g} and {what} {own:g}; mend one.")
    found = [
        _read_field(name, entry or {}, layered.get(name), whole, power, radius, resolver=views[name])
        for name, entry in entries.items()
    ]
    return tuple(field for field, _ in found), [body for _, body in found]


def _read_field(
    name: str,
    entry: Mapping[str, Any],
    layers: list[Layer] | None,
    length: float,
    power: int,
    radius: float,
    resolver: Resolver,
) -> tuple[Field, Body]:
    label = f"fields: {name}: "
    layers = layers or [Layer(label, 0.0, length, {**entry, "source": 0.0}, resolver, must_conduct=False)]
    if "left" in entry and power and not radius:
        raise ValueError(f"{label}left: x = 0 is the centre; leave `left` out, or give inner_radius.")
    left, right = (
        read_end(label + side, entry[side], resolver) if side in entry else End(is_given=False)
        for side in ("left", "right")
    )
    if power and not radius:
        left = End(is_total=True)
    reaction, velocity, source, flux = (
        resolver.term(label + key, entry.get(key, 0.0), length) for key in ("reaction", "velocity", "source", "flux")
    )
    ambient = resolver.signal(label + "ambient", entry.get("ambient", 0.0))
    body = Body(
        layers, reaction, velocity, ambient, source, left, right=right, power=power, inner_radius=radius, flux=flux
    )
    inner = [term for layer in layers for term in body.shaping_terms(layer)]
    _refuse(inner, (PROBE,), "a field at a position is for a lump, an end or a measurement")
    bounds = _bounds(label, entry.get("bounds"))
    sides = ((0.0, left, layers[0]), (length, right, layers[-1]))
    ends = {position: end.value for position, end, _ in sides if end.value}
    are_set = tuple(position for position, end, layer in sides if end.value and layer.conducts)
    return Field(name, bounds, _start(label, entry.get("start"), resolver, length, bounds), ends, are_set), body


def read_lump(name: str, given: Any, resolver: Resolver) -> Lump:
    label = f"lumps: {name}: "
    view = resolver.within(LUMP + name)
    entry = require_keys(label[:-2], given, LUMP_KEYS, "{capacity: 4e5, source: 50*(air(1.2) - tank)}")

    def term(key: str, default: float) -> Term:
        value = entry.get(key, default)
        return view.term(label + key, value if isinstance(value, str | Mapping) else view.number(label + key, value))

    capacity = term("capacity", 1.0)
    source = term("source", 0.0)
    bounds = _bounds(label, entry.get("bounds"))
    start = _start(label, entry.get("start"), view, 1.0, bounds)
    if isinstance(start, str) or (start and "x" in start.expression.names):
        raise ValueError(f"{label}start must be a number, or a formula of the parameters and the inputs.")
    _refuse([capacity, source], (FIELD,), "give its position, as in {0}(0.5)")
    _refuse([capacity, source], ("x",), "a lump has no position")
    if resolver.is_constant(capacity.expression):
        require_positive(capacity, capacity.expression.evaluate(resolver.values))
    return Lump(name, bounds, start, capacity, source)
