"""A plant with an equation: what it offers to the estimators, the simulator and the learned models."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from ..common import Array, ReadOnlyDict
from ..numerics.shapes import Shape
from .discrete.grid import Grid
from .discrete.state_space import StateSpace
from .outline import PlantOutline
from .parts.arguments import FIELD, INPUT, Resolver, Term, inside
from .parts.conditions import read_conditions
from .parts.fields import Field, System
from .parts.integrals import Integrals
from .parts.linear_terms import LinearTerms, NotLinearError
from .parts.measurements import read_measurements
from .parts.outputs import OutputFormulas
from .parts.radiation import FourthPowers
from .parts.starts import first_values, first_variables, read_bounds, read_start, require_within

NO_EQUATION = (
    "A recorded plant has no equation, so only a model of its recordings can estimate it. Learn one with "
    "`neural-mhe run plant=FILE`, and give its file as --model."
)


class Plant(PlantOutline):
    """A 1-D PDE with inputs and measurements; by default one of each, U and Y, at the boundary.

    Build a `ParabolicPlant`, a `HyperbolicPlant` or a `CoupledPlant`; or, with no equation, a `RecordedPlant`.

    Attributes:
        fields, lumps: the names of its fields and its lumps. A parabolic or a hyperbolic plant has the one field u.
        inputs: the names of its input signals.
        measurements: a mapping from each sensor's name to its `Reading`.
        outputs: the named formulas of its state that every estimator reports.
        parameters: a mapping from names to numbers.
        unknown: a mapping from each parameter that is estimated with the state to its level, or to None for `auto`.
        bounds: the limits on u.
        conditions: its operating conditions, or None.
        beyond_backstepping: a phrase that says why `ExactMHE` cannot take it, or None.
        beyond_matrix: a phrase that says why it is nonlinear or time-varying, or None.
    """

    unit_horizon: ClassVar[float]  # the default, in units of `time_scale`
    unit_shortest_horizon: ClassVar[float]  # below this, feeding estimates back begins to cost accuracy
    has_delay: bool = False  # which gives a fit many minima

    time_scale: float  # the user's time that one unit of scaled time stands for
    beyond_backstepping: str | None = None
    assumes_left_end: bool = False  # whether u(0) = 0 is only the default
    beyond_matrix: str | None = None
    bounds: tuple[float, float] = (-np.inf, np.inf)
    start: Term | str | None = None  # or "readings"
    resolver: Resolver
    linear: LinearTerms
    offsets: list[Term]  # of the measurements
    outputs: OutputFormulas
    terms: list[Term]  # all of the equation's
    _settings = frozenset(
        {
            "parameters",
            "length",
            "diffusivity",
            "speed",
            "inputs",
            "measurements",
            "outputs",
            "unknown",
            "bounds",
            "start",
            "conditions",
        }
    )
    _remedy = "use plant.replace({name}=...)"

    def _begin(self, arguments: dict[str, Any], *names: Iterable[str]) -> Resolver:
        """`names` are those of a coupled plant's fields, and of its lumps."""
        self._arguments = arguments
        parameters, inputs, define, unknown = map(arguments.get, ("parameters", "inputs", "define", "unknown"))
        self.resolver = Resolver(parameters, inputs, define, unknown, *names)
        self.parameters = ReadOnlyDict(self.resolver.parameters, "use plant.replace(parameters={...})")
        self.unknown = ReadOnlyDict(self.resolver.unknown, "use plant.replace(unknown={...})")
        return self.resolver

    def _finish(
        self, terms: list[Term], measurements: Any, quantities: tuple[str, ...], geometry: tuple[int, float] = (0, 0.0)
    ) -> None:
        """Read the keys that both PDEs share, and find out whether a matrix holds the plant.

        `geometry` is the power of the radius in the area, and the inner radius.
        """
        given = self._arguments
        resolver = self.resolver
        integrals = Integrals(resolver, self.length, *geometry)
        readings, offsets = read_measurements(measurements, quantities, self.length, resolver)
        self.offsets = [integrals.reduced(term) for term in offsets]
        self.measurements = ReadOnlyDict(readings, "use plant.replace(measurements={...})")
        self.terms = [*terms, *self.offsets]
        used = (name for term in self.terms for name in sorted(term.expression.names) if name.startswith(INPUT))
        self.inputs = tuple(dict.fromkeys([*resolver.aliases.values(), *(name.removeprefix(INPUT) for name in used)]))
        self._read_outputs(integrals)
        self.bounds = read_bounds(given.get("bounds"))
        self.start = read_start(given.get("start"), resolver, self.length, self.bounds)
        if "conditions" in given:
            self.conditions = read_conditions(
                given["conditions"], resolver, self.inputs, list(readings), self.fields, self.lumps
            )
        self._read_recordings()
        self.linear = LinearTerms(resolver, self.inputs)
        try:
            self._add_linear_terms(self.linear)
            self.linear.add(*self.offsets)
            self.outputs.add_to(self.linear)
        except NotLinearError as error:
            self.beyond_matrix = str(error)

    def _read_outputs(self, integrals: Integrals) -> None:
        """They are the last formulas, so every position that one names is then checked."""
        resolver = self.resolver
        names = {
            "a column": ["time", *self.measurements, *self.inputs],
            "an input": resolver.aliases,
            "a parameter": self.parameters,
            "a lump": self.lumps,
            "a field": self.fields,
        }
        taken = {name: what for what, own in names.items() for name in own}
        self.outputs = OutputFormulas(self._arguments.get("outputs"), resolver, integrals, taken, self.is_coupled)
        for name, (field, position) in resolver.probes.items():
            resolver.probes[name] = field, inside(f"{field}({position:g})", position, self.length)

    def without_outputs(self) -> Self:
        """The same plant without its `outputs`, which have no effect on its state."""
        return self.replace(outputs=None) if self.outputs else self

    def _add_linear_terms(self, linear: LinearTerms) -> None:
        """Raises NotLinearError if there is no such form, as there is only for one field."""
        raise NotLinearError("coupled fields")

    @cached_property
    @abstractmethod
    def system(self) -> System: ...

    @property
    def group_bounds(self) -> list[tuple[float, float]]:
        """The bounds of each field and lump."""
        return [each.bounds for each in self.system.groups]

    def quantity_of(self, measurement: str) -> str:
        """The field or the lump whose plain value it reads; or else a text that sensors of one kind share."""
        reading = self.measurements[measurement]
        group = self.group_of(reading)
        if group is not None and self.offsets[list(self.measurements).index(measurement)].expression.equals(0):
            return (*self.fields, *self.lumps)[group]
        entry = self.description_of("measurements").get(measurement, {})
        return f"({entry.get('reads', reading.quantity)}) + {entry.get('offset', 0)}"

    def set_ends(self) -> dict[float, Term]:
        """For a plant with one field: the value of each end that has one, by its position."""
        return {}

    @property
    def _start_terms(self) -> list[Term]:
        return [self.start] if isinstance(self.start, Term) else []

    @cached_property
    def fourth_powers(self) -> FourthPowers:
        return FourthPowers(self.terms, self.resolver, self.inputs)

    @cached_property
    def may_change_phase(self) -> bool:
        """Whether its capacity or its enthalpy depends on the state."""
        stored = [term for term in self.terms if term.key.endswith(("capacity", "enthalpy"))]
        return any(name == "u" or name.startswith(FIELD) for term in stored for name in term.expression.names)

    @cached_property
    def is_timed(self) -> bool:
        """Whether any of its formulas depends on the time t."""
        return any("t" in term.expression.names for term in self.terms)

    @property
    def needs_nonlinear(self) -> str | None:
        """A phrase that says why it needs the nonlinear solver, so that `OptimalMHE` cannot take it; or None."""
        return self.beyond_matrix or ("`bounds`" if self.has_bounds else self.outputs.beyond_matrix)

    def with_known_parameters(self) -> Self:
        """The same plant with no unknowns: each is fixed at its value in `parameters`."""
        if not self.unknown:
            return self
        conditions = {key: value for key, value in self.description_of("conditions").items() if key != "jumps"}
        return self.replace(unknown=None, conditions=conditions or None)

    def stated_start(
        self, x: Array, readings: Array, inputs: Array, form: StateSpace | Grid | None = None, group: int = 0
    ) -> Array | None:
        """A field's or a lump's own `start` at `x`, from a record's readings (sample, measurement) and first inputs.

        If `x` are the nodes of a `form`, a start that is narrow keeps its heat there.
        """
        start = self.system.groups[group].start
        bounds = self.system.groups[group].bounds
        if isinstance(start, Term):
            first = dict(zip(self.inputs, inputs, strict=False))
            profile = require_within(first_values(start, self.resolver, x, first), bounds)
            if form is None or "x" not in start.expression.names:
                return profile
            shape = Shape(start.expression, first_variables(self.resolver, first), 0.0, self.length)
            return (form.from_shape(shape, group) if isinstance(form, Grid) else form.from_shape(shape)).clip(*bounds)
        if start is None:
            return None
        if (profile := self.through_readings(x, readings, inputs, group)) is None:
            raise ValueError("start: `readings` needs an end or a measurement that gives a value; state a number.")
        return profile

    def through_readings(self, x: Array, readings: Array, inputs: Array, group: int = 0) -> Array | None:
        """Straight lines through the values of the ends and the first reading of each measurement, if there are any."""
        first = dict(zip(self.inputs, inputs, strict=False))
        own = self.system.groups[group]

        def value(term: Term, position: float) -> float:
            return float(first_values(term, self.resolver, np.array([position]), first)[0])

        points = {}
        for reading, column, offset in zip(self.measurements.values(), readings.T, self.offsets, strict=True):
            if self.group_of(reading) == group and np.isfinite(column).any():
                points[reading.position] = column[np.isfinite(column).argmax()] - value(offset, 0.0)
        for position, term in own.ends.items() if isinstance(own, Field) else ():
            if term.expression.names <= {"x", *first_variables(self.resolver, first)}:  # and not another field's value
                points[position] = value(term, position)
        return np.interp(x, sorted(points), [points[at] for at in sorted(points)]).clip(*own.bounds) if points else None

    @abstractmethod
    def grid(self, nodes: int, dt: float, held: bool = False, like: Grid | None = None) -> Grid:
        """The form that takes any plant. One `like` another has the same cells, whatever the parameters."""

    def with_left_input(self, name: str) -> "Plant":
        """The same plant, with an input of this name as its value at x = 0."""
        raise ValueError(f"A {self.kind} plant has no input at x = 0.")

    def require_backstepping(self) -> None:
        if self.beyond_backstepping:
            able = "NonlinearMHE (--model nonlinear)" if self.needs_nonlinear else "OptimalMHE (--model optimal)"
            raise ValueError(
                f"ExactMHE and the shipped models cover the paper's plant, and this one has "
                f"{self.beyond_backstepping}. Use {able}, or learn a model of it with `neural-mhe run plant=FILE`."
            )

    def allows(self, parameters: Mapping[str, float]) -> bool:
        """Whether these values of its parameters make a valid plant."""
        try:
            self.with_known_parameters().replace(parameters=parameters)
        except ValueError:
            return False
        return True

    def require_matrix(self, user: str) -> None:
        if self.beyond_matrix:
            raise ValueError(
                f"{user} needs a linear plant that is constant in time, and this one has {self.beyond_matrix}."
            )

    def growth_rate(self) -> float:
        """The largest real part of the open-loop eigenvalues, per unit of the user's time. Positive is unstable."""
        raise ValueError(f"growth_rate needs a linear plant with one field, and this one has {self.beyond_matrix}.")


def require_plant(plant: object, with_equation: bool = True) -> Plant:
    """Return `plant` if it is one, and otherwise raise ValueError.

    A `RecordedPlant` passes only if `with_equation` is false.
    """
    if not isinstance(plant, Plant):
        raise ValueError(
            f"plant must be a ParabolicPlant or a HyperbolicPlant, or a CoupledPlant; got {type(plant).__name__}."
        )
    if with_equation and not plant.has_equation:
        raise ValueError(NO_EQUATION)
    return plant
