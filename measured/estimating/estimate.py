"""From a log and a plant to the plant's state."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from os import PathLike
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from ...common import Array, checks
from ...estimators import AccuracyWarning, Track
from ...estimators.estimator import require_size
from ...estimators.least_squares import LeastSquaresMHE
from ...plants import Plant, positions
from ..estimators import EXACT, NONLINEAR, OPTIMAL, Model, holds_plant, require_model
from ..logs.form import as_duration
from ..logs.reader import LogSource
from ..logs.signals import usual_step
from ..wiring import Source, Wired, as_plant, naming_rows, wire, without_measurements
from .bands import LeftOut, calibrate, whiteness
from .held_out import as_sensor, score_held_out, with_held_out
from .learned_run import learned_run
from .least_squares_run import least_squares_run, leave_each_out
from .results import Estimate, Field, column_names
from .runs import Run
from .sensors import Sensor, score_sensors
from .window_run import window_run

DEFAULT_POSITIONS = 11
FIELD_POSITIONS, FIELD_VALUES = 33, 12_000_000


def estimate(
    log: LogSource,
    plant: Plant | str | PathLike,
    *,
    time: str | Sequence[str] | None = None,
    y: Source = None,
    u: Source = None,
    left: Source = None,
    y_scale: float = 1.0,
    u_scale: float = 1.0,
    left_scale: float = 1.0,
    at: ArrayLike | None = None,
    flux_at: ArrayLike = (),
    std: bool | None = None,
    model: Model = None,
    horizon: float | str | None = None,
    decay: float | None = None,
    points: int | None = None,
    noise: float | Mapping[str, float] | None = None,
    disturbance: float | Mapping[str, float] | None = None,
    correlation: float | None = None,
    inputs: str | None = None,
    first_guess: float | None = None,
    sensors: Mapping[str, float] | Sequence[Sensor] = (),
    score_after: float | str = 0.0,
    max_gap: float | str | None = None,
    smooth: bool = False,
    progress: bool = False,
    doubt: float | Mapping[str, float] | None = None,
    nodes: int | None = None,
    hold_out: str | Sequence[str] = (),
    **reading: Any,
) -> Estimate:
    """Estimate a plant's state at every row of a log: a path, a list of paths, or a DataFrame.

    The arguments are the flags of `neural-mhe estimate`, which docs/logs.md describes, and `reading` holds the fields
    of a `LogFormat`. `model` is "exact", "optimal", "nonlinear" or a loaded model; by default the first of these that
    takes the plant and the other arguments. `std=None` gives error bars wherever there are any. `sensors` maps the
    columns of held-out sensors to their positions, and `hold_out` names measurements of the plant to hold out.
    """
    whole = as_plant(plant)
    plant, held_out = without_measurements(whole, hold_out)
    if whole.is_coupled and (sensors or first_guess is not None):
        flag, remedy = (
            ("--sensor", "list it under `measurements`, and give --hold-out")
            if sensors
            else ("--first-guess", "state each `start`")
        )
        raise ValueError(f"{flag} does not say which field it means; {remedy}.")
    require_model(model)
    at = np.linspace(0, plant.length, DEFAULT_POSITIONS) if at is None else _positions("--at", at, plant)
    flux_at = _positions("--flux-at", flux_at, plant)
    unseen = [Sensor(*each) for each in sensors.items()] if isinstance(sensors, Mapping) else list(sensors)
    if not len(at) + len(flux_at):
        raise ValueError("--at lists no position; give at least one.")
    level = None if first_guess is None else checks.number("--first-guess", first_guess)
    after = as_duration("--score-after", score_after)

    horizon = None if horizon is None else checks.positive("horizon", as_duration("horizon", horizon))
    levels = {"noise": noise, "disturbance": disturbance, "correlation": correlation, "inputs": inputs, "doubt": doubt}
    asked = levels | {"std": std or None, "flux-at": len(flux_at) or None, "smooth": smooth or None}
    if nodes is not None and model not in (None, NONLINEAR):
        raise ValueError("--nodes is for the nonlinear MHE; give --model nonlinear, or leave it out.")
    model = _chosen_model(
        model if nodes is None else NONLINEAR,
        plant,
        asked,
        {"horizon": horizon, "decay": decay or None, "points": points},
    )
    is_least_squares = model in (OPTIMAL, NONLINEAR)
    if not is_least_squares:
        unseen, held_out = unseen + [as_sensor(whole, name) for name in held_out], []
    everywhere = np.append(at, _positions("--sensor", [each.position for each in unseen], plant))
    if is_least_squares and not plant.measurements and disturbance is None:
        if std:
            raise ValueError("--std needs --disturbance here: the plant has no measurement from which to choose it.")
        std = False
    column_names(at, flux_at, list(plant.unknown), True, plant.fields * plant.is_coupled, plant.lumps)

    given = {"y": (y, y_scale), "u": (u, u_scale), "left": (left, left_scale)}
    offset_inputs = [name for name in whole.inputs if held_out and name not in plant.inputs]
    wired = wire(
        log, plant, time, given, [*(each.column for each in unseen), *held_out, *offset_inputs], max_gap, reading
    )
    notes, rows = wired.log.notes, len(wired.log.rows)
    require_size(rows, usual_step(wired.log), rows, 2 * (len(plant.fields) * len(everywhere) + len(flux_at)))
    if used := [each.column for each in unseen if each.column in wired.labels.values()]:
        notes.append(f"Warning: the estimator sees {', '.join(used)}, so its error there is no test.")
    cuts = [len(at), len(everywhere)]
    field_at = np.linspace(
        0, plant.length, FIELD_POSITIONS if rows * FIELD_POSITIONS * len(plant.fields) <= FIELD_VALUES else 0
    )
    everywhere, checked = np.append(everywhere, field_at), []

    if is_least_squares:
        for flag in _given({"horizon": horizon if model == OPTIMAL else None, "points": points}):
            notes.append(f"The {model} MHE carries its own state, so {flag} has no effect on it.")
        with (
            _warnings_as_notes(notes),
            naming_rows(wired.log),
            tqdm(desc="choose levels", unit=" tries", delay=2, disable=not progress) as bar,
        ):
            further = {"doubt": doubt, "progress": bar.update} | ({} if nodes is None else {"nodes": nodes})
            between = inputs or "linear"
            run = least_squares_run(wired, model, noise, disturbance, correlation, between, horizon, level, further)
        with (
            _warnings_as_notes(notes),
            naming_rows(wired.log),
            tqdm(desc="estimate", total=rows, delay=2, disable=not progress) as bar,
        ):
            watching = with_held_out(run, whole, held_out, wired.log)
            track = watching.track(everywhere, flux_at, smooth=smooth, progress=bar.update)
        track, checked = _checked(run, track, wired, whole, after, calibrates=disturbance is None, level=level)
    else:
        run = (
            learned_run(wired, model, level)
            if holds_plant(model)
            else window_run(wired, model, horizon, decay, points, level)
        )
        if why := getattr(run.estimator, "why_no_bands", None):
            if std:
                raise ValueError(f"--std cannot be given. {why}")
            notes.append(why)
        track = run.track(everywhere, flux_at)

    values, at_sensors, field = np.split(track.values, cuts, axis=-1)
    values_std, sensors_std, _ = (None,) * 3 if track.std is None else np.split(track.std, cuts, axis=-1)
    has_bands = std is not False
    has_levels = bool(plant.measurements) or disturbance is not None or not is_least_squares
    scores = score_sensors(wired.log, unseen, at_sensors, after, sensors_std if has_levels else None) if unseen else []
    scores += score_held_out(wired.log, whole, held_out, track, after, has_levels)
    notes.extend(warning for score in scores if (warning := score.warning()))
    used_noise: Mapping[str, float] = getattr(run.estimator, "noise", {})
    return Estimate(
        wired.log,
        run.method + (", smoothed" if smooth else ""),
        at,
        values,
        flux_at,
        np.zeros((rows, 0)) if track.flux is None else track.flux,
        values_std if has_bands else None,
        track.flux_std if has_bands else None,
        scores,
        checked,
        {wired.labels.get(name, name): each for name, each in used_noise.items()},
        getattr(run.estimator, "disturbance", None),
        dict(track.unknown or {}),
        dict(track.unknown_std or {}),
        Field(field_at, field) if len(field_at) else Field(at, values),
        run,
        plant.fields * plant.is_coupled,
        dict(track.lumps or {}),
        dict(track.lumps_std or {}),
    )


def _chosen_model(model: Model, plant: Plant, asked: Mapping[str, Any], of_windows: Mapping[str, Any]) -> Model:
    """`asked` holds the arguments that only the least-squares MHEs take, and `of_windows` those of backstepping."""
    if model is None and plant.needs_nonlinear:
        model = NONLINEAR
    elif model is None:
        model = OPTIMAL if plant.beyond_backstepping or plant.narrow_formula or _given(asked) else EXACT
    if model in (OPTIMAL, NONLINEAR):
        if of_windows["decay"]:
            raise ValueError(f"--decay is for backstepping; the {model} MHE takes --disturbance. Leave it out.")
    elif holds_plant(model):
        if refused := _given({**asked, **of_windows, "std": None}):
            raise ValueError(f"{refused[0]} is not for this model, which has its own conditions; leave it out.")
    else:
        plant.require_backstepping()
        if refused := _given(asked):
            raise ValueError(f"{refused[0]} is for the optimal MHE; give --model optimal, or leave it out.")
    return model


@contextmanager
def _warnings_as_notes(notes: list[str]) -> Iterator[None]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        yield
    said = dict.fromkeys(f"Warning: {each.message}" for each in caught if issubclass(each.category, UserWarning))
    notes.extend([warning for warning in said if warning not in notes])


def _checked(
    run: Run, track: Track, wired: Wired, whole: Plant, after: float, calibrates: bool, level: float | None
) -> tuple[Track, list[LeftOut]]:
    """The track with its bands calibrated, and how each measurement is predicted without it."""
    notes, plant, std = wired.log.notes, cast(LeastSquaresMHE, run.estimator).plant, np.asarray(track.std)
    if np.isinf(std).any():
        notes.append(
            "Warning: no end or sensor fixes the plant's level, so the bands are infinite, and the level rests on "
            f"--first-guess ({'about 0 without it' if level is None else f'{level:g}'})."
        )
    with _warnings_as_notes([]):  # with a measurement gone they are to be expected
        is_wanted = calibrates or len(plant.measurements) > 1
        checked = leave_each_out(run, wired.labels, after, notes) if is_wanted else {}
    if calibrates:
        trust = whiteness(run.Y[name] - each for name, each in (track.expected or {}).items() if name in run.Y)
        typical = float(np.median(std[:: -(-len(std) // 1000)]))
        calibration = calibrate(plant, checked, typical, trust)
        if calibration is None:
            notes.append(
                "There is nothing to calibrate the bands on: that takes a measurement that the rest can predict."
            )
        else:
            notes.append(calibration.line())
            track = calibration.applied(track, whole)
    return track, list(checked.values())


def _given(arguments: Mapping[str, Any]) -> list[str]:
    return [f"--{name}" for name, value in arguments.items() if value is not None]


def _positions(flag: str, given: ArrayLike, plant: Plant) -> Array:
    return positions(flag, np.ravel(checks.finite_array(flag, given)), plant.length)
