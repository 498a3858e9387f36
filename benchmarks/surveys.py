"""What the benchmarks on recordings share: three seeds of `local`, its ablations, and one report on them all."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import yaml

from neural_mhe.cli import main as command
from neural_mhe.evaluate.recordings.figures import best_of
from neural_mhe.evaluate.records.intervals import paired_ratio
from neural_mhe.evaluate.table import Table

SEEDS = 3
# Each is a model and its settings.
LOCAL = ("model=local",)
DENSE = ("model=recurrent",)
POINTWISE = ("model=local", "model.reach=0", "model.dilations=[0,0]")
NO_REGRESSION = ("model=local", "model.regression=false")
FIRST_GUESS = ("model=local", "trainer.steps=1", "optimizer.learning_rate=1e-12")


def run(*words: str) -> None:
    if command(words):
        raise SystemExit(1)


def with_seeds(name: str, words: Sequence[str], seeds: int = SEEDS) -> dict[str, Sequence[str]]:
    return {f"{name}-{seed}": [*words, f"seed={seed}"] for seed in range(seeds)}


def study(plant: Mapping, out: Path, trainings: Mapping[str, Sequence[str]], *evaluation: str) -> dict:
    """The report's metrics. What `out` already holds is not trained again."""
    out.mkdir(parents=True, exist_ok=True)
    (out / "plant.yaml").write_text(yaml.safe_dump(dict(plant), sort_keys=False))
    where = f"plant={out / 'plant.yaml'}", f"out={out}"
    run("generate", *where)
    for name, words in trainings.items():
        run("train", *where, *words, f"model.name={name}")
    run("evaluate", *where, "model=all", *evaluation)
    return json.loads((out / "report" / "metrics.json").read_text())


def over_seeds(metrics: dict, keys: Sequence[str] = ("mean_rms", "lost_mean_rms", "held")) -> str:
    """A table of the means over the seeds. The ratio is that of `local` to each row, with its 95% interval."""
    entries = metrics["models"] | metrics["references"]
    groups: dict[str, list[dict]] = {}
    for name, entry in entries.items():
        groups.setdefault(name.rstrip("0123456789").removesuffix("-"), []).append(entry)

    def blocks(name: str) -> np.ndarray:
        return np.sqrt(np.mean(np.square([entry["each_block"] for entry in groups[name]]), axis=0))

    rows = []
    for name, seeds in groups.items():
        means = [None if seeds[0][key] is None else f"{np.mean([each[key] for each in seeds]):#.3g}" for key in keys]
        ratio = paired_ratio(blocks("local"), blocks(name))
        each_seed = " ".join(f"{entry[keys[0]]:#.3g}" for entry in seeds)
        rows.append([name, *means, ratio and ratio.text(), each_seed])
    table = Table(["estimator", *keys, "ratio", "each seed"], rows)
    return f"{table.text()}\nThe best rival is {best_of(metrics['references'])}."
