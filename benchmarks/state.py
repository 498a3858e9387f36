"""The shipped parabolic-state beside the baselines, on its run's test plants: python benchmarks/state.py OUT"""

import argparse
from pathlib import Path

from neural_mhe.cli import main as command
from neural_mhe.data_gen import Dataset
from neural_mhe.evaluate import EvaluationSettings, evaluate, tables
from neural_mhe.models import load

NAME = "parabolic-state"
STUDY = EvaluationSettings(rollout_plants=1000, noise=0.3, baseline_plants=1, truth_plants=256)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    out = parser.parse_args().out
    if command(["generate", "experiment=state", "data.train=64", f"out={out}"]):
        raise SystemExit(1)
    metrics = evaluate({NAME: load(NAME)}, Dataset(out / "data"), out / "report", STUDY)
    by_condition = [tables.by_condition(metrics, windows) for windows in ("test", "other")]
    for table in (tables.answer(metrics), *by_condition, tables.rollouts(metrics), tables.baselines(metrics)):
        print(table.text(), end="\n\n")
    print(f"Bayesian least squares is nearer on {metrics['truth']['test'][NAME]['beaten_by_bayesian']:.0%} of windows.")


if __name__ == "__main__":
    main()
