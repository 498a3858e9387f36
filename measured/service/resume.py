"""`estimate --resume`: the rows that a log has gained, appended to an output.

The rows go to the disk first, and then the state that says how many there are. So a kill leaves at most some rows
beyond what the state knows, and the next run writes over those.
"""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from glob import escape
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any, cast

import numpy as np

from ...common import differences
from ...common.files import PARTIAL_SUFFIX
from ...common.locks import locked
from ...estimators import NonlinearMHE, OptimalMHE
from ...estimators.least_squares import LeastSquaresMHE
from ...estimators.named import NamedEstimator
from ...estimators.state_files import Saved, read_state, write_state
from ...plants import Plant
from ..estimating.estimate import complete_options
from ..estimating.held_out import with_held_out
from ..estimating.request import LEVELS, Request
from ..estimating.results import Estimate
from ..estimating.runs import Run, named_record
from ..estimating.settled import Settled
from ..estimating.steps import Checked, as_estimate, check_bands, choose_run, working
from ..estimators import NONLINEAR
from ..logs.dates import read_moments
from ..logs.reader import Log
from ..screening import screened
from ..wiring import Wired
from .growing_files import Bookmark, GrowingLog, Written, append, require_output, written_up_to

CONTEXT_ROWS = 200
MAY_CHANGE = ("progress", "max_gap", "score_after", "keep_all", "sensors")
MAY_CHANGE_IN_READING = ("missing", "decimal", "date_order")
Job = dict[str, Any]  # what a state file holds beside its stream; see docs/formats.md


def estimate_new_rows(
    log: str | PathLike, plant: Plant | str | PathLike, state: str | PathLike, out: str | PathLike, **options: Any
) -> Estimate | None:
    """Estimate the rows that a text log has gained since the last call with this `state`, and append them to `out`.

    With no state file yet, it begins, and chooses the levels for good. It returns the new rows, or None if there are
    none. `options` are those of `estimate`, and must stay the same from call to call.
    """
    if not isinstance(log, str | PathLike):
        raise ValueError("--resume follows one text file; give its path.")
    log, state, out = Path(log), Path(state), Path(out)
    request = Request(plant, complete_options({"std": False} | options), must_carry=True)
    reading = request.options["reading"]
    for flag, given in {
        "--smooth": options.get("smooth"),
        "--to": reading.get("end"),
        "--long": reading.get("long"),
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
        if state.exists():
            return _go_on(request, log, read_state(state), out)
        return _begin(request, log, state, out)


def _asked(request: Request) -> dict[str, Any]:
    """All that decides the output's columns and their meaning."""
    options = {name: value for name, value in request.options.items() if name not in MAY_CHANGE}
    reading = {name: value for name, value in options.pop("reading").items() if name not in MAY_CHANGE_IN_READING}
    options |= {"at": request.at, "flux_at": request.flux_at, "std": bool(request.std), "hold_out": request.held_out}
    options |= {"model": request.model if isinstance(request.model, str) else "learned", "horizon": request.horizon}
    options["time"] = [options["time"]] if isinstance(options["time"], str) else options["time"]
    options |= {"plant": request.whole.identity(), "taught": request.taught and request.taught.plain(request.whole)}

    def plain(value: Any) -> Any:
        return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)

    return json.loads(json.dumps(options | reading, default=plain))


def _begin(request: Request, log: Path, state: Path, out: Path) -> Estimate:
    growing = GrowingLog(log, Bookmark())
    wired = request.read(growing.excerpt)
    wired = wired if request.options["keep_all"] else screened(wired)
    run = choose_run(request, wired)
    watching = with_held_out(run, request.whole, request.held_out, wired.log)
    stream = cast(NamedEstimator, watching.estimator).stream(run.start)
    track = _extended(request, wired, watching, stream)
    checked = check_bands(request, wired, run, track)
    result, means = _finished(request, wired, run, track, checked, {})

    job = {"asked": _asked(request), "method": run.method, "date_order": _date_order(wired.log), "means": means}
    if isinstance(mhe := run.estimator, LeastSquaresMHE):
        doubt = dict(mhe.doubt) if isinstance(mhe.doubt, Mapping) else mhe.doubt
        job["estimator"] = Settled.of(mhe, checked.calibration).plain()
        job["window"] = {"horizon": mhe.horizon, "samples": mhe.samples, "doubt": doubt}
    result.to_csv(out)
    with out.open("rb") as file:
        job["output"] = written_up_to(file, out.stat().st_size)
    job["first_time"] = wired.log.times[0]
    write_state(state, watching.estimator._identity(), stream._state(), job | _place(growing, wired.log, 0, {}))
    return result


