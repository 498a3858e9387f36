"""A linear, a nonlinear and a coupled plant with the same signals, for the tests of an estimator in service."""

import pandas as pd

from neural_mhe import estimators
from neural_mhe.data_gen import draw_log
from neural_mhe.estimators import NonlinearMHE, OptimalMHE
from neural_mhe.measured import estimate_new_rows
from neural_mhe.plants import CoupledPlant, ParabolicPlant

STEP, NOISE, DISTURBANCE = 0.05, 0.03, 0.1
CONDITIONS = {
    "step": STEP,
    "noise": NOISE,
    "disturbance": DISTURBANCE,
    "inputs": {"top": {"range": [8, 16], "period": 2}},
}
SENSORS = {"near": 0.3, "middle": 0.55, "far": 0.8}
LINEAR = ParabolicPlant(
    parameters={"k": 0.3},
    conductivity="k",
    left={"value": "top"},
    right={"flux": 0},
    measurements={name: {"value": x} for name, x in SENSORS.items()},
    conditions=CONDITIONS,
)
COUPLED = CoupledPlant(
    {
        "a": {"conductivity": "k", "source": "b - a", "left": {"value": "top"}, "right": {"flux": 0}},
        "b": {"capacity": 0.5, "source": "a - b"},
    },
    {"tank": {"source": "a(1) - tank"}},
    parameters={"k": 0.3},
    measurements={name: {"reads": "a", "at": x} for name, x in SENSORS.items()},
    conditions=CONDITIONS,
)
PLANTS = {"linear": LINEAR, "nonlinear": LINEAR.replace(conductivity="k*u/12"), "coupled": COUPLED}


def log_of(plant, rows=300, seed=0):
    """With the true state at x = 0.4 as its last column but a coupled plant's others."""
    return pd.DataFrame(draw_log(plant, rows, seed, [0.4]))


def truth_of(log):
    return log[next(name for name in log if name.endswith("x=0.4"))].to_numpy()


def first_field(values):
    return values[:, 0, 0] if values.ndim == 3 else values[:, 0]


def mhe_of(plant, **options):
    options = {"points": 11, "noise": NOISE, "disturbance": DISTURBANCE} | options
    if plant.needs_nonlinear:
        return NonlinearMHE(plant, 2 * STEP, samples=3, nodes=17, **options)
    return OptimalMHE(plant, 2 * STEP, samples=3, **options)


LEVELS = {"noise": NOISE, "disturbance": DISTURBANCE}


class Job:
    """Of `estimate --resume`, on the first lines of a text."""

    def __init__(self, folder, text, plant=LINEAR, **options):
        self.log, self.state, self.out = (folder / name for name in ("log.csv", "state", "out.csv"))
        self.lines, self.plant, self.options = text.splitlines(keepends=True), plant, options

    def on(self, text, **changes):
        self.log.write_bytes(text.encode())
        return estimate_new_rows(self.log, self.plant, self.state, self.out, **self.options | changes)

    def run(self, lines, half="", **changes):
        return self.on("".join(self.lines[:lines]) + half, **changes)

    def follow(self, *lines):
        for count in (*lines, len(self.lines)):
            self.run(count)
        return pd.read_csv(self.out)


def job_of(folder, plant=LINEAR, rows=330, **options):
    return Job(folder, log_of(plant, rows).to_csv(index=False), plant, time="time", **LEVELS | options)


def filter_of(kind, name):
    """Small, with an unknown that jumps and sensors that spike and stick."""
    faults = {"parameters": {"q": [-1, 1]}, "jumps": {"q": 2}, "spikes": {"share": 0.02, "size": 1}, "stuck": 0.01}
    plant = PLANTS[name].replace(parameters={"q": 0}, unknown={"q": 0}, source="q", conditions=CONDITIONS | faults)
    sizes = {"MixtureFilter": {"hypotheses": 3}, "EnsembleFilter": {"members": 8}, "ParticleFilter": {"particles": 8}}
    return getattr(estimators, kind)(plant, points=5, nodes=9 if plant.needs_nonlinear else None, **sizes.get(kind, {}))
