"""Nonlinear plants, unknowns and bands on measured data: python benchmarks/field.py FOLDER [CASE ...]

docs/methods.md says where to get the sets. FOLDER holds them, in any subfolders, under their own file names.
"""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from field_plants import (
    BOREHOLE,
    CELL,
    FLUME,
    HEATED_STEEL,
    HEATER,
    INNER_SENSORS,
    PERMAFROST,
    PIPE,
    RADARS,
    ROAD,
    TUNDRA,
    TUNDRA_SENSORS,
    WAVE_TANK,
)
from rivals import (
    LINES,
    MEANS,
    REGRESSION,
    Comparison,
    compare,
    compare_coupled,
    interpolated,
    regression,
    rms,
    skips,
    summarise,
    virtual_sensors,
)

from measured import SOIL, SOIL_ENDS
from neural_mhe.estimators.tracks import BAND
from neural_mhe.evaluate.records.intervals import paired_ratio
from neural_mhe.measured import estimate, fit, read_log
from neural_mhe.plants import Plant

YEAR = {"step": "1d", "end": "364d"}
SOIL_SENSORS = {"TS_3_2_1": 0.5, "TS_3_3_1": 0.4, "TS_3_4_1": 0.3, "TS_3_5_1": 0.2, "TS_3_6_1": 0.1}


def fitted(log: Any, plant: Plant, **options: Any) -> Plant:
    began = time.perf_counter()
    result = fit(log, plant, **options)
    found = ", ".join(f"{name} = {value:.3g} ± {std:.2g}" for name, (value, std) in result.parameters.items())
    print(
        f"  fitted in {time.perf_counter() - began:.0f} s: {found}, by {result.method}",
        *result.warnings,
        *skips(result.log),
        sep="\n  ",
    )
    return result.plant


def placing(
    log: Any, plant: Plant, sensors: dict[str, float], read: list[str], *rest: Any, **options: Any
) -> Comparison:
    plant = plant.replace(measurements={name: {"value": sensors[name]} for name in read})
    return compare(log, plant, {name: x for name, x in sensors.items() if name not in read}, *rest, **options)


def permafrost(folder: Path) -> None:
    log = next(folder.rglob("mesres.txt"))
    ends = {"col1": 0, "col12": PERMAFROST.length}
    plant = fitted(log, PERMAFROST, **YEAR)
    placings = []
    for numbers in ([3], [5], [6], [8], [10], [2, 11], [3, 7], [4, 9], [5, 8], [6, 10], [7, 9]):
        read = [f"col{number}" for number in numbers]
        placings.append(placing(log, plant, INNER_SENSORS, read, ends, 365 * 86400, step="1d"))
    summarise(placings)
    frame = read_log(log, None, [*ends, *INNER_SENSORS], step="1d").to_frame()
    unseen = [name for name in INNER_SENSORS if name not in ("col4", "col9")]
    virtual_sensors(frame[:365], frame, plant, unseen, ends, 365 * 86400)


def tundra(folder: Path) -> None:
    """The constants of the bands were chosen without this set."""
    log = next(folder.rglob("Alaska-COLD_Site13.csv"))
    ends = {"Soil1Temp_C": 0, "Soil4Temp_C": TUNDRA.length}
    frame = read_log(log, "DateTime", [*ends, *TUNDRA_SENSORS]).to_frame()
    plant = fitted(frame, TUNDRA, end="365d", only=[name for name in TUNDRA.parameters if name != "w"])
    for read in TUNDRA_SENSORS:
        placing(frame, plant, TUNDRA_SENSORS, [read], ends, 365 * 86400)
    trial = frame[frame.index < frame.index[0] + pd.Timedelta("365D")]
    virtual_sensors(trial, frame, plant, ["Soil3Temp_C"], ends, 365 * 86400)


def soil(folder: Path) -> None:
    log = next(folder.rglob("shf.csv"))
    placings = []
    for numbers in ([2], [3], [4], [5], [6], [2, 4], [2, 6], [3, 5], [4, 6]):
        read = [f"TS_3_{number}_1" for number in numbers]
        placings.append(placing(log, SOIL, SOIL_SENSORS, read, SOIL_ENDS, 5 * 86400, time="DATETIME_END"))
    summarise(placings)
    frame = read_log(log, "DATETIME_END", [*SOIL_ENDS, *SOIL_SENSORS]).to_frame()
    half = len(frame) // 2
    unseen = [name for name in SOIL_SENSORS if name not in SOIL.measurements]
    plant = fitted(frame[:half], SOIL.replace(measurements={name: {"value": x} for name, x in SOIL_SENSORS.items()}))
    after = (frame.index[half] - frame.index[0]).total_seconds()
    virtual_sensors(frame[:half], frame, plant, unseen, SOIL_ENDS, after)


def battery(folder: Path) -> None:
    trial, later = (read_log(next(folder.rglob(f"cycle{number}.csv")), "t").to_frame() for number in (1, 2))
    plant = fitted(trial, CELL)
    placing(later, plant, {"surface": 0.0129, "core": 0}, ["surface"], {}, means=trial.mean())
    virtual_sensors(trial, later, plant, ["core"], {})


def pipe(folder: Path) -> None:
    """How the inputs are read is chosen on the fitting period."""
    log = pd.read_csv(next(folder.rglob("PipeDataAIT151218.mos")), skiprows=2, names=[f"col{n}" for n in range(1, 11)])
    fits = {inputs: fit(log[:336], PIPE, time="col1", inputs=inputs) for inputs in ("held", "linear")}
    residuals = {inputs: result.stretches[0].rms["col5"] for inputs, result in fits.items()}
    chosen = min(residuals, key=residuals.__getitem__)
    print(f"  RMS residuals of the fits: {residuals}; so the inputs are {chosen}")
    placing(log, fits[chosen].plant, {"col5": 0}, [], {"col2": 1}, 336 * 900, time="col1", inputs=chosen)
    virtual_sensors(log[:336], log, fits[chosen].plant, ["col5"], {"col2": 1}, 336 * 900, time="col1", inputs=chosen)


