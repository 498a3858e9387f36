"""How much of each study a report runs."""

from dataclasses import dataclass

from ..common import checks


@dataclass(frozen=True)
class EvaluationSettings:
    """The counts are of test plants. `noise` is the standard deviation on Y in noisy records, over the RMS of Y.

    `disturbance` is the q of `OptimalMHE` in the baselines' disturbed records, whose undisturbed RMS size is 1.
    `particles` is the size of a particle filter in a plant file's report; it is slow, so by default there is none.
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

    def __post_init__(self) -> None:
        for name in ("rollout_plants", "baseline_plants", "grid_plants", "truth_plants"):
            checks.count(name, getattr(self, name), most=2000)
        for name in ("rollout_horizons", "baseline_horizons"):
            checks.count(name, getattr(self, name), 2, 2000)
        checks.positive("noise", self.noise)
        checks.positive("disturbance", self.disturbance)
        checks.count("seed", self.seed, 0)
        if checks.count("particles", self.particles, 0, 100_000) == 1:
            raise ValueError("particles must be 0, for none, or at least 2; try 2000.")
