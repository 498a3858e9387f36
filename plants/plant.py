"""What every plant offers to the estimators, the simulator and the learned models."""

import json
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, ClassVar, Self

import numpy as np

from ..common import Array, ReadOnlyDict, SetOnce, finite_array
from ..numerics import Collocation, Profile, Surface, uniform
from ..numerics.backstepping import AccuracyWarning, Factors, KernelGrid, WindowWeights
from ..numerics.shapes import Shape, smooth_cuts
from . import paper
from .discrete.grid import Grid
from .discrete.state_space import StateSpace
from .parts.arguments import INPUT, Reading, Resolver, Term
from .parts.conditions import Conditions, levels_by_name, read_conditions
from .parts.features import MOST_CUTS, Feature
from .parts.fields import Field, System
from .parts.linear_terms import LinearTerms, NotLinearError
from .parts.measurements import read_measurements
from .parts.radiation import FourthPowers
from .parts.starts import first_values, first_variables, read_bounds, read_start, require_within

NARROW = 1 / 32  # of the length


class Plant(SetOnce, ABC):
    """A 1-D PDE with inputs and measurements; by default one of each, U and Y, at the boundary.

    Build a `ParabolicPlant`, a `HyperbolicPlant` or a `CoupledPlant`. The methods whose names start with `unit_` serve
    the package itself: they
    work on the paper's plant, scaled to unit length and unit diffusivity or speed.

    Attributes:
        fields, lumps: their names. Only a coupled plant has more than the one field u.
        inputs: the names of its signals that are not constants.
        measurements: by name, what each reads and where.
        parameters: its named numbers.
        unknown: the level of each parameter that is estimated with the state; None for `auto`.
        bounds: the limits on u.
        conditions: what it is expected to meet, or None.
        beyond_backstepping: what puts it beyond the paper's form, or None.
        beyond_matrix: what makes it nonlinear or makes it change with time, or None.
    """

    kind: ClassVar[str]
    dimensions: ClassVar[dict[str, int]]  # each coefficient's number of arguments
    unit_horizon: ClassVar[float]  # the default
    unit_shortest_horizon: ClassVar[float]  # below this, feeding estimates back begins to cost accuracy
    has_delay: bool = False  # which gives a fit many minima

    is_coupled: ClassVar[bool] = False

    fields: tuple[str, ...] = ("u",)
    lumps: tuple[str, ...] = ()
    length: float
    time_scale: float  # the user's time that one unit of scaled time stands for
    output_scale: float  # scaled Y = output_scale * Y
    unit_coefficients: dict[str, Profile | Surface]
    inputs: tuple[str, ...]
    measurements: dict[str, Reading]
    parameters: dict[str, float]
    beyond_backstepping: str | None = None
    assumes_left_end: bool = False  # whether u(0) = 0 is only the default
    beyond_matrix: str | None = None
    unknown: Mapping[str, float | None] = ReadOnlyDict()
    bounds: tuple[float, float] = (-np.inf, np.inf)
    conditions: Conditions | None = None
    start: Term | str | None = None  # or "readings"
    resolver: Resolver
    linear: LinearTerms
    offsets: list[Term]  # of the measurements
    terms: list[Term]  # all of the equation's
    _arguments: dict[str, Any]  # those that were given
    _settings = frozenset(
        {
            "parameters",
            "length",
            "diffusivity",
            "speed",
            "inputs",
            "measurements",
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

    def _finish(self, terms: list[Term], measurements: Any, quantities: tuple[str, ...]) -> None:
        """Read the keys that both PDEs share, and find out whether a matrix holds the plant."""
        given, resolver = self._arguments, self.resolver
        readings, self.offsets = read_measurements(measurements, quantities, self.length, resolver)
        self.measurements = ReadOnlyDict(readings, "use plant.replace(measurements={...})")
        self.terms = [*terms, *self.offsets]
        used = (name for term in self.terms for name in sorted(term.expression.names) if name.startswith(INPUT))
        self.inputs = tuple(dict.fromkeys([*resolver.aliases.values(), *(name.removeprefix(INPUT) for name in used)]))
        self.bounds = read_bounds(given.get("bounds"))
        self.start = read_start(given.get("start"), resolver, self.length, self.bounds)
        if "conditions" in given:
            self.conditions = read_conditions(
                given["conditions"], resolver, self.inputs, list(readings), self.fields, self.lumps
            )
        self.linear = LinearTerms(resolver, self.inputs)
        try:
            self._add_linear_terms(self.linear)
            self.linear.add(*self.offsets)
        except NotLinearError as error:
            self.beyond_matrix = str(error)

    @abstractmethod
    def _add_linear_terms(self, linear: LinearTerms) -> None:
        """Raises NotLinearError if there is no such form."""

    def _difference_from_paper(self, own: Mapping[str, Any]) -> str | None:
        differences = {
            **own,
            "a sensor's offset": any(not term.expression.equals(0) for term in self.offsets),
            "an unknown": self.unknown,
            "bounds": self.has_bounds,
            "further inputs": len(self.inputs) > 1 and not any(own.values()),
        }
        return self.beyond_matrix or ", ".join(what for what, differs in differences.items() if differs) or None

    def _profile(self, term: Term, given: Any, scale: float) -> Profile:
        """A coefficient on the unit domain; zero if it is not constant."""
        if isinstance(given, str | Mapping):
            given = self.resolver.coefficient(term) if self.resolver.is_constant(term.expression) else 0.0
        return Profile(term.key, self.resolver.samples(term.key, given), self.length, scale)

    def _is_zero(self, term: Term) -> bool:
        if not term.expression.names:
            return term.expression.evaluate({}) == 0
        if not self.resolver.is_constant(term.expression):
            return False
        looks_zero = not first_values(term, self.resolver, self.length * uniform(65), {}).any()
        return looks_zero and not any(self.resolver.extremes(term, 0.0, self.length))

    @property
    def _start_terms(self) -> list[Term]:
        return [self.start] if isinstance(self.start, Term) else []

    @abstractmethod
    def _features_of_paper(self) -> list[Feature]:
        """The sharp parts of the paper's coefficients."""

    @cached_property
    def is_sharp(self) -> bool:
        """Whether one of the paper's coefficients jumps or is narrow, so that one polynomial does not hold it."""
        return bool(self._features_of_paper())

    @cached_property
    def narrow_formula(self) -> str | None:
        """The key of a formula or a table with a feature that the paper's uniform grids may miss, or None."""
        if not any(isinstance(self._arguments.get(key), str | Mapping) for key in self.dimensions):
            return None
        for key, shape in self._features_of_paper():
            cuts = smooth_cuts([shape], MOST_CUTS)
            if cuts is None or np.diff([0, *cuts, self.length]).min() < NARROW * self.length:
                return key
        return None

    def warn_if_narrow(self) -> None:
        if self.narrow_formula:
            warnings.warn(
                f"{self.narrow_formula} has a feature too narrow for this estimator, which only samples it and may "
                "miss it. Use OptimalMHE (--model optimal), which integrates it.",
                AccuracyWarning,
                stacklevel=3,
            )

    @cached_property
    def fourth_powers(self) -> FourthPowers:
        return FourthPowers(self.terms, self.resolver, self.inputs)

    @cached_property
    def is_timed(self) -> bool:
        """Whether a formula holds t."""
        return any("t" in term.expression.names for term in self.terms)

    @property
    def has_bounds(self) -> bool:
        return any(each.bounds != (-np.inf, np.inf) for each in self.system.groups)

    @cached_property
    def system(self) -> System:
        field = Field("u", self.bounds, self.start, self.set_ends(), tuple(self.set_ends()))
        return System(self.resolver, self.inputs, (field,), (), self.offsets)

    def state_readings(self, at: Array) -> list[Reading]:
        """Of each field in turn at these positions, and then of the lumps."""
        return [Reading("value", position) for position in at.tolist()]

    def state_names(self, at: Array) -> list[str]:
        """The columns of `state_readings` in a CSV file."""
        return [
            f"{field} x={x:.10g}".removeprefix("u " * (not self.is_coupled)) for field in self.fields for x in at
        ] + [*self.lumps]

    def state_groups(self, points: int) -> list[slice]:
        """Where each field and lump stands among the `state_readings` of so many positions."""
        edges = np.cumsum([0, *[points] * len(self.fields), *[1] * len(self.lumps)]).tolist()
        return [slice(first, last) for first, last in pairwise(edges)]

    def group_of(self, reading: Reading) -> int | None:
        """The field or the lump whose value it reads, if it reads just one."""
        return 0 if reading.quantity == "value" else None

    def bounds_of(self, readings: Sequence[Reading]) -> Array:
        """(low or high, reading)."""
        groups = map(self.group_of, readings)
        return (
            np.array([(-np.inf, np.inf) if each is None else self.system.groups[each].bounds for each in groups])
            .reshape(-1, 2)
            .T
        )

    def shaped(self, values: Array) -> tuple[Array, dict[str, Array] | None]:
        """From a last axis of `state_readings`: the fields as results give them, and any lumps by name."""
        return values, None

    def by_group(self, levels: Any, key: str = "disturbance", of_lumps: bool = False) -> Array:
        """A level for each field and lump: from a number for every field, or from a mapping that names some."""
        if isinstance(levels, np.ndarray) and levels.ndim:
            return levels
        return levels_by_name(self.fields, self.lumps, levels, key, of_lumps)

    @property
    def needs_nonlinear(self) -> str | None:
        """Why only `NonlinearMHE` can estimate it, or None."""
        return self.beyond_matrix or ("`bounds`" if self.has_bounds else None)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **self._arguments), ()

    def description(self) -> dict[str, Any]:
        """The plant as the plain values of a plant file."""

        def plain(value: Any) -> Any:
            if callable(value):
                raise ValueError("A file cannot hold a plant's Python functions; give formulas or samples instead.")
            return np.asarray(value).tolist()

        return json.loads(json.dumps({"kind": self.kind, **self._arguments}, default=plain))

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

        arguments = {key: value for key, value in self._arguments.items() if key not in ("conditions", "taught")}
        described = json.loads(json.dumps({"kind": self.kind, **arguments}, default=plain))
        return {key: value for key, value in described.items() if value not in (None, {}) or key == "measurements"}

    def description_of(self, key: str) -> dict[str, Any]:
        """One of its arguments that is a mapping, as it was given."""
        return dict(self._arguments.get(key) or {})

    def with_known_parameters(self) -> Self:
        """The same plant, with each unknown at its first guess."""
        if not self.unknown:
            return self
        conditions = {key: value for key, value in self.description_of("conditions").items() if key != "jumps"}
        return self.replace(unknown=None, conditions=conditions or None)

    def output_rows(self, space: StateSpace) -> Array:
        """A row for each measurement, with its offset."""
        rows = space.read(self.measurements.values())
        for row, offset in zip(rows, self.offsets, strict=True):
            row[len(space.x) :] += self.linear.weights(offset, np.zeros(1))[1][0]
        return rows

    def stated_start(
        self, x: Array, readings: Array, inputs: Array, form: StateSpace | Grid | None = None, group: int = 0
    ) -> Array | None:
        """A field's or a lump's own `start` at `x`, from a record's readings (sample, measurement) and first inputs.

        If `x` are the nodes of a `form`, a start that is narrow keeps its heat there.
        """
        start, bounds = self.system.groups[group].start, self.system.groups[group].bounds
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
        first, own = dict(zip(self.inputs, inputs, strict=False)), self.system.groups[group]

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
    def set_ends(self) -> dict[float, Term]:
        """The value of each end that has one, by its position."""

    @abstractmethod
    def grid(self, nodes: int, dt: float, held: bool = False, like: Grid | None = None) -> Grid:
        """The form that takes any plant. One `like` another has the same cells, whatever the parameters."""

    def jump_space(self, dt: float) -> StateSpace | None:
        """A form that keeps the jumps of inputs held for `dt`, if `state_space` would blur them."""
        return None

    @abstractmethod
    def state_space(self, dt: float, detail: float) -> StateSpace:
        """Fine enough for inputs that are `dt` apart, and for sources that vary over the distance `detail`."""

    def replace(self, **arguments: Any) -> Self:
        """The same plant with other arguments. `parameters` need name only those that change."""
        parameters = self.parameters | dict(arguments.pop("parameters", {}))
        return type(self)(**self._arguments | arguments | {"parameters": parameters})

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

    def require_conditions(self) -> Conditions:
        if self.conditions is None:
            raise ValueError(
                "The plant has no `conditions`, so nothing says what to draw. Add them, or write them from a log with "
                "`neural-mhe estimate ... --save-conditions FILE`."
            )
        return self.conditions

    def allows(self, parameters: Mapping[str, float]) -> bool:
        """Whether there is a plant with these values."""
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

    @abstractmethod
    def unit_kernels(self, decay: float) -> KernelGrid: ...

    @abstractmethod
    def unit_factors(self, horizon: float, points: int, samples: int, decay: float, terms: int | None) -> Factors:
        """The explicit MHE, fine enough for this window and for shorter ones at the same step."""

    def unit_weights(self, horizon: float, points: int, samples: int, decay: float, terms: int | None) -> WindowWeights:
        return self.unit_factors(horizon, points, samples, decay, terms).weights(horizon, samples)

    @classmethod
    def solve_together(cls, plants: Sequence["Plant"], decay: float) -> None:
        """Get ahead with these plants' next `unit_kernels`, where that is cheaper side by side. No result changes."""

    @classmethod
    def check_decay(cls, decay: float) -> None:
        """Refuse a decay rate that this PDE's estimator does not take."""

    def check_feedback(self, horizon: float, on_start: Array) -> None:
        """Warn if an explicit MHE with this scaled horizon would diverge when fed its own estimates."""

    @abstractmethod
    def unit_collocation(self, nodes: int) -> Collocation: ...

    @classmethod
    def sensor_slices(cls) -> dict[str, slice]:
        """Where each coefficient stands in `encoding()`."""
        return paper.sensor_slices(cls.dimensions)

    @classmethod
    def sensor_count(cls) -> int:
        return max(part.stop for part in cls.sensor_slices().values())

    def encoding(self) -> Array:
        """The scaled coefficients as one vector: a learned model's view of the plant.

        A function of x gives 65 uniform samples. `f` gives the triangle y ≤ x of a 33 × 33 grid, row by row.
        """
        self.require_backstepping()
        return paper.encoded(self.unit_coefficients, self.dimensions)

    def sensors(self) -> Array:
        """A second name for `encoding`."""
        return self.encoding()

    @classmethod
    def from_sensors(cls, sensors: Array) -> Self:
        """The unit plant that interpolates `sensors`."""
        sensors = finite_array("sensors", sensors)
        if sensors.shape != (cls.sensor_count(),):
            raise ValueError(f"sensors of a {cls.kind} plant have shape ({cls.sensor_count()},), got {sensors.shape}.")
        return cls(**paper.decoded(sensors, cls.dimensions))

    def growth_rate(self) -> float:
        """The largest real part of the open-loop eigenvalues, per unit of the user's time. Positive is unstable."""
        self.require_matrix("growth_rate")
        if self.beyond_backstepping:
            return self.state_space(self.time_scale, self.length / 10).growth_rate()
        model = self.unit_collocation(33)
        eigenvalues = np.linalg.eigvals(model.generator[np.ix_(model.free, model.free)])
        return float(eigenvalues.real.max()) / self.time_scale


def require_plant(plant: object) -> Plant:
    """The argument itself; anything but a plant raises ValueError."""
    if not isinstance(plant, Plant):
        raise ValueError(
            f"plant must be a ParabolicPlant or a HyperbolicPlant, or a CoupledPlant; got {type(plant).__name__}."
        )
    return plant
