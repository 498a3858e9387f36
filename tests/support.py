"""Plants, signals and small settings that the tests share."""

import socket
import subprocess
import sys
from pathlib import Path

import numpy as np

from neural_mhe.data_gen import DataSettings, SmoothFamily, generate
from neural_mhe.models import FNO, DeepONet, Green, LinearFNO
from neural_mhe.numerics import chebyshev_interpolation, frequency_response
from neural_mhe.plants import CoupledPlant, HyperbolicPlant, ParabolicPlant

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "neural_mhe.cli"]
KINDS = ["parabolic", "hyperbolic"]
BOUND = {"parabolic": 25.0, "hyperbolic": 5.0}
HORIZON = {"parabolic": 0.1, "hyperbolic": 1.0}
PLANT = {
    "parabolic": ParabolicPlant(lambda x: 21 * np.cos(5 * np.arccos(x))),
    "hyperbolic": HyperbolicPlant(
        lambda x: 5 * np.cos(3 * np.arccos(x)), lambda x, y: 4 * np.cos(2 * x) * np.cos(3 * y + 1)
    ),
}
SMALL_DATA = {
    "points": 17,
    "samples": 21,
    "train": 48,
    "validation": 4,
    "test": 4,
    "outside": 2,
    "windows": 8,
    "shard_plants": 16,
}
SMALL_MODELS = {
    "green": (
        Green,
        {"width": 24, "depth": 2, "inner": 16, "modes": 24, "details": 4, "outputs": 10, "inputs": 16, "features": 8},
    ),
    "deeponet": (DeepONet, {"width": 24, "depth": 1, "basis": 12, "features": 8}),
    "fno": (FNO, {"width": 8, "depth": 2, "modes": 4, "resolution": 8, "fields": 2, "features": 8}),
    "linear_fno": (LinearFNO, {"width": 4, "depth": 2, "resolution": 8, "features": 8}),
}
SMALL_STUDY = {
    "rollout_plants": 2,
    "rollout_horizons": 6,
    "baseline_plants": 1,
    "baseline_horizons": 2,
    "grid_plants": 1,
    "truth_plants": 1,
}
SMALL_OVERRIDES = [
    *(f"data.{key}={value}" for key, value in SMALL_DATA.items()),
    *(f"evaluation.{key}={value}" for key, value in SMALL_STUDY.items()),
    "data.workers=1",
    "trainer.batch_size=16",
]


SMALL_RECORDS = {
    "points": 9,
    "nodes": 9,
    "train": 128,
    "validation": 8,
    "test": 16,
    "outside": 2,
    "windows": 6,
    "shard_plants": 64,
}
CONDITIONS = {"step": 0.05, "horizon": 0.4, "noise": 0.03, "disturbance": 0.5, "missing": 0.05}
FAMILIES = {
    "nonlinear": ParabolicPlant(
        parameters={"k": 0.3},
        conductivity="k*(1 + u^2/4)",
        bounds=[-4, 4],
        left={"value": "a"},
        right={"flux": 0},
        measurements={"near": {"value": 0.3}, "far": {"value": 0.8}},
        conditions=CONDITIONS | {"parameters": {"k": [0.2, 0.4]}, "inputs": {"a": {"range": [-1, 1], "period": 1}}},
    ),
    "unknown": ParabolicPlant(
        parameters={"k": 0.3, "q": 0.0},
        unknown={"q": 0.1},
        inputs=["current"],
        conductivity="k",
        source="q + current^2",
        left={"value": 0},
        right={"flux": 0},
        start="x*current",
        measurements={"far": {"value": 0.8}},
        conditions=CONDITIONS
        | {"parameters": {"k": [0.2, 0.4], "q": [-3, 3]}, "inputs": {"current": {"range": [-1, 1], "period": 1}}},
    ),
    "coupled": CoupledPlant(
        {
            "a": {"conductivity": "k", "source": "b - a", "left": {"flux": "q"}, "right": {"value": "top"}},
            "b": {"source": "a - b - b^3/9", "bounds": [-3, 3], "start": 0},
        },
        {"tank": {"source": "a(0) - tank"}},
        parameters={"k": 0.3, "q": 0.0},
        unknown={"q": 0},
        measurements={"near": {"reads": "a", "at": 0.2}, "far": {"reads": "b", "at": 0.7}},
        conditions=CONDITIONS
        | {"disturbance": {"a": 0.1}, "parameters": {"q": [-1, 1]}, "inputs": {"top": {"range": [-1, 1], "period": 1}}}
        | {"jumps": {"q": 1.5}, "spikes": {"share": 0.03, "size": 1}, "stuck": 0.02},
    ),
}
SMALL_RESIDUAL = {"width": 32, "depth": 2, "inner": 24, "unroll": 3}
SMALL_RECURRENT = SMALL_RESIDUAL | {"unroll": 10, "memory": 8, "samples": 4, "skip": "diagonal"}


def model_overrides(name):
    return [f"model={name}", *(f"model.{key}={value}" for key, value in SMALL_MODELS[name][1].items())]


def small_dataset(folder, kind="parabolic", workers=1, scheduler=None, **changes):
    settings = DataSettings(**{"kind": kind, "horizon": HORIZON[kind], **SMALL_DATA, **changes})
    families = SmoothFamily(kind, BOUND[kind]), SmoothFamily(kind, 1.4 * BOUND[kind], least=0.75)
    return generate(folder, settings, *families, workers, scheduler)


def error(estimate, truth):
    return np.linalg.norm(np.asarray(estimate) - truth) / np.linalg.norm(truth)


def periodic_solution(plant, t, x, frequencies=(3.0, 11.0, 25.0)):
    """A smooth solution (state, Y, U) of a unit plant, by collocation. Every tone is as strong as the others."""
    model = plant.unit_collocation(81)
    profiles = frequency_response(model, np.array(frequencies))
    nodal = (np.exp(1j * np.outer(t, frequencies)) @ (profiles / np.abs(profiles).max(axis=1, keepdims=True))).real
    return nodal @ chebyshev_interpolation(81, x).T, nodal @ model.output, nodal[:, -1]


def window_of(estimator, plant, horizons=1):
    return periodic_solution(plant, estimator.dt * np.arange(horizons * (estimator.samples - 1) + 1), estimator.x)


def run_process(*words, **options):
    done = subprocess.run([str(word) for word in words], capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


def torchrun():
    """The words that start two processes, which meet on a free port of this machine."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    loopback = next(name for _, name in socket.if_nameindex() if name.startswith("lo"))
    launcher = ["env", f"GLOO_SOCKET_IFNAME={loopback}", sys.executable, "-m", "torch.distributed.run"]
    return [*launcher, "--nproc-per-node=2", "--master-addr=127.0.0.1", f"--master-port={port}"]
