"""From a log to a learned estimator, by the commands alone: python benchmarks/whole_way.py FOLDER OUT [CASE ...]

FOLDER is as for field.py. OUT gets the plant files, the runs and the estimates.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from field_plants import CELL, INNER_SENSORS, PERMAFROST

from neural_mhe.cli import main as command
from neural_mhe.evaluate.table import Table
from neural_mhe.measured import estimate
from neural_mhe.models import load
from neural_mhe.plants import Plant, read_plant
from neural_mhe.plants.files.yaml_text import as_yaml


def run(*words: Any) -> None:
    if command([str(word) for word in words]):
        raise SystemExit(1)


def write(plant: Plant, path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(as_yaml({key: value for key, value in plant.description().items() if value is not None}))
    return path


def learn(log: Path, plant: Plant, kept: dict[str, Any], flags: list[str], out: Path) -> Path:
    """Fit with every sensor, keep some, and learn under the conditions of the same period."""
    run("fit", log, *flags, "--plant", write(plant, out / "guess.yaml"), "--out", out / "fitted.yaml")
    fitted = write(read_plant(out / "fitted.yaml").replace(measurements=kept), out / "kept.yaml")
    family = out / "family.yaml"
    run("estimate", log, *flags, "--plant", fitted, "--out", out / "fitting_period.csv", "--save-conditions", family)
    run("run", f"plant={family}", "model=residual", f"out={out / 'run'}")
    return family


def compare(log: Path, family: Path, **options: Any) -> None:
    rows = []
    plant = read_plant(family)
    learned = load(family.parent / "run" / "models" / "residual.safetensors")
    plain = plant.replace(measurements={}, conditions=None)
    for name, own, model in (
        ("residual", plant, learned),
        ("nonlinear", plant, "nonlinear"),
        ("simulation", plain, None),
    ):
        result = estimate(log, own, model=model, **options)
        error = np.sqrt(np.mean([score.rms**2 for score in result.scores]))
        held = [score.held for score in result.scores if score.held is not None]
        rows.append([name, f"{error:.3f}", f"{np.mean(held):.0%}" if held else None])
    print(Table(["model", "RMS error at the held-out sensors", "band held"], rows).text())


def battery(folder: Path, out: Path) -> None:
    family = learn(next(folder.rglob("cycle1.csv")), CELL, {"surface": {"value": 0.0129}}, ["--time", "t"], out)
    compare(next(folder.rglob("cycle2.csv")), family, time="t", sensors={"core": 0})


def permafrost(folder: Path, out: Path) -> None:
    log = next(folder.rglob("mesres.txt"))
    family = learn(log, PERMAFROST, {}, ["--step", "1d", "--to", "364d"], out)
    compare(log, family, step="1d", sensors=INNER_SENSORS, score_after="365d")


def main() -> None:
    cases = {case.__name__: case for case in (battery, permafrost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("cases", nargs="*", default=list(cases))
    flags = parser.parse_args()
    for name in flags.cases:
        cases[name](flags.folder, flags.out / name)


if __name__ == "__main__":
    main()
