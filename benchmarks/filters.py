"""What a step of each filter costs, beside the `recurrent` network: python benchmarks/filters.py

A long and a short record tell a step's time from that of setting up.
"""

import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from timeit import repeat

import numpy as np
from surveys import run
from threadpoolctl import threadpool_limits

from neural_mhe.data_gen import draw_log
from neural_mhe.estimators import EnsembleFilter, Estimator, KalmanFilter, MixtureFilter, ParticleFilter
from neural_mhe.evaluate.table import Table, duration
from neural_mhe.models import load
from neural_mhe.plants import Plant, read_plant
from neural_mhe.plants.discrete.stepper import QUICK, Stepper

ROUNDS = 2
FEW_SAMPLES = 10
MOST_HYPOTHESES = 64  # as many as tuning gives the mixture on the road
# By filter: the samples of its long record.
FILTERS = {KalmanFilter: 610, MixtureFilter: 610, EnsembleFilter: 210, ParticleFilter: 30}


def step_seconds(call: Callable[[int], object], samples: int) -> float:
    long = min(repeat(partial(call, samples), number=1, repeat=ROUNDS))
    short = min(repeat(partial(call, FEW_SAMPLES), number=1, repeat=ROUNDS))
    return (long - short) / (samples - FEW_SAMPLES)


def track(estimator: Estimator, log: dict, count: int) -> None:
    rows = {name: values[:count] for name, values in log.items()}
    estimator.track(None, rows, rows)


def steps(estimator: Estimator, rows: list[dict], count: int) -> None:
    stream = estimator.stream(None)
    for row in rows[:count]:
        stream.step(row, row)


def simulated_step(plant: Plant, log: dict, samples: int) -> float:
    """On the members' own stepper, with the disturbance and the jumps that a member has."""
    conditions = plant.require_conditions()
    stepper = Stepper(plant, 33, conditions.step, "linear", QUICK, conditions.disturbance, conditions.correlation)
    stepper.model.levels[:] = 1
    rows = np.column_stack([log[name] for name in ("time", *plant.inputs)])
    unknowns = np.column_stack([log[name] for name in plant.unknown])
    noise = np.random.default_rng(0).normal(size=(len(rows) - 1, stepper.noises))
    noise[:, -len(plant.unknown) :] = np.diff(unknowns, axis=0) / conditions.step**0.5
    states = np.array([log[name][0] for name in plant.state_names(stepper.x)]).reshape(len(plant.fields), -1)
    state = np.append(np.empty(stepper.size), unknowns[0])
    for field, profile in enumerate(states):
        state[stepper.grid.entries(field)] = profile
    weights = stepper.measurement_weights()
    return step_seconds(lambda count: list(stepper.march(state, rows[:count], weights, noise[: count - 1])), samples)


def network_for(name: str, plant: Plant) -> Estimator:
    """It is hardly trained, since its cost does not depend on its weights."""
    with tempfile.TemporaryDirectory() as out:
        for stage in ("generate", "train"):
            run(stage, f"plant={name}", "model=recurrent", "experiment=smoke", f"out={out}")
        return load(Path(out) / "models" / "recurrent.safetensors").for_plant(plant)


def main() -> None:
    table = []
    for name in ("wall", "tube", "road"):
        plant = read_plant(name)
        log = draw_log(plant, max(FILTERS.values()), at=Stepper(plant, 33, plant.conditions.step).x)
        rows = [{key: float(values[row]) for key, values in log.items()} for row in range(len(log["time"]))]
        estimators = {kind.__name__: (kind(plant), samples) for kind, samples in FILTERS.items()}
        estimators[f"{MOST_HYPOTHESES} hypotheses"] = MixtureFilter(plant, hypotheses=MOST_HYPOTHESES), 210
        estimators["recurrent"] = network_for(name, plant), len(rows)
        for label, (estimator, samples) in estimators.items():
            along = step_seconds(partial(track, estimator, log), samples)
            in_stream = step_seconds(partial(steps, estimator, rows), samples)
            ratio = None
            if plant.needs_nonlinear and (count := getattr(estimator, "members", getattr(estimator, "particles", 0))):
                ratio = f"{along / count / simulated_step(plant, log, len(rows)):.2f}"
            table.append([name, label, duration(along), duration(in_stream), ratio])
    print(Table(["plant", "estimator", "along a record", "in a stream", "a member over a simulation"], table).text())


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        main()
