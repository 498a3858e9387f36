"""An estimate on measured data, beside what needs no estimator."""

import time
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.linear_model import Ridge

from neural_mhe.common import Array
from neural_mhe.evaluate.records.intervals import paired_ratio
from neural_mhe.measured import Estimate, Log, estimate, teach
from neural_mhe.plants import Plant

SIMULATION = "a plain simulation"
CORRECTED = "that plus its misfit"
LINES = "straight lines"
MEANS = "the mean profile"
REGRESSION = "a ridge regression"
BLOCKS = 12  # of time. Errors last, so single rows would give far too narrow an interval
LAGS = (1, 2, 4, 8, 16, 32, 64, 128, 256)
PENALTIES = 10.0 ** np.arange(-6, 7)


class Comparison(NamedTuple):
    result: Estimate
    rivals: dict[str, float]  # their RMS errors
    line: str


def rms(errors: Any) -> float:
    return float(np.sqrt(np.nanmean(np.square(errors))))


def error_of(result: Estimate) -> float:
    return float(np.sqrt(np.average([s.rms**2 for s in result.scores], weights=[s.count for s in result.scores])))


def skips(log: Log) -> list[str]:
    return [f"skipped {flags.mean():.2%} of {name}" for name, flags in log.skipped.items()]


def beside(errors: Array, rival: Array) -> str:
    """The rival's error, and ours over it with the 95% interval. Both are (time, sensor)."""
    own_blocks, rival_blocks = ([rms(block) for block in np.array_split(each, BLOCKS)] for each in (errors, rival))
    ratio = paired_ratio(own_blocks, rival_blocks)
    return f"{rms(rival):.3f}" + (f", ratio {ratio.text()}" if ratio else "")


def interpolated(columns: Any, known: dict[str, float], positions: list[float]) -> Array:
    """(time, position): straight lines through the known columns, and level beyond the outer ones."""
    names = sorted(known, key=known.__getitem__)
    weights = [np.interp(positions, sorted(known.values()), unit) for unit in np.eye(len(known))]
    return np.column_stack([columns[name] for name in names]) @ weights


def regression(earlier: list[pd.DataFrame], later: list[pd.DataFrame], signals: list[str], scored: list) -> list[Array]:
    """The `scored` columns of each later log, from the latest rows of the `signals`, as learned from the earlier logs.

    The last third of those chooses how many rows, and the penalty. Signals are scaled by their spread.
    """
    known = pd.concat(earlier)[signals]
    spread = known.std().replace(0, 1)

    def features(log: pd.DataFrame, lags: int) -> Array:
        scaled = ((log[signals].ffill() - known.mean()) / spread).fillna(0).to_numpy()
        rows = np.maximum(np.arange(len(log))[:, None] - np.arange(lags), 0)
        return scaled[rows].reshape(len(log), -1)

    def taught(lags: int, penalty: float, rows: np.ndarray) -> Ridge:
        return Ridge(penalty, solver="svd").fit(designs[lags][rows], targets[rows])

    designs = {lags: np.vstack([features(log, lags) for log in earlier]) for lags in LAGS if lags * len(signals) < 800}
    targets = np.vstack([log[scored] for log in earlier])
    is_late = np.concatenate([np.arange(len(log)) > 2 * len(log) / 3 for log in earlier])
    lags, penalty = min(
        product(designs, PENALTIES),
        key=lambda each: rms(taught(*each, ~is_late).predict(designs[each[0]][is_late]) - targets[is_late]),
    )
    print(f"  the regression takes {lags} rows, and a penalty of {penalty:g}")
    model = taught(lags, penalty, np.arange(len(targets)))
    return [model.predict(features(log, lags)) for log in later]


def rival_estimates(
    log: Any, plant: Plant, held_out: dict[str, float], ends: dict[str, float], **options: Any
) -> dict[str, Array]:
    """By name, (time, held-out sensor). `ends` has the columns that are measured at the plant's ends."""
    read = {name: reading.position for name, reading in plant.measurements.items()}
    plain = estimate(log, plant.replace(measurements={}), sensors=held_out | read, **options)
    simulated = {score.sensor.column: score.estimated for score in plain.scores}
    simulation = np.column_stack([simulated[name] for name in held_out])
    positions = list(held_out.values())
    misfits = {name: np.zeros(len(simulation)) for name in ends}
    misfits |= {name: np.nan_to_num(plain.log.columns[name] - simulated[name]) for name in read}
    return {
        SIMULATION: simulation,
        CORRECTED: simulation + interpolated(misfits, ends | read, positions),
        LINES: interpolated(plain.log.columns, ends | read, positions),
    }


def misses(result: Estimate, rivals: dict[str, Array], after: float, means: Any) -> tuple[Array, dict[str, Array]]:
    """The estimate's errors and the rivals', from the time `after` on. `means` has each sensor's earlier mean."""
    measured = np.column_stack([score.measured for score in result.scores])
    estimated = np.column_stack([score.estimated for score in result.scores])
    is_scored = result.log.elapsed >= after
    rivals = rivals | {MEANS: np.array([means[score.sensor.column] for score in result.scores])}
    return (estimated - measured)[is_scored], {name: (each - measured)[is_scored] for name, each in rivals.items()}


