"""A step of OptimalMHE beside one of do-mpc's MHE: pip install do-mpc; python benchmarks/against_do_mpc.py

do-mpc gets what favours it: an exact discrete model of only the slowest modes, the true covariances, the Kalman arrival
weight, short horizons and warm starts. It also handles constraints and nonlinear plants, which this does not use.
"""

import time
import warnings
from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_discrete_are

from neural_mhe.estimators import OptimalMHE
from neural_mhe.estimators.optimal import SampledModel
from neural_mhe.evaluate.table import Table, duration
from neural_mhe.plants import ParabolicPlant

with warnings.catch_warnings(action="ignore"):
    import do_mpc

PLANT = ParabolicPlant("8 + 4*cos(3*x)", measurements={"Y": {"value": 0.6}})
DT = 1e-3
STEPS = 600
NOISE = 0.05
DISTURBANCE = 0.5
MODES = 6
X = np.linspace(0, 1, 65)
Step = Callable[[float, float], np.ndarray]


def do_mpc_step(fine: SampledModel, horizon: int) -> Step:
    """The fast modes that it leaves out are taken to be at rest."""
    rates, shapes = (part.real for part in np.linalg.eig(fine.space.generator))
    slow = np.argsort(-rates)[:MODES]
    drive = fine.usual.drive[:, 2]
    to_modes = np.linalg.inv(shapes)[slow]
    factors = np.exp(DT * rates[slow])
    at_rest = -np.linalg.solve(fine.space.generator, fine.space.drive[:, 0])
    rows = np.vstack([fine.outputs, fine.space.rows("value", X)])
    on_modes = rows[:, :-2] @ shapes[:, slow]
    on_input = rows[:, -2] + rows[:, :-2] @ at_rest - on_modes @ to_modes @ at_rest
    spread = DISTURBANCE**2 * to_modes @ fine.usual.spread @ to_modes.T

    model = do_mpc.model.Model("discrete")
    state = model.set_variable("_x", "modes", (MODES, 1))
    u = model.set_variable("_u", "u")
    model.set_meas("y", on_modes[:1] @ state + on_input[0] * u)
    model.set_meas("u_measured", u, meas_noise=False)
    model.set_rhs("modes", np.diag(factors) @ state + (to_modes @ drive)[:, None] @ u, process_noise=True)
    model.setup()
    mhe = do_mpc.estimator.MHE(model)
    mhe.settings.n_horizon = horizon
    mhe.settings.t_step = DT
    mhe.settings.meas_from_data = True
    mhe.settings.supress_ipopt_output()
    arrival = solve_discrete_are(np.diag(factors), on_modes[:1].T, spread, [[NOISE**2]])
    mhe.set_default_objective(np.linalg.inv(arrival), np.array([[NOISE**-2]]), P_w=np.linalg.inv(spread))
    mhe.setup()
    mhe.set_initial_guess()
    return lambda y, u: on_modes[1:] @ mhe.make_step(np.array([[y], [u]]))[:, 0] + on_input[1:] * u


def main() -> None:
    fine = SampledModel(PLANT, DT, inputs="held")
    rng = np.random.default_rng(0)
    U = np.sin(16 * DT * np.arange(STEPS))
    states = [np.zeros(fine.size)]
    pushes = rng.multivariate_normal(states[0], DISTURBANCE**2 * fine.usual.spread, STEPS - 1, "ignore")
    for u, push in zip(U[1:], pushes, strict=True):
        states.append(fine.usual.transition @ states[-1] + fine.usual.drive[:, 2] * u + push)
    joined = np.column_stack([states, U, 0 * U])
    truth = joined @ fine.space.rows("value", X).T
    Y = joined @ fine.outputs[0] + NOISE * rng.normal(size=STEPS)

    ours = OptimalMHE(PLANT, noise=NOISE, disturbance=DISTURBANCE, inputs="held").stream(0 * X).step
    steps = {"OptimalMHE": ours} | {f"do-mpc, {n} samples": do_mpc_step(fine, n) for n in (2, 10, 100)}
    results = {}
    for name, step in steps.items():
        estimates = []
        seconds = []
        for y, u in zip(Y.tolist(), U.tolist(), strict=True):
            began = time.perf_counter()
            estimates.append(step(y, u))
            seconds.append(time.perf_counter() - began)
        results[name] = np.sqrt(np.mean((np.array(estimates) - truth)[120:] ** 2)), np.median(seconds)
    rows = [[n, f"{e:.4f}", duration(s), f"{s / results['OptimalMHE'][1]:,.0f}"] for n, (e, s) in results.items()]
    print(Table(["estimator", "RMS error", "a step", "times ours"], rows).text())


if __name__ == "__main__":
    main()
