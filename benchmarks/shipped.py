"""A shipped model on the test plants of the run that trained it: python benchmarks/shipped.py OUT MODEL"""

import argparse
from pathlib import Path

from surveys import run

from neural_mhe.data_gen import Dataset
from neural_mhe.evaluate import EvaluationSettings, evaluate, tables
from neural_mhe.models import load

AGAINST_THE_TRUTH = EvaluationSettings(rollout_plants=1000, noise=0.3, baseline_plants=1, truth_plants=256)
AGAINST_THE_MHE = EvaluationSettings(rollout_plants=64, baseline_plants=1, grid_plants=32, truth_plants=4)


def metrics_of(name: str, out: Path, study: EvaluationSettings, *settings: str) -> dict:
    """The test plants do not depend on how many training plants there are."""
    run("generate", *settings, "data.train=64", f"out={out}")
    return evaluate({name: load(name)}, Dataset(out / "data"), out / "report", study)


def learned_state(name: str, out: Path) -> None:
    metrics = metrics_of(name, out, AGAINST_THE_TRUTH, "experiment=state")
    by_condition = [tables.by_condition(metrics, windows) for windows in ("test", "other")]
    for table in (tables.answer(metrics), *by_condition, tables.rollouts(metrics), tables.baselines(metrics)):
        print(table.text(), end="\n\n")
    print(f"Bayesian least squares is nearer on {metrics['truth']['test'][name]['beaten_by_bayesian']:.0%} of windows.")


def learned_mhe(name: str, out: Path) -> None:
    metrics = metrics_of(name, out, AGAINST_THE_MHE, "experiment=full", f"pde={name}")
    by_split = tables.split_table(metrics["models"], "vs_exact")
    for table in (by_split, tables.rollouts(metrics), tables.stability(metrics), tables.grids(metrics)):
        print(table.text(), end="\n\n")


def main() -> None:
    studies = {"parabolic": learned_mhe, "hyperbolic": learned_mhe, "parabolic-state": learned_state}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("model", choices=studies)
    flags = parser.parse_args()
    studies[flags.model](flags.model, flags.out / flags.model)


if __name__ == "__main__":
    main()
