"""An estimate on measured data, beside what needs no estimator: a plain simulation, and straight lines."""

from typing import Any

import numpy as np

from neural_mhe.measured import Estimate, Log, estimate, teach
from neural_mhe.plants import Plant


def rms(errors: Any) -> float:
    return float(np.sqrt(np.nanmean(np.square(errors))))


def error_of(result: Estimate) -> float:
    return float(np.sqrt(np.average([s.rms**2 for s in result.scores], weights=[s.count for s in result.scores])))


def skips(log: Log) -> list[str]:
    return [f"skipped {flags.mean():.2%} of {name}" for name, flags in log.skipped.items()]


def thinned(result: Estimate, plant: Plant, **options: Any) -> str:
    """The same estimate from every third row, with levels of its own. More rows should do no harm."""
    error = error_of(estimate(result.log.to_frame()[::3], plant, **options))
    return f"every third row {error:.3f}, so all rows have {error_of(result) / error:.2f} times that"


def virtual_sensors(trial: Any, later: Any, plant: Plant, unseen: list[str], after: float = 0, **options: Any) -> None:
    """Taught on the `trial`, and scored on the `later` log from the time `after` on."""
    teaching = teach(trial, plant, hold_out=unseen, **options)
    reading = {name: value for name, value in options.items() if name != "inputs"}
    result = estimate(later, teaching.plant, score_after=after, **reading)
    alone = estimate(later, plant, hold_out=unseen, score_after=after, **options)
    print(
        f"  taught {unseen}: RMS error {error_of(result):.3f}; the plant alone {error_of(alone):.3f}; the bands held "
        f"{np.mean([score.held for score in result.scores]):.0%}; kept {list(teaching.chosen.values())}"
    )


def compare(
    log: Any, plant: Plant, held_out: dict[str, float], ends: dict[str, float], after: float = 0, **options: Any
) -> Estimate:
    """The lines join the columns in `ends` and the plant's measurements."""
    result, plain = (
        estimate(log, each, sensors=held_out, score_after=after, **options)
        for each in (plant, plant.replace(measurements={}))
    )
    known = ends | {name: reading.position for name, reading in plant.measurements.items()}
    names, columns, is_scored = sorted(known, key=known.__getitem__), result.log.columns, result.log.elapsed >= after
    weights = [np.interp(list(held_out.values()), sorted(known.values()), unit) for unit in np.eye(len(known))]
    lines = np.column_stack([columns[name] for name in names]) @ weights
    misses = (lines - np.column_stack([columns[name] for name in held_out]))[is_scored]
    said = [
        f"  from {[*plant.measurements] or 'the ends'}: RMS error {error_of(result):.3f}",
        f"a plain simulation {error_of(plain):.3f}",
        f"straight lines {rms(misses):.3f}",
    ]
    if plant.measurements:
        width = np.mean([np.asarray(score.std)[is_scored].mean() for score in result.scores]) / error_of(result)
        held = np.mean([score.held for score in result.scores])
        said.append(f"the bands held {held:.0%}, with a mean std {width:.2f} of the error")
        inputs = {"inputs": options["inputs"]} if "inputs" in options else {}
        said.append(thinned(result, plant, sensors=held_out, score_after=after, **inputs))
    print(*said, *skips(result.log), sep="; ")
    return result
