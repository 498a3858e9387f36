"""What every plant offers to the estimators, the simulator and the learned models."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np

from ..common import Array, finite_array
from ..numerics import Collocation, Profile, Surface, unpack_triangle
from ..numerics.backstepping import Factors, KernelGrid, WindowWeights
from .arguments import Reading
from .state_space import StateSpace

# A learned model sees a coefficient through its values on these uniform grids: of x, or of the triangle y ≤ x.
SENSOR_POINTS = {1: 65, 2: 33}


class Plant(ABC):
    """A 1-D PDE with inputs and measurements; by default one of each, U and Y, at the boundary.

    Build a `ParabolicPlant` or a `HyperbolicPlant`. The methods whose names start with `unit_` serve the package
    itself: they work on the paper's plant, scaled to unit length and unit diffusivity or speed.

    Attributes:
        inputs: the names of its signals that are not constants.
        measurements: by name, what each reads and where.
        parameters: its named numbers.
        beyond_backstepping: what puts it beyond the paper's form, or None.
    """

    kind: ClassVar[str]
    dimensions: ClassVar[dict[str, int]]  # each coefficient's number of arguments
    unit_horizon: ClassVar[float]  # the default
    unit_shortest_horizon: ClassVar[float]  # below this, feeding estimates back begins to cost accuracy
    has_delay: ClassVar[bool] = False  # which gives a fit many minima

    length: float
    time_scale: float  # the user's time that one unit of scaled time stands for
    output_scale: float  # scaled Y = output_scale * Y
    unit_coefficients: dict[str, Profile | Surface]
    inputs: tuple[str, ...]
    measurements: dict[str, Reading]
    parameters: dict[str, float]
    beyond_backstepping: str | None = None
    assumes_left_end: bool = False  # whether u(0) = 0 is only the default
    _arguments: dict[str, Any]  # those that were given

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
            raise ValueError(
                "ExactMHE and the learned models cover the paper's plant, and this one has "
                f"{self.beyond_backstepping}. Use OptimalMHE (--model optimal)."
            )

    @abstractmethod
    def unit_kernels(self, decay: float) -> KernelGrid: ...

    @abstractmethod
    def unit_factors(self, horizon: float, points: int, samples: int, decay: float, terms: int | None) -> Factors:
        """The explicit MHE, fine enough for this window and for shorter ones at the same step."""

    def unit_weights(self, horizon: float, points: int, samples: int, decay: float, terms: int | None) -> WindowWeights:
        return self.unit_factors(horizon, points, samples, decay, terms).weights(horizon, samples)

    @classmethod  # noqa: B027
    def solve_together(cls, plants: Sequence["Plant"], decay: float) -> None:
        """Get ahead with these plants' next `unit_kernels`, where that is cheaper side by side. No result changes."""

    @classmethod  # noqa: B027
    def check_decay(cls, decay: float) -> None:
        """Refuse a decay rate that this PDE's estimator does not take."""

    def check_feedback(self, horizon: float, on_start: Array) -> None:  # noqa: B027
        """Warn if an explicit MHE with this scaled horizon would diverge when fed its own estimates."""

    @abstractmethod
    def unit_collocation(self, nodes: int) -> Collocation: ...

    @classmethod
    def sensor_slices(cls) -> dict[str, slice]:
        """Where each coefficient stands in `sensors()`."""
        slices, offset = {}, 0
        for name, dimension in cls.dimensions.items():
            size = SENSOR_POINTS[dimension]
            end = offset + (size if dimension == 1 else size * (size + 1) // 2)
            slices[name], offset = slice(offset, end), end
        return slices

    @classmethod
    def sensor_count(cls) -> int:
        return max(part.stop for part in cls.sensor_slices().values())

    def sensors(self) -> Array:
        """The scaled coefficients as one vector: a learned model's view of the plant.

        A function of x gives 65 uniform samples. `f` gives the triangle y ≤ x of a 33 × 33 grid, row by row.
        """
        self.require_backstepping()
        sizes = (SENSOR_POINTS[dimension] for dimension in self.dimensions.values())
        return np.concatenate([c.sampled(size) for c, size in zip(self.unit_coefficients.values(), sizes, strict=True)])

    @classmethod
    def from_sensors(cls, sensors: Array) -> Self:
        """The unit plant that interpolates `sensors`."""
        sensors = finite_array("sensors", sensors)
        if sensors.shape != (cls.sensor_count(),):
            raise ValueError(f"sensors of a {cls.kind} plant have shape ({cls.sensor_count()},), got {sensors.shape}.")
        return cls(
            **{
                name: sensors[part] if cls.dimensions[name] == 1 else unpack_triangle(sensors[part], SENSOR_POINTS[2])
                for name, part in cls.sensor_slices().items()
            }
        )

    def growth_rate(self) -> float:
        """The largest real part of the open-loop eigenvalues, per unit of the user's time. Positive is unstable."""
        if self.beyond_backstepping:
            generator = self.state_space(self.time_scale, self.length / 10).generator
            return float(np.linalg.eigvals(generator).real.max())
        model = self.unit_collocation(33)
        eigenvalues = np.linalg.eigvals(model.generator[np.ix_(model.free, model.free)])
        return float(eigenvalues.real.max()) / self.time_scale


def require_plant(plant: object) -> Plant:
    if not isinstance(plant, Plant):
        raise ValueError(f"plant must be a ParabolicPlant or a HyperbolicPlant, got {type(plant).__name__}.")
    return plant
