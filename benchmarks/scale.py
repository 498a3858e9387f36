"""Time and peak memory as the input grows tenfold. Linux or macOS, on an idle machine: python benchmarks/scale.py"""

import argparse
import os
import shutil
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from neural_mhe.evaluate.table import Table

COMMAND = [sys.executable, "-m", "neural_mhe.cli"]
EXAMPLES = Path(__file__).parents[1] / "examples"
GAPPY_ROWS = 200_000
PLATE = """kind: parabolic
parameters: {q: 0}
unknown: {q: 0.3}
left: {flux: q}
right: {value: 0}
measurements: {T: {value: 0.2}}
conditions: {step: 0.01, noise: 0.01, parameters: {q: [-5, 5]}}
"""
DEFAULT_PLANTS = {"train": 3000, "validation": 128, "test": 256, "outside": 64}


def measure(label: str, command: list) -> list[str]:
    """The memory is that of the process and its workers together, sampled every 50 ms."""
    began = time.perf_counter()
    peak = 0
    with tempfile.TemporaryFile() as output:
        process = psutil.Popen([str(word) for word in command], stdout=output, stderr=output)
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(each.memory_info().rss for each in (process, *process.children(recursive=True))))
            time.sleep(0.05)
        if process.returncode:
            output.seek(0)
            raise SystemExit(f"{label} failed:\n{output.read().decode()[-2000:]}")
    return [label, f"{time.perf_counter() - began:.1f} s", f"{peak / 1e9:.2f} GB"]


def datasets(folder: Path) -> list[list[str]]:
    rows = []
    for factor in (1, 10):
        settings = [f"out={folder / str(factor)}", *(f"data.{name}={factor * n}" for name, n in DEFAULT_PLANTS.items())]
        rows.append(measure(f"generate, {factor} × the default", [*COMMAND, "generate", *settings]))
        # Memory peaks while the examples load and in the first steps, so a short training shows it.
        rows.append(
            measure(f"train all models 50 steps, {factor} ×", [*COMMAND, "train", *settings, "trainer.steps=50"])
        )
    return rows


def logs(folder: Path) -> list[list[str]]:
    rows = []
    for size in (100_000, 1_000_000):
        t = np.arange(size, dtype=float)
        columns = np.column_stack([t, 30 + 10 * np.sin(t / 60), 150 + 80 * np.cos(t / 60)])
        columns[:, 2] += np.random.default_rng(0).normal(size=size)
        np.savetxt(folder / "log.csv", columns, "%.6f", ",", header="t,u,y", comments="")
        flags = ["--plant", EXAMPLES / "rod.yaml", "--time", "t", "--u", "u", "--y", "y", "--out", folder / "out.csv"]
        rows.append(measure(f"estimate, {size:,} rows", [*COMMAND, "estimate", folder / "log.csv", *flags]))
    command = [*COMMAND, "estimate", folder / "log.csv", *flags, "--model", "optimal"]
    rows.append(measure(f"estimate --model optimal, {size:,} rows", command))
    columns[:GAPPY_ROWS:2, 2] = np.nan
    np.savetxt(folder / "log.csv", columns, "%.6f", ",", header="t,u,y", comments="")
    rows.append(measure(f"the same, {GAPPY_ROWS:,} of them near a gap", command))
    return rows


def nonlinear_logs(folder: Path) -> list[list[str]]:
    """The traffic plant, from a cold cache of kernels; and the smoother on a plate with an unknown flux."""
    os.environ["NUMBA_CACHE_DIR"] = str(folder / "kernels")
    log = folder / "log.csv"
    rows = []

    def drawn(plant: str, size: int) -> list:
        return [*COMMAND, "simulate", "--plant", plant, "--samples", size, "--out", log]

    def estimated(plant: str | Path, *flags: str) -> list:
        return [*COMMAND, "estimate", log, "--plant", plant, "--time", "time", "--out", folder / "out.csv", *flags]

    for label, plant in (("the first time", "traffic"), ("for another plant", "reactor")):
        measure("simulate", drawn(plant, 200))
        if not rows:
            shutil.rmtree(folder / "kernels")
        rows.append(measure(f"estimate, 200 rows, {label}", estimated(plant)))
    for size in (100_000, 1_000_000):
        measure("simulate", drawn("traffic", size))
        rows.append(measure(f"estimate traffic, {size:,} rows", estimated("traffic")))
        rows.append(measure("the same, --smooth", estimated("traffic", "--smooth")))
    (plate := folder / "plate.yaml").write_text(PLATE)
    measure("simulate", drawn(str(plate), 1_000_000))
    rows.append(measure("estimate an unknown flux, 1,000,000 rows", estimated(plate)))
    rows.append(measure("the same, --smooth", estimated(plate, "--smooth")))
    del os.environ["NUMBA_CACHE_DIR"]
    return rows


def plant_files(folder: Path) -> list[list[str]]:
    """Freezing is the slowest benchmark to simulate, and traffic the quickest."""
    rows = [measure("run plant=freezing", [*COMMAND, "run", "plant=freezing", "model=residual", f"out={folder / 'a'}"])]
    more = ["run", "plant=traffic", "model=residual", "data.train=51200", "trainer.steps=500", f"out={folder / 'b'}"]
    return [*rows, measure("run plant=traffic, 10 × the data, 500 steps", [*COMMAND, *more])]


def commands(folder: Path) -> list[list[str]]:
    return [
        measure(
            "paper's simulation", [sys.executable, EXAMPLES / "paper_simulation.py", "--out", folder / "paper.png"]
        ),
        measure("run experiment=smoke", [*COMMAND, "run", "experiment=smoke", f"out={folder / 'smoke'}"]),
        measure("run", [*COMMAND, "run", f"out={folder / 'default'}"]),
    ]


def main() -> None:
    parts = {part.__name__: part for part in (datasets, logs, nonlinear_logs, plant_files, commands)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=list(parts))
    only = parser.parse_args().only
    for name in [only] if only else parts:
        with tempfile.TemporaryDirectory() as folder:
            print(f"{Table([name, 'time', 'peak memory'], parts[name](Path(folder))).text()}\n", flush=True)


if __name__ == "__main__":
    main()