def thinned(result: Estimate, plant: Plant, **options: Any) -> str:
    """The same estimate from every third row, with levels of its own. More rows should do no harm."""
    error = error_of(estimate(result.log.to_frame()[::3], plant, **options))
    return f"every third row {error:.3f}, so all rows have {error_of(result) / error:.2f} times that"


def virtual_sensors(
    trial: Any, later: Any, plant: Plant, unseen: list[str], ends: dict[str, float], after: float = 0, **options: Any
) -> None:
    """Taught on the `trial`, a frame, and scored on the `later` log from the time `after` on."""
    teaching = teach(trial, plant, hold_out=unseen, **options)
    reading = {name: value for name, value in options.items() if name != "inputs"}
    result = estimate(later, teaching.plant, score_after=after, **reading)
    alone = estimate(later, plant, hold_out=unseen, score_after=after, **options)

    columns = [score.sensor.column for score in result.scores]
    read = {name: {"value": each.position} for name, each in plant.measurements.items() if name not in unseen}
    held_out = {name: plant.measurements[name].position for name in columns}
    rivals = rival_estimates(later, plant.replace(measurements=read), held_out, ends, **options)
    of_plant = {score.sensor.column: score.estimated for score in alone.scores}
    rivals["the plant alone"] = np.column_stack([of_plant[name] for name in columns])
    errors, rivals = misses(result, rivals, after, trial.mean())
    said = [
        f"  taught {unseen}: RMS error {error_of(result):.3f}",
        *(f"{name} {beside(errors, each)}" for name, each in rivals.items()),
        f"the bands held {np.mean([score.held for score in result.scores]):.0%}",
        f"kept {list(teaching.chosen.values())}",
    ]
    print(*said, sep="; ")


def compare(
    log: Any,
    plant: Plant,
    held_out: dict[str, float],
    ends: dict[str, float],
    after: float = 0,
    means: Any = None,
    **options: Any,
) -> Comparison:
    """The mean profile is that of the log before the time `after`, unless `means` gives it by column."""
    result = estimate(log, plant, sensors=held_out, score_after=after, **options)
    is_scored = result.log.elapsed >= after
    if means is None:
        means = result.log.to_frame()[~is_scored].mean()
    errors, rivals = misses(result, rival_estimates(log, plant, held_out, ends, **options), after, means)
    inputs = {"inputs": options["inputs"]} if "inputs" in options else {}
    fewer_rows = thinned(result, plant, sensors=held_out, score_after=after, **inputs) if plant.measurements else None
    return _printed(result, list(plant.measurements), errors, rivals, after, fewer_rows)


def _printed(
    result: Estimate, read: list[str], errors: Array, rivals: dict[str, Array], after: float, fewer_rows: str | None
) -> Comparison:
    said = [
        f"from {read or 'the ends'}: RMS error {error_of(result):.3f}",
        *(f"{name} {beside(errors, each)}" for name, each in rivals.items()),
    ]
    if fewer_rows:
        stds = [np.asarray(score.std)[result.log.elapsed >= after].mean() for score in result.scores]
        held = np.mean([score.held for score in result.scores])
        said += [f"the bands held {held:.0%}, with a mean std {np.mean(stds) / error_of(result):.2f} of the error"]
        said += [fewer_rows]
    line = "; ".join(said + skips(result.log))
    print(f"  {line}", *(f"  {note}" for note in result.log.notes if note.startswith("Chose")), sep="\n  ")
    return Comparison(result, {name: rms(each) for name, each in rivals.items()}, line)


def compare_coupled(
    log: pd.DataFrame,
    plant: Plant,
    scored: list[str],
    ends: dict[str, float],
    means: Any,
    after: float = 0,
    more_rivals: dict[str, Array] | None = None,
    **options: Any,
) -> Comparison:
    """All measurements read the first field. The plain simulation is told the first row's readings, for its start."""
    began = time.perf_counter()
    result = estimate(log, plant, hold_out=scored, score_after=after, **options)
    print(f"  estimated in {time.perf_counter() - began:.0f} s")
    places = {name: each.position for name, each in plant.measurements.items()}
    read = [name for name in places if name not in scored]
    first_row = log.copy()
    first_row.loc[log.index[1:], read] = np.nan
    plain = estimate(
        first_row, plant, hold_out=scored, at=list(places.values()), noise=result.noise, disturbance=0, **options
    )
    simulated = pd.DataFrame(plain.values[:, 0], log.index, list(places)).join(log[list(ends)])
    known = ends | {name: places[name] for name in read}
    positions = [places[name] for name in scored]
    rivals = {
        SIMULATION: simulated[scored].to_numpy(),
        CORRECTED: simulated[scored].to_numpy() + interpolated((log - simulated).fillna(0), known, positions),
        LINES: interpolated(log, known, positions),
    }
    errors, rivals = misses(result, rivals | (more_rivals or {}), after, means)
    fewer_rows = thinned(result, plant, hold_out=scored, score_after=after, **options)
    return _printed(result, read, errors, rivals, after, fewer_rows)


def summarise(placings: list[Comparison]) -> None:
    """Of an odd number of placings: the median one, by the estimate's error, and how often each rival wins."""
    median = sorted(placings, key=lambda each: error_of(each.result))[len(placings) // 2]
    print(f"  the median placing is {median.line}")
    for name in median.rivals:
        wins = sum(each.rivals[name] < error_of(each.result) for each in placings)
        print(f"  {name} wins on {wins} of {len(placings)}")
