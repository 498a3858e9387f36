"""From a log and a first guess to a plant's parameters."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from itertools import accumulate
from os import PathLike
from typing import Any

import numpy as np
from tqdm import tqdm

from ...common import Array, checks, suggestion
from ...common.progress import progress_bar
from ...estimators.optimal import noise_levels
from ...plants import Plant, columns, require_plant
from ...plants.parts.conditions import LINEAR_UNLESS_HELD, between_samples
from ..estimators import FILTERS, NAMES, Model, is_flexible, require_model
from ..logs.form import as_duration
from ..logs.reader import LogSource
from ..logs.signals import fill, resolving_step, typical_step
from ..separate_runs import RunsScreening, joined_log, read_runs
from ..wiring import Source, Wired, as_plant, by_measurement, naming_rows, wire, without_measurements
from .predictions import SKIPPED_BY_FLEX, SKIPPED_ROWS, Signals
from .results import Fit, Stretch
from .search import Coordinates
from .stretches import LIKELIHOOD, METHODS, SIMULATION, Fitter

SCREENINGS = 3  # fits, each of which may explain readings that the last one skipped
MAX_FITTED = 20
MAX_WINDOWS = 10_000
SHOWN_WINDOWS = 3
FEWEST_READINGS = 12
READINGS_A_PARAMETER = 4


def fit(
    log: LogSource,
    plant: Plant | str | PathLike,
    *,
    time: str | Sequence[str] | None = None,
    only: str | Sequence[str] | None = None,
    y: Source = None,
    u: Source = None,
    left: Source = None,
    y_scale: float = 1.0,
    u_scale: float = 1.0,
    left_scale: float = 1.0,
    model: Model = None,
    noise: float | Mapping[str, float] | None = None,
    inputs: str | None = LINEAR_UNLESS_HELD,
    window: float | str | None = None,
    every: float | str | None = None,
    max_gap: float | str | None = None,
    progress: bool = False,
    hold_out: str | Sequence[str] = (),
    keep_all: bool = False,
    method: str | None = None,
    **reading: Any,
) -> Fit:
    """Adjust a plant's `parameters`, from their given values, until it predicts a log's measurements.

    The arguments are the flags of `neural-mhe fit`, which docs/fitting.md describes; the log is read as by `estimate`.
    Files that overlap in time, and the parts of a log between long pauses, are separate runs: they share the
    parameters, and each has its own initial state. A `KeyboardInterrupt` is raised again, with a note that gives the
    best values so far.

    Args:
        only: the names of the parameters to fit; by default all that are not unknowns.
        model: a loaded flex model, to predict the readings in place of the solver.
        noise: the standard deviations by which the residuals are divided. By default they come from the residuals.
        keep_all: whether to use outliers and stuck readings too.
        method: "simulation" minimises the errors of an open-loop simulation: the output-error method. "likelihood"
            maximises a Kalman filter's likelihood: the prediction-error method. The default is the first, unless the
            simulation's errors are nearly as large as the variation of the readings.
    """
    whole = require_plant(as_plant(plant))
    if isinstance(model, str) and model in FILTERS:
        raise ValueError(f"A fit does not run the {model} filter; leave out --model, or give a flex model.")
    model = None if model in NAMES else model
    plant, _ = without_measurements(whole.without_outputs(), hold_out)
    inputs = between_samples(whole.conditions, inputs)
    names = _fitted_names(plant, only)
    if whole.measurements and not plant.measurements:
        raise ValueError("--hold-out leaves no measurement to fit; hold out fewer.")
    if not plant.measurements:
        raise ValueError("The plant has no measurements to fit; list some under `measurements`, as in T: {value: 0.1}.")
    if inputs not in ("linear", "held"):
        raise ValueError(f'inputs must be "linear" or "held", got {inputs!r}.')
    if model is not None:
        _require_flex(model, plant, inputs)
    if method not in (None, *METHODS):
        raise ValueError(f'method must be "simulation" or "likelihood", got {method!r}.')
    if method == LIKELIHOOD and model is not None:
        raise ValueError("--method likelihood runs a Kalman filter, and not a flex model; leave out --model.")
    if every is not None and window is None:
        raise ValueError("--every needs --window, the length of log that each fit takes.")

    sources = {"y": (y, y_scale), "u": (u, u_scale), "left": (left, left_scale)}
    runs = read_runs(
        log, partial(wire, plant=plant, time=time, given=sources, others=(), max_gap=max_gap, reading=reading)
    )
    screening = RunsScreening(runs, is_on=not keep_all)
    wired = runs[0]
    searched = wired.with_left_as_input()[0] if model is None else plant
    labels = [wired.labels.get(name, name) for name in plant.measurements]
    signals = _signals(runs, screening.readings(), inputs, model)
    given = noise_levels(plant, by_measurement(wired, noise))
    levels = np.array([given.get(name, np.nan) for name in plant.measurements])

    spans = _spans(signals, window, every)
    fewest = FEWEST_READINGS + READINGS_A_PARAMETER * len(names)
    usable = [
        span
        for span in spans
        if (counts := signals.part(*span).scored.sum(axis=0)).min() > 2 and counts.sum() >= fewest
    ]
    if not usable:
        raise ValueError(
            f"There are too few rows: {len(names)} parameter(s) need {fewest} readings after the first "
            f"{signals.skipped} rows, and some of each measurement. Use a longer "
            f"{'log' if window is None else '--window'}, or fit fewer with --only."
        )
    rows_named = naming_rows(wired.log) if len(runs) == 1 else nullcontext()
    with rows_named, progress_bar("fit", progress, unit=" trials", mininterval=0.5) as bar:
        coordinates = Coordinates(searched, names)
        fitter = Fitter(coordinates, labels, noise=levels, between=inputs, model=model, tick=bar.update, method=method)
        try:
            signals, stretches, predicted = _screened_fit(fitter, signals, usable, screening, bar)
        except KeyboardInterrupt as interrupt:
            interrupt.add_note(_best_so_far(fitter))
            raise
    screening.finish()
    read = joined_log(runs)
    predicted[np.isnan(signals.readings)] = np.nan

    said = stretches[0].warnings
    if window is not None:
        troubled = [stretch for stretch in stretches if stretch.warnings]
        shown = troubled[:SHOWN_WINDOWS]
        said = [f"From {read.times[each.first]}: {warning}" for each in shown for warning in each.warnings]
        if hidden := len(troubled) - len(shown):
            said.append(f"{hidden:,} more windows have warnings.")
        if unused := len(spans) - len(usable):
            said.append(f"Left out {unused:,} window(s) with too few readings.")
    fitted = whole.replace(parameters={name: found.value for name, found in stretches[-1].parameters.items()})
    return Fit(
        fitted,
        stretches,
        said,
        read,
        measured=signals.readings,
        predicted=predicted,
        in_windows=window is not None,
        method=fitter.method or SIMULATION,
    )


def _inputs(wired: Wired, between: str, model: Model) -> Array:
    (searched, driving) = wired.with_left_as_input()
    wired.require_no_long_gaps(list(driving))
    elapsed = wired.log.elapsed
    filled = [fill(elapsed, driving[name], between) for name in searched.inputs]
    if model is not None:  # it takes the paper's plant, and a left end as a last signal
        filled = [fill(elapsed, values, between) for values in driving.values()]
        filled += [0.0] * (wired.left is None and wired.plant.assumes_left_end)
    return columns(filled, len(elapsed))


def _signals(runs: list[Wired], readings: Array, between: str, model: Model) -> Signals:
    inputs = np.vstack([_inputs(each, between, model) for each in runs])
    steps = []
    for wired in runs:
        step = typical_step(wired.log)
        if not (wired.plant.beyond_matrix or wired.plant.unknown):
            step = resolving_step(wired.log, list(wired.with_left_as_input()[1].values()), step)
        steps.append(step)
    return Signals(
        np.concatenate([each.log.elapsed for each in runs]),
        readings,
        inputs,
        min(steps),
        skipped=SKIPPED_ROWS if model is None else SKIPPED_BY_FLEX,
        breaks=tuple(accumulate(len(each.log.rows) for each in runs[:-1])),
    )


def _screened_fit(
    fitter: Fitter, signals: Signals, spans: list[tuple[int, int]], screening: RunsScreening, bar: tqdm
) -> tuple[Signals, list[Stretch], Array]:
    """The signals without the readings that no fit explains, the fits, and their predictions."""
    if screening.has_suspects:
        with suppress(ValueError):  # the first guess may be too far off to explain anything
            screening.judge(fitter.first_prediction(signals), is_first_guess=True)
        signals = replace(signals, readings=screening.readings())
    stretches, predicted = _fit_spans(fitter, signals, spans, bar)
    for _ in range(SCREENINGS - 1):
        if not screening.judge(predicted):
            break
        signals = replace(signals, readings=screening.readings())
        stretches, predicted = _fit_spans(fitter, signals, spans, bar)
    return signals, stretches, predicted


def _best_so_far(fitter: Fitter) -> str:
    if (values := fitter.best_so_far()) is None:
        return "The fit had not yet tried any values."
    listed = ", ".join(f"{name}: {value:.6g}" for name, value in values.items())
    return f"The best values so far, from which a fit can go on, are\n  parameters: {{{listed}}}"


def _fit_spans(
    fitter: Fitter, signals: Signals, spans: list[tuple[int, int]], bar: tqdm
) -> tuple[list[Stretch], Array]:
    """And each row's prediction, from the first span that scores it."""
    stretches = []
    predicted = np.full(signals.readings.shape, np.nan)
    for number, (first, last) in enumerate(spans, 1):
        bar.set_postfix_str(f"window {number} of {len(spans)}" if len(spans) > 1 else "", refresh=False)
        stretch, part = fitter.fit(signals, first, last)
        scored = slice(first + signals.skipped, last)
        np.copyto(predicted[scored], part[signals.skipped :], where=np.isnan(predicted[scored]))
        stretches.append(stretch)
    return stretches, predicted


