"""The fields and the lumps of a plant, as its estimators see them."""

from collections.abc import Mapping
from typing import NamedTuple

from .arguments import FIELD, LUMP, Resolver, Term
from .outputs import OutputFormulas


class Field(NamedTuple):
    """`ends` holds the values that are given at its ends, by position; those that are `set` hold exactly."""

    name: str
    bounds: tuple[float, float]
    start: Term | str | None  # or "readings"
    ends: Mapping[float, Term]
    set: tuple[float, ...]

    @property
    def variable(self) -> str:
        return FIELD + self.name


class Lump(NamedTuple):
    """capacity × d/dt = source. Its formulas call it u."""

    name: str
    bounds: tuple[float, float]
    start: Term | None
    capacity: Term
    source: Term

    @property
    def variable(self) -> str:
        return LUMP + self.name


class System(NamedTuple):
    """All that a grid needs of a plant, apart from the equations of its fields."""

    resolver: Resolver
    inputs: tuple[str, ...]
    fields: tuple[Field, ...]
    lumps: tuple[Lump, ...]
    offsets: list[Term]  # of the measurements
    outputs: OutputFormulas

    @property
    def formulas(self) -> list[Term]:
        """Those that a grid works out for its readings: the offsets, and then the outputs."""
        return [*self.offsets, *self.outputs.values()]

    @property
    def groups(self) -> list[Field | Lump]:
        """Each has a unit of its own."""
        return [*self.fields, *self.lumps]
