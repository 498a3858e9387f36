"""The exact MHE's worst error against simulated plants, from the true start: python benchmarks/accuracy.py"""

import numpy as np

from neural_mhe.data_gen import SmoothFamily
from neural_mhe.data_gen.paper.signals import observe
from neural_mhe.estimators import ExactMHE
from neural_mhe.evaluate.measures import relative_l2
from neural_mhe.evaluate.table import Table
from neural_mhe.numerics import frequency_response
from neural_mhe.plants import Plant, plant_class

FREQUENCIES = np.array([1.0, 5.0, 15.0, 25.0])
CASES = [("parabolic", 25, 0.1), ("parabolic", 50, 0.1), *(("hyperbolic", 5, horizon) for horizon in (1.0, 0.37))]


def worst_error(plant: Plant, horizon: float) -> float:
    """Over pure tones, each in two phases."""
    mhe = ExactMHE(plant, horizon)
    model = plant.unit_collocation(97)
    t = mhe.dt * np.arange(mhe.samples)
    nodal = np.exp(1j * np.outer(t, FREQUENCIES))[..., None] * frequency_response(model, FREQUENCIES)
    state, Y, U = observe(model, np.concatenate([nodal.real, nodal.imag], axis=1), mhe.points)
    return float(relative_l2(mhe(state[:, 0], Y, U), state[:, -1]).max())


def main() -> None:
    rng = np.random.default_rng(0)
    rows = []
    for kind, bound, horizon in CASES:
        cls = plant_class(kind)
        family = SmoothFamily(kind, bound, least=1)
        plants = [cls(**dict.fromkeys(cls.dimensions, value)) for value in (bound, -bound)]
        errors = [worst_error(plant, horizon) for plant in (*plants, *(family.draw(rng) for _ in range(100)))]
        rows.append([kind, bound, f"{horizon:g}", float(np.median(errors)), max(errors)])
    print(Table(["plants", "bound", "horizon", "median", "worst"], rows).text())


if __name__ == "__main__":
    main()
