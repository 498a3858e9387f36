"""Stabilise an unstable reaction-diffusion plant from Y alone: backstepping feedback on a streamed estimate."""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from plotting import l2_error
from scipy.linalg import expm

from neural_mhe.estimators import Estimator, ExactMHE, OptimalMHE, solve_kernels
from neural_mhe.models import load
from neural_mhe.plants import ParabolicPlant

CELLS = 128
DT = 1e-3
# Backstepping takes U to be smooth between samples, so it needs an actuator that lags. The optimal MHE needs none.
ACTUATOR_LAG = 15 * DT


def reaction(x: np.ndarray) -> np.ndarray:
    return 14 + 4 * np.cos(3 * x)


def closed_loop(control: Callable[[float, float], float], lag: float, steps: int) -> np.ndarray:
    """The plant's L2 norm over time, by finite differences. U jumps to each command, or follows it with a `lag`."""
    x = np.linspace(0, 1, CELLS + 1)
    inner = np.arange(1, CELLS)
    generator = np.zeros((CELLS + 2, CELLS + 2))  # the nodes, then the rate of U
    generator[inner, inner] = reaction(x[inner]) - 2 * CELLS**2
    generator[inner, inner - 1] = generator[inner, inner + 1] = CELLS**2
    generator[CELLS, CELLS + 1] = 1
    transition = expm(DT * generator)[:-1]
    u = np.sin(np.pi * x)
    norms = []
    for _ in range(steps):
        norms.append(l2_error(u, 0))
        y = (1.5 * u[-1] - 2 * u[-2] + 0.5 * u[-3]) * CELLS
        command = control(y, u[-1])
        u = transition @ (np.append(u, (command - u[-1]) / lag) if lag else np.append(u[:-1], [command, 0]))
    return np.array(norms)


def backstepping(plant: ParabolicPlant, estimator: Estimator) -> Callable[[float, float], float]:
    """U = ∫ k(1, y) û(y) dy. The controller's kernel is the observer's."""
    gain = solve_kernels(plant, estimator.points).gain
    stream = estimator.stream(np.zeros(estimator.points))
    return lambda y, u: float(np.trapezoid(gain * stream.step(y, u), estimator.x))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("output_feedback.png"))
    parser.add_argument("--duration", type=float, default=2.0)
    flags = parser.parse_args()

    plant = ParabolicPlant(reaction)
    steps = round(flags.duration / DT) + 1
    controls = {
        "open loop": (lambda y, u: 0.0, 0.0),
        "through the optimal MHE": (backstepping(plant, OptimalMHE(plant, disturbance=0.1, inputs="held")), 0.0),
        "through the exact MHE": (backstepping(plant, ExactMHE(plant)), ACTUATOR_LAG),
        "through the shipped model": (backstepping(plant, load("parabolic").for_plant(plant)), ACTUATOR_LAG),
    }
    figure = Figure(figsize=(7, 3.2), layout="constrained")
    axes = figure.subplots()
    for (name, (control, lag)), style in zip(controls.items(), ("-", "-", "-", "--"), strict=True):
        norms = closed_loop(control, lag, steps)
        axes.semilogy(DT * np.arange(steps), norms, style, label=f"{name}, with a lag" if lag else name)
        print(f"{name}: L2 norm from {norms[0]:.3g} to {norms[-1]:.3g}")
    axes.set(xlabel="t", ylabel="L2 norm of the state")
    axes.legend()
    figure.savefig(flags.out, dpi=100)
    print(f"Wrote {flags.out}")


if __name__ == "__main__":
    main()
