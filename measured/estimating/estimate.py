"""From a log and a plant to the plant's state."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...common import Array, checks
from ...plants import Plant, inside
from ..estimators import EXACT, OPTIMAL, Model, require_model, window_estimator
from ..logs.form import as_duration
from ..logs.reader import LogSource
from ..logs.signals import usual_step
from ..wiring import Source, as_plant, wire
from .optimal_run import OptimalRun
from .results import Estimate
from .sensors import Sensor, score_sensors
from .window_run import require_size, run_windows

DEFAULT_POSITIONS = 11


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
    disturbance: float | None = None,
    correlation: float | None = None,
    inputs: str | None = None,
    first_guess: float | None = None,
    sensors: Mapping[str, float] | Sequence[Sensor] = (),
    score_after: float | str = 0.0,
    max_gap: float | str | None = None,
    **reading: Any,
) -> Estimate:
    """Estimate a plant's state at every row of a log: a path, a list of paths, or a DataFrame.

    The arguments are the flags of `neural-mhe estimate`, which docs/logs.md describes, and `reading` holds the fields
    of a `LogFormat`. `model` is "exact", "optimal" or a loaded model; by default the exact MHE, unless the plant or
    another argument needs the optimal one. `std=None` gives error bars wherever there are any. `sensors` maps the
    columns of unseen sensors to their positions.
    """
    plant = as_plant(plant)
    require_model(model)
    at = np.linspace(0, plant.length, DEFAULT_POSITIONS) if at is None else _positions("--at", at, plant)
    flux_at = _positions("--flux-at", flux_at, plant)
    unseen = [Sensor(*each) for each in sensors.items()] if isinstance(sensors, Mapping) else list(sensors)
    everywhere = np.append(at, _positions("--sensor", [each.position for each in unseen], plant))
    if not len(at) + len(flux_at):
        raise ValueError("--at lists no position; give at least one.")
    level = None if first_guess is None else checks.number("--first-guess", first_guess)
    after = as_duration("--score-after", score_after)

    levels = {"noise": noise, "disturbance": disturbance, "correlation": correlation, "inputs": inputs}
    for_optimal = _given(levels | {"std": std or None, "flux-at": len(flux_at) or None})
    if model is None:
        model = OPTIMAL if plant.beyond_backstepping or for_optimal else EXACT
    if model == OPTIMAL and decay:
        raise ValueError("--decay is for backstepping; the optimal MHE takes --disturbance. Leave it out.")
    if model != OPTIMAL:
        plant.require_backstepping()
        if for_optimal:
            raise ValueError(f"{for_optimal[0]} is for the optimal MHE; give --model optimal, or leave it out.")
    horizon = None if horizon is None else checks.positive("horizon", as_duration("horizon", horizon))

    given = {"y": (y, y_scale), "u": (u, u_scale), "left": (left, left_scale)}
    wired = wire(log, plant, time, given, [each.column for each in unseen], max_gap, reading)
    notes, none = wired.log.notes, np.zeros((len(wired.log.rows), 0))
    if used := [each.column for each in unseen if each.column in wired.labels.values()]:
        notes.append(f"Warning: the estimator sees {', '.join(used)}, so its error there is no test.")
    if model != OPTIMAL:
        estimator = window_estimator(model, plant, horizon, decay, points, None, usual_step(wired.log))
        shift = getattr(getattr(model, "problem", None), "decay", 0.0) if decay is None else decay * plant.time_scale
        if np.abs(plant.sensors() + shift).max() < 1e-12:
            notes.append(
                "The observer's gain is zero for this plant, so Y has no effect. --model optimal would use it."
            )
        values = run_windows(estimator, wired, everywhere, level)
        scores = score_sensors(wired.log, unseen, values[:, len(at) :], after)
        name = model if isinstance(model, str) else type(model).__name__.lower()
        method = f"model {name}, horizon {estimator.horizon:.6g}"
        return Estimate(wired.log, method, at, values[:, : len(at)], flux_at, none, scores=scores)

    for flag in _given({"horizon": horizon, "points": points}):
        notes.append(f"The optimal MHE carries its own state, so {flag} has no effect on it.")
    require_size(len(none), usual_step(wired.log), len(none), 2 * (len(everywhere) + len(flux_at)))
    run = OptimalRun(wired, noise, disturbance, correlation, inputs or "linear", level)
    if std and not run.has_bands:
        raise ValueError("--std needs --disturbance here: the plant has no measurement from which to choose it.")
    found, spread = run.estimate(everywhere, flux_at, run.has_bands and std is not False)
    cuts = [len(at), len(everywhere)]
    values, at_sensors, flux = np.hsplit(found, cuts)
    values_std, sensors_std, flux_std = (None,) * 3 if spread is None else np.hsplit(spread, cuts)
    scores = score_sensors(wired.log, unseen, at_sensors, after, sensors_std)
    checked = run.leave_each_out(after)
    return Estimate(
        wired.log,
        "model optimal",
        at,
        values,
        flux_at,
        flux,
        values_std,
        flux_std,
        scores,
        checked,
        run.noise,
        run.disturbance,
    )


def _given(arguments: Mapping[str, Any]) -> list[str]:
    return [f"--{name}" for name, value in arguments.items() if value is not None]


def _positions(flag: str, given: ArrayLike, plant: Plant) -> Array:
    return np.array([inside(flag, x, plant.length) for x in checks.finite_array(flag, given).ravel().tolist()], float)
