"""Simulate wall.csv: four days of the wall of wall.yaml, with k = 0.8 and c = 1.5e6."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from neural_mhe.plants import read_plant, simulate

STEP = 900.0
DAY = 86400.0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(__file__).with_name("wall.csv"))
    flags = parser.parse_args()

    plant = read_plant(Path(__file__).with_name("wall.yaml")).replace(parameters={"k": 0.8, "c": 1.5e6})
    days = np.arange(0, 5 * DAY, STEP) / DAY
    rng = np.random.default_rng(0)
    heating = np.tanh(4 * np.sin(2 * np.pi * (days - 0.28)) + 1.5)
    inputs = {
        "T_room": 19 + 2 * heating,
        "T_outside": 6 - 4 * np.cos(2 * np.pi * (days - 0.1)) + 3 * np.sin(1.3 * days),
    }
    log = pd.DataFrame(inputs | simulate(plant, 12.0, inputs, STEP).Y)
    log += rng.normal(size=log.shape) * [0.02, 0.02, 0.5, 0.05]
    log.index = pd.date_range("2025-01-12", periods=len(log), freq="15min", name="time")
    log.loc["2025-01-15 02:00":"2025-01-15 16:00", ["Q_in", "T_brick"]] = np.nan  # a flat battery
    log.loc["2025-01-13":].to_csv(flags.out, float_format="%.2f")
    print(f"Wrote {flags.out}")


if __name__ == "__main__":
    main()
