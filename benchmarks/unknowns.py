"""Unknowns on simulated records, with every level chosen from the log: python benchmarks/unknowns.py"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from neural_mhe.measured import estimate
from neural_mhe.plants import ParabolicPlant, simulate

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from inverse_problems import BED, OFFSET_BED, QUENCHED, SLAB, quench, seepage, triangular_flux


def rms(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def sensitivities(samples: int, inputs: str) -> np.ndarray:
    """The readings' response to each sample of the flux."""
    plant = ParabolicPlant(left={"flux": "q"}, right={"flux": 0}, measurements={"T": {"value": 1}})
    return np.column_stack([simulate(plant, 0, {"q": q}, 0.06, inputs=inputs).Y["T"] for q in np.eye(samples)])


def function_specification(readings: np.ndarray, held: np.ndarray, future: int) -> np.ndarray:
    """Beck's sequential method. Its fluxes belong to the middles of the steps, and are brought back to the samples."""
    flux = np.zeros(len(readings))
    for now in range(1, len(readings)):
        ahead = slice(now, now + future)
        response = held[ahead, now:].sum(axis=1)
        has_future = now + future <= len(readings)
        flux[now] = response @ (readings - held @ flux)[ahead] / (response @ response) if has_future else flux[now - 1]
    return (flux + np.append(flux[1:], flux[-1])) / 2


def tikhonov(readings: np.ndarray, joined: np.ndarray, weight: float) -> np.ndarray:
    differences = np.diff(np.eye(len(readings)), axis=0)
    return np.linalg.solve(joined.T @ joined + weight * differences.T @ differences, joined.T @ readings)


def triangle() -> None:
    records = [triangular_flux(seed) for seed in range(20)]
    for smooth in (False, True):
        found = [estimate(pd.DataFrame({"T": Y}, t), SLAB, smooth=smooth).unknown["q"] for t, Y, _ in records]
        print(f"triangle, smooth={smooth}: {np.mean([rms(q - records[0][2]) for q in found]):.4f}")
    held, joined = (sensitivities(len(records[0][0]), inputs) for inputs in ("held", "linear"))
    methods = {
        "function specification": [(function_specification, held, future) for future in range(2, 9)],
        "first-order Tikhonov": [(tikhonov, joined, weight) for weight in np.geomspace(1e-4, 1, 25)],
    }
    for name, settings in methods.items():
        errors = [np.mean([rms(method(Y, *rest) - q) for _, Y, q in records]) for method, *rest in settings]
        if np.argmin(errors) in (0, len(errors) - 1):
            raise SystemExit(f"The best setting of {name} lies at the edge of its range; widen that.")
        print(f"triangle, {name}, tuned on the answer: {min(errors):.4f}")


def streambed() -> None:
    log = pd.DataFrame(seepage(0))
    for smooth in (False, True):
        result = estimate(log, BED, time="t", smooth=smooth)
        print(f"seepage, smooth={smooth}: {rms(result.unknown['v'] - log.flow) / rms(log.flow):.1%} of its RMS")
    result = estimate(log.assign(A=log.A + 0.3), OFFSET_BED, time="t", smooth=True)
    share = rms(result.unknown["v"] - log.flow) / rms(log.flow)
    offset = result.unknown["b"][-1]
    std = result.unknown_std["b"][-1]
    print(f"with a sensor 0.3 K off: {share:.1%}; offset {offset:.3f} ± {std:.3f}")


def cylinder() -> None:
    log = pd.DataFrame(quench(0))
    for smooth in (False, True):
        result = estimate(log, QUENCHED, time="t", smooth=smooth)
        errors = result.unknown["h"] - log["true h"]
        held = np.mean(np.abs(errors) <= 1.96 * result.unknown_std["h"])
        print(f"exchange, 500 to 2,500, smooth={smooth}: RMS error {rms(errors):.0f}; the band held {held:.0%}")


if __name__ == "__main__":
    triangle()
    streambed()
    cylinder()
