"""Track an unstable plant's drifting λ(x) = a + b cos 3x, and its state, from Y and U alone, through flex."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from plotting import l2_error
from scipy.linalg import expm

from neural_mhe.measured import fit
from neural_mhe.models import load
from neural_mhe.plants import ParabolicPlant

CELLS = 64
DT = 1e-3
WINDOW = 1.0
EVERY = 0.25
X = np.linspace(0, 1, CELLS + 1)


def true_parameters(t: np.ndarray) -> np.ndarray:
    return np.array([13 + 2 * np.sin(0.4 * t), 6 - 0.3 * t])


def run_plant(t: np.ndarray) -> tuple[pd.DataFrame, np.ndarray]:
    """By finite differences. A controller that the estimator knows nothing of keeps it bounded, and excites it."""
    second = CELLS**2 * (np.eye(CELLS + 1, k=1) - 2 * np.eye(CELLS + 1) + np.eye(CELLS + 1, k=-1))
    generator = np.zeros((CELLS + 2, CELLS + 2))
    states = np.zeros((len(t), CELLS + 1))
    generator[CELLS, CELLS + 1] = 1  # the nodes, then the rate of U
    for step, (time, (a, b)) in enumerate(zip(t[:-1], true_parameters(t[:-1]).T, strict=True)):
        if step % 20 == 0:
            generator[1:CELLS, :-1] = (second + np.diag(a + b * np.cos(3 * X)))[1:-1]
            transition = expm(DT * generator)[:-1]
        u = states[step]
        wanted = np.sin(7 * time) + np.sin(19 * time) + np.sin(43 * time) - 6 * np.mean(u * np.sin(np.pi * X))
        states[step + 1] = transition @ np.append(u, (wanted - u[-1]) / (15 * DT))
    Y = states[:, -4:] @ [-1 / 3, 3 / 2, -3, 11 / 6] * CELLS
    Y += 0.02 * Y.std() * np.random.default_rng(0).normal(size=len(t))
    return pd.DataFrame({"Y": Y, "U": states[:, -1]}, pd.Index(t, name="t")), states


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("drifting_reaction.png"))
    parser.add_argument("--duration", type=float, default=10.0)
    flags = parser.parse_args()

    t = DT * np.arange(round(flags.duration / DT) + 1)
    model = load("parabolic-flex")
    log, states = run_plant(t)
    guess = ParabolicPlant("a + b*cos(3*x)", parameters={"a": 8, "b": 3})
    result = fit(log, guess, model=model, window=WINDOW, every=EVERY)

    # Each fit estimates the state from its window's end until the next fit is ready, so nothing looks ahead.
    estimates = np.zeros_like(states)
    done = 0
    for stretch in result.stretches:
        plant = guess.replace(parameters={name: found.value for name, found in stretch.parameters.items()})
        rows = log.iloc[done : stretch.last + round(EVERY / DT)]
        estimator = model.for_plant(plant)
        estimates[done : done + len(rows)] = estimator.run(estimates[done], rows.Y, rows.U, first_horizon="grow")
        done += len(rows) - 1
    fixed = model.for_plant(guess).run(0 * X, log.Y, log.U, first_horizon="grow")

    figure = Figure(figsize=(9, 5), layout="constrained")
    table = result.to_frame()
    top, bottom = figure.subplots(2, sharex=True)
    for index, name in enumerate("ab"):
        top.plot(t, true_parameters(t)[index], color="silver", lw=3)
        top.errorbar(table.index, table[name], 1.96 * table[f"std {name}"], fmt=".", label=f"{name}, fitted")
        worst = np.abs(table[name] - true_parameters(table.index.to_numpy())[index]).max()
        print(f"{name}: largest error {worst:.3g}")
    later = t >= WINDOW
    for name, found in {"state, tracked": estimates, "state, with the first guess": fixed}.items():
        errors = l2_error(found, states)[later] / l2_error(states, 0)[later].mean()
        bottom.semilogy(t[later], errors, lw=0.7, label=name)
        print(f"{name}: mean relative error {errors.mean():.3g}")
    top.set_ylabel("λ = a + b cos 3x (true in grey)")
    bottom.set(xlabel="t", ylabel="relative L2 error")
    for axes in (top, bottom):
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    figure.savefig(flags.out, dpi=100)
    print(f"Wrote {flags.out}")


if __name__ == "__main__":
    main()
