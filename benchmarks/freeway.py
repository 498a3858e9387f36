"""Stop-and-go waves on Interstate 24, from eleven radars: python benchmarks/freeway.py FOLDER OUT

FOLDER is a copy of github.com/trafficwaves/ASMx; or it holds such files as july9_lane1.npz, with the arrays that this
script would make from that. It learns on 9 July 2024, and scores 8 and 10 July. It also draws the README's picture.
With --costs, it times one default run and a stream's step, in place of the seeds and the ablations.
"""

import argparse
import json
from itertools import product
from pathlib import Path

import exported
import numpy as np
import scale
import yaml
from field_plants import MILE, RADAR_CELLS, RADARS, ROAD, ROAD_CELL
from matplotlib.figure import Figure
from surveys import DENSE, LOCAL, POINTWISE, over_seeds, study, with_seeds
from timing import best_times

from neural_mhe.data_gen import Dataset
from neural_mhe.data_gen.recordings.stacks import sample_of
from neural_mhe.evaluate.recordings.kalman import Kalman, KalmanSettings
from neural_mhe.evaluate.recordings.study import KALMAN
from neural_mhe.evaluate.table import Table, duration
from neural_mhe.models import load
from neural_mhe.plants import read_plant

STEP = 30.0
LOST = "evaluation.lost=[r1,r4,r6,r8]"
SHOWN_HOURS = (0.75, 2.75)


def convert(source: Path, folder: Path) -> None:
    """The source has (position, time) in mph, every 4 s. Only the times at which the radars report are kept."""
    folder.mkdir(parents=True, exist_ok=True)
    for day, lane in product((8, 9, 10), (1, 2, 3, 4)):
        radars, field = (np.load(source / kind / f"lane{lane}" / f"2024-07-{day:02}.npy") for kind in ("rds", "motion"))
        times = np.flatnonzero(~np.isnan(radars).all(axis=0))
        np.savez(
            folder / f"july{day}_lane{lane}.npz",
            t=STEP * np.arange(len(times)),
            x=np.round(ROAD_CELL * np.arange(len(field))),
            state=MILE / 1000 * field[:, times].T,
            **{name: MILE / 1000 * radars[cell, times] for name, cell in zip(RADARS, RADAR_CELLS, strict=True)},
        )


def picture(out: Path, model_name: str) -> Figure:
    """The first test recording, with the errors over the whole of it."""
    metrics = json.loads((out / "report" / "metrics.json").read_text())
    model = load(out / "models" / f"{model_name}.safetensors")
    dataset = Dataset(out / "data")
    arrays = dataset.read_shard("test", 0)
    x = np.array(dataset.settings.positions)
    kalman = Kalman(read_plant(out / "plant.yaml"), x, STEP, sample_of(dataset, "train", 40_000))
    kalman.settings = KalmanSettings(**metrics["references"][KALMAN]["settings"])
    panels = {"measured by cameras": arrays["state"][0]}
    for name, estimator in {KALMAN: kalman, "local operator": model}.items():
        found = estimator.estimate_states(arrays)[0][0]
        panels[f"{name}: RMS error {np.sqrt(np.mean((found - arrays['state']) ** 2)):.1f} km/h"] = found

    figure = Figure(figsize=(11, 2.9), layout="constrained")
    for axes, (title, values) in zip(figure.subplots(1, 3, sharey=True), panels.items(), strict=True):
        axes.pcolormesh(6 + arrays["t"][0] / 3600, x / 1000, values.T, cmap="RdYlGn", vmin=0, vmax=120)
        axes.set(xlabel="hour of the day", xlim=6 + np.array(SHOWN_HOURS))
        axes.set_title(title, fontsize=10)
    figure.axes[0].set_ylabel("km; the ticks are the radars")
    figure.axes[0].set_yticks(np.array(list(RADARS.values())) / 1000, minor=True)
    figure.axes[0].tick_params("y", which="minor", direction="in", length=9, width=1.5)
    figure.colorbar(figure.axes[0].collections[0], ax=figure.axes, pad=0.01, label="km/h")
    return figure


def costs(plant: dict, folder: Path, out: Path) -> str:
    """The tenfold recordings are scaled copies of the four. Memory peaks in the first steps, so those are enough."""
    (out / "tenfold").mkdir(parents=True, exist_ok=True)
    for file, number in product(folder.glob("july9_*.npz"), range(10)):
        arrays = {name: each * (1 if name in ("t", "x") else 1 + number / 100) for name, each in np.load(file).items()}
        np.savez(out / "tenfold" / f"{number}-{file.name}", **arrays)
    (out / "plant.yaml").write_text(yaml.safe_dump(plant))
    tenfold = plant | {"recordings": plant["recordings"] | {"train": ["tenfold/*.npz"]}}
    (out / "tenfold.yaml").write_text(yaml.safe_dump(tenfold))
    rows = [scale.measure("run", [*scale.COMMAND, "run", f"plant={out / 'plant.yaml'}", f"out={out}"])]
    for name in ("plant", "tenfold"):
        where = f"plant={out / name}.yaml", f"out={out / f'short-{name}'}"
        rows.append(scale.measure(f"generate, {name}", [*scale.COMMAND, "generate", *where]))
        rows.append(scale.measure(f"train 64 steps, {name}", [*scale.COMMAND, "train", *where, "trainer.steps=64"]))

    model = load(out / "models" / "local.safetensors")
    estimator = model.for_plant(model.plant)
    stream = estimator.stream(None)
    readings = dict.fromkeys(RADARS, 80.0)
    (seconds,) = best_times({"step": lambda: stream.step(readings, None)}).values()
    rows.append(["a stream's step", duration(seconds), None])
    _, step, constants, _, state, _ = exported.measure("", estimator)
    rows.append(["a step in C floats", step, f"{constants:,} + {state:,} bytes"])
    return Table(["", "time", "memory"], rows).text()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--costs", action="store_true")
    flags = parser.parse_args()
    if converted := next(flags.folder.rglob("july9_lane1.npz"), None):
        folder = converted.parent.resolve()
    else:
        folder = flags.out.resolve() / "converted"
        convert(flags.folder / "data" / "processed_data", folder)
    files = {"train": [f"{folder}/july9_*.npz"], "test": [f"{folder}/july8_*.npz", f"{folder}/july10_*.npz"]}
    plant = ROAD.description() | {"recordings": files}  # only the Kalman filter is told the equation
    if flags.costs:
        print(costs(plant, folder, flags.out))
    else:
        trainings = with_seeds("local", LOCAL) | with_seeds("recurrent", DENSE) | {"pointwise": POINTWISE}
        print(over_seeds(study(plant, flags.out, trainings, LOST)))
    picture(flags.out, "local" if flags.costs else "local-0").savefig(flags.out / "freeway.png", dpi=100)


if __name__ == "__main__":
    main()
