"""The README's picture: what one window of a moving-horizon estimator takes, and what it gives."""

import argparse

import numpy as np
from matplotlib.figure import Figure

from neural_mhe.estimators import OptimalMHE
from neural_mhe.plants import ParabolicPlant, simulate

ROD = ParabolicPlant(left={"flux": 0}, right={"value": "U"}, measurements={"Y": {"value": 0.3}})
HORIZON = 0.15
SAMPLES = 31


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", default="one_window.png")
    mhe = OptimalMHE(ROD, HORIZON, samples=SAMPLES, noise=0.03, doubt=1.0)
    U = np.sin(30 * mhe.dt * np.arange(SAMPLES))
    truth = simulate(ROD, lambda x: np.cos(np.pi * x / 2) + 0.3 * np.cos(3 * np.pi * x / 2), U, mhe.dt)
    Y = truth.Y + np.random.default_rng(0).normal(0, 0.03, SAMPLES)
    start = 0.3 * (1 - mhe.x)
    estimate = mhe(start, Y, U)
    print(f"the window: leaves a largest error of {np.abs(estimate - truth.state[-1]).max():.3f}")

    figure = Figure(figsize=(10, 2.7), layout="constrained")
    before, window, after = figure.subplots(1, 3, sharey=True, width_ratios=[2, 3, 2])
    for axes, state, guess, title in (
        (before, truth.state[0], start, "the start, û(t − T)"),
        (after, truth.state[-1], estimate, "→   the estimate, û(t)"),
    ):
        axes.plot(mhe.x, state, color="silver", linewidth=5, label="the true state")
        axes.plot(mhe.x, guess, color="C3", label="û")
        axes.set(title=title, xlabel="x")
    window.plot(truth.t, Y, ".", label="Y, a sensor at x = 0.3")
    window.plot(truth.t, U, color="C2", label="U, the value set at x = 1")
    window.set(title="+   the window's signals", xlabel="time", xticks=[0, HORIZON], xticklabels=["t − T", "t"])
    for axes in (before, window):
        axes.legend(loc="lower left", frameon=False)
    figure.savefig(parser.parse_args().out, dpi=100)


if __name__ == "__main__":
    main()
