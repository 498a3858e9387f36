"""The Kuramoto-Sivashinsky equation, as Bach et al. (2025) pose it: python benchmarks/kuramoto.py OUT [--full]

u_t = -u u_x - u_xx - u_xxxx on a ring of 32 pi, with 128 points. Every eighth is read every 1.0, with a noise of 1. The
figure is the mean over time of each sample's RMS error. This script is a user's own simulator: it writes recordings.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
from surveys import DENSE, LOCAL, SEEDS, over_seeds, study, with_seeds

from neural_mhe.data_gen import Dataset
from neural_mhe.evaluate.searches import descend, open_ended
from neural_mhe.evaluate.table import Table
from neural_mhe.models import load

LENGTH = 32 * np.pi
POINTS = 128
X = LENGTH * np.arange(POINTS) / POINTS
SENSORS = np.arange(0, POINTS, 8)
NOISE = 1.0
SUBSTEPS = 4
SPIN_UP = 200
RECORDS = {"train": (64, 2000), "validation": (4, 1000), "test": (8, 1000)}  # how many, and their samples
LONG_RECORD = 40_000
MEMBERS = 100


class Simulator:
    """Fourth-order exponential time differencing, with the contour integrals of Kassam and Trefethen (2005)."""

    def __init__(self) -> None:
        step = 1 / SUBSTEPS
        self._waves = 2 * np.pi * np.fft.rfftfreq(POINTS, LENGTH / POINTS)
        growth = step * (self._waves**2 - self._waves**4)
        z = growth[:, None] + np.exp(1j * np.pi * (np.arange(16) + 0.5) / 16)

        def weight(values: np.ndarray) -> np.ndarray:
            return step * values.mean(axis=1).real

        self._half = np.exp(growth / 2)
        self._half_weight = weight(np.expm1(z / 2) / z)
        self._first = weight((np.exp(z) * (4 - 3 * z + z**2) - 4 - z) / z**3)
        self._middle = weight((np.exp(z) * (z - 2) + 2 + z) / z**3)
        self._last = weight((np.exp(z) * (4 - z) - 4 - 3 * z - z**2) / z**3)

    def _advection(self, modes: np.ndarray) -> np.ndarray:
        return -0.5j * self._waves * np.fft.rfft(np.fft.irfft(modes) ** 2)

    def step(self, u: np.ndarray) -> np.ndarray:
        """From one sample to the next."""
        modes = np.fft.rfft(u)
        for _ in range(SUBSTEPS):
            first = self._advection(modes)
            halfway = self._half * modes + self._half_weight * first
            second = self._advection(halfway)
            third = self._advection(self._half * modes + self._half_weight * second)
            fourth = self._advection(self._half * halfway + self._half_weight * (2 * third - first))
            modes = self._half**2 * modes + self._first * first + 2 * self._middle * (second + third)
            modes += self._last * fourth
        return np.fft.irfft(modes)

    def records(self, rng: np.random.Generator, count: int, samples: int) -> np.ndarray:
        """(record, sample, point), on the attractor whose mean is 0."""
        u = rng.normal(size=(count, POINTS))
        u -= u.mean(axis=1, keepdims=True)
        states = np.empty((count, samples, POINTS), np.float32)
        for sample in range(-SPIN_UP, samples):
            u = self.step(u)
            states[:, max(sample, 0)] = u
        return states


class Tuning(NamedTuple):
    inflation: float = 0.04  # of the members' spread, beyond 1
    radius: float = 8.0  # of the Gaussian that localises an update


def ensemble_filter(readings: np.ndarray, tuning: Tuning, first_members: np.ndarray) -> np.ndarray:
    """A localised serial square-root filter (Whitaker and Hamill, 2002), with the exact simulator and noise."""
    simulator = Simulator()
    distances = (X - X[SENSORS, None] + LENGTH / 2) % LENGTH - LENGTH / 2
    tapers = np.exp(-((distances / tuning.radius) ** 2) / 2)
    members = first_members.astype(float)
    means = []
    for row in readings:
        members = simulator.step(members)
        mean = members.mean(axis=0)
        deviations = (1 + tuning.inflation) * (members - mean)
        for point, reading, taper in zip(SENSORS, row, tapers, strict=True):
            covariance = deviations[:, point] @ deviations / (MEMBERS - 1)
            variance = covariance[point] + NOISE**2
            gain = taper * covariance / variance
            mean += gain * (reading - mean[point])
            deviations -= np.outer(deviations[:, point] / (1 + NOISE / np.sqrt(variance)), gain)
        members = mean + deviations
        means.append(mean)
    return np.array(means)


def figure_of(found: np.ndarray, truth: np.ndarray) -> float:
    return float(np.nan_to_num(np.sqrt(np.mean((found - truth) ** 2, axis=-1)), nan=np.inf).mean())


def tuned_ensemble(dataset: Dataset, test: dict) -> tuple[Tuning, float]:
    validation = dataset.read_shard("validation", 0)
    first_members = dataset.read_shard("train", 0)["state"][0, :: RECORDS["train"][1] // MEMBERS]

    def error(tuning: Tuning, arrays: dict) -> float:
        with np.errstate(all="ignore"):
            found = np.array([ensemble_filter(readings, tuning, first_members) for readings in arrays["Y"]])
        return figure_of(found, arrays["state"])

    options = {name: open_ended(value, ratio=1.6) for name, value in Tuning()._asdict().items()}
    best = descend(lambda tuning: error(tuning, validation), Tuning(), options, least_gain=0.002)
    return best, error(best, test)


def write_recordings(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for seed, (split, (count, samples)) in enumerate(RECORDS.items()):
        if not (folder / f"{split}-{count - 1}.npz").exists():
            for number, state in enumerate(Simulator().records(np.random.default_rng(seed), count, samples)):
                np.savez(folder / f"{split}-{number}.npz", t=np.arange(samples), x=X, state=state)


def over_a_long_record(model_file: Path) -> str:
    rng = np.random.default_rng(len(RECORDS))
    truth = Simulator().records(rng, 1, LONG_RECORD)
    arrays = {"t": np.arange(LONG_RECORD)[None], "U": np.zeros((1, LONG_RECORD, 0))}
    arrays["Y"] = truth[..., SENSORS] + NOISE * rng.normal(size=(1, LONG_RECORD, len(SENSORS)))
    found = load(model_file).estimate_states(arrays)[0]
    quarters = [figure_of(*pair) for pair in zip(np.split(found, 4, axis=1), np.split(truth, 4, axis=1), strict=True)]
    return f"The quarters of one record of {LONG_RECORD:,} samples have {np.round(quarters, 3)}."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--full", type=int, nargs="?", const=SEEDS, default=0, help="seeds at full effort (hours)")
    flags = parser.parse_args()
    write_recordings(flags.out / "recordings")
    plant = {
        "kind": "recorded",
        "length": LENGTH,
        "periodic": True,
        "measurements": {f"y{point}": {"value": float(X[point])} for point in SENSORS},
        "recordings": {split: [f"recordings/{split}-*.npz"] for split in RECORDS} | {"noise": NOISE},
    }
    trainings = with_seeds("local", LOCAL) | {"recurrent": DENSE}
    trainings |= with_seeds("full", (*LOCAL, "experiment=full"), flags.full)
    print(over_seeds(study(plant, flags.out, trainings)))

    dataset = Dataset(flags.out / "data")
    test = dataset.read("test")
    rows = []
    for name in trainings:
        found = load(flags.out / "models" / f"{name}.safetensors").estimate_states(test)[0]
        rows.append([name, f"{figure_of(found, test['state']):.3f}"])
    tuning, error = tuned_ensemble(dataset, test)
    rows.append([f"ensemble filter, {MEMBERS} members, {tuning}", f"{error:.3f}"])
    rows.append(["the mean, 0", f"{figure_of(0 * test['state'], test['state']):.3f}"])
    print(Table(["estimator", "the mean of each sample's RMS error"], rows).text())
    print(over_a_long_record(flags.out / "models" / "local-0.safetensors"))


if __name__ == "__main__":
    main()
