"""Nonlinear plants against closed forms, and NonlinearMHE against textbook filters: python benchmarks/nonlinear.py"""

import argparse
import sys
from pathlib import Path

import numpy as np

from neural_mhe.estimators import NonlinearMHE
from neural_mhe.evaluate.tables import Table
from neural_mhe.plants import read_plant, simulate

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import textbook
from closed_forms import CASES, share

SAMPLES, FIRST = 200, 50


def closed_forms() -> Table:
    rows = []
    for name, case in CASES.items():
        run = simulate(
            case.plant, lambda x, case=case: case.solution(x, 0.0), case.inputs, case.dt, samples=len(case.t)
        )
        rows.append([name, share(run.state, case.solution(run.x, case.t[:, None]))])
    return Table(["closed form", "RMS error over the range"], rows)


def against_filters(name: str, records: int) -> list[list]:
    equation, errors, held = textbook.EQUATIONS[name], {"NonlinearMHE": [], "EKF": [], "ensemble": []}, []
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=40)
    records = parser.parse_args().records
    print(closed_forms().text(), end="\n\n")
    rows = [row for name in textbook.EQUATIONS for row in against_filters(name, records)]
    print(Table(["plant", "estimator", "settled", f"first {FIRST}", "worst record", "band held"], rows).text())


if __name__ == "__main__":
    main()
