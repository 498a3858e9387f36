"""The simulation of Bhan, Shi, Karafyllis, Krstic and Rawlings, with the corrected formula.

Two departures from the paper: the plant is simulated by collocation, because forward Euler is unstable at its dt and
dx; and its Normal(0, 500) is read as a standard deviation, which is the harder reading.
"""

import argparse
from pathlib import Path

import numpy as np
from plotting import estimation_figure, l2_error
from scipy.interpolate import CubicSpline

from neural_mhe.estimators import ExactMHE
from neural_mhe.models import load
from neural_mhe.plants import ParabolicPlant, simulate

HORIZON = 0.1
NOISE = 500.0
FIRST_GUESS = 20.0
SIMULATION_STEP = 1e-4
SHOWN_STEP = 2e-3


def control(t: np.ndarray) -> np.ndarray:
    return 10 * np.cos(2 * np.pi * t) + 7 * np.sin(16 * t)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("paper_simulation.png"))
    parser.add_argument("--duration", type=float, default=2.0)
    parser.add_argument("--dt", type=float, default=1e-6, help="between samples; it must divide 0.002")
    flags = parser.parse_args()
    if not np.isclose(SHOWN_STEP / flags.dt, round(SHOWN_STEP / flags.dt)) or flags.duration < 2 * HORIZON:
        parser.error("--dt must divide 0.002, and --duration must be at least 0.2")

    plant = ParabolicPlant(lambda x: 21 * np.cos(5 * np.arccos(x)))
    steps = round(flags.duration / SIMULATION_STEP)
    truth = simulate(plant, 10.0, control(SIMULATION_STEP * np.arange(steps + 1)), SIMULATION_STEP)
    t = flags.dt * np.arange(round(flags.duration / flags.dt) + 1)
    # u0 breaks u(0) = 0, so the discrete plant's Y at time 0 means nothing: extrapolate it.
    Y = CubicSpline(truth.t[1:], truth.Y[1:])(t) + NOISE * np.random.default_rng(0).normal(size=len(t))

    samples = round(HORIZON / flags.dt) + 1
    shown = slice(None, None, round(SHOWN_STEP / SIMULATION_STEP))
    builders = {
        "exact MHE, 4 terms": lambda: ExactMHE(plant, HORIZON, samples=samples, terms=4),
        "exact MHE, converged": lambda: ExactMHE(plant, HORIZON, samples=samples),
        "shipped model": lambda: load("parabolic").for_plant(plant, samples=samples),
    }
    start = np.full(len(truth.x), FIRST_GUESS)
    every = round(SHOWN_STEP / flags.dt)
    estimates = {name: build().run(start, Y, control(t), every=every) for name, build in builders.items()}

    times = truth.t[shown]
    state = truth.state[shown]
    late = times >= flags.duration / 2
    print(f"state: mean L2 norm {l2_error(state, 0)[late].mean():.3g} over the second half")
    for name, estimate in estimates.items():
        print(f"{name}: mean L2 error {l2_error(estimate, state)[late].mean():.3g}")
    estimation_figure(times, state, estimates, HORIZON).savefig(flags.out, dpi=100)
    print(f"Wrote {flags.out}")


if __name__ == "__main__":
    main()
