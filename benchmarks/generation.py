"""Plants generated a second, on all cores. Run it on an idle machine: python benchmarks/generation.py"""

import tempfile
import time

from neural_mhe.data_gen import DataSettings, SmoothFamily, generate
from neural_mhe.data_gen.workers import available_cores


def main() -> None:
    for kind, horizon, bound in (("parabolic", 0.1, 25.0), ("hyperbolic", 1.0, 5.0)):
        settings = DataSettings(kind, horizon, train=832, validation=64, test=64, outside=64)
        family = SmoothFamily(kind, bound)
        with tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            generate(folder, settings, family, family, available_cores())
            print(f"{kind}: {(settings.train + 3 * 64) / (time.perf_counter() - began):.0f} plants a second")


if __name__ == "__main__":
    main()
