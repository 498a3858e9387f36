"""Stabilise an unstable plant of each PDE from Y alone, with a digital controller that holds its command.

The backstepping feedback U = ∫ gain(x) û(x) dx is an output of the plant, so the estimator integrates it itself.
"""

import argparse
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy.linalg import expm, solve_triangular, toeplitz

from neural_mhe.estimators import Estimator, ExactMHE, solve_kernels
from neural_mhe.models import load
from neural_mhe.plants import HyperbolicPlant, ParabolicPlant, Plant

CELLS = 128  # of the simulated rod
MOVES = 4  # of the simulated channel's cells, in a step
HUGE = 1e6  # a norm at which a loop has failed
Step = Callable[[np.ndarray, float], tuple[np.ndarray, float]]  # from the state and a command, to the next and its Y


class Loop(NamedTuple):
    plant: Plant  # as the controller knows it
    window: dict  # the estimator's arguments
    step: Step  # of the true plant
    start: np.ndarray
    duration: float


def with_feedback(plant: Plant, x: np.ndarray, gain: np.ndarray) -> Plant:
    table = {"x": x.tolist(), "values": gain.tolist()}
    return plant.replace(define={"gain": table}, outputs={"command": "integral(gain*u)"})


def parabolic_loop(mismatch: float, decay: float) -> Loop:
    """The true plant is a finite-difference rod. With D = 1, the controller's gain is the observer's."""
    plant = ParabolicPlant("14 + 4*cos(3*x)")
    kernels = solve_kernels(plant, 257)
    x = np.linspace(0, 1, CELLS + 1)
    inner = np.arange(1, CELLS)
    generator = np.zeros((CELLS + 1, CELLS + 1))
    generator[inner, inner] = mismatch * (14 + 4 * np.cos(3 * x[inner])) - 2 * CELLS**2
    generator[inner, inner - 1] = generator[inner, inner + 1] = CELLS**2
    transition = expm(1e-3 * generator)

    def step(u: np.ndarray, command: float) -> tuple[np.ndarray, float]:
        u = transition @ np.append(u[:-1], command)
        return u, (11 * u[-1] - 18 * u[-2] + 9 * u[-3] - 2 * u[-4]) * CELLS / 6

    window = {"horizon": 0.1, "samples": 101, "decay": decay}
    return Loop(with_feedback(plant, kernels.x, kernels.gain), window, step, np.sin(np.pi * x), 2.0)


def hyperbolic_loop(mismatch: float) -> Loop:
    """The true plant is a line of cells that move. The gain is κ(1 - x), with κ(s) = ∫_0^s κ(s - y) g(y) dy - g(s)."""
    plant = HyperbolicPlant("5*cos(7.35*acos(x))")
    cells = 400 * MOVES
    x = np.linspace(0, 1, cells + 1)
    g = 5 * np.cos(7.35 * np.arccos(x))
    convolution = np.tril(toeplitz(g)) / cells
    convolution[:, 0] /= 2
    convolution[np.diag_indices(cells + 1)] = np.append(0, np.full(cells, g[0] / cells / 2))
    kernel = solve_triangular(np.eye(cells + 1) - convolution, -g, lower=True)
    source = mismatch * g[1:] / cells * np.append(np.ones(cells - 1), 0.5)

    def step(u: np.ndarray, command: float) -> tuple[np.ndarray, float]:
        outlet = 0.0
        for _ in range(MOVES):
            outlet = u[0] * (1 + mismatch * g[0] / cells / 2)
            u = np.append(u[1:], command) + source * outlet
        return u, outlet

    known = with_feedback(plant, x[::MOVES], kernel[::-MOVES])
    return Loop(known, {"horizon": 1.0, "samples": 401}, step, np.sin(np.pi * x[1:]), 10.0)


def norms(loop: Loop, estimator: Estimator, is_closed: bool) -> Iterator[float]:
    """The RMS of the true plant's state, at each sample."""
    stream = estimator.stream(np.zeros(estimator.points))
    u = loop.start
    y = command = 0.0
    for _ in range(round(loop.duration / estimator.dt) + 1):
        yield (norm := float(np.sqrt(np.mean(u**2))))
        if norm > HUGE:
            return
        stream.step(y, command)  # the reading, and the command that stood until it was taken
        command = stream.outputs["command"] if is_closed else 0.0
        u, y = loop.step(u, command)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("output_feedback.png"))
    parser.add_argument("--mismatch", type=float, default=1.0, help="the true λ or g over the controller's")
    parser.add_argument("--decay", type=float, default=0.0, help="of the parabolic MHE")
    flags = parser.parse_args()

    figure = Figure(figsize=(10, 3.4), layout="constrained")
    loops = parabolic_loop(flags.mismatch, flags.decay), hyperbolic_loop(flags.mismatch)
    for axes, loop in zip(figure.subplots(1, 2, sharey=True), loops, strict=True):
        kind = loop.plant.kind
        exact = ExactMHE(loop.plant, **loop.window, inputs="held")
        estimators = {
            "open loop": exact,
            "exact MHE": exact,
            "flex": load(f"{kind}-flex").for_plant(loop.plant, **loop.window, inputs="held"),
            "exact MHE for smooth inputs": ExactMHE(loop.plant, **loop.window),
        }
        for (name, estimator), style in zip(estimators.items(), ("-", "-", "--", ":"), strict=True):
            found = np.fromiter(norms(loop, estimator, is_closed=name != "open loop"), float)
            axes.semilogy(exact.dt * np.arange(len(found)), found, style, label=name)
            print(f"{kind}, {name}: norm from {found[0]:.3g} to {found[-1]:.3g}")
        axes.set(title=kind, xlabel="t", ylim=(1e-10, HUGE))
    figure.axes[0].set_ylabel("RMS of the state")
    figure.axes[0].legend(loc="lower left")
    figure.savefig(flags.out, dpi=100)
    print(f"Wrote {flags.out}")


if __name__ == "__main__":
    main()