def flume(folder: Path) -> None:
    """In millimetres. Nothing is fitted."""
    log = read_log(next(folder.rglob("ts3a.txt")), "Time").to_frame()
    scored = ["G6", "G8", "G10"]
    log = log.rename(columns=lambda name: name.removesuffix("_M"))
    log = 1000 * (log - log[log.index < log.index[0] + 3].mean())
    compare_coupled(log, FLUME, scored, {"G5": 0}, dict.fromkeys(scored, 0.0))  # still water


def wave_tank(folder: Path) -> None:
    """In millimetres. The estimate is of the plant as it was guessed; the fit is only timed."""
    log = 1000 * read_log(next(folder.rglob("Dingemans.csv")), "time").to_frame()
    earlier = log[log.index < 40]
    later = log[log.index >= 40]
    fitted(earlier, WAVE_TANK)
    scored = ["x3", "x5"]
    (regressed,) = regression([earlier], [log], ["x1", "x2", "x4", "x6"], scored)
    rival = {REGRESSION: regressed[len(earlier) :]}
    compare_coupled(later, WAVE_TANK, scored, ends={"x1": 0}, means=earlier.mean(), after=15, more_rivals=rival)


def heater(folder: Path) -> None:
    reading = {"time": "Time(min)", "time_scale": 1, "blank": {"FlowRate(gal/min)": 0, "InletT(C)": "last"}}
    files = [next(folder.rglob(f"UEF{number}.csv")) for number in (50, 67)]
    plant = fitted(files[0], HEATER, end=900, inputs="held", **reading)
    earlier, later = (read_log(file, **reading).to_frame() for file in files)
    earlier = earlier[earlier.index <= 900]
    read = ["TankT2(C)", "TankT5(C)"]
    scored = [name for name in plant.measurements if name not in read]
    # The room and the inlet hardly vary in the first test, and are far warmer in the second.
    (regressed,) = regression([earlier], [later], [*read, "FlowRate(gal/min)", "PowerIn(W)"], scored)
    rival = {REGRESSION: regressed}
    compare_coupled(later, plant, scored, ends={}, means=earlier.mean(), more_rivals=rival, inputs="held")


def freeway(folder: Path) -> None:
    """The files are those that freeway.py writes. Each figure is the mean over the eight test lanes and days."""
    earlier = sorted(folder.rglob("july9_lane?.npz"))
    later = sorted([*folder.rglob("july8_lane?.npz"), *folder.rglob("july10_lane?.npz")])
    x = np.load(earlier[0])["x"].tolist()

    def frame(file: Path) -> pd.DataFrame:
        arrays = np.load(file)
        return pd.DataFrame({name: arrays[name] for name in RADARS} | dict(enumerate(arrays["state"].T)), arrays["t"])

    cells = list(range(len(x)))
    plant = fitted(earlier, ROAD, time="t")
    regressed = regression([*map(frame, earlier)], [*map(frame, later)], list(RADARS), cells)
    mean = pd.concat(map(frame, earlier))[cells].mean().to_numpy()
    errors: dict[str, list[float]] = {}
    bands = []
    for file, by_regression in zip(later, regressed, strict=True):
        log = frame(file)
        result = estimate(file, plant, time="t", at=x, std=True)
        found = {
            "estimate": result.values,
            LINES: interpolated(log.ffill().fillna(log.mean()), RADARS, x),
            REGRESSION: by_regression,
            MEANS: mean,
        }
        truth = log[cells].to_numpy()
        for name, values in found.items():
            errors.setdefault(name, []).append(rms(values - truth))
        bands.append([np.mean(np.abs(result.values - truth) <= BAND * result.std), np.mean(result.std)])
    for name, each in errors.items():
        ratio = paired_ratio(errors["estimate"], each)
        print(f"  {name} {np.mean(each):.2f}" + (f", ratio {ratio.text()}" if ratio else ""))
    held, std = np.mean(bands, axis=0)
    print(f"  the bands held {held:.0%}, with a mean std {std / np.mean(errors['estimate']):.2f} of the error")


def borehole(folder: Path) -> None:
    for plant in (BOREHOLE, BOREHOLE.replace(start=None)):
        fitted(next(folder.rglob("sandbox.csv")), plant, time="t")


def steel(folder: Path) -> None:
    log = next(folder.rglob("DATA.csv"))
    columns = read_log(log, "Time").columns
    flux = columns["HeatFlux"]
    steady = (columns["Temperature"] - columns["T_amb"]) / ((0.01 - 0.00445 + 1) / 13.5)
    print(f"  a plain simulation, with no flux: {rms(flux):.0f} W/m²; a straight profile: {rms(steady - flux):.0f}")
    for smooth in (False, True):
        result = estimate(log, HEATED_STEEL, time="Time", smooth=smooth)
        error = rms(result.unknown["q"] - flux)
        print(f"  smooth={smooth}: RMS error of the flux {error:.0f} W/m²")
    fewer = estimate(result.log.to_frame()[::3], HEATED_STEEL)
    print(f"  from every third row: {rms(fewer.unknown['q'] - flux[::3]):.0f} W/m²")


def main() -> None:
    everything = permafrost, tundra, soil, battery, pipe, flume, wave_tank, heater, freeway, borehole, steel
    cases = {case.__name__: case for case in everything}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", default=list(cases))
    flags = parser.parse_args()
    for name in flags.cases:
        print(name)
        cases[name](flags.folder)


if __name__ == "__main__":
    main()
