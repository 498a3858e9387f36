"""The gallery's pictures, and the README's: python manual/pictures.py FOLDER

It runs each example's commands in FOLDER, which must not hold them yet.
"""

import argparse
import shlex
import shutil
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from neural_mhe.cli import main as command
from neural_mhe.cli.gallery import GALLERY
from neural_mhe.data_gen import draw_log
from neural_mhe.estimators import KalmanFilter
from neural_mhe.models import load

FIGURES = Path(__file__).parents[1] / "docs" / "figures"
SAMPLES = 400
SEED = 0


def run_example(name: str) -> None:
    if command(["example", name]):
        raise SystemExit(1)
    with chdir(name):
        if any(command(shlex.split(line)[1:]) for line in GALLERY[name].commands):
            raise SystemExit(1)
        shutil.copy("estimates.png", FIGURES / "gallery" / f"{name}.png")


def road_picture(model_file: Path) -> Figure:
    """The truth, the EKF and the network, on one drawn record."""
    model = load(model_file)
    plant = model.plant
    x = np.linspace(0, 1, 33)
    log = pd.DataFrame(draw_log(plant, SAMPLES, SEED, x))
    ekf = KalmanFilter(plant, points=33)
    truth = log.filter(like="x=").to_numpy()
    found = {"extended Kalman filter": ekf.run(None, log, log), "network": model.for_plant(plant).run(None, log, log)}
    panels = {"the true density": truth}
    panels |= {f"{name}: RMS error {np.sqrt(np.mean((each - truth) ** 2)):.2f}": each for name, each in found.items()}

    figure = Figure(figsize=(11, 2.7), layout="constrained")
    for axes, (title, values) in zip(figure.subplots(1, 3, sharey=True), panels.items(), strict=True):
        axes.pcolormesh(log["time"], x, values.T, shading="gouraud", cmap="YlOrRd", vmin=0, vmax=1)
        axes.set(title=title, xlabel="time")
        for reading in plant.measurements.values():
            axes.axhline(reading.position, color="black", lw=0.6, ls=":")
    figure.axes[0].set_ylabel("x, and the two sensors")
    figure.colorbar(figure.axes[0].collections[0], ax=figure.axes, pad=0.01)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", default=list(GALLERY))
    flags = parser.parse_args()
    flags.folder.mkdir(parents=True, exist_ok=True)
    with chdir(flags.folder):
        for name in flags.names:
            run_example(name)
        if "road" in flags.names:
            road_picture(Path("road/run/models/recurrent.safetensors")).savefig(FIGURES / "road.png", dpi=100)


if __name__ == "__main__":
    main()
