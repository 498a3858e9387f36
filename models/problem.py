"""What a learned model is trained for."""

from dataclasses import asdict, dataclass
from typing import Any

from ..common import checks
from ..plants import plant_class
from ..plants.one_field import OneFieldPlant


@dataclass(frozen=True)
class Problem:
    """What a model of the paper's plants is built for: the PDE class, the horizon, the grids and the kind of input.

    `horizon` and `decay` are in scaled time, whose unit is length²/diffusivity or length/speed. `held` says whether the
    input is a zero-order hold.
    """

    kind: str
    horizon: float
    points: int = 65
    samples: int = 101
    decay: float = 0.0
    held: bool = False

    def __post_init__(self) -> None:
        plant_class(self.kind)
        checks.positive("horizon", self.horizon)
        checks.grid(self.points, self.samples)

    @property
    def plant_class(self) -> type[OneFieldPlant]:
        return plant_class(self.kind)

    @property
    def inputs(self) -> int:
        """The number of values in a window: points + 2 × samples."""
        return self.points + 2 * self.samples


@dataclass(frozen=True)
class RecordProblem:
    """What a model of a plant file is built for.

    `plant` is the `description()` of a plant with `conditions`, and `points` the size of a profile.
    """

    plant: dict[str, Any]
    points: int = 33


@dataclass(frozen=True, kw_only=True)
class RecordingProblem(RecordProblem):
    """A plant's recordings: the positions at which they hold its state, and by split the samples at which they do."""

    positions: list[float]
    known_samples: dict[str, int]


def described(problem: Problem | RecordProblem) -> dict[str, Any]:
    """As a file holds it. One that is not `held` leaves that key out, as version 1 did."""
    return {key: value for key, value in asdict(problem).items() if (key, value) != ("held", False)}
