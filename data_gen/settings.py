"""Everything that decides a dataset's contents, apart from its plant families."""

from dataclasses import dataclass

from ..common import checks
from ..plants import plant_class

SPLITS = ("train", "validation", "test", "outside")
MAX_SHARD_BYTES = 2**30


@dataclass(frozen=True)
class DataSettings:
    """`train`, `validation`, `test` and `outside` count plants. `horizon` and `decay` are in scaled time."""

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

    def __post_init__(self) -> None:
        plant_class(self.kind)
        checks.positive("horizon", self.horizon)
        checks.non_negative("decay", self.decay)
        checks.non_negative("noise", self.noise)
        checks.grid(self.points, self.samples)
        checks.count("seed", self.seed, 0)
        for name in (*SPLITS, "windows", "shard_plants"):
            checks.count(name, getattr(self, name), most=10_000_000)
        size = 4 * self.shard_plants * (self.points + self.windows) * (4 * self.points + 2 * self.samples)
        if size > MAX_SHARD_BYTES:
            raise ValueError(f"A shard would take {size / 2**30:.1f} GiB, past the limit of 1; lower shard_plants.")

    def shard_count(self, split: str) -> int:
        return -(-getattr(self, split) // self.shard_plants)

    def shard_plant_numbers(self, split: str, shard: int) -> range:
        return range(getattr(self, split))[shard * self.shard_plants : (shard + 1) * self.shard_plants]
