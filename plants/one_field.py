"""What the plants with one field have beyond any plant: a state-space form, and the paper's backstepping."""

import warnings
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, Self, cast

import numpy as np

from ..common import Array, finite_array
from ..numerics import Collocation, Profile, Surface, uniform
from ..numerics.backstepping import AccuracyWarning, Factors, KernelGrid, WindowWeights
from ..numerics.shapes import smooth_cuts
from . import paper
from .discrete.state_space import StateSpace
from .parts.arguments import OUTPUT, Reading, Term
from .parts.features import MOST_CUTS, Feature
from .parts.fields import Field, System
from .parts.integrals import Moment
from .parts.starts import first_values
from .plant import Plant, require_plant

NARROW = 1 / 32  # of the length


class OneFieldPlant(Plant):
    """The methods whose names start with `unit_` work on the paper's plant, scaled to unit length and unit diffusivity
    or speed.
    """

    dimensions: ClassVar[dict[str, int]]  # each coefficient's number of arguments
    output_scale: float  # scaled Y = output_scale * Y
    unit_coefficients: dict[str, Profile | Surface]

    def _difference_from_paper(self, own: Mapping[str, Any]) -> str | None:
        differences = {
            **own,
            "a sensor's offset": any(not term.expression.equals(0) for term in self.offsets),
            "an unknown": self.unknown,
            "bounds": self.has_bounds,
            "further inputs": len(self.inputs) > 1 and not any(own.values()),
        }
        listed = ", ".join(what for what, differs in differences.items() if differs)
        return self.beyond_matrix or listed or self.outputs.beyond_profile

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

    @abstractmethod
    def _features_of_paper(self) -> list[Feature]:
        """The sharp parts of the paper's coefficients."""

    @cached_property
    def is_sharp(self) -> bool:
        """Whether one of the paper's coefficients has a jump or a narrow peak, which no one polynomial can fit."""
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

    def output_rows(self, space: StateSpace) -> Array:
        """The rows of `space` that give the measurements, with their offsets."""
        rows = space.read(self.measurements.values())
        for row, offset in zip(rows, self.offsets, strict=True):
            row[len(space.x) :] += self.linear.weights(offset, np.zeros(1))[1][0]
        return rows

    def reading_rows(self, space: StateSpace, readings: Sequence[Reading]) -> Array:
        """The row of `space` for each of `readings`. Those must end with all the plant's outputs, or with none."""
        rows = space.read(each for each in readings if not each.quantity.startswith(OUTPUT))
        if len(rows) == len(readings):
            return rows
        outputs = self.outputs
        of_outputs = outputs.matrix(outputs.variable_rows(space.read, space.edges), rows.shape[1])
        for row, name in zip(of_outputs, outputs, strict=True):
            row[len(space.x) :] += self.linear.weights(outputs.linear[name].rest, np.zeros(1))[1][0]
        return np.vstack([rows, of_outputs])

    def held_space(self, dt: float) -> StateSpace:
        """A form that is as accurate as `simulate` under inputs that are held for `dt`."""
        return self.jump_space(dt) or self.state_space(dt / 2, self.length / 20)

    def jump_space(self, dt: float) -> StateSpace | None:
        """A form that keeps the jumps of inputs held for `dt`, if `state_space` would blur them."""
        return None

    @abstractmethod
    def state_space(self, dt: float, detail: float) -> StateSpace:
        """Fine enough for inputs that are `dt` apart, and for sources that vary over the distance `detail`."""

    @abstractmethod
    def unit_kernels(self, decay: float) -> KernelGrid: ...

    @abstractmethod
    def unit_factors(self, horizon: float, points: int, samples: int, decay: float, terms: int | None) -> Factors:
        """The explicit MHE, fine enough for this window and for shorter ones at the same step."""

    @abstractmethod
    def extended_factors(self, factors: Factors, hold: float | None, at: Array, moments: Sequence[Moment]) -> Factors:
        """The same explicit MHE, with a further row for each of the positions `at`, and then for each moment.

        `hold` is the time for which the input is held, or None if it is smooth.
        """

    def unit_weights(self, horizon: float, points: int, samples: int, decay: float, terms: int | None) -> WindowWeights:
        return self.unit_factors(horizon, points, samples, decay, terms).weights(horizon, samples)

    @classmethod
    def solve_together(cls, plants: Sequence[Plant], decay: float) -> None:
        """Solve these plants' `unit_kernels` ahead of time, where a batch is cheaper. No result changes."""

    @classmethod
    def check_decay(cls, decay: float) -> None:
        """Refuse a decay rate that this PDE's estimator does not take."""

    def check_feedback(self, horizon: float, on_start: Array) -> None:
        """Warn if an explicit MHE with this scaled horizon would diverge when fed its own estimates."""

    @abstractmethod
    def unit_collocation(self, nodes: int) -> Collocation: ...

    @classmethod
    def sensor_slices(cls) -> dict[str, slice]:
        """The slice of `encoding()` that each coefficient takes."""
        return paper.sensor_slices(cls.dimensions)

    @classmethod
    def sensor_count(cls) -> int:
        return max(part.stop for part in cls.sensor_slices().values())

    def encoding(self) -> Array:
        """The coefficients as one vector, which is how a model of the paper's plants sees the plant.

        A plant that is not of the paper's form raises ValueError. The coefficients are those of the same plant rescaled
        to unit length, and to unit diffusivity or speed. A function of x gives 65 uniform samples. A hyperbolic plant's
        `f` gives the triangle y ≤ x of a 33 × 33 grid, row by row.
        """
        self.require_backstepping()
        return paper.encoded(self.unit_coefficients, self.dimensions)

    def sensors(self) -> Array:
        """The same as `encoding`. The DeepONet literature calls the samples of an input function "sensors"."""
        return self.encoding()

    @classmethod
    def from_sensors(cls, sensors: Array) -> Self:
        """The plant of unit length, and unit diffusivity or speed, whose `encoding` is `sensors`."""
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

    @cached_property
    def system(self) -> System:
        field = Field("u", self.bounds, self.start, self.set_ends(), tuple(self.set_ends()))
        return System(self.resolver, self.inputs, (field,), (), self.offsets, self.outputs)


def as_linear(plant: Plant) -> OneFieldPlant:
    """The argument itself, if it has a state-space form."""
    plant.require_matrix("A state-space form")
    return cast(OneFieldPlant, plant)


def as_paper_plant(plant: object) -> OneFieldPlant:
    """The argument itself, if backstepping covers it."""
    require_plant(plant).require_backstepping()
    return cast(OneFieldPlant, plant)
