"""From a log and a plant to the plant's state."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...plants import Plant
from ..estimators import Model
from ..logs.reader import LogSource
from ..wiring import Source
from .held_out import with_held_out
from .options import Options
from .request import DEFAULT_POSITIONS, Request
from .results import Estimate
from .sensors import Sensor
from .steps import as_estimate, check_bands, screened_run, working

__all__ = ["DEFAULT_POSITIONS", "estimate"]

FIELD_POSITIONS = 33
FIELD_VALUES = 12_000_000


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
    keep_all: bool = False,
    hypotheses: int | None = None,
    members: int | None = None,
    particles: int | None = None,
    seed: int | None = None,
    bias: float | Mapping[str, float] | None = None,
    bias_time: float | str | None = None,
    bias_length: float | None = None,
    **reading: Any,
) -> Estimate:
    """Estimate a plant's state at every row of a log: a path, a list of paths, or a DataFrame.

    The arguments are the flags of `neural-mhe estimate`, which docs/logs.md describes. Any further keywords are those
    of a `LogFormat`. These arguments differ from their flags:

    Args:
        model: one of the MHEs "exact", "optimal" and "nonlinear"; one of the filters "kalman", "mixture", "ensemble"
            and "particles"; or a model from `neural_mhe.models.load`. The default is the first of the three MHEs that
            supports the plant and the other arguments.
        std: whether to give standard deviations. By default they are given if the estimator has them.
        sensors: a mapping from the columns of held-out sensors to their positions.
        hold_out: the names of measurements of the plant that are only scored, and not read.
        progress: whether to show progress bars.
    """
    options = Options(
        time=time,
        y=y,
        u=u,
        left=left,
        y_scale=y_scale,
        u_scale=u_scale,
        left_scale=left_scale,
        at=at,
        flux_at=flux_at,
        std=std,
        model=model,
        horizon=horizon,
        decay=decay,
        points=points,
        noise=noise,
        disturbance=disturbance,
        correlation=correlation,
        inputs=inputs,
        first_guess=first_guess,
        sensors=sensors,
        score_after=score_after,
        max_gap=max_gap,
        smooth=smooth,
        progress=progress,
        doubt=doubt,
        nodes=nodes,
        hold_out=hold_out,
        keep_all=keep_all,
        hypotheses=hypotheses,
        members=members,
        particles=particles,
        seed=seed,
        bias=bias,
        bias_time=bias_time,
        bias_length=bias_length,
        reading=reading,
    )
    request = Request(plant, options)
    wired, run = screened_run(request, request.read(log))
    rows = len(wired.log.rows)
    fields = len(request.plant.fields)
    field_at = np.linspace(
        0, request.plant.length, FIELD_POSITIONS if rows * FIELD_POSITIONS * fields <= FIELD_VALUES else 0
    )
    everywhere = np.concatenate([request.at, request.sensors_at, field_at])

    if request.is_least_squares:
        with working(request, wired, "estimate", rows) as bar:
            watching = with_held_out(run, request.whole, request.held_out, wired.log)
            track = watching.track(everywhere, request.flux_at, smooth=smooth, progress=bar.update)
    else:
        track = run.track(everywhere, request.flux_at)
    checked = check_bands(request, wired, run, track)
    if checked.calibration:
        track = checked.calibration.applied(track, request.whole)
    if request.taught:
        track, _ = request.taught.applied(track, run, wired.log)
    return as_estimate(request, wired, run, track, checked, field_at)
