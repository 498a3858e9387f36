"""The heat flux into a steel plate, from one sensor 4 mm below its surface. The log is simulated."""

import argparse

import numpy as np
import pandas as pd

from neural_mhe.measured import estimate
from neural_mhe.plants import ParabolicPlant, simulate

PLATE = ParabolicPlant(
    length=0.02,
    conductivity=15,
    capacity=3.9e6,
    parameters={"q": 0},
    unknown=["q"],
    left={"flux": "q"},
    right={"flux": 0},
    start=20,
    measurements={"T": {"value": 0.004}},
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", default="surface_flux.png")
    out = parser.parse_args().out
    t = 0.25 * np.arange(400)
    flux = np.interp(t, [10, 25, 40, 55, 57, 80, 82], [0, 8e4, 0, 0, -4e4, -4e4, 0])
    known = PLATE.replace(unknown=None, inputs=["torch"], left={"flux": "torch"})
    readings = simulate(known, None, flux, 0.25, inputs="linear").Y["T"]
    log = pd.DataFrame({"T": readings + np.random.default_rng(0).normal(0, 0.1, len(t))}, t)

    filtered, smoothed = (estimate(log, PLATE, at=[0, 0.004, 0.02], smooth=smooth) for smooth in (False, True))
    for name, result in {"filtered": filtered, "smoothed": smoothed}.items():
        print(f"{name}: the flux's RMS error in W/m² is {np.sqrt(np.mean((result.unknown['q'] - flux) ** 2)):.0f}")
    figure = smoothed.figure()
    axes = next(each for each in figure.axes if each.get_title().startswith("q,"))
    axes.plot(t, flux, "k--", linewidth=1, label="the true flux")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8, frameon=False)
    figure.savefig(out, dpi=100)


if __name__ == "__main__":
    main()
