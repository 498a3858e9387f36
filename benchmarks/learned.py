"""The learned MHEs of the three nonlinear plants, beside the filters: python benchmarks/learned.py OUT [PLANT ...]

It trains `residual` with three seeds, and the others with one. What OUT already holds is not trained again.
"""

import argparse
import json
from pathlib import Path

import numpy as np

from neural_mhe.cli import main as command
from neural_mhe.evaluate.table import Table, duration

PLANTS, SEEDS, TEST_PLANTS = ("traffic", "reactor", "freezing"), (1, 2), 64
ERRORS = ("settled", "first", "missing", "outside")
LEAD = 2  # standard deviations over the seeds


def metrics_of(plant: str, out: Path) -> dict:
    settings = [f"plant={plant}", f"out={out}"]
    seeds = [["train", "model=residual", f"model.name=residual-{seed}", f"seed={seed}"] for seed in SEEDS]
    for words in (["generate"], ["train"], *seeds, ["evaluate", f"evaluation.truth_plants={TEST_PLANTS}"]):
        if command([*words, *settings]):
            raise SystemExit(1)
    return json.loads((out / "report" / "metrics.json").read_text())


def rows_of(plant: str, metrics: dict) -> list[list]:
    """A star marks a lead over every other row that is beyond the spread of the seeds."""
    entries = metrics["models"] | metrics["references"]
    seeds = [entries["residual"], *(entries.pop(f"residual-{seed}") for seed in SEEDS)]
    spread = {key: np.std([each[key] for each in seeds], ddof=1) for key in ERRORS}
    entries["residual"] = {key: np.mean([each[key] for each in seeds]) for key in (*ERRORS, "held", "step_seconds")}
    rows = []
    for name, entry in entries.items():
        cells = []
        for key in ERRORS:
            leads = all(
                entry[key] + LEAD * spread[key] < rival[key] for rival in entries.values() if rival is not entry
            )
            cells.append(f"{entry[key]:#.3g}" + (f" ± {spread[key]:.1g}" if name == "residual" else "") + "*" * leads)
        rows.append([plant, name, *cells, f"{entry['held']:.1%}", duration(entry["step_seconds"])])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("plants", nargs="*", default=PLANTS)
    flags = parser.parse_args()
    rows = [row for plant in flags.plants for row in rows_of(plant, metrics_of(plant, flags.out / plant))]
    print(Table(["plant", "estimator", *ERRORS, "band held", "an estimate"], rows).text())


if __name__ == "__main__":
    main()
