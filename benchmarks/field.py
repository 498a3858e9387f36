"""Nonlinear plants, unknowns and bands on measured data: python benchmarks/field.py FOLDER [CASE ...]

docs/results.md says where to get the sets. FOLDER holds them, in any subfolders, under their own file names.
"""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from field_plants import BOREHOLE, CELL, HEATED_STEEL, INNER_SENSORS, PERMAFROST, PIPE

from measured import SOIL
from neural_mhe.measured import Estimate, estimate, fit, read_log
from neural_mhe.plants import Plant

YEAR = {"step": "1d", "end": "364d"}
SOIL_SENSORS = {"TS_3_2_1": 0.5, "TS_3_3_1": 0.4, "TS_3_4_1": 0.3, "TS_3_5_1": 0.2, "TS_3_6_1": 0.1}


def fitted(log: Any, plant: Plant, **options: Any) -> Plant:
    began = time.perf_counter()
    result = fit(log, plant, **options)
    found = ", ".join(f"{name} = {value:.3g} ± {std:.2g}" for name, (value, std) in result.parameters.items())
    print(f"  fitted in {time.perf_counter() - began:.0f} s: {found}", *result.warnings, sep="\n  ")
    return result.plant


def rms(result: Estimate) -> float:
    return float(np.sqrt(np.average([s.rms**2 for s in result.scores], weights=[s.count for s in result.scores])))


def bands(log: Path, plant: Plant, sensors: dict[str, float], read: list[str], after: float, **options: Any) -> None:
    plant = plant.replace(measurements={name: {"value": sensors[name]} for name in read})
    held_out = {name: position for name, position in sensors.items() if name not in read}
    result = estimate(log, plant, sensors=held_out, score_after=after, **options)
    held = np.mean([score.held for score in result.scores])
    width = np.mean([score.std[result.log.elapsed >= after].mean() for score in result.scores]) / rms(result)
    print(f"  from {read}: RMS error {rms(result):.3f}; the bands held {held:.0%}; mean std {width:.2f} of that error")


def permafrost(folder: Path) -> None:
    log = next(folder.rglob("mesres.txt"))
    plant = fitted(log, PERMAFROST, **YEAR)
    result = estimate(log, plant.replace(measurements={}), step="1d", sensors=INNER_SENSORS, score_after="365d")
    print(f"  from the two ends: RMS error {rms(result):.3f} K")
    for numbers in ([3], [5], [6], [8], [10], [2, 11], [3, 7], [4, 9], [5, 8], [6, 10], [7, 9]):
        bands(log, plant, INNER_SENSORS, [f"col{number}" for number in numbers], 365 * 86400, step="1d")


def soil(folder: Path) -> None:
    for numbers in ([2], [3], [4], [5], [6], [2, 4], [2, 6], [3, 5], [4, 6]):
        read = [f"TS_3_{number}_1" for number in numbers]
        bands(next(folder.rglob("shf.csv")), SOIL, SOIL_SENSORS, read, 5 * 86400, time="DATETIME_END")


def battery(folder: Path) -> None:
    plant = fitted(next(folder.rglob("cycle1.csv")), CELL, time="t")
    plant = plant.replace(measurements={"surface": {"value": 0.0129}})
    result = estimate(next(folder.rglob("cycle2.csv")), plant, time="t", sensors={"core": 0})
    print(f"  core from surface: RMS error {rms(result):.3f} K; the band held {result.scores[0].held:.0%}")


def pipe(folder: Path) -> None:
    log = pd.read_csv(next(folder.rglob("PipeDataAIT151218.mos")), skiprows=2, names=[f"col{n}" for n in range(1, 11)])
    for inputs in ("held", "linear"):
        plant = fitted(log[:336], PIPE, time="col1", inputs=inputs).replace(measurements={})
        result = estimate(log, plant, time="col1", inputs=inputs, sensors={"col5": 0}, score_after=336 * 900)
        print(f"  {inputs} inputs: RMS error {rms(result):.3g} K")


def borehole(folder: Path) -> None:
    for plant in (BOREHOLE, BOREHOLE.replace(start=None)):
        fitted(next(folder.rglob("sandbox.csv")), plant, time="t")


def steel(folder: Path) -> None:
    log = next(folder.rglob("DATA.csv"))
    flux = read_log(log, "Time", ["HeatFlux"]).columns["HeatFlux"]
    for smooth in (False, True):
        result = estimate(log, HEATED_STEEL, time="Time", smooth=smooth)
        error = np.sqrt(np.mean((result.unknown["q"] - flux) ** 2))
        print(f"  smooth={smooth}: RMS error of the flux {error:.0f} W/m²")


def main() -> None:
    cases = {case.__name__: case for case in (permafrost, soil, battery, pipe, borehole, steel)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", default=list(cases))
    flags = parser.parse_args()
    for name in flags.cases:
        print(name)
        cases[name](flags.folder)


if __name__ == "__main__":
    main()
