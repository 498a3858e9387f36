"""`neural-mhe fit`: a plant's parameters from a measured log."""

import sys
from pathlib import Path

from ..measured import fit
from ..measured.fitting.stretches import METHODS
from ..plants import read_plant
from ..plants.files.documents import plant_path, with_new_values
from .estimators import load_model, noise, noise_argument
from .flags import Parser, duration, require_separate_files
from .log_flags import DURATIONS, add_log_flags, log_arguments, require_picture, write_outputs


def build_parser() -> Parser:
    parser = Parser("neural-mhe fit", description="Fit a plant file's `parameters` to a log.", epilog=DURATIONS)
    add_log_flags(parser)
    add = parser.add_argument
    add(
        "--out",
        type=Path,
        metavar="FILE.yaml",
        help="write the plant file with the fitted values; or, to FILE.csv, a table of them",
    )
    add("--json", type=Path, metavar="FILE.json", help="write the values, their standard errors and any warnings")
    add("--plot", type=Path, metavar="FILE.png", help="plot the measurements, their fits and the residuals")
    add("--only", metavar="NAME,NAME,...", help="fit only these parameters, and keep the others fixed")
    add(
        "--window",
        type=duration,
        metavar="T",
        help="follow drifting parameters, by fitting a moving window of this duration",
    )
    add(
        "--every",
        type=duration,
        metavar="T",
        help="the time from one window to the next (default: the window's duration)",
    )
    add(
        "--model", metavar="NAME_OR_PATH", help="predict with parabolic-flex or hyperbolic-flex, in place of the solver"
    )
    add(
        "--noise",
        type=noise,
        action="append",
        metavar="[NAME=]SIGMA",
        help="divide a measurement's residuals by this standard deviation (default: by their own size)",
    )
    add(
        "--method",
        choices=METHODS,
        help=(
            "minimise the errors of a simulation, or maximise a Kalman filter's likelihood (default: simulation, "
            "unless that explains little of the readings)"
        ),
    )
    add(
        "--inputs",
        choices=["linear", "held"],
        help="what the inputs do between samples (default: as the plant's conditions say, or linear)",
    )
    return parser


def fit_command(words: list[str]) -> None:
    flags = build_parser().parse(words)
    outputs = [path for path in (flags.out, flags.json, flags.plot) if path]
    require_separate_files([*flags.log, flags.plant, *map(Path, filter(None, [flags.model]))], outputs)
    require_picture(flags.plot)
    plant = read_plant(flags.plant)
    guess = plant_path(flags.plant).read_bytes()
    as_table = flags.out and flags.out.suffix.lower() == ".csv"
    if flags.out and not as_table and plant.parameters:
        with_new_values(guess, plant.parameters)  # a file that cannot be rewritten is refused before the work
    result = fit(
        flags.log,
        plant,
        model=load_model(flags.model),
        noise=noise_argument(flags.noise),
        progress=True,
        **{name: getattr(flags, name) for name in ("only", "window", "every", "inputs", "method")},
        **log_arguments(flags),
    )
    values = {name: found.value for name, found in result.parameters.items()}
    out = result.csv_text().encode() if as_table else with_new_values(guess, values) if flags.out else b""
    write_outputs({flags.out: [out], flags.json: [result.json_text().encode()]}, flags.plot, result.figure)
    if result.in_windows and not as_table:
        sys.stdout.write(result.csv_text())
    print(result.summary(), *(f"Wrote {path}" for path in outputs), sep="\n")
