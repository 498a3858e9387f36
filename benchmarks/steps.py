"""A step of the nonlinear solver, on one field and on two: python benchmarks/steps.py

A long and a short record tell a step's time from that of setting up. With an earlier release on PYTHONPATH,
it times the plants that this release takes.
"""

import warnings
from functools import partial
from timeit import timeit

import numpy as np
from threadpoolctl import threadpool_limits
from timing import ROUNDS, Call

from neural_mhe import plants
from neural_mhe.estimators import NonlinearMHE

SAMPLES = 1100
FEW_SAMPLES = 100
DT = 0.02
NODES = 33
U = 0.5 + 0.3 * np.sin(2 * DT * np.arange(SAMPLES))
PLANTS = {name: plants.read_plant(name) for name in ("traffic", "reactor", "freezing")}
PLANTS["pipe"] = plants.HyperbolicPlant(
    speed="4*a", inputs=["a"], source="-u^2", right={"value": "a"}, measurements={"y": {"value": 0}}
)
if hasattr(plants, "CoupledPlant"):
    DIFFUSING = {"diffusivity": 0.03, "left": {"value": "feed"}, "right": {"flux": 0}}
    PLANTS["reactor, with a second field"] = plants.CoupledPlant(
        {"a": DIFFUSING | {"source": "2*a*(1 - a^2) - b/2"}, "b": DIFFUSING | {"source": "a - b"}},
        measurements={"near": {"reads": "a", "at": 0.35}, "far": {"reads": "a", "at": 0.8}},
    )


def calls_on(plant: plants.Plant, samples: int) -> dict[str, Call]:
    inputs = U[:samples]
    rng = np.random.default_rng(0)
    simulate = partial(plants.simulate, plant, 0.5, inputs, DT, nodes=NODES, inputs="linear")
    Y = {key: clean + 0.05 * rng.normal(size=SAMPLES)[:samples] for key, clean in simulate().Y.items()}
    calls: dict[str, Call] = {"simulate": simulate}
    for window in (2, 11):
        mhe = NonlinearMHE(plant, (window - 1) * DT, 33, window, noise=0.05, disturbance=0.1, nodes=NODES)
        calls[f"{window} samples"] = partial(mhe.run, None, Y, inputs)
    return calls


def main() -> None:
    for name, plant in PLANTS.items():
        long = calls_on(plant, SAMPLES)
        short = calls_on(plant, FEW_SAMPLES)
        said = []
        for what in long:
            rounds = [[timeit(calls[what], number=1) for calls in (long, short)] for _ in range(ROUNDS)]
            whole, opening = np.min(rounds, axis=0)
            step = (whole - opening) / (SAMPLES - FEW_SAMPLES)
            said.append(f"{what}: {1e6 * step:.1f} µs, after {1e3 * (opening - FEW_SAMPLES * step):.1f} ms")
        print(name, *said, sep="; ")


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        main()
