"""The steps from a request and a log to an `Estimate`: choose the estimator, calibrate its bands, and score it."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple, cast

import numpy as np
from tqdm import tqdm

from ...common import Array
from ...common.progress import progress_bar
from ...estimators import AccuracyWarning, Track
from ...estimators.bias import BIAS_ARGUMENTS
from ...estimators.filters.base import PlantFilter
from ...estimators.held_inputs import HELD, is_staircase
from ...estimators.least_squares import LeastSquaresMHE, noise_levels
from ...plants import Plant
from ..estimators import KALMAN, OPTIMAL, holds_plant
from ..logs.reader import Log
from ..screening import Screening
from ..wiring import Wired, by_measurement, naming_rows
from .bands import Calibration, LeftOut, calibrate, whiteness, with_unread_groups
from .filter_run import filter_run
from .held_out import score_held_out
from .learned_run import learned_run
from .least_squares_run import least_squares_run, leave_each_out
from .request import Request
from .results import Estimate, Field
from .runs import Run
from .sensors import score_sensors
from .window_run import window_run

SAMPLED_ROWS = 1000


class Checked(NamedTuple):
    """What leaving each measurement out has shown."""

    calibration: Calibration | None
    left_out: list[LeftOut]


@contextmanager
def warnings_as_notes(notes: list[str]) -> Iterator[None]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        yield
    said = dict.fromkeys(f"Warning: {each.message}" for each in caught if issubclass(each.category, UserWarning))
    notes.extend([warning for warning in said if warning not in notes])


@contextmanager
def working(request: Request, wired: Wired, what: str, total: int | None = None, unit: str = "it") -> Iterator[tqdm]:
    """With a progress bar if it takes long, warnings as notes, and a failed step named by its row."""
    bar = progress_bar(what, request.options.progress, total=total, unit=unit, delay=2)
    with warnings_as_notes(wired.log.notes), naming_rows(wired.log), bar:
        yield bar


def _note_staircases(wired: Wired) -> None:
    for name, values in wired.inputs.items():
        if is_staircase(values[~np.isnan(values)]):
            wired.log.notes.append(
                f"The input {wired.labels.get(name, name)!r} is a staircase, and its rows were joined by straight "
                "lines. If it is held between rows, give --inputs held."
            )


def choose_run(request: Request, wired: Wired) -> Run:
    options = request.options
    model = request.model
    notes = wired.log.notes
    if not request.is_least_squares:
        if not holds_plant(model):
            window = request.horizon, options.decay, options.points
            return window_run(wired, model, *window, request.level, options.inputs)
        run = learned_run(wired, model, request.level)
        if why := getattr(run.estimator, "why_no_bands", None):
            if request.std:
                raise ValueError(f"--std cannot be given. {why}")
            notes.append(why)
        return run

    if options.inputs is None and request.between != HELD:
        _note_staircases(wired)
    if request.filter:
        with working(request, wired, "prepare"):
            return filter_run(wired, options, request.level, partial(_with_chosen_levels, request, wired, model))
    for flag, value in {"horizon": request.horizon if model == OPTIMAL else None, "points": options.points}.items():
        if value is not None:
            notes.append(f"The {model} MHE is a recursive filter, so --{flag} has no effect on it.")
    return _with_chosen_levels(request, wired, model)


def _with_chosen_levels(request: Request, wired: Wired, model: str) -> Run:
    options = request.options
    conditions = wired.plant.conditions if request.filter else None
    noise = options.noise
    disturbance = options.disturbance
    if conditions:  # only an unknown's level is then left to the log
        noise = conditions.noise | noise_levels(wired.plant, by_measurement(wired, noise))
        disturbance = conditions.disturbance if disturbance is None else disturbance
    with working(request, wired, "choose levels", unit=" tries") as bar:
        further = options.named("doubt", *BIAS_ARGUMENTS) | {"progress": bar.update}
        if request.filter not in (None, KALMAN):
            further["bias"] = 0.0
        further |= {} if options.nodes is None else {"nodes": options.nodes}
        return least_squares_run(
            wired,
            model,
            noise,
            disturbance,
            correlation=options.correlation,
            between=request.between,
            horizon=request.horizon,
            level=request.level,
            further=further,
        )


def screened_run(request: Request, wired: Wired) -> tuple[Wired, Run]:
    """With the faulty readings skipped, and the levels chosen without them."""
    if request.options.keep_all:
        return wired, choose_run(request, wired)
    has_window = not (request.is_least_squares or holds_plant(request.model))
    screening = Screening(wired, keeps_stuck=has_window)
    if screening.has_suspects:
        trial = screening.trial()
        run = None if has_window else choose_run(request, trial)
        with warnings_as_notes([]), suppress(ValueError):  # a plant that cannot follow the log explains nothing
            judge = run or _with_chosen_levels(request, trial, OPTIMAL)
            if screening.judge(judge.track(np.zeros(0), np.zeros(0)).expected or {}):
                run = None
        if run is not None:
            notes = trial.log.notes[len(wired.log.notes) :]
            wired = screening.finished()
            wired.log.notes.extend(notes)
            return wired, run
    wired = screening.finished()
    return wired, choose_run(request, wired)


def _by_group(plant: Plant, values: Array, lumps: Mapping[str, Array] | None) -> dict[str, Array]:
    """Some rows of each field and lump."""
    by_name = dict(zip(plant.fields, values.swapaxes(0, 1) if plant.is_coupled else [values], strict=True))
    return {name: each[:: -(-len(each) // SAMPLED_ROWS)] for name, each in (by_name | dict(lumps or {})).items()}


def _calibration(mhe: LeastSquaresMHE, run: Run, track: Track, left_out: Mapping[str, LeftOut]) -> Calibration | None:
    plant = mhe.plant
    stds = _by_group(plant, np.asarray(track.std), track.lumps_std)
    typical = {name: float(np.median(each)) for name, each in stds.items()}
    if not mhe.bias_arguments():
        trust = whiteness(run.Y[name] - each for name, each in (track.expected or {}).items() if name in run.Y)
        return calibrate(plant, left_out, typical, trust)
    calibration = calibrate(plant, left_out, typical, None)
    if calibration is None or not plant.is_coupled:
        return calibration
    estimates = _by_group(plant, track.values, track.lumps)
    spreads = {name: float(np.sqrt(np.mean(each.var(axis=0)))) for name, each in estimates.items()}
    for group, name in enumerate(plant.fields):  # a bias is known at the sensors
        if own := [run.Y[key] for key, each in plant.measurements.items() if plant.group_of(each) == group]:
            spreads[name] = float(np.mean(np.nanstd(own, axis=1)))
    return with_unread_groups(calibration, mhe.bias_arguments()["bias"], spreads)


def check_bands(request: Request, wired: Wired, run: Run, track: Track) -> Checked:
    """The bands are calibrated only where the disturbance was chosen from the log."""
    if not request.is_least_squares:
        return Checked(None, [])
    notes = wired.log.notes
    plant = cast(LeastSquaresMHE, run.estimator).plant
    std = np.asarray(track.std)
    if np.isinf(std).any():
        guess = "about 0 without it" if request.level is None else f"{request.level:g}"
        notes.append(
            "Warning: no end or sensor fixes the plant's level: a constant could be added to the whole profile "
            "without changing any reading. So the bands are infinite, and that constant comes from --first-guess "
            f"({guess})."
        )
    if request.taught:
        return Checked(request.taught.settled.calibration, [])
    if isinstance(run.estimator, PlantFilter):
        if plant.conditions:
            return Checked(None, [])
        run = replace(run, estimator=run.estimator.gaussian)
    calibrates = request.options.disturbance is None
    with warnings_as_notes([]):  # with a measurement gone they are to be expected
        is_wanted = calibrates or len(plant.measurements) > 1
        left_out = leave_each_out(run, wired.labels, request.after, notes) if is_wanted else {}
    calibration = None
    if calibrates:
        calibration = _calibration(cast(LeastSquaresMHE, run.estimator), run, track, left_out)
        nothing = (
            "There is nothing to calibrate the bands on: that needs a measurement which can be predicted without its "
            "own readings."
        )
        notes.append(nothing if calibration is None else calibration.line())
    return Checked(calibration, list(left_out.values()))


def as_estimate(
    request: Request, wired: Wired, run: Run, track: Track, checked: Checked, field_at: Array, is_part: bool = False
) -> Estimate:
    """The track is at the positions that were asked for, then at those of the sensors, and then at `field_at`.

    A few rows that are only part of a log are too few to judge a band by, and may have no reading to score.
    """
    log = wired.log
    plant = request.plant
    cuts = np.cumsum([len(request.at), len(request.unseen)])
    values, _, field = np.split(track.values, cuts, axis=-1)
    has_bands = request.std is not False and track.std is not None

    at_sensors, sensors_std = _at_sensors(request, track, slice(*cuts))
    is_scored = not is_part or all(_has_readings(log, each.column, request.after) for each in request.unseen)
    scores = score_sensors(log, request.unseen, at_sensors, request.after, sensors_std) if is_scored else []
    virtual = list(request.taught.sensors) if request.taught else []
    logged = [name for name in request.held_out if not (virtual or is_part) or _has_readings(log, name, request.after)]
    scores += score_held_out(log, request.whole, logged, track, request.after, request.has_levels or bool(virtual))
    log.notes.extend(warning for score in scores if (warning := score.warning()) and not is_part)
    used_noise: Mapping[str, float] = getattr(run.estimator, "noise", {})
    return Estimate(
        log=log,
        method=run.method + (", smoothed" if request.options.smooth else ""),
        at=request.at,
        values=values,
        flux_at=request.flux_at,
        flux=np.zeros((len(values), 0)) if track.flux is None else track.flux,
        std=np.asarray(track.std)[..., : cuts[0]] if has_bands else None,
        flux_std=track.flux_std if has_bands else None,
        scores=scores,
        left_out=checked.left_out,
        noise={wired.labels.get(name, name): each for name, each in used_noise.items()},
        disturbance=getattr(run.estimator, "disturbance", None),
        unknown=dict(track.unknown or {}),
        unknown_std=dict(track.unknown_std or {}),
        whole=Field(field_at, field) if len(field_at) else Field(request.at, values),
        _run=run,
        fields=plant.fields * plant.is_coupled,
        lumps=dict(track.lumps or {}),
        lumps_std=dict(track.lumps_std or {}),
        outputs=dict(track.outputs or {}),
        outputs_std=dict(track.outputs_std or {}) if request.has_levels else {},
        virtual={name: (track.expected or {})[name] for name in virtual},
        virtual_std={name: (track.expected_std or {})[name] for name in virtual},
    )


def _has_readings(log: Log, column: str, after: float) -> bool:
    return column in log.columns and bool(np.isfinite(log.columns[column][log.elapsed >= after]).any())


def _at_sensors(request: Request, track: Track, places: slice) -> tuple[Array, Array | None]:
    """(row, sensor): the estimates, and their standard deviations."""

    def of_sensors(values: Array) -> Array:
        if not request.plant.is_coupled:
            return values[:, places]
        return values[:, np.array([each.field for each in request.unseen], int), np.arange(places.start, places.stop)]

    return of_sensors(track.values), of_sensors(track.std) if track.std is not None and request.has_levels else None
