"""Everything that decides a dataset's contents, apart from its plant families."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ..common import Array, checks
from ..estimators.held_inputs import SMOOTH, is_held
from ..numerics import uniform
from ..plants import Plant, plant_class
from ..plants.files.documents import build_plant, records_version

SPLITS = ("train", "validation", "test", "outside")
FIELDS = ("plant", "growth", "matrix", "start", "Y", "U", "label", "state", "true_start", "noise")
MAX_SHARD_BYTES = 2**30


class Sharded:
    """Splits of plants, stored `shard_plants` to a file."""

    fields: ClassVar[tuple[str, ...]]

    def _check_sizes(self: Any, plant_bytes: int) -> None:
        checks.count("seed", self.seed, 0)
        for name in (*SPLITS, "windows", "shard_plants"):
            checks.count(name, getattr(self, name), most=10_000_000)
        if (size := self.shard_plants * plant_bytes) > MAX_SHARD_BYTES:
            raise ValueError(f"A shard would take {size / 2**30:.1f} GiB, past the limit of 1; lower shard_plants.")

    def shard_count(self: Any, split: str) -> int:
        return -(-getattr(self, split) // self.shard_plants)

    def shard_plant_numbers(self: Any, split: str, shard: int) -> range:
        return range(getattr(self, split))[shard * self.shard_plants : (shard + 1) * self.shard_plants]


@dataclass(frozen=True)
class DataSettings(Sharded):
    """The settings of a dataset of the paper's plants.

    Args:
        kind, horizon, decay, points, samples: as for a `Problem`.
        train, validation, test, outside: the number of plants in each split.
        windows: the number of windows for each plant.
        noise: the largest standard deviation of the noise on Y, as a share of the RMS of Y.
        shard_plants: the number of plants in one file of the dataset, which is called a shard.
        inputs: "smooth" or "held", as for `ExactMHE`.
    """

    fields: ClassVar[tuple[str, ...]] = FIELDS

    kind: str
    horizon: float
    decay: float = 0.0
    points: int = 65
    samples: int = 101
    train: int = 3000
    validation: int = 128
    test: int = 256
    outside: int = 64
    windows: int = 32
    noise: float = 1.0
    shard_plants: int = 64
    seed: int = 0
    inputs: str = SMOOTH

    def __post_init__(self) -> None:
        plant_class(self.kind)
        is_held(self.inputs)
        checks.positive("horizon", self.horizon)
        checks.non_negative("decay", self.decay)
        checks.non_negative("noise", self.noise)
        checks.grid(self.points, self.samples)
        windows = checks.count("windows", self.windows)
        self._check_sizes(4 * (self.points + windows) * (4 * self.points + 2 * self.samples))

    @property
    def held(self) -> bool:
        return is_held(self.inputs)

    @property
    def between(self) -> str:
        """How `OptimalMHE` should join these data's input samples: "linear" or "held"."""
        return "held" if self.held else "linear"

    @property
    def format_version(self) -> int:
        return 5 if self.held else 1

    def grids(self) -> dict[str, Array]:
        return {"x": uniform(self.points), "t": self.horizon * uniform(self.samples)}


@dataclass(frozen=True)
class RecordSettings(Sharded):
    """The settings of a dataset that is simulated from one plant file, under its `conditions`.

    Args:
        plant: the plant's `description()`.
        points, nodes: the size of a stored profile, and of the grid on which a nonlinear plant is simulated.
        train, validation, test, outside: the number of simulated plants in each split. Outside plants lie beyond the
            ranges of the conditions.
        windows: the length of each plant's one record, in horizons.
        shard_plants: the number of plants in one file of the dataset.
    """

    fields: ClassVar[tuple[str, ...]] = ("plant", "t", "Y", "U", "clean", "state", "unknown", "failed")

    plant: dict[str, Any] = field(default_factory=dict)
    points: int = 33
    nodes: int = 33
    train: int = 5120
    validation: int = 256
    test: int = 1000
    outside: int = 64
    windows: int = 8
    shard_plants: int = 256
    seed: int = 0

    def __post_init__(self) -> None:
        checks.count("points", self.points, 3, checks.MAX_POINTS)
        checks.count("nodes", self.nodes, 5, 513)
        checks.count("windows", self.windows, 3)
        if not self.plant:  # the command line checks the rest before it reads the plant
            return
        # Outputs do not affect what is learned, so they may change without new data.
        object.__setattr__(self, "plant", {key: value for key, value in self.plant.items() if key != "outputs"})
        plant = self.family()
        if not plant.has_equation:
            raise ValueError("A recorded plant has no equation to simulate; list its `recordings`, and generate those.")
        for name in plant.unknown:
            if name not in plant.require_conditions().parameters:
                raise ValueError(
                    f"conditions: parameters lacks a range for the unknown {name}; give it as [low, high]."
                )
        states = plant.state_groups(self.points)[-1].stop
        self._check_sizes(8 * self.samples * (states + 2 * len(plant.measurements) + len(plant.inputs)))

    def family(self) -> Plant:
        return build_plant(self.plant)

    @property
    def format_version(self) -> int:
        return records_version(self.plant)

    @property
    def samples(self) -> int:
        """The number of samples in a record."""
        return self.windows * (self.family().require_conditions().samples - 1) + 1

    def grids(self) -> dict[str, Array]:
        return {"x": np.linspace(0, 1, self.points)}


@dataclass(frozen=True)
class RecordingSettings:
    """Of a plant's recordings. `train`, `validation` and `test` count them, and each is one shard.

    Attributes:
        plant: the description of the plant without its equation, and with the `conditions` that the recordings show.
        equation: that of the plant itself, if it has one.
        positions: all those at which any recording holds the state.
        known_samples: by split, the samples at which any of the state is known.
        digest: of all their values.
    """

    format_version: ClassVar[int] = 4
    fields: ClassVar[tuple[str, ...]] = ("t", "Y", "U", "clean", "state", "noise")

    plant: dict[str, Any]
    equation: dict[str, Any] | None
    positions: list[float]
    points: int
    train: int
    validation: int
    test: int
    known_samples: dict[str, int]
    noise: dict[str, float]
    digest: str
    seed: int

    def family(self) -> Plant:
        return build_plant(self.plant)

    def shard_count(self, split: str) -> int:
        return getattr(self, split, 0)

    def grids(self) -> dict[str, Array]:
        return {"x": np.array(self.positions)}


Settings = DataSettings | RecordSettings | RecordingSettings


def settings_of(values: dict[str, Any]) -> Any:
    if "digest" in values:
        return RecordingSettings(**values)
    return RecordSettings(**values) if "plant" in values else DataSettings(**values)
