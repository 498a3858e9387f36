"""Plants generated a second, on all cores. Run it on an idle machine: python benchmarks/generation.py"""

import tempfile
import time

from neural_mhe.data_gen import DataSettings, SmoothFamily, generate
from neural_mhe.data_gen.workers import available_cores

PLANTS = {"train": 3000, "validation": 128, "test": 256, "outside": 64}  # the default dataset


def main() -> None:
    for kind, horizon, bound in (("parabolic", 0.1, 25.0), ("hyperbolic", 1.0, 5.0)):
        settings = DataSettings(kind, horizon, **PLANTS)
        family = SmoothFamily(kind, bound)
        with tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            generate(folder, settings, family, family, available_cores())
            print(f"{kind}: {sum(PLANTS.values()) / (time.perf_counter() - began):.0f} plants a second")


if __name__ == "__main__":
    main()
