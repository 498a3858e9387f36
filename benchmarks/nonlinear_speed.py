"""A step of NonlinearMHE beside NumPy's and do-mpc's: pip install do-mpc; python benchmarks/nonlinear_speed.py

All follow one record of the traffic plant on 33 nodes. do-mpc gets an explicit discrete model, the true covariances,
the settled Kalman filter's arrival weight, the bounds and warm starts. Each time is the best of the same rounds.
"""

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from numpy_filter import IteratedFilter
from threadpoolctl import threadpool_limits
from timing import ROUNDS

from neural_mhe.estimators import NonlinearMHE
from neural_mhe.evaluate.table import Table, duration
from neural_mhe.plants import read_plant

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import textbook

with warnings.catch_warnings(action="ignore"):
    import do_mpc

DT = textbook.DT
SAMPLES = 400
MODEL = textbook.Differences("traffic")
Y, U, TRUTH = textbook.draw_record("traffic", 0, SAMPLES)
Run = Callable[[], np.ndarray]


def ours(samples: int) -> NonlinearMHE:
    levels = MODEL.equation.noise, MODEL.equation.disturbance
    return NonlinearMHE(read_plant("traffic"), DT * (samples - 1), 33, samples, *levels, nodes=33)


def streamed(mhe: NonlinearMHE) -> np.ndarray:
    step = mhe.stream(TRUTH[0]).step
    return np.array(
        [step({"near": near, "far": far}, u) for (near, far), u in zip(Y.tolist(), U.tolist(), strict=True)]
    )


def filtered(numpy_filter: IteratedFilter) -> np.ndarray:
    return np.array([TRUTH[0], *map(numpy_filter.step, Y[1:], U[1:])])


def new_filter() -> IteratedFilter:
    return IteratedFilter(MODEL, DT, TRUTH[0], np.zeros((32, 32)))


def by_do_mpc(samples: int) -> Run:
    model = do_mpc.model.Model("discrete")
    plain = new_filter()
    state = model.set_variable("_x", "u", (32, 1))
    lefts = model.set_variable("_u", "left", (2, 1))
    model.set_meas("y", MODEL.sensors @ state)
    model.set_meas("lefts", lefts, meas_noise=False)
    moved = state
    h = DT / 2
    for share in (0, 0.5):  # two steps of the midpoint rule
        left = [lefts[0] + (share + part) * (lefts[1] - lefts[0]) for part in (0, 0.25)]
        moved = moved + h * plain.rate(moved + h / 2 * plain.rate(moved, left[0]), left[1])
    model.set_rhs("u", moved, process_noise=True)
    model.setup()
    filtered(plain)
    mhe = do_mpc.estimator.MHE(model)
    floor = 1e-7 * np.eye(32)  # it needs their inverses
    mhe.settings.n_horizon = samples - 1
    mhe.settings.t_step = DT
    mhe.settings.meas_from_data = True
    mhe.settings.supress_ipopt_output()
    on_pushes = np.linalg.inv(DT * MODEL.root @ MODEL.root.T + floor)
    mhe.set_default_objective(
        np.linalg.inv(plain.covariance + floor), np.eye(2) / MODEL.equation.noise**2, P_w=on_pushes
    )
    mhe.bounds["lower", "_x", "u"] = 0
    mhe.bounds["upper", "_x", "u"] = 1
    mhe.setup()

    def run() -> np.ndarray:
        mhe.x0 = TRUTH[0, 1:]
        mhe.reset_history()
        mhe.set_initial_guess()
        found = [mhe.make_step(np.append(Y[i], U[i - 1 : i + 1])[:, None])[:, 0] for i in range(1, SAMPLES)]
        return np.column_stack([U, [TRUTH[0, 1:], *found]])

    return run


def main() -> None:
    readings = {"near": Y[:, 0], "far": Y[:, 1]}
    runs = {}
    for samples in (2, 10):
        runs[f"NonlinearMHE, {samples} samples: run"] = partial(ours(samples).run, TRUTH[0], readings, U)
        runs[f"NonlinearMHE, {samples} samples: stream"] = partial(streamed, ours(samples))
    runs["the same filter in NumPy, 2 samples"] = lambda: filtered(new_filter())
    runs["do-mpc, 10 samples"] = by_do_mpc(10)
    seconds = dict.fromkeys(runs, np.inf)
    rows = {}
    for _ in range(ROUNDS):
        for name, run in runs.items():
            began = time.perf_counter()
            error = np.sqrt(np.mean((run() - TRUTH)[SAMPLES // 4 :] ** 2))
            seconds[name] = min(seconds[name], (time.perf_counter() - began) / SAMPLES)
            rows[name] = [name, f"{error:.4f}", duration(seconds[name])]
    print(Table(["estimator", "RMS error", "a step"], list(rows.values())).text())


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
