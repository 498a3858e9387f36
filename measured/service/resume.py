"""`estimate --resume`: the rows that a log has gained, appended to an output.

The rows go to the disk first, and then the state that says how many there are. So a kill leaves at most some rows
beyond what the state knows, which the next run writes again.
"""

import json
import logging
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from glob import escape
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any, cast

import numpy as np

from ...common import differences
from ...common.files import PARTIAL_SUFFIX, write_together
from ...common.locks import locked
from ...estimators import NonlinearMHE, OptimalMHE, Track
from ...estimators.filters.base import PlantFilter
from ...estimators.least_squares import LeastSquaresMHE
from ...estimators.named import NamedEstimator
from ...estimators.state_files import Saved, read_state
from ...plants import Plant
from ...plants.order import in_order_of
from ..estimating.held_out import with_held_out
from ..estimating.options import LEVELS, Options
from ..estimating.request import Request
from ..estimating.results import Estimate
from ..estimating.runs import Run, named_record
from ..estimating.settled import Settled
from ..estimating.steps import Checked, as_estimate, check_bands, screened_run, working
from ..estimators import FILTERS
from ..logs.form import log_format
from ..logs.reader import Log
from ..screening import Screening
from ..wiring import Wired, as_plant
from .growing_log import GrowingLog, NoNewRowError
from .old_jobs import upgraded
from .outages import extend_through, find_outages, in_whole_steps
from .output import Written, append, checked_output, holds_just, is_empty
from .place import Place

logger = logging.getLogger(__name__)
MAY_CHANGE = ("progress", "max_gap", "score_after", "keep_all", "sensors")
MAY_CHANGE_IN_READING = ("missing", "decimal", "date_order", "zone")
Job = dict[str, Any]  # what a state file holds beside its stream; see docs/formats.md


def estimate_new_rows(
    log: str | PathLike, plant: Plant | str | PathLike, state: str | PathLike, out: str | PathLike, **options: Any
) -> Estimate | None:
    """Estimate the rows that a text log has gained since the last call, and append them to the CSV file `out`.

    `state` is the path of the file that carries the job from call to call. The first call creates it, and chooses the
    noise levels, which then stay fixed. `options` are those of `estimate`, and must stay the same from call to call. It
    returns the estimates of the new rows. If there are none it returns None, and sends any notes to Python's `logging`.
    """
    if not isinstance(log, str | PathLike):
        raise ValueError("--resume follows one text file; give its path.")
    log = Path(log)
    state = Path(state)
    out = Path(out)
    plant = as_plant(plant)
    typed = Options.from_keywords({"std": False} | options)
    reading = typed.reading
    for flag, given in {
        "--smooth": typed.smooth,
        "--to": reading.get("end"),
        "--long": reading.get("long"),
        "--transpose": reading.get("transpose"),
    }.items():
        if given:
            raise ValueError(
                f"{flag} does not go with --resume, which writes each row once, as it comes; leave it out."
            )
    busy = f"Another run is using {state}. Wait for it to end."
    with locked(state.with_name(f".{state.name}.lock"), busy):
        for path in (state, out):
            for partial in path.parent.glob(f".{escape(path.name)}.*{PARTIAL_SUFFIX}"):
                partial.unlink()
        saved = read_state(state) if state.exists() else None
        if saved is None or "begins" in saved.job:
            _require_free_output(out, state, saved)
            return _begin(Request(plant, typed, must_carry=True), log, state, out)
        if not saved.job:
            raise ValueError(f"{state} was saved by a stream, not by --resume; choose another name for the state.")
        # The output's columns follow the order that the plant's keys had in the first run.
        asked = saved.job["asked"]
        plant = in_order_of(plant, asked["plant"] | {"taught": asked["taught"]})
        return _go_on(Request(plant, typed, must_carry=True), log, saved, out)


def _require_free_output(out: Path, state: Path, saved: Saved | None) -> None:
    """A first run that was killed may have left its output. Any other holds a history that must not be replaced."""
    if not is_empty(out) and not (saved and holds_just(out, Written(*saved.job["begins"]))):
        raise ValueError(
            f"{out} exists, but there is no state {state} to go on from, and a first run would replace it. Put that "
            "state back. Or begin anew: move the output away, or give another --out."
        )


