"""Speed, as ratios from one run. Run it on an idle machine: python benchmarks/speed.py"""

import numpy as np
import torch
from threadpoolctl import threadpool_info
from timing import Call, best_times, stepper

from neural_mhe.data_gen import DataSettings, SmoothFamily
from neural_mhe.data_gen.paper.pairs import rms
from neural_mhe.data_gen.workers import available_cores
from neural_mhe.estimators import ExactMHE, OptimalMHE
from neural_mhe.evaluate.paper.kalman import KalmanFilter
from neural_mhe.evaluate.paper.observer_baselines import ImplicitObserver, forward_euler
from neural_mhe.evaluate.paper.rollouts import draw_record
from neural_mhe.evaluate.paper.written_plants import written_plants
from neural_mhe.evaluate.table import Table, duration
from neural_mhe.models import load
from neural_mhe.plants import Plant

BOUNDS = {"parabolic": 25.0, "hyperbolic": 5.0}
BATCH = 4096
PLANTS = 1000


def real_time(plant: Plant) -> list[list]:
    rng = np.random.default_rng(0)
    model = load(plant.kind)
    exact = ExactMHE(plant)
    green = model.for_plant(plant)
    matrix = rng.normal(size=(65, 267))
    batch = rng.normal(size=(BATCH, 267))
    starts, Ys, Us = (np.ascontiguousarray(part) for part in np.split(batch, [65, 166], axis=1))
    vector = batch[0]
    start = starts[0]
    Y = Ys[0]
    U = Us[0]
    family = SmoothFamily(plant.kind, BOUNDS[plant.kind])
    euler = forward_euler(exact)
    sensors = torch.tensor(np.array([family.draw(rng).encoding() for _ in range(PLANTS)]), dtype=torch.float32)
    optimal = OptimalMHE(plant)
    flex = load(f"{plant.kind}-flex")
    calls: dict[str, Call] = {
        "optimal window": lambda: optimal(start, Y, U),
        "optimal step": stepper(optimal),
        "optimal set-up": lambda: OptimalMHE(plant),
        "flex set-up": lambda: flex.for_plant(plant),
        "flex set-up, half the horizon": lambda: flex.for_plant(plant, horizon=exact.horizon / 2),
        "exact set-up, half the horizon": lambda: ExactMHE(plant, exact.horizon / 2),
        "one product": lambda: matrix @ vector,
        "exact window": lambda: exact(start, Y, U),
        "green window": lambda: green(start, Y, U),
        "one batch product": lambda: batch @ matrix.T,
        "exact batch": lambda: exact(starts, Ys, Us),
        "green batch": lambda: green(starts, Ys, Us),
        "exact step": stepper(exact),
        "green step": stepper(green),
        "exact step, 10,001 samples": stepper(ExactMHE(plant, samples=10_001)),
        "Euler window": lambda: euler.advance(Y, U),
        "exact set-up": lambda: ExactMHE(plant),
        "green set-up": lambda: model.for_plant(plant),
        "green set-up, a plant in a batch": torch.no_grad()(lambda: model.matrices(sensors)),
    }
    times = best_times(calls)
    times["green set-up, a plant in a batch"] /= PLANTS
    pairs = [
        *((f"{name} {what}", "one product") for what in ("window", "step") for name in ("exact", "green", "optimal")),
        *((f"{name} batch", "one batch product") for name in ("exact", "green")),
        ("exact step, 10,001 samples", "exact step"),
        ("Euler window", "exact window"),
        ("Euler window", "exact set-up"),
        ("optimal set-up", "exact set-up"),
        ("exact set-up", "flex set-up"),
        ("exact set-up, half the horizon", "flex set-up, half the horizon"),
        ("exact set-up", "green set-up"),
        ("exact set-up", "green set-up, a plant in a batch"),
    ]
    return [[a, duration(times[a]), b, duration(times[b]), f"{times[a] / times[b]:,.1f}"] for a, b in pairs]


def baselines(plant: Plant) -> list[list]:
    """One clean window from the true state, so that the error is the method's own."""
    exact = ExactMHE(plant)
    record = draw_record(plant, DataSettings(plant.kind, exact.horizon), 2, 0.1, np.random.default_rng(0))
    start = record.state[0]
    Y = record.Y[0, 1]
    U = record.U[1]
    end = record.state[1]
    green = load(plant.kind).for_plant(plant)
    calls: dict[str, Call] = {"exact MHE": lambda: exact(start, Y, U), "green": lambda: green(start, Y, U)}
    optimal = OptimalMHE(plant)
    calls["optimal MHE"] = lambda: optimal(start, Y, U)
    others = {
        "forward Euler": forward_euler(exact),
        "implicit": ImplicitObserver(exact),
        "Kalman": KalmanFilter(exact, 0),
    }
    for name, baseline in others.items():
        calls[name] = lambda baseline=baseline: (baseline.reset(start), baseline.advance(Y, U))[1]
    return [[name, float(rms(calls[name]() - end) / rms(end)), duration(t)] for name, t in best_times(calls).items()]


def main() -> None:
    kernels = {pool["architecture"] for pool in threadpool_info() if pool["user_api"] == "blas"}
    print(f"{available_cores()} cores; BLAS kernels {', '.join(kernels)}; default threads")
    for kind in BOUNDS:
        name, plant = next(iter(written_plants(kind).items()))
        ratios = Table(["this", "takes", "against", "which takes", "ratio"], real_time(plant))
        print(f"\n{kind}: {name}\n{ratios.text()}")
        print(f"\n{Table(['one window', 'error', 'time'], baselines(plant)).text()}")


if __name__ == "__main__":
    main()