def _go_on(request: Request, log: Path, saved: Saved, out: Path) -> Estimate | None:
    job = saved.job
    _require_same_job(request, saved)
    mark, written = Bookmark(*job["log"]), Written(*job["output"])
    growing = GrowingLog(log, mark)
    require_output(out, written)
    wired = _read_again(request, growing, job) if growing.has_more else None
    first_new = 0 if wired is None else int(np.searchsorted(wired.log.rows, mark.end[1], "right"))
    if wired is None or first_new == len(wired.log.rows):
        append(out, written, [])
        return None
    wired = _on_the_old_clock(request, wired, first_new, job["elapsed"])
    wired = wired if request.options["keep_all"] else screened(wired, first_new, job["stuck"])

    settled = Settled.from_plain(job["estimator"]) if "estimator" in job else None
    watching, run = _runs(request, wired, first_new, settled, job)
    stream, new = watching.estimator._resumed(saved), wired.since(first_new)
    track = _extended(request, new, watching, stream)
    result, means = _finished(request, new, run, track, Checked(settled and settled.calibration, []), job)
    job = job | {"output": append(out, written, islice(result.csv_chunks(), 1, None)), "means": means}
    write_state(saved.path, saved.identity, stream._state(), job | _place(growing, wired.log, first_new, job["stuck"]))
    return result


def _require_same_job(request: Request, saved: Saved) -> None:
    if not saved.job:
        raise ValueError(f"{saved.path} was saved by a stream, not by --resume; choose another name for the state.")
    stored, asked = saved.job["asked"], _asked(request)
    asked |= {name: stored[name] for name in LEVELS if asked[name] is None}  # a level need not be given again
    if changes := differences(stored, asked):
        raise ValueError(
            f"{saved.path} was begun with another plant or other settings: {'; '.join(changes)[:600]}. Give the same "
            "ones, or begin anew with another --resume and --out."
        )


def _read_again(request: Request, growing: GrowingLog, job: Job) -> Wired:
    reading = request.options["reading"]
    changes = {"date_order": reading.get("date_order") or job["date_order"]}
    if reading.get("start") is not None:  # a duration would count from the excerpt's own start
        changes["start"] = job["first_time"]
    wired = request.read(growing.excerpt, **changes)
    wired.log.notes[:] = [note for note in wired.log.notes if note.startswith("Left out")]  # the rest were said before
    return wired


def _on_the_old_clock(request: Request, wired: Wired, first_new: int, elapsed: float) -> Wired:
    log, reading = wired.log, request.options["reading"]
    log = replace(log, elapsed=log.elapsed - log.elapsed[first_new - 1] + elapsed)
    if reading.get("step") is not None:  # its times count from the first row of all
        times = [float(f"{time:.12g}") for time in log.elapsed / (reading.get("time_scale") or 1)]
        log = replace(log, times=list(map(repr, times)), clock=None)
    return replace(wired, log=log)


def _runs(request: Request, wired: Wired, first_new: int, settled: Settled | None, job: Job) -> tuple[Run, Run]:
    """Of the new rows: with the measurements that are held out, and without."""
    plant, U = named_record(wired, settled.arguments["inputs"] if settled else "linear", is_later=True)
    if settled is None:
        estimator = request.model.for_plant(plant)
    else:
        method = NonlinearMHE if settled.model == NONLINEAR else OptimalMHE
        estimator = method(settled.with_walks(plant), **settled.arguments | job["window"])
    run = Run(estimator, job["method"], None, wired.readings, U, wired.log.elapsed)
    watching = with_held_out(run, request.whole, request.held_out, wired.log)
    return watching.since(first_new), run.since(first_new)


def _extended(request: Request, wired: Wired, run: Run, stream: Any) -> Any:
    with working(request, wired, "estimate", len(run.times)) as bar:
        where = np.append(request.at, request.sensors_at)
        return stream.extend(run.Y, run.U, times=run.times, at=where, flux_at=request.flux_at, progress=bar.update)


def _finished(request: Request, wired: Wired, run: Run, track: Any, checked: Checked, job: Job) -> tuple[Estimate, Any]:
    """The estimate, and the fading means of its virtual sensors."""
    means = {}
    if checked.calibration:
        track = checked.calibration.applied(track, request.whole)
    if request.taught:
        track, means = request.taught.applied(track, run, wired.log, job.get("elapsed"), job.get("means"))
    return as_estimate(request, wired, run, track, checked, np.zeros(0), is_part=True), means


def _place(growing: GrowingLog, log: Log, first_new: int, stuck: Mapping[str, float]) -> Job:
    """Where the next run goes on, and the value at which any sensor is stuck there."""
    still_stuck = {name: at for name, at in stuck.items() if np.isnan(log.columns[name][first_new:]).all()}
    for name, is_skipped in log.skipped.items():
        *_, before, last = np.flatnonzero(~np.isnan(log.columns[name]))
        if is_skipped[last] and log.columns[name][last] == log.columns[name][before]:
            still_stuck[name] = float(log.columns[name][last])
    mark = growing.bookmark(log.rows[0], log.rows[-min(CONTEXT_ROWS, len(log.rows))], log.rows[-1])
    return {"log": mark, "elapsed": float(log.elapsed[-1]), "stuck": still_stuck}


def _date_order(log: Log) -> str | None:
    """The one that the whole log has shown. A few rows alone may not show it."""
    if log.clock is None or not log.clock.cells or log.clock.values.dtype.kind != "M":
        return None
    clock = log.clock[np.unique(np.linspace(0, len(log.rows) - 1, 50).astype(int))]
    for order in ("dmy", "mdy", "ymd"):
        with suppress(ValueError):
            if (read_moments(clock.cells, range(len(clock.cells)), order, [])[0] == clock.values).all():
                return order
    return None
