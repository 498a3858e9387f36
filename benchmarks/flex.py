"""The shipped flex models against the exact MHE, at the corners of their range: python benchmarks/flex.py"""

import argparse
import warnings
from itertools import product

import numpy as np
from threadpoolctl import threadpool_limits

from neural_mhe.data_gen import SmoothFamily
from neural_mhe.data_gen.paper.pairs import draw_windows
from neural_mhe.data_gen.settings import SPLITS
from neural_mhe.estimators import ExactMHE
from neural_mhe.evaluate.measures import relative_l2
from neural_mhe.evaluate.table import Table
from neural_mhe.models import OutsideFamilyWarning, load

HORIZONS = {"parabolic": (0.01, 0.1, 0.5), "hyperbolic": (0.2, 1.0, 2.0)}
GRIDS = ((33, 401), (65, 101), (257, 21))
FAMILIES = [("parabolic", 25, 0), ("parabolic", 50, 0), ("parabolic", 25, 25), ("hyperbolic", 5, 0)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=100)
    count = parser.parse_args().plants
    rows = []
    warnings.simplefilter("ignore", OutsideFamilyWarning)
    for kind, bound, decay in FAMILIES:
        # The random streams of a dataset's test plants.
        streams = [np.random.default_rng([0, SPLITS.index("test"), number]) for number in range(count)]
        model = load(f"{kind}-flex")
        plants = [SmoothFamily(kind, bound).draw(rng) for rng in streams]
        series_only = load(f"{kind}-flex")
        for parameter in series_only.branch[-1].parameters():
            parameter.data.zero_()
        means = {}
        radius = 0.0
        ablation = []
        for horizon, (points, samples) in product(HORIZONS[kind], GRIDS):
            errors = []
            for plant, rng in zip(plants, streams, strict=True):
                windows = draw_windows(ExactMHE(plant, horizon, points, samples, decay), rng, 8)
                flex = model.for_plant(plant, points, samples, horizon, decay)
                both = flex, series_only.for_plant(plant, points, samples, horizon, decay)
                found = [
                    relative_l2(each(windows["start"], windows["Y"], windows["U"]), windows["label"]) for each in both
                ]
                errors.append(found[0])
                ablation.append(np.mean(found, axis=1))
                radius = max(radius, flex.spectral_radius())
            means[f"T = {horizon:g}, {points} × {samples}"] = float(np.mean(errors))
        worst = max(means, key=means.__getitem__)
        rows.append([kind, bound, decay, min(means.values()), means[worst], worst, f"{radius:.3f}"])
        rows[-1] += [f"{error:.3e}" for error in np.mean(ablation, axis=0)]
    header = ["plants", "bound", "decay", "best mean", "worst mean", "at", "largest radius", "mean", "with no branch"]
    print(Table(header, rows).text())


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