def _asked(request: Request) -> dict[str, Any]:
    """All that decides the output's columns and their meaning."""
    options = {name: value for name, value in vars(request.options).items() if name not in MAY_CHANGE}
    reading = {name: value for name, value in options.pop("reading").items() if name not in MAY_CHANGE_IN_READING}
    options |= {"at": request.at, "flux_at": request.flux_at, "std": bool(request.std), "hold_out": request.held_out}
    options |= {"model": request.filter or (request.model if isinstance(request.model, str) else "learned")}
    options |= {"horizon": request.horizon}
    options["time"] = [options["time"]] if isinstance(options["time"], str) else options["time"]
    options |= {"plant": request.whole.identity(), "taught": request.taught_block}

    def plain(value: Any) -> Any:
        return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)

    return json.loads(json.dumps(options | reading, default=plain))


def _read(request: Request, growing: GrowingLog, **reading: Any) -> Wired:
    """Unless the user has set a limit on gaps, none is refused."""
    wired = request.read(growing, **reading)
    wired.log.notes[:0] = growing.notes
    return wired if wired.max_gap is not None else replace(wired, max_gap=np.inf)


def _begin(request: Request, log: Path, state: Path, out: Path) -> Estimate:
    form = log_format(request.options.reading)
    growing = GrowingLog(log, form)
    wired = _on_the_jobs_clock(request, _read(request, growing), 0.0)
    wired, run = screened_run(request, wired)
    watching = with_held_out(run, request.whole, request.held_out, wired.log)
    stream = cast(NamedEstimator, watching.estimator).stream(run.start)
    track = _extended(request, wired, watching, stream)
    checked = check_bands(request, wired, run, track)
    result, means = _finished(request, wired, run, track, checked, {})

    date_order = wired.log.clock and wired.log.clock.date_order()
    job = {"asked": _asked(request), "method": run.method, "means": means}
    job |= {"date_order": date_order, "zone": form.zone, "decimal": form.decimal}
    mhe = run.estimator.gaussian if isinstance(run.estimator, PlantFilter) else run.estimator
    if isinstance(mhe, LeastSquaresMHE):
        doubt = dict(mhe.doubt) if isinstance(mhe.doubt, Mapping) else mhe.doubt
        settled = Settled.of(mhe, checked.calibration)
        if request.filter:  # its own levels of the unknowns are without their jumps
            walks = cast(PlantFilter, run.estimator).assumptions.walks.tolist()
            settled = replace(settled, walks=dict(zip(mhe.plant.unknown, walks, strict=True)))
        job["estimator"] = settled.plain()
        job["window"] = {"horizon": mhe.horizon, "samples": mhe.samples, "doubt": doubt}
    content = [chunk.encode() for chunk in result.csv_chunks()]
    job["output"] = reduce(Written.followed_by, content, Written())
    stream.save(state, {"begins": job["output"]})
    write_together({out: content})
    stream.save(state, job | _place(growing, wired.log, {}))
    return result


def _go_on(request: Request, log: Path, saved: Saved, out: Path) -> Estimate | None:
    _require_same_job(request, saved)
    given = request.options.reading
    # --from has done its work. The order of dates, the zone and the decimal mark need not be given again.
    reading = {name: given.get(name) or saved.job.get(name) for name in ("date_order", "zone", "decimal")}
    reading["start"] = None
    form = log_format({**given, **reading})
    job = saved.job if "place" in saved.job else upgraded(saved.job, request, log, form, reading, out)
    written = checked_output(out, Written(*job["output"]))
    growing = GrowingLog(log, form, Place.from_plain(job["place"]))
    try:
        wired = _on_the_jobs_clock(request, _read(request, growing, **reading), job["elapsed"])
    except NoNewRowError:
        append(out, written, [], growing.notes)
        for note in growing.notes:
            logger.warning("%s", note)
        return None
    if form.zone and not job.get("zone"):
        wired.log.notes.append(f"From here on, the times in {out} are in UTC.")
    settled = Settled.from_plain(job["estimator"]) if "estimator" in job else None

    def followed(wired: Wired) -> tuple[Run, Any, Track]:
        run = _later_run(request, wired, settled, job)
        watching = with_held_out(run, request.whole, request.held_out, wired.log)
        stream = watching.estimator.resume(saved)
        return run, stream, _extended(request, wired, watching, stream)

    if not request.options.keep_all:
        screening = Screening(wired, job["stuck"])
        if screening.has_suspects:
            with suppress(ValueError):  # the run itself will raise it
                screening.judge(followed(screening.trial())[2].expected or {})
        wired = screening.finished()
    run, stream, track = followed(wired)
    first_new = wired.log.first_new
    checked = Checked(settled and settled.calibration, [])
    result, means = _finished(request, wired.part(first_new), run.part(slice(first_new, None)), track, checked, job)
    chunks = islice(result.csv_chunks(), 1 if written.size else 0, None)
    job = job | {"output": append(out, written, chunks, result.notes), "means": means}
    job |= {"zone": form.zone, "decimal": form.decimal}
    stream.save(saved.path, job | _place(growing, wired.log, job["stuck"]))
    return result


