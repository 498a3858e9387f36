"""Nonlinear plants against closed forms, and NonlinearMHE against textbook filters: python benchmarks/nonlinear.py"""

import argparse
import sys
from pathlib import Path

import numpy as np

from neural_mhe.estimators import NonlinearMHE
from neural_mhe.evaluate.table import Table
from neural_mhe.plants import read_plant, simulate

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import textbook
from closed_forms import CASES, share

SAMPLES = 200
FIRST = 50


def closed_forms() -> Table:
    rows = []
    for name, case in CASES.items():
        run = simulate(
            case.plant, lambda x, case=case: case.solution(x, 0.0), case.inputs, case.dt, samples=len(case.t)
        )
        rows.append([name, share(run.state, case.solution(run.x, case.t[:, None]))])
    return Table(["closed form", "RMS error over the range"], rows)


def against_filters(name: str, records: int) -> list[list]:
    equation = textbook.EQUATIONS[name]
    errors = {"NonlinearMHE": [], "EKF": [], "ensemble": []}
    held = []
    for seed in range(records):
        Y, U, truth = textbook.draw_record(name, seed, SAMPLES)
        start, doubt = textbook.wrong_start(name, U[0], np.linspace(0, 1, 33))
        levels = {"noise": equation.noise, "disturbance": equation.disturbance, "doubt": doubt}
        mhe = NonlinearMHE(read_plant(name), 10 * textbook.DT, 33, nodes=33, **levels)
        track = mhe.track(start, {"near": Y[:, 0], "far": Y[:, 1]}, U)
        errors["NonlinearMHE"].append(track.values - truth)
        errors["EKF"].append(textbook.extended_filter(name, Y, U) - truth)
        errors["ensemble"].append(textbook.ensemble_filter(name, Y, U, seed=seed) - truth)
        held.append(np.mean((np.abs(track.values - truth) <= 1.96 * np.asarray(track.std))[:, 1:]))
    rows = []
    for estimator, found in errors.items():
        squares = np.mean(np.square(found), axis=2)
        settled = squares[:, SAMPLES // 2 :].mean(axis=1)
        figures = [f"{value**0.5:#.3g}" for value in (settled.mean(), squares[:, :FIRST].mean(), settled.max())]
        rows.append([name, estimator, *figures, f"{np.mean(held):.1%}" if estimator == "NonlinearMHE" else None])
    return rows


def worth_of_a_window(name: str, records: int) -> list[list]:
    """A window of 11 samples beside the filter that `samples=2` gives, over the first samples."""
    equation = textbook.EQUATIONS[name]
    x = np.linspace(0, 1, 33)
    rows = []
    drawn = [textbook.draw_record(name, seed, FIRST) for seed in range(records)]
    levels = {"noise": equation.noise, "disturbance": equation.disturbance}
    plant = read_plant(name)
    cases = {"a wrong start": (plant, False), "a far start": (plant, True)}
    if plant.has_bounds:
        cases["a far start, without the bounds"] = plant.replace(bounds=None), True
    for case, (own, is_far) in cases.items():
        errors = {2: [], 11: []}
        for Y, U, truth in drawn:
            start, doubt = textbook.wrong_start(name, U[0], x)
            if is_far:  # at the end of the usual range that is further from the truth
                level = max(equation.usual, key=lambda end, truth=truth: abs(end - truth[0].mean()))
                start = level + (U[0] - level) * (1 - x) ** 4
                doubt = 2 * doubt
            for samples, found in errors.items():
                mhe = NonlinearMHE(own, (samples - 1) * textbook.DT, 33, samples, nodes=33, doubt=doubt, **levels)
                found.append(mhe.run(start, {"near": Y[:, 0], "far": Y[:, 1]}, U) - truth)
        rows.append([name, case, *(f"{np.sqrt(np.mean(np.square(found))):#.3g}" for found in errors.values())])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=40)
    records = parser.parse_args().records
    print(closed_forms().text(), end="\n\n")
    rows = [row for name in textbook.EQUATIONS for row in against_filters(name, records)]
    print(Table(["plant", "estimator", "settled", f"first {FIRST}", "worst record", "band held"], rows).text())
    rows = [row for name in textbook.EQUATIONS for row in worth_of_a_window(name, records)]
    print("", Table(["plant", f"first {FIRST} samples, from", "2 samples", "11 samples"], rows).text(), sep="\n")


if __name__ == "__main__":
    main()
