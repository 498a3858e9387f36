"""`estimate` and `fit` on four public sets of measurements: python benchmarks/measured.py FOLDER

docs/methods.md says where to get them. FOLDER holds them, in any subfolders, under their own file names.
"""

import argparse
import time
from itertools import product
from pathlib import Path

from rivals import compare, rms

from neural_mhe.measured import estimate, fit, read_log
from neural_mhe.plants import ParabolicPlant, Plant, read_plant
from neural_mhe.plants.parts.arguments import INPUT

SOIL = read_plant(Path(__file__).parents[1] / "examples" / "soil_guess.yaml").replace(parameters={"D": 5.2e-7})
SOIL_ENDS = {term.expression.payload.removeprefix(INPUT): x for x, term in SOIL.set_ends().items()}
WALL = ParabolicPlant(
    length=0.31,
    conductivity="0.31/R",
    capacity="C/0.31",
    left={"value": "T_int"},
    right={"value": "T_ext"},
    measurements={"Q_in": {"flux": 0}, "Q_out": {"flux": 0.31}},
    parameters={"R": 0.426, "C": 326e3},
)
STEEL = ParabolicPlant(
    length=0.01,
    conductivity=13.5,
    capacity=7850 * 490,
    left={"flux": "HeatFlux"},
    right={"exchange": 13.5, "ambient": "T_amb"},
)
STREAMBED = ParabolicPlant(
    length=0.45,
    diffusivity="D",
    velocity="v",
    left={"value": "col2"},
    right={"value": "col5"},
    measurements={"col3": {"value": 0.15}, "col4": {"value": 0.3}},
    parameters={"D": 1.3e-6, "v": -1.7e-5},
)


def fit_from_afar(path: Path, plant: Plant, **options: str) -> None:
    """From every first guess that is off by a factor of three."""
    for factors in product((1 / 3, 3), repeat=len(plant.parameters)):
        guess = {name: factor * value for (name, value), factor in zip(plant.parameters.items(), factors, strict=True)}
        began = time.perf_counter()
        result = fit(path, plant.replace(parameters=guess), **options)
        found = ", ".join(f"{name} = {value:.4g} ± {std:.2g}" for name, (value, std) in result.parameters.items())
        residuals = ", ".join(f"{each:.3g}" for each in result.stretches[0].rms.values())
        print(f"{path.name}: {found}; RMS residuals {residuals}; {time.perf_counter() - began:.1f} s", *result.warnings)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    names = ("shf.csv", "DataOWall.csv", "DATA.csv", "point035_T_measures.csv")
    soil, wall, steel, streambed = (next(folder.rglob(name), folder / name) for name in names)

    unseen = {"TS_3_2_1": 0.5, "TS_3_4_1": 0.3, "TS_3_6_1": 0.1}
    print(compare(soil, SOIL, unseen, SOIL_ENDS, 5 * 86400, time="DATETIME_END").result.summary(), end="\n\n")
    walls = read_log(wall, "col1").columns
    straight = (walls["T_int"] - walls["T_ext"]) / 0.430
    print(f"Q_out from a straight profile, after 12 h: RMS error {rms((straight - walls['Q_out'])[144:]):.3g}")
    for measurements in ({"Q_in": {"flux": 0}}, {}):
        plant = WALL.replace(parameters={"R": 0.430, "C": 421e3}, measurements=measurements)
        misses = estimate(wall, plant, time="col1", flux_at=[0.31]).flux[:, 0] - walls["Q_out"]
        print(f"Q_out from {[*measurements] or 'the ends'}, after 12 h: RMS error {rms(misses[144:]):.3g}")
        fewer = estimate(read_log(wall, "col1").to_frame()[::3], plant, flux_at=[0.31]).flux[:, 0]
        print(f"  from every third row: {rms((fewer - walls['Q_out'][::3])[48:]):.3g}")
    plain = estimate(wall, plant, time="col1", flux_at=[0, 0.31]).flux
    corrected = plain[:, 1] + walls["Q_in"] - plain[:, 0]
    print(f"Q_out from the ends plus the misfit of Q_in: RMS error {rms((corrected - walls['Q_out'])[144:]):.3g}")
    print(f"Q_out from its mean over the first 12 h: {rms(walls['Q_out'][:144].mean() - walls['Q_out'][144:]):.3g}")
    print(estimate(steel, STEEL, time="Time", sensors={"Temperature": 0.00445}).scores[0].line(), end="\n\n")

    fit_from_afar(soil, SOIL, time="DATETIME_END")
    fit_from_afar(wall, WALL, time="col1")
    fit_from_afar(streambed, STREAMBED, time="col1", start="30min", end="2016-08-03T10:30")


if __name__ == "__main__":
    main()
