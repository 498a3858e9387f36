"""What held inputs cost the exact MHE, beside smooth ones: python benchmarks/held.py"""

from functools import partial

import numpy as np
from timing import best_times, stepper

from neural_mhe.estimators import ExactMHE
from neural_mhe.plants import HyperbolicPlant, ParabolicPlant

PLANTS = ParabolicPlant("21*cos(5*acos(x))"), HyperbolicPlant("5*cos(7.35*acos(x))")


def main() -> None:
    for plant in PLANTS:
        for samples in (101, 1001):
            calls = {}
            for inputs in ("smooth", "held"):
                mhe = ExactMHE(plant, samples=samples, inputs=inputs)
                calls[f"window {inputs}"] = partial(mhe, np.ones(mhe.points), np.ones(samples), np.ones(samples))
                calls[f"step {inputs}"] = stepper(mhe)
            times = best_times(calls)
            for what in ("window", "step"):
                held = times[f"{what} held"]
                ratio = held / times[f"{what} smooth"]
                print(f"{plant.kind}, {samples} samples: a {what} takes {1e6 * held:.1f} µs, {ratio:.2f} times as long")


if __name__ == "__main__":
    main()
