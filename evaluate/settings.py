"""How much of each study a report runs."""

from dataclasses import dataclass

from ..common import checks, suggestion
from ..plants import Plant


@dataclass(frozen=True)
class EvaluationSettings:
    """The sizes of the report's studies.

    Args:
        truth_plants: the number of test plants on which all estimators are scored against the true state.
        rollout_plants, rollout_horizons: the number of test plants that get a rollout, and its length in horizons.
        baseline_plants, baseline_horizons: for the paper's baselines, the number of stable test plants, which is also
            that of unstable ones, and the length of their records in horizons.
        grid_plants: the number of test plants that are tried on other grids.
        noise: the standard deviation of the noise on Y in noisy records, as a share of the RMS of Y.
        disturbance: the q of `OptimalMHE` in the baselines' disturbed records. Without it, their state's RMS is 1.
        particles: for a plant file, the size of a particle filter. It is slow, so by default there is none.
        lost: for recordings, the sensors that are removed to test the loss of sensors; by default every third.
        rival_samples: for recordings, the most training samples to which the baselines are fitted.
    """

    rollout_plants: int = 16
    rollout_horizons: int = 200
    baseline_plants: int = 3
    baseline_horizons: int = 20
    grid_plants: int = 8
    noise: float = 0.1
    seed: int = 0
    truth_plants: int = 32
    disturbance: float = 0.3
    particles: int = 0
    lost: list[str] | None = None
    rival_samples: int = 40_000

    def __post_init__(self) -> None:
        for name in ("rollout_plants", "baseline_plants", "grid_plants", "truth_plants"):
            checks.count(name, getattr(self, name), most=2000)
        for name in ("rollout_horizons", "baseline_horizons"):
            checks.count(name, getattr(self, name), 2, 2000)
        checks.positive("noise", self.noise)
        checks.positive("disturbance", self.disturbance)
        checks.count("rival_samples", self.rival_samples, 100, 1_000_000)
        checks.count("seed", self.seed, 0)
        if checks.count("particles", self.particles, 0, 100_000) == 1:
            raise ValueError("particles must be 0, for none, or at least 2; try 2000.")

    def lost_sensors(self, plant: Plant) -> list[str]:
        by_position = sorted(plant.measurements, key=lambda name: (plant.measurements[name].position, name))
        for name in self.lost or ():
            if name not in by_position:
                raise ValueError(f"evaluation.lost: {name!r} is no measurement. {suggestion(name, by_position)}")
        return by_position[1::3] if self.lost is None else list(self.lost)
