"""What is measured where: all that an estimate and a log need of a plant, apart from its equation."""

import json
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, ClassVar, Self

import numpy as np

from ..common import Array, ReadOnlyDict, SetOnce
from .parts.arguments import FIELD, LUMP, Reading
from .parts.conditions import Conditions, levels_by_name
from .parts.recordings import Sources, read_sources


class PlantOutline(SetOnce, ABC):
    """A plant's length, fields and signals, and the arguments that describe it."""

    kind: ClassVar[str]
    has_equation: ClassVar[bool] = True
    is_coupled: bool = False  # whether its results have an axis for the fields
    is_periodic: bool = False

    length: float
    fields: tuple[str, ...] = ("u",)
    lumps: tuple[str, ...] = ()
    inputs: tuple[str, ...]
    measurements: dict[str, Reading]
    parameters: dict[str, float]
    unknown: Mapping[str, float | None] = ReadOnlyDict()
    conditions: Conditions | None = None
    recordings: Sources | None = None
    _arguments: dict[str, Any]  # those that were given

    @property
    @abstractmethod
    def group_bounds(self) -> list[tuple[float, float]]:
        """Of each field and lump."""

    @property
    def has_bounds(self) -> bool:
        return any(bounds != (-np.inf, np.inf) for bounds in self.group_bounds)

    def state_readings(self, at: Array) -> list[Reading]:
        """A `Reading` for each field in turn at these positions, and then one for each lump."""
        if not self.is_coupled:
            return [Reading("value", position) for position in at.tolist()]
        on_fields = [Reading(FIELD + name, position) for name in self.fields for position in at.tolist()]
        return on_fields + [Reading(LUMP + name, 0.0) for name in self.lumps]

    def state_names(self, at: Array) -> list[str]:
        """The names of the CSV columns that hold its state at the positions `at`, such as "x=0.1"."""
        return [
            f"{field} x={x:.10g}".removeprefix("u " * (not self.is_coupled)) for field in self.fields for x in at
        ] + [*self.lumps]

    def state_groups(self, points: int) -> list[slice]:
        """Where each field and lump stands among the `state_readings` of so many positions."""
        edges = np.cumsum([0, *[points] * len(self.fields), *[1] * len(self.lumps)]).tolist()
        return [slice(first, last) for first, last in pairwise(edges)]

    def group_of(self, reading: Reading) -> int | None:
        """The field or the lump whose value it reads, if it reads just one."""
        if not self.is_coupled:
            return 0 if reading.quantity == "value" else None
        variables = [*(FIELD + name for name in self.fields), *(LUMP + name for name in self.lumps)]
        return variables.index(reading.quantity) if reading.quantity in variables else None

    def bounds_of(self, readings: Sequence[Reading]) -> Array:
        """The bounds of these readings, with the shape (low or high, reading)."""
        bounds = self.group_bounds
        groups = map(self.group_of, readings)
        return np.array([(-np.inf, np.inf) if each is None else bounds[each] for each in groups]).reshape(-1, 2).T

    def clip_readings(self, values: Array, readings: Sequence[Reading]) -> None:
        """Bring the first columns of `values`, which hold these readings, within their bounds."""
        if self.has_bounds:
            own = values[:, : len(readings)]
            np.clip(own, *self.bounds_of(readings), out=own)

    def shaped(self, values: Array) -> tuple[Array, dict[str, Array] | None]:
        """From a last axis of `state_readings`: the fields as results give them, and any lumps by name."""
        if not self.is_coupled:
            return values, None
        on_fields, lumps = np.split(values, [values.shape[-1] - len(self.lumps)], axis=-1)
        shape = *values.shape[:-1], len(self.fields), on_fields.shape[-1] // len(self.fields)
        return on_fields.reshape(shape), dict(zip(self.lumps, np.moveaxis(lumps, -1, 0), strict=True))

    def by_group(self, levels: Any, key: str = "disturbance", of_lumps: bool = False) -> Array:
        """A level for each field and lump: from a number for every field, or from a mapping that names some."""
        if isinstance(levels, np.ndarray) and levels.ndim:
            return levels
        return levels_by_name(self.fields, self.lumps, levels, key, of_lumps)

    def _read_recordings(self) -> None:
        if (given := self._arguments.get("recordings")) is not None:
            self.recordings = read_sources(given, self.length, self.fields, self.lumps, list(self.measurements))

    def require_conditions(self) -> Conditions:
        if self.conditions is None:
            raise ValueError(
                "The plant has no `conditions`, so there are no ranges from which to draw a simulation. Add them, or "
                "write them from a log with `neural-mhe estimate ... --save-conditions FILE`."
            )
        return self.conditions

    def replace(self, **arguments: Any) -> Self:
        """A copy with some arguments changed. `parameters` need name only those that change."""
        parameters = self.parameters | dict(arguments.pop("parameters", {}))
        return type(self)(**self._arguments | arguments | ({"parameters": parameters} if self.has_equation else {}))

    def without(self, measurements: Collection[str]) -> Self:
        """A copy without these measurements."""

        def rest(by_name: Any) -> Any:
            if not isinstance(by_name, Mapping):
                return by_name
            return {name: value for name, value in by_name.items() if name not in measurements}

        conditions = self.description_of("conditions")
        if "noise" in conditions:
            conditions["noise"] = rest(conditions["noise"])
        if "spikes" in conditions:
            conditions["spikes"] = {**conditions["spikes"], "size": rest(conditions["spikes"]["size"])}
        kept = rest(self.description_of("measurements"))
        return self.replace(measurements=kept, conditions=conditions or None, recordings=None)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **self._arguments), ()

    def description(self) -> dict[str, Any]:
        """The plant as a dict of plain values, as in a plant file, without its `recordings`."""

        def plain(value: Any) -> Any:
            if callable(value):
                raise ValueError("A file cannot hold a plant's Python functions; give formulas or samples instead.")
            return np.asarray(value).tolist()

        arguments = {key: value for key, value in self._arguments.items() if key != "recordings"}
        return json.loads(json.dumps({"kind": self.kind, **arguments}, default=plain))

    def description_of(self, key: str) -> dict[str, Any]:
        """One of its arguments that is a mapping, as it was given."""
        return dict(self._arguments.get(key) or {})

    def identity(self) -> dict[str, Any]:
        """What tells it from another plant. A Python function stands in it as a few of its values."""
        x = self.length * np.array([0.137, 0.382, 0.618, 0.941])

        def plain(value: Any) -> Any:
            if not callable(value):
                return np.asarray(value).tolist()
            values: list[Any]
            try:
                values = [value(each) for each in x[:, None]]
            except TypeError:  # a kernel f(x, y)
                values = [value(each, each / 3) for each in x[:, None]]
            return [float(f"{each:.9g}") for each in np.ravel(values)]

        left_out = ("conditions", "taught", "recordings")
        arguments = {key: value for key, value in self._arguments.items() if key not in left_out}
        described = json.loads(json.dumps({"kind": self.kind, **arguments}, default=plain))
        return {key: value for key, value in described.items() if value not in (None, {}) or key == "measurements"}
