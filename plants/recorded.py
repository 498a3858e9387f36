"""A plant that is known only from its recordings."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from ..common import ReadOnlyDict, checks, shown
from ..numerics.expressions import ZERO
from .coupled import MAX_FIELDS, MAX_LUMPS
from .parts.arguments import FIELD, FORMULA, LUMP, Reading, Resolver, Term, inside, is_true, read_aliases, require_keys
from .parts.conditions import read_conditions
from .parts.fields import Field, Lump, System
from .parts.integrals import Integrals
from .parts.measurements import MAX_MEASUREMENTS, QUANTITIES
from .parts.starts import read_bounds
from .plant import NO_EQUATION, Plant


def _names(key: str, given: Any, most: int) -> tuple[str, ...]:
    is_list = isinstance(given, list | tuple) and all(isinstance(name, str) and name for name in given)
    if not is_list or len(set(given)) < len(given) or len(given) > most:
        raise ValueError(f"{key} must list at most {most} different names, as in [a, b]; got {shown(given)}.")
    return tuple(given)


class RecordedPlant(Plant):
    """A plant with no equation. Only a model that was learned from its `recordings` can estimate it.

    Args:
        length: the length L. Positions run from 0 to L.
        measurements: a mapping from each sensor's name to {"value": x}, or to {"reads": NAME, "at": x}, where NAME is a
            field, a lump, or a word for any other quantity. Sensors with the same word are taken to measure the same
            quantity, so a model treats them alike.
        inputs: the names of further signals that are always known.
        fields: the names of the fields, if there are several. Results then have an axis for them, as a `CoupledPlant`'s
            do.
        lumps: the names of states that have no position.
        periodic: whether it is a ring, on which x = L is x = 0.
        bounds: the limits [low, high] that estimates keep to, or a mapping from each field and lump to its limits.
        recordings: as in docs/recordings.md. In place of a path, a mapping may hold the arrays themselves.
        conditions: the operating conditions that its recordings showed. `generate` works them out, so leave this out.
        outputs: a mapping from names to formulas of the state to report, such as mean(u); see docs/outputs.md.
    """

    kind = "recorded"
    has_equation = False
    beyond_backstepping = "no equation"
    beyond_matrix = "no equation"

    def __init__(
        self,
        length: float = 1.0,
        measurements: Mapping[str, Mapping[str, Any]] | None = None,
        *,
        inputs: Sequence[str] | Mapping[str, str] | None = None,
        fields: Sequence[str] | None = None,
        lumps: Sequence[str] | None = None,
        periodic: bool | None = None,
        bounds: Sequence[float] | Mapping[str, Sequence[float]] | None = None,
        recordings: Mapping[str, Any] | None = None,
        conditions: Mapping[str, Any] | None = None,
        outputs: Mapping[str, str] | None = None,
    ) -> None:
        self._arguments = {name: value for name, value in locals().items() if value is not None and value is not self}
        self.length = checks.positive("length", length)
        self.is_periodic = periodic is not None and is_true("periodic", periodic)
        self.is_coupled = bool(fields or lumps)
        self.fields = _names("fields", fields or ["u"], MAX_FIELDS)
        self.lumps = _names("lumps", lumps or [], MAX_LUMPS)
        if both := set(self.fields) & set(self.lumps):
            raise ValueError(f"{both.pop()!r} is both a field and a lump; rename one.")
        self.parameters = ReadOnlyDict()
        self.resolver = Resolver(None)
        if outputs:  # only a formula needs these names to be plain ones
            self.resolver = Resolver(None, inputs, fields=self.fields if self.is_coupled else (), lumps=self.lumps)
        self.resolver.aliases = read_aliases(inputs)
        self.inputs = tuple(dict.fromkeys(self.resolver.aliases.values()))
        self.terms = []
        self._bounds = self._read_bounds(bounds)

        measurements = {} if measurements is None else measurements
        if not isinstance(measurements, Mapping) or len(measurements) > MAX_MEASUREMENTS:
            raise ValueError(
                f"measurements must map at most {MAX_MEASUREMENTS} names to readings, as in {{top: {{value: 0.1}}}}."
            )
        self._quantities: dict[str, str] = {}
        self.measurements = ReadOnlyDict({str(name): self._reading(str(name), at) for name, at in measurements.items()})
        self.offsets = [Term(name, ZERO) for name in self.measurements]
        self._read_outputs(Integrals(self.resolver, self.length))
        if conditions is not None:
            names = list(self.measurements)
            self.conditions = read_conditions(conditions, self.resolver, self.inputs, names, self.fields, self.lumps)
        self._read_recordings()

    def _read_bounds(self, given: Any) -> dict[str, tuple[float, float]]:
        names = [*self.fields, *self.lumps]
        if isinstance(given, Mapping):
            given = require_keys("bounds", given, names, "{a: [0, 1]}")
        elif given is not None and len(names) > 1:
            raise ValueError(f"bounds must name their field or lump, as in {{{names[0]}: [0, 1]}}.")
        else:
            given = {names[0]: given}
        return {name: read_bounds(given.get(name)) for name in names}

    def _reading(self, name: str, given: Any) -> Reading:
        key = f"measurements: {name}"
        entry = require_keys(key, given, (*QUANTITIES, "reads", "at"), "{value: 0.1}")
        groups = [*self.fields, *self.lumps]
        if set(entry) <= {"reads", "at"} and isinstance(entry.get("reads"), str):
            quantity = entry["reads"]
            position = entry.get("at", 0.0 if quantity in self.lumps else None)
        elif len(entry) == 1 and set(entry) <= set(QUANTITIES) and len(self.fields) == 1:
            ((quantity, position),) = entry.items()
            quantity = self.fields[0] if quantity == "value" else quantity
        else:
            raise ValueError(f"{key} must say what it reads and where, as in {{reads: {groups[0]}, at: 0.1}}.")
        if quantity not in groups and quantity.isidentifier() and (near := get_close_matches(quantity, groups, 1, 0.8)):
            raise ValueError(f"{key} reads {quantity!r}. Did you mean {near[0]!r}? If not, choose another word for it.")
        position = inside(key, checks.number(f"{key}: the position", position), self.length)
        self._quantities[name] = quantity
        if quantity not in groups:
            return Reading(FORMULA, position)
        if not self.is_coupled:
            return Reading("value", position)
        return Reading((LUMP if quantity in self.lumps else FIELD) + quantity, position)

    def quantity_of(self, measurement: str) -> str:
        return self._quantities[measurement]

    @cached_property
    def system(self) -> System:
        nothing = Term("", ZERO)
        fields = tuple(Field(name, self._bounds[name], None, {}, ()) for name in self.fields)
        lumps = tuple(Lump(name, self._bounds[name], None, nothing, nothing) for name in self.lumps)
        return System(self.resolver, self.inputs, fields, lumps, self.offsets, self.outputs)

    @cached_property
    def may_change_phase(self) -> bool:
        return True  # nothing says that it cannot

    def grid(self, *_: Any, **__: Any) -> NoReturn:
        raise ValueError(NO_EQUATION)

    def require_backstepping(self) -> NoReturn:
        raise ValueError(NO_EQUATION)


def without_equation(plant: Plant) -> RecordedPlant:
    """All that a model which learns from recordings knows of a plant."""
    aliases = plant.resolver.aliases
    arguments: dict[str, Any] = {
        "inputs": aliases | {name: name for name in plant.inputs if name not in aliases.values()},
        "periodic": plant.is_periodic,
    }
    if plant.is_coupled:
        arguments |= {"fields": list(plant.fields), "lumps": list(plant.lumps)}
    if plant.has_bounds:  # JSON has no infinity
        limits = [[each if np.isfinite(each) else str(each) for each in pair] for pair in plant.group_bounds]
        arguments["bounds"] = dict(zip((*plant.fields, *plant.lumps), limits, strict=True))
    measurements = {
        name: {"reads": plant.quantity_of(name), "at": reading.position} for name, reading in plant.measurements.items()
    }
    return RecordedPlant(plant.length, measurements, **arguments)
