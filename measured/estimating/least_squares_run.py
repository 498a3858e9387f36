"""The optimal or the nonlinear MHE for a log, with levels from the log and a check of its bands."""

import shlex
from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from ...estimators import NonlinearMHE, OptimalMHE
from ...estimators.least_squares import LeastSquaresMHE, Level, Noise, noise_levels
from ...plants.discrete.failures import StepError
from ..estimators import NONLINEAR
from ..logs.signals import typical_step
from ..wiring import Wired, by_measurement
from .bands import LeftOut, left_out
from .runs import Run, named_record

WINDOW_STEPS = 10
CHECKED_ROWS = {OptimalMHE: 200_000, NonlinearMHE: 10_000}  # over all the measurements that are left out
SETTLING = 0.05  # the share of the rows that a check skips, since a sensor that is left out cannot mend the start


def _flags(name: str, level: Level) -> list[str]:
    """As a shell takes them."""
    named = {f"{key}=": each for key, each in level.items()} if isinstance(level, Mapping) else {"": level}
    return [f"--{name.replace('_', '-')} {shlex.quote(f'{key}{each:.3g}')}" for key, each in named.items()]


def least_squares_run(
    wired: Wired,
    model: str,
    noise: Noise | None,
    disturbance: Level | None,
    correlation: float | None,
    between: str,
    horizon: float | None,
    level: float | None,
    further: Mapping[str, Any],
) -> Run:
    """`further` holds more arguments of `for_record`."""
    (plant, U) = named_record(wired, between)
    log = wired.log
    step = typical_step(wired.log)
    steps = 1
    if model == NONLINEAR:
        steps = WINDOW_STEPS if horizon is None else max(round(horizon / step), 1)
    given = noise_levels(plant, by_measurement(wired, noise))
    start = None if level is None else np.full(65, level)
    arguments: dict[str, Any] = {"horizon": steps * step, "samples": steps + 1, "inputs": between, **further}
    mhe = (NonlinearMHE if model == NONLINEAR else OptimalMHE).for_record(
        plant,
        start,
        wired.readings,
        U,
        times=log.elapsed,
        noise=given,
        disturbance=disturbance,
        correlation=correlation,
        **arguments,
    )
    chosen = _flags("noise", {wired.labels.get(name, name): mhe.noise[name] for name in mhe.noise if name not in given})
    if disturbance is None and plant.measurements:
        chosen += _flags("disturbance", mhe.disturbance)
        if correlation is None and mhe.levels.correlation != plant.length / 5:
            chosen += _flags("correlation", mhe.levels.correlation)
        if further.get("bias") is None and mhe.bias_arguments():
            for name, value in mhe.bias_arguments().items():
                chosen += _flags(name, value)
            if further.get("doubt") is None and mhe.doubt is not None:
                chosen += _flags("doubt", mhe.doubt)
    walks = [f"{name}: {mhe.plant.unknown[name]:.3g}" for name, level in plant.unknown.items() if level is None]
    if walks:
        chosen.append(f"and unknown: {{{', '.join(walks)}}}" if chosen else f"unknown: {{{', '.join(walks)}}}")
    if chosen:
        log.notes.append(f"Chose from the log: {' '.join(chosen)}")
    if not plant.measurements:
        log.notes.append("The plant has no measurements, so this is a plain simulation.")
    method = f"model {model}"
    if isinstance(mhe, NonlinearMHE):
        method += f", horizon {mhe.horizon:.6g}, {mhe.nodes} nodes"
    return Run(mhe, method, start, wired.readings, U, log.elapsed)


def leave_each_out(run: Run, labels: Mapping[str, str], after: float, notes: list[str]) -> dict[str, LeftOut]:
    """By measurement. Held-out sensors are no part of a run, so they take no part."""
    mhe = cast(LeastSquaresMHE, run.estimator)
    results = {}
    most = CHECKED_ROWS[NonlinearMHE if isinstance(mhe, NonlinearMHE) else OptimalMHE] // max(len(run.Y), 1)
    first = max(int(np.searchsorted(run.times, after)), int(SETTLING * min(len(run.times), most)))
    rows = slice(first + most)
    Y, U = ({name: values[rows] for name, values in signals.items()} for signals in (run.Y, run.U))
    known: dict[str, Any] = {"plant": mhe.plant.with_known_parameters()} if mhe.plant.unknown else {}
    if (
        mhe.doubt is not None
        and (mhe.prior_rule.is_stated(None) & (mhe.plant.by_group(mhe.doubt, of_lumps=True) > 0)).any()
    ):
        known["doubt"] = 0.0  # what a start that is known to be wrong leaves behind is no error of the model
    estimators = [mhe.over_one_step(), mhe.over_one_step(**known)] if known else [mhe.over_one_step()]
    for name, readings in Y.items():
        label = labels.get(name, name)
        others = Y | {name: np.full(len(readings), np.nan)}
        try:
            tracks: list[Any] = [each.track(run.start, others, U, at=[], times=run.times[rows]) for each in estimators]
        except ValueError as error:
            cause = (
                "a step has no solution" if isinstance(error, StepError) else "no other sensor sees an unstable mode"
            )
            notes.append(f"Could not leave out {label}: without it, {cause}.")
            continue
        stds = [np.hypot(each.expected_std[name], mhe.noise[name])[first:] for each in tracks]
        if found := left_out(label, (tracks[0].expected[name] - readings)[first:], *stds):
            results[name] = found
    return results
