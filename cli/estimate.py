"""`neural-mhe estimate`: a plant's state from a measured log."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

from ..common import Array, atomic_file
from ..exact import Estimator, LinearEstimator
from ..exact.numerics import interpolation_matrix
from ..measured.logs.reader import Log, LogFormat, read_log
from ..measured.logs.signals import check_gaps, resample, usual_step
from ..measured.plant_files import read_plant
from ..measured.sensors import Sensor, score_sensors, sensor
from .estimators import EXACT, add_estimator_flags, build_estimator
from .flags import Parser, duration, finite, require_separate_files

SIGNALS = {
    "y": "the measurement: u_x(L) if parabolic, u(0) if hyperbolic",
    "u": "the input, u(L)",
    "left": "u(0) of a parabolic plant, if it is not 0",
}
DEFAULT_POSITIONS = 11
MAX_STEPS = 20_000_000
MAX_OUTPUT_VALUES = 200_000_000
WRITE_VALUES = 200_000
SETTLING_HORIZONS = 10


def positions(text: str) -> list[float]:
    return [finite(part) for part in text.split(",")]


def _parser() -> Parser:
    parser = Parser(
        "neural-mhe estimate",
        description="Estimate a plant's state from a log (CSV, TSV, space-separated or xlsx).",
        epilog="Durations are in the plant's unit of time, or in seconds if written like 90s, 15min, 2h or 5d.",
    )
    parser.add_argument("log", type=Path, metavar="LOG")
    parser.add_argument(
        "--plant", type=Path, required=True, metavar="FILE", help="YAML: kind, then the plant's arguments"
    )
    parser.add_argument("--time", required=True, metavar="COL", help="numbers from any origin, or dates")
    for name, meaning in SIGNALS.items():
        parser.add_argument(
            f"--{name}", required=name != "left", metavar="COL", help=f"{meaning}; a column or a constant"
        )
        parser.add_argument(f"--{name}-scale", type=finite, default=1.0, metavar="K", help=f"multiply --{name} by this")
    parser.add_argument(
        "--at", type=positions, metavar="X1,X2,...", help=f"where to estimate ({DEFAULT_POSITIONS} even steps)"
    )
    parser.add_argument(
        "--model", default=EXACT, metavar="NAME_OR_PATH", help="a learned model instead of the exact MHE"
    )
    add_estimator_flags(parser)
    parser.add_argument("--out", type=Path, metavar="FILE.csv", help="the estimates (standard output)")
    parser.add_argument("--plot", type=Path, metavar="FILE.png")
    parser.add_argument(
        "--sensor",
        type=sensor,
        action="append",
        default=[],
        metavar="COL=X",
        help="an inner sensor to compare with; repeat it",
    )
    parser.add_argument(
        "--score-after", type=duration, default=0.0, metavar="T", help="leave the log's start out of the errors"
    )
    reading = parser.add_argument_group("where the file alone cannot tell")
    reading.add_argument("--max-gap", type=duration, metavar="T", help="the longest gap to fill (20 usual steps)")
    reading.add_argument(
        "--missing", type=finite, action="append", default=[], metavar="N", help="another code for a gap"
    )
    reading.add_argument("--time-scale", type=finite, metavar="K", help="the plant's time units in one of the log's")
    reading.add_argument("--date-order", choices=["dmy", "mdy", "ymd"])
    reading.add_argument("--decimal", choices=["point", "comma"])
    reading.add_argument("--sheet", metavar="NAME")
    return parser


def estimate_command(words: list[str]) -> None:
    flags = _parser().parse(words)
    require_separate_files(
        [flags.log, flags.plant, Path(flags.model)], [path for path in (flags.out, flags.plot) if path]
    )
    if flags.plot and flags.plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"--plot must end in .png, .pdf or .svg; got {flags.plot}.")
    if flags.time_scale is not None and flags.time_scale <= 0:
        raise ValueError(f"--time-scale must be positive, got {flags.time_scale:g}.")
    plant = read_plant(flags.plant)
    sensors: list[Sensor] = flags.sensor
    at = np.linspace(0, plant.length, DEFAULT_POSITIONS) if flags.at is None else np.array(flags.at)
    everywhere = np.append(at, [each.position for each in sensors])
    if (outside := everywhere[(everywhere < 0) | (everywhere > plant.length)]).size:
        raise ValueError(f"The position {outside[0]:g} is outside the plant, which runs from 0 to {plant.length:g}.")

    log, signals = _read_signals(flags)
    if log.elapsed[-1] < 0.01 * plant.time_scale:
        log.notes.append(
            f"Warning: the log spans only {log.elapsed[-1]:.3g}, against the plant's time scale of "
            f"{plant.time_scale:.3g}. If its time is in another unit, such as a spreadsheet's days, give --time-scale."
        )
    estimator = build_estimator(flags.model, plant, flags, None, usual_step(log))
    estimates = _estimate(estimator, log, signals, everywhere)
    scores = score_sensors(log, sensors, estimates[:, len(at) :], flags.score_after)

    with ExitStack() as files:  # neither file is replaced unless both are ready
        if flags.plot:
            from ..measured.estimate_plot import estimate_figure

            figure = estimate_figure(log, at, estimates[:, : len(at)], scores)
            figure.savefig(files.enter_context(atomic_file(flags.plot)), format=flags.plot.suffix[1:].lower(), dpi=110)
        write = (
            files.enter_context(atomic_file(flags.out)).write if flags.out else lambda b: sys.stdout.write(b.decode())
        )
        for chunk in _csv_chunks(log.times, at, estimates[:, : len(at)]):
            write(chunk.encode())

    report = [f"Estimated {len(log.rows):,} rows: model {flags.model}, horizon {estimator.horizon:.6g}.", *log.notes]
    report += [score.line() for score in scores]
    if len(scores) > 1:
        squares = sum(score.rms**2 * score.count for score in scores) / sum(score.count for score in scores)
        report.append(f"All sensors: RMS error {np.sqrt(squares):.3g}")
    report += [f"Wrote {path}" for path in (flags.out, flags.plot) if path]
    print("\n".join(report), file=sys.stdout if flags.out else sys.stderr)


def _constant(text: str) -> float | None:
    try:
        return finite(text)
    except ValueError:
        return None


def _read_signals(flags: argparse.Namespace) -> tuple[Log, dict[str, Array]]:
    """The log, and each signal at its rows, scaled, with NaN in the gaps."""
    given = {name: text for name in SIGNALS if (text := getattr(flags, name)) is not None}
    constants = {text: value for text in given.values() if (value := _constant(text)) is not None}
    required = [*(text for text in given.values() if text not in constants), *(each.column for each in flags.sensor)]
    decimal = {"point": ".", "comma": ",", None: None}[flags.decimal]
    form = LogFormat(flags.sheet, decimal, flags.date_order, flags.time_scale, flags.missing)
    log = read_log(flags.log, flags.time, required, list(constants), form)
    log.notes.extend(
        f"Took {text} for the column of that name, not for a constant." for text in constants if text in log.columns
    )
    log.notes.extend(check_gaps(log, list(dict.fromkeys(t for t in given.values() if t in log.columns)), flags.max_gap))
    columns = {text: np.full(len(log.rows), value) for text, value in constants.items()} | log.columns
    return log, {name: getattr(flags, f"{name}_scale") * columns[text] for name, text in given.items()}


def _settled_profile(estimator: Estimator, first: dict[str, float]) -> Array:
    """The estimate after the `first` samples have stood for ever. Any other guess makes it jump once a horizon."""
    held = {name: np.full(estimator.samples, value) for name, value in first.items()}
    advance = partial(estimator, Y=held["y"], U=held["u"], left=held.get("left"))
    profile = advance(np.zeros(estimator.points))
    if isinstance(estimator, LinearEstimator):
        return np.linalg.solve(np.eye(estimator.points) - estimator.matrix[:, : estimator.points], profile)
    for _ in range(SETTLING_HORIZONS):
        profile = advance(profile)
    return profile


def _estimate(estimator: Estimator, log: Log, signals: dict[str, Array], at: Array) -> Array:
    """Estimates (row, position) at the log's own times."""
    lag, steps = estimator.samples - 1, int(np.ceil(log.elapsed[-1] / estimator.dt - 1e-6))
    if steps > MAX_STEPS or max(steps, len(log.rows)) * len(at) > MAX_OUTPUT_VALUES:
        raise ValueError(
            f"That takes {steps:,} steps of {estimator.dt:.3g} at {len(at)} positions, past the limit of {MAX_STEPS:,} "
            f"steps or {MAX_OUTPUT_VALUES:,} values. Check that the plant and the log share a unit of time."
        )
    # The first samples are held for a horizon before the log begins, so that the estimator is at work from row one.
    grid = estimator.dt * np.arange(-lag, max(steps, 1) + 1)
    uniform = {name: resample(log.elapsed, values, grid) for name, values in signals.items()}
    start = _settled_profile(estimator, {name: values[0] for name, values in uniform.items()})
    record = estimator.run(start, uniform["y"], uniform["u"], left=uniform.get("left"), at=at)[lag:]
    return interpolation_matrix(len(record), log.elapsed / grid[-1], width=4) @ record


def _csv_chunks(times: list[str], at: Array, estimates: Array) -> Iterator[str]:
    yield ",".join(["time", *(f"x={position:.10g}" for position in at)]) + "\n"
    line, rows = "%s" + ",%.9g" * len(at) + "\n", max(1, WRITE_VALUES // len(at))
    for first in range(0, len(times), rows):
        block = zip(times[first : first + rows], estimates[first : first + rows].tolist(), strict=True)
        yield "".join([line % (time, *values) for time, values in block])
