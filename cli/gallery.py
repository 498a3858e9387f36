"""The example plants: what each shows, how its log is drawn, and its commands."""

from typing import NamedTuple

ESTIMATE = "neural-mhe estimate log.csv --plant {plant} --time time {flags} --out estimates.csv --plot estimates.png"


class Example(NamedTuple):
    """Its plant is examples/NAME.yaml or the benchmark NAME. With no `rows`, its log is examples/NAME.csv."""

    title: str
    shows: str
    commands: tuple[str, ...]
    rows: int = 0
    truth_at: tuple[float, ...] = ()  # where the log also holds the true state
    true_parameters: tuple[tuple[str, float], ...] = ()  # where the file holds only a guess
    drawn_from: str | None = None  # the benchmark that simulates the log of a recorded plant


def _estimate(flags: str, plant: str = "plant.yaml") -> str:
    return ESTIMATE.format(plant=plant, flags=flags)


GALLERY = {
    "wall": Example(
        "A wall of plaster and brick",
        "Fit the brick's conductivity and capacity, and then see the temperatures inside and the flux at both faces.",
        (
            "neural-mhe fit log.csv --plant plant.yaml --time time --out fitted.yaml",
            _estimate("--at 0,0.06,0.13,0.2 --flux-at 0,0.24 --std", "fitted.yaml"),
        ),
    ),
    "cell": Example(
        "A battery cell",
        "Learn to predict the core's temperature from the first half of a log, and score that virtual sensor on the "
        "second half.",
        (
            "neural-mhe teach log.csv --plant plant.yaml --time time --to 3h --hold-out core --out taught.yaml",
            _estimate("--at 0.008,0.013 --std --score-after 3h", "taught.yaml"),
        ),
        rows=2160,
        truth_at=(0.013,),
        true_parameters=(("k", 0.4),),
    ),
    "probe": Example(
        "A soil probe with faulty sensors",
        "Skip outliers and stuck readings. The command with `--resume` is what a logger would run every few minutes.",
        (
            _estimate("--at 0.05,0.17,0.4 --std"),
            "neural-mhe estimate log.csv --plant plant.yaml --time time --at 0.17 --resume job.state --out live.csv",
        ),
        rows=500,
        truth_at=(0.17,),
    ),
    "ground": Example(
        "Ground that freezes",
        "Follow a freezing front with its latent heat, and check the estimate at a depth that no sensor reads. "
        "`--sensor` takes COLUMN=POSITION. The true values are in the column that is named `x=0.15`, so the flag is "
        "`--sensor x=0.15=0.15`.",
        (_estimate("--at 0.15,0.3,0.6 --std --sensor x=0.15=0.15"),),
        rows=300,
        truth_at=(0.15,),
    ),
    "streambed": Example(
        "Seepage through a streambed",
        "Estimate a flow that nobody measured, from two thermometers.",
        (_estimate("--at 0.05,0.15,0.3 --std --smooth"),),
        rows=400,
        truth_at=(0.15,),
    ),
    "plate": Example(
        "A steel plate under a torch",
        "Recover the heat flux at a surface from one buried thermocouple.",
        (_estimate("--at 0,0.01,0.02 --std --smooth"),),
        rows=400,
        truth_at=(0,),
    ),
    "pipe": Example(
        "A district-heating pipe",
        "Find the water's temperature from sensors on the wall, while the flow starts and stops.",
        (_estimate("--at 10,40 --std --nodes 25"),),
        rows=200,
        truth_at=(40,),
    ),
    "flume": Example(
        "Waves in a flume",
        "Follow waves that run both ways, and the speed of the water, from gauges of its level.",
        (_estimate("--at 4,6 --std --nodes 25"),),
        rows=200,
        truth_at=(4,),
    ),
    "bed": Example(
        "A bed of rock that stores heat",
        "Estimate the temperatures of the air, the rock and a tank. The sensor T1 is held out, and the estimate is "
        "scored on it.",
        (_estimate("--at 0.3,0.9 --std --nodes 25 --hold-out T1"),),
        rows=200,
        truth_at=(0.9,),
    ),
    "tubular_reactor": Example(
        "A tubular reactor",
        "Estimate a concentration that is not measured, from the heat of its reaction.",
        (_estimate("--at 0.3,0.8 --std --nodes 25"),),
        rows=200,
        truth_at=(0.3,),
    ),
    "road": Example(
        "A road whose exit jams",
        "A single Kalman filter fails on this plant, and a mixture of many is slow. Train a network for it, use that "
        "on the log, and export it as C. The `run` command takes minutes.",
        (
            "neural-mhe run plant=plant.yaml model=recurrent out=run",
            _estimate("--at 0.6,0.9 --std --model run/models/recurrent.safetensors"),
            "neural-mhe export run/models/recurrent.safetensors --plant plant.yaml --float --out road.c",
        ),
        rows=600,
        truth_at=(0.6, 0.9),
    ),
    "particle": Example(
        "A cell's state of charge",
        "Estimate a battery's state of charge, with its 95% band, from the voltage and the current. Then train a "
        "network to do the same, and export it as C. The `run` command takes minutes.",
        (
            _estimate("--at 0,1 --std"),
            "neural-mhe run plant=plant.yaml model=recurrent out=run",
            "neural-mhe export run/models/recurrent.safetensors --plant plant.yaml --float --out particle.c",
        ),
        rows=400,
        truth_at=(1,),
    ),
    "survey": Example(
        "A survey, and no equation",
        "Train the `local` network on the first part of a log that also holds the true state, and use it on the rest. "
        "The `run` command takes minutes.",
        (
            "neural-mhe run plant=plant.yaml out=run",
            _estimate("--from 80 --at 0.1,0.2,0.6 --std --sensor x=0.2=0.2 --model run/models/local.safetensors"),
            "neural-mhe export run/models/local.safetensors --plant plant.yaml --float --out survey.c",
        ),
        rows=5000,
        truth_at=(0.05, 0.1, 0.15, 0.2, 0.3, 0.45, 0.6, 0.75, 1),
        drawn_from="freezing",
    ),
}
