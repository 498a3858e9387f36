"""An estimator in service, on simulated logs of the soil probe: python benchmarks/service.py

Times are those of whole commands, each the best of three.
"""

import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from neural_mhe.data_gen import draw_log
from neural_mhe.estimators import OptimalMHE
from neural_mhe.measured import estimate, fit
from neural_mhe.plants import read_plant

PLANT_FILE = Path(__file__).parents[1] / "examples" / "probe.yaml"
FAULTY = read_plant(PLANT_FILE)
SOUND = FAULTY.replace(
    conditions={k: v for k, v in FAULTY.description_of("conditions").items() if k not in ("spikes", "stuck")}
)
KILLS = 100


def faulty_sensors() -> None:
    """Spikes in 2% of the readings, a burst, an outlier in the first row, and a fifth of the log stuck."""
    guess = SOUND.replace(parameters={"D": 4e-7}, diffusivity="D")
    ratios = []
    shifts = []
    for seed in range(10):
        clean = pd.DataFrame(draw_log(SOUND, 1000, seed, [0.17]))
        rng = np.random.default_rng(seed)
        faulty = clean.copy()
        faulty[["shallow", "deep"]] += (rng.random((1000, 2)) < 0.02) * rng.normal(0, 5, (1000, 2))
        faulty.loc[[0, 300, 301, 302], "shallow"] = 85
        faulty.loc[600:800, "deep"] = clean.loc[600, "deep"]
        logs = (clean, faulty, clean.where(clean == faulty))
        errors = [estimate(log, SOUND, time="time", sensors={"x=0.17": 0.17}).scores[0].rms for log in logs]
        values = [fit(log, guess, time="time").parameters["D"].value for log in (clean, faulty)]
        ratios.append([errors[1] / errors[0], errors[1] / errors[2]])
        shifts.append(abs(values[1] / values[0] - 1))
    print(
        "the faulty log's error over the clean one's, and over that with just the faulty cells emptied: "
        f"mean {np.mean(ratios, axis=0).round(2)}, worst {np.max(ratios, axis=0).round(2)}; "
        f"D moves by at most {max(shifts):.1%}"
    )


def forecasts() -> None:
    log = pd.DataFrame(draw_log(SOUND, 30_000, 0, [0.17]))
    conditions = SOUND.conditions
    held = []
    stream = OptimalMHE(SOUND, conditions.step, 3, 2, conditions.noise, conditions.disturbance).stream(None)
    for first in range(0, len(log) - 144, 72):
        stream.extend(log[first : first + 72], log[first : first + 72])
        coming = log[first + 72 : first + 144]
        forecast = stream.forecast(coming, at=[0.17])
        held.append(np.abs(forecast.values[:, 0] - coming["x=0.17"]) <= 1.96 * forecast.std[:, 0])
    print(f"forecasts of 72 samples: the band held {np.mean(held):.1%}")


def words(folder: Path, *flags: str) -> list[str]:
    flags = ("--plant", str(PLANT_FILE), "--time", "time", "--at", "0.17", "--out", str(folder / "out.csv"), *flags)
    return [sys.executable, "-m", "neural_mhe.cli", "estimate", str(folder / "log.csv"), *flags]


def seconds(command: list[str]) -> float:
    began = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - began


def grow(folder: Path, lines: list[str]) -> None:
    with (folder / "log.csv").open("a") as file:
        file.writelines(lines)


def one_more_row(lines: list[str]) -> None:
    for rows in (1000, 1_000_000):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            times = []
            grow(folder, lines[: rows + 1])
            command = words(folder, "--resume", str(folder / "state"))
            first = seconds(command)
            for line in lines[rows + 1 : rows + 4]:
                grow(folder, [line])
                times.append(seconds(command))
            print(f"--resume on {rows:,} rows: the first run {first:.1f} s, one more row {min(times):.2f} s")
            screened, plain = (min(seconds(words(folder, *flags)) for _ in range(3)) for flags in ((), ("--keep-all",)))
            print(f"estimate on them: {screened:.2f} s; with --keep-all {plain:.2f} s")


def kills(lines: list[str]) -> None:
    """Each run has new rows, and is killed at a random moment of its work, after its imports."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rng = random.Random(0)
        rows = 1000
        killed = 0
        grow(folder, lines[: rows + 1])
        command = words(folder, "--resume", str(folder / "state"))
        seconds(command)
        grow(folder, lines[rows + 1 : rows + 501])
        span = seconds(command)
        rows = rows + 500
        while killed < KILLS:
            grow(folder, lines[rows + 1 : rows + 501])
            rows += 500
            process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
            time.sleep(span * rng.uniform(0.75, 1))
            killed += process.poll() is None
            process.kill()
            process.wait()
        taken = len(pd.read_csv(folder / "out.csv"))
        seconds(command)
        is_whole = pd.read_csv(folder / "out.csv")["time"].equals(pd.read_csv(folder / "log.csv")["time"])
        print(f"{killed} kills, which left {taken:,} of {rows:,} rows; after one more run, each row once: {is_whole}")


def main() -> None:
    faulty_sensors()
    forecasts()
    lines = pd.DataFrame(draw_log(SOUND, 1_000_010)).round(4).to_csv(index=False).splitlines(keepends=True)
    one_more_row(lines)
    kills(lines)


if __name__ == "__main__":
    main()