def _require_same_job(request: Request, saved: Saved) -> None:
    stored = saved.job["asked"]
    asked = _asked(request)
    asked |= {name: stored.get(name) for name in LEVELS if asked[name] is None}  # a level need not be given again
    if changes := differences(stored, asked):
        raise ValueError(
            f"{saved.path} was begun with another plant or other settings: {'; '.join(changes)[:600]}. Give the same "
            "ones, or begin anew with another --resume and --out."
        )


def _on_the_jobs_clock(request: Request, wired: Wired, latest: float) -> Wired:
    """`latest` is the time of the last row that an earlier run took, or 0."""
    log = wired.log
    elapsed = (
        log.elapsed if request.is_least_squares else in_whole_steps(log.elapsed, request.model.channels.conditions.step)
    )
    return replace(wired, log=replace(log, elapsed=elapsed - elapsed[max(log.first_new - 1, 0)] + latest))


def _later_run(request: Request, wired: Wired, settled: Settled | None, job: Job) -> Run:
    between = settled.arguments["inputs"] if settled else request.model.channels.conditions.between
    plant, U = named_record(wired, between)
    if settled is None:
        estimator = request.model.for_plant(plant)
    elif request.filter:
        arguments = {name: value for name, value in settled.arguments.items() if name != "horizon"}
        arguments |= {"step": job["window"]["horizon"], "doubt": job["window"]["doubt"], **request.counts}
        estimator = FILTERS[request.filter](settled.with_walks(plant), **arguments)
    else:
        method = NonlinearMHE if settled.is_nonlinear else OptimalMHE
        estimator = method(settled.with_walks(plant), **settled.arguments | job["window"])
    return Run(estimator, job["method"], None, wired.readings, U, wired.log.elapsed)


def _extended(request: Request, wired: Wired, run: Run, stream: Any) -> Track:
    """Over the new rows."""
    first_new = wired.log.first_new
    outages = find_outages(wired, run.estimator.dt) if request.options.max_gap is None else []
    with working(request, wired, "estimate", len(run.times) - first_new) as bar:
        where = np.append(request.at, request.sensors_at)
        return extend_through(stream, run, first_new, outages, at=where, flux_at=request.flux_at, progress=bar.update)


def _finished(
    request: Request, wired: Wired, run: Run, track: Track, checked: Checked, job: Job
) -> tuple[Estimate, Any]:
    """The estimate, and the moving averages of its virtual sensors."""
    means = {}
    if checked.calibration:
        track = checked.calibration.applied(track, request.whole)
    if request.taught:
        track, means = request.taught.applied(track, run, wired.log, job.get("elapsed"), job.get("means"))
    return as_estimate(request, wired, run, track, checked, np.zeros(0), is_part=True), means


def _place(growing: GrowingLog, log: Log, stuck: Mapping[str, float]) -> Job:
    """Where the next run goes on, and the value at which any sensor is stuck there."""
    still_stuck = {name: at for name, at in stuck.items() if np.isnan(log.columns[name][log.first_new :]).all()}
    for name, is_skipped in log.skipped.items():
        *_, before, last = np.flatnonzero(~np.isnan(log.columns[name]))
        if is_skipped[last] and log.columns[name][last] == log.columns[name][before]:
            still_stuck[name] = float(log.columns[name][last])
    return {"place": growing.place_after(log).plain(), "elapsed": float(log.elapsed[-1]), "stuck": still_stuck}
