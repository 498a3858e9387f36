"""Simulate rod.csv: the rod of rod.yaml, held at ambient at x = 0 and heated at the other end."""

import argparse
from pathlib import Path

import numpy as np

from neural_mhe.plants import ParabolicPlant, simulate

CONDUCTIVITY = 200.0  # W/(m K)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(__file__).with_name("rod.csv"))
    flags = parser.parse_args()

    plant = ParabolicPlant(lambda x: -2e-3 * (1 + 2 * x), diffusivity=8e-5, length=0.3)
    t = np.arange(0, 1801, 5.0)
    end = 30 + 10 * np.sin(t / 60) + 5 * np.sin(t / 23)
    truth = simulate(plant, lambda x: 100 * x + 15 * np.sin(np.pi * x / 0.3), end, 5.0, points=7)
    noise = np.random.default_rng(0).normal(size=(4, len(t))) * [[0.02], [200], [0.02], [0.02]]
    columns = np.array([end, CONDUCTIVITY * truth.Y, truth.state[:, 2], truth.state[:, 4]]) + noise
    header = "time,end,flux,at_10cm,at_20cm\ns,K,W/m2,K,K"
    np.savetxt(flags.out, np.column_stack([t, *columns]), "%d,%.3f,%.0f,%.3f,%.3f", header=header, comments="")
    print(f"Wrote {flags.out}")


if __name__ == "__main__":
    main()