def _fitted_names(plant: Plant, only: str | Sequence[str] | None) -> list[str]:
    if not plant.parameters:
        raise ValueError(
            "The plant has no parameters to fit. Name the unknown numbers, as in `parameters: {D: 1e-6}` and "
            "`diffusivity: D`."
        )
    fixed = [name for name in plant.parameters if name not in plant.unknown]
    if not fixed:
        raise ValueError("Every parameter is under `unknown`, so there is nothing to fit; `estimate` follows them.")
    listed = fixed if only is None else only.split(",") if isinstance(only, str) else only
    names = list(dict.fromkeys(str(name).strip() for name in listed))
    for name in names or [""]:
        if name not in plant.parameters:
            raise ValueError(f"--only: the plant has no parameter {name!r}. {suggestion(name, plant.parameters)}")
        if name in plant.unknown:
            raise ValueError(f"--only: {name} is under `unknown`, so `estimate` follows it; fit the others.")
    if len(names) > MAX_FITTED:
        raise ValueError(f"{len(names)} parameters are past the limit of {MAX_FITTED} in one fit; choose with --only.")
    return names


def _require_flex(model: Model, plant: Plant, inputs: str) -> None:
    require_model(model)
    if not is_flexible(model) or model.problem.kind != plant.kind:
        raise ValueError(f"A fit needs a model that takes any horizon; use --model {plant.kind}-flex, or leave it out.")
    if plant.beyond_backstepping or inputs == "held" or plant.start is not None:
        beyond = plant.beyond_backstepping or ("held inputs" if inputs == "held" else "a `start`")
        raise ValueError(
            f"flex covers the paper's plant, and this one has {beyond}. Leave out --model: see OptimalMHE."
        )


def _spans(signals: Signals, window: float | str | None, every: float | str | None) -> list[tuple[int, int]]:
    """No window reaches from one run into another."""
    if window is None:
        return [(0, len(signals.times))]
    length = checks.positive("--window", as_duration("--window", window))
    step = length if every is None else checks.positive("--every", as_duration("--every", every))
    spans = []
    for first, run in zip((0, *signals.breaks), signals.runs(), strict=True):
        span = float(run.elapsed[-1])
        slack = 1e-6 * span / len(run.times)
        if len(spans) + (span - length) / step >= MAX_WINDOWS:
            raise ValueError(f"That makes more than the limit of {MAX_WINDOWS:,} windows; raise --every.")
        starts = step * np.arange((span + slack - length) // step + 1)
        ends = first + np.searchsorted(run.elapsed, [starts - slack, starts + length + slack])
        spans += map(tuple, ends.T.tolist())
    if not spans:
        longest = max(run.elapsed[-1] for run in signals.runs())
        raise ValueError(f"--window, {length:g}, is longer than the log, {longest:g}; shorten it, or leave it out.")
    return list(dict.fromkeys(spans))
