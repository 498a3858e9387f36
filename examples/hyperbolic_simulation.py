"""The hyperbolic counterpart of the paper's simulation: a wrong first guess, and noise on Y = u(0)."""

import argparse
from pathlib import Path

import numpy as np
from plotting import estimation_figure, l2_error

from neural_mhe.estimators import ExactMHE
from neural_mhe.models import load
from neural_mhe.plants import HyperbolicPlant, simulate

DT = 1e-3
NOISE = 1.0
FIRST_GUESS = 20.0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("hyperbolic_simulation.png"))
    parser.add_argument("--duration", type=float, default=5.0)
    flags = parser.parse_args()

    plant = HyperbolicPlant(lambda x: 5 * np.cos(3 * np.arccos(x)), lambda x, y: 4 * np.cos(2 * x) * np.cos(3 * y + 1))
    t = DT * np.arange(round(flags.duration / DT) + 1)
    U = 10 * np.cos(2 * np.pi * t) + 7 * np.sin(16 * t)
    truth = simulate(plant, 10.0, U, DT, nodes=129)
    Y = truth.Y + NOISE * np.random.default_rng(0).normal(size=len(t))

    estimators = {
        "exact MHE, T = 1": ExactMHE(plant, 1.0, samples=1001),
        "exact MHE, T = 0.25": ExactMHE(plant, 0.25, samples=251),
        "shipped model": load("hyperbolic").for_plant(plant, samples=1001),
    }
    estimates = {name: each.run(np.full(each.points, FIRST_GUESS), Y, U) for name, each in estimators.items()}
    late = t >= flags.duration / 2
    print(f"state: mean L2 norm {l2_error(truth.state, 0)[late].mean():.3g} over the second half")
    for name, estimate in estimates.items():
        print(f"{name}: mean L2 error {l2_error(estimate, truth.state)[late].mean():.3g}")
    estimation_figure(t, truth.state, estimates, 1.0).savefig(flags.out, dpi=100)
    print(f"Wrote {flags.out}")


if __name__ == "__main__":
    main()
