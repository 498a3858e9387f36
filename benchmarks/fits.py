"""The accuracy, the time and the intervals of `fit` on simulated logs: python benchmarks/fits.py"""

import argparse
import time
from itertools import product
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

from neural_mhe.estimators import ExactMHE
from neural_mhe.evaluate.table import Table, duration
from neural_mhe.measured import Fit, fit
from neural_mhe.models import load
from neural_mhe.numerics import frequency_response
from neural_mhe.plants import HyperbolicPlant, ParabolicPlant, Plant

UNSTABLE = ParabolicPlant("a + b*cos(3*x)", parameters={"a": 14, "b": 6})
DUCT = HyperbolicPlant("a*cos(2*x)", 0.5, "v", parameters={"a": 2, "v": 1})
SIGNALS = {"parabolic": (1e-3, (3.0, 11.0, 25.0)), "hyperbolic": (1e-2, (1.0, 3.1, 7.3))}


def periodic_log(plant: Plant, rows: int, seed: int = 0, memory: float = 0.0) -> pd.DataFrame:
    """Three tones, with noise of 2% on Y, of which the share `memory` lasts from one sample to the next."""
    (dt, tones) = SIGNALS[plant.kind]
    model = plant.unit_collocation(65)
    profiles = frequency_response(model, np.array(tones))
    profiles /= np.abs(profiles).max(axis=1, keepdims=True)
    waves = np.exp(1j * dt * np.outer(np.arange(rows), tones))
    Y = (waves @ profiles @ model.output).real
    U = (waves @ profiles[:, -1]).real
    noise = lfilter([np.sqrt(1 - memory**2)], [1, -memory], np.random.default_rng(seed).normal(size=rows + 1000))
    return pd.DataFrame({"Y": Y + 0.02 * Y.std() * noise[1000:], "U": U}, dt * np.arange(rows))


def timed(log: pd.DataFrame, plant: Plant, **options: object) -> tuple[Fit, float]:
    began = time.perf_counter()
    return fit(log, plant, **options), time.perf_counter() - began


def misses(result: Fit, plant: Plant) -> np.ndarray:
    return np.abs(result.to_frame()[list(plant.parameters)].to_numpy() - list(plant.parameters.values()))


def guesses() -> Table:
    """The worst of the four first guesses that are off by a factor of three."""
    rows = []
    for plant, size, flex in [(UNSTABLE, 4000, 0), (UNSTABLE, 40_000, 0), (UNSTABLE, 4000, 1), (DUCT, 4000, 0)]:
        log = periodic_log(plant, size)
        model = load(f"{plant.kind}-flex") if flex else None
        found = []
        for factors in product((1 / 3, 3), repeat=2):
            guess = {
                name: factor * value for (name, value), factor in zip(plant.parameters.items(), factors, strict=True)
            }
            result, seconds = timed(log, plant.replace(parameters=guess), model=model)
            found.append([misses(result, plant).max(), seconds])
        miss, seconds = np.max(found, axis=0).tolist()
        rows.append([plant.kind + ", flex" * flex, size, miss, duration(seconds)])
    return Table(["plant", "rows", "largest miss", "time"], rows)


def intervals() -> Table:
    plant = ParabolicPlant("a + b*cos(3*x)", parameters={"a": 4, "b": 3})
    rows = []
    for memory in (0.0, 0.98):
        results = [fit(periodic_log(plant, 2000, seed, memory), plant) for seed in range(100)]
        values, stds = np.array([list(result.parameters.values()) for result in results]).transpose(2, 0, 1)
        held = (np.abs(values - list(plant.parameters.values())) < 1.96 * stds).sum(axis=0)
        widths = " and ".join(f"{ratio:.2f}" for ratio in stds.mean(axis=0) / values.std(axis=0))
        rows.append([f"{memory:g}", " and ".join(map(str, held)), widths, sum(bool(each.warnings) for each in results)])
    return Table(["noise's memory", "held, of 100", "std over the true spread", "fits with warnings"], rows)


def updates() -> Table:
    """The cost of one more window, which starts from the last one's result."""
    flex = load("parabolic-flex")
    log = periodic_log(UNSTABLE, 5001)
    rows = []
    solver = SimpleNamespace(
        problem=flex.problem,
        horizons=flex.horizons,
        for_plant=lambda plant, samples, horizon: ExactMHE(plant, horizon, samples=samples),
    )
    for name, model in {"flex": flex, "flex's predictor on ExactMHE": solver, "the default": None}.items():
        fit(log[:1.0], UNSTABLE, model=model)  # warms the caches
        (result, many), (_, one) = (
            timed(part, UNSTABLE, model=model, window=1, every=0.1) for part in (log, log[:1.0])
        )
        rms = float(np.sqrt(np.mean(misses(result, UNSTABLE) ** 2)))
        rows.append([name, rms, duration((many - one) / (len(result.stretches) - 1))])
    return Table(["model", "RMS miss", "an update"], rows)


def main() -> None:
    parts = {part.__name__: part for part in (guesses, updates, intervals)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=list(parts))
    only = parser.parse_args().only
    for name in [only] if only else parts:
        print(f"{parts[name]().text()}\n", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
