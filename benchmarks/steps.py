"""A step of the nonlinear solver, on one field and on two: python benchmarks/steps.py

With an earlier release on PYTHONPATH, it times the plants that this release takes.
"""

import warnings
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits
from timing import best_times

from neural_mhe import plants
from neural_mhe.estimators import NonlinearMHE

SAMPLES, DT, NODES = 2000, 0.02, 33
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


def main() -> None:
    for name, plant in PLANTS.items():
        simulate = partial(plants.simulate, plant, 0.5, U, DT, nodes=NODES, inputs="linear")
        rng = np.random.default_rng(0)
        Y = {key: clean + 0.05 * rng.normal(size=SAMPLES) for key, clean in simulate().Y.items()}
        calls = {"simulate": simulate}
        for samples in (2, 11):
            mhe = NonlinearMHE(plant, (samples - 1) * DT, 33, samples, noise=0.05, disturbance=0.1, nodes=NODES)
            calls[f"{samples} samples"] = partial(mhe.run, None, Y, U)
        print(
            name,
            *(f"{what}: {1e6 * seconds / SAMPLES:.1f} µs" for what, seconds in best_times(calls).items()),
            sep="; ",
        )


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        main()
