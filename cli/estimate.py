"""`neural-mhe estimate`: a plant's state from a measured log."""

import sys
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from ..measured import estimate
from ..measured.estimating.estimate import DEFAULT_POSITIONS
from ..measured.estimating.sensors import sensor
from ..measured.estimators import NONLINEAR, OPTIMAL
from ..plants import read_plant
from ..plants.files.documents import plant_path, with_conditions
from .estimators import add_estimator_flags, add_optimal_flags, load_model, optimal_arguments
from .flags import Parser, duration, finite, positions, require_separate_files
from .log_flags import DURATIONS, add_log_flags, log_arguments, require_picture, write_together


def _parser() -> Parser:
    parser = Parser(
        "neural-mhe estimate",
        description="Estimate a plant's state from a log: delimited text, xlsx, .mat, .npz or Parquet.",
        epilog=DURATIONS,
    )
    add_log_flags(parser)
    add = parser.add_argument
    add("--at", type=positions, metavar="X1,X2,...", help=f"where to estimate ({DEFAULT_POSITIONS} even steps)")
    add("--flux-at", type=positions, default=[], metavar="X1,X2,...", help="where to estimate the flux too")
    add("--std", action="store_true", help="write each estimate's standard deviation too")
    add("--model", metavar="NAME_OR_PATH", help="exact, optimal, nonlinear (the first that can) or a learned model")
    add("--smooth", action="store_true", help="use the later readings too")
    add("--first-guess", type=finite, metavar="VALUE", help="a flat first profile (the plant at rest)")
    add("--out", type=Path, metavar="FILE.csv", help="the estimates (standard output)")
    add("--plot", type=Path, metavar="FILE.png")
    add("--save-conditions", type=Path, metavar="FILE.yaml", help="the plant file, with what this log shows")
    add("--sensor", type=sensor, action="append", default=[], metavar="COL=X", help="a held-out sensor; repeat it")
    add("--score-after", type=duration, default=0.0, metavar="T", help="leave the log's start out of the errors")
    add_estimator_flags(parser)
    add_optimal_flags(parser)
    add("--nodes", type=int, metavar="N", help="of the nonlinear MHE's grid (as the log needs)")
    return parser


def estimate_command(words: list[str]) -> None:
    flags = _parser().parse(words)
    outputs = [path for path in (flags.out, flags.plot, flags.save_conditions) if path]
    require_separate_files([*flags.log, flags.plant, Path(flags.model or OPTIMAL)], outputs)
    require_picture(flags.plot)
    plant, names = (
        read_plant(flags.plant),
        ("at", "flux_at", "horizon", "decay", "points", "first_guess", "score_after", "smooth", "nodes"),
    )
    model = load_model(flags.model)
    if flags.save_conditions:
        if model not in (None, OPTIMAL, NONLINEAR):
            raise ValueError("--save-conditions needs the log's noise levels; use --model optimal or nonlinear.")
        if flags.hold_out:
            raise ValueError("--save-conditions needs the noise of every measurement; leave out --hold-out.")
        if flags.left is not None:
            raise ValueError("--save-conditions needs the left end in the plant file, as in left: {value: COLUMN}.")
        model = model or (NONLINEAR if plant.needs_nonlinear else OPTIMAL)
    result = estimate(
        flags.log,
        plant,
        model=model,
        progress=True,
        std=flags.std or (None if flags.plot else False),  # the plot shows the bands in any case
        sensors=flags.sensor,
        **{name: getattr(flags, name) for name in names},
        **optimal_arguments(flags),
        **log_arguments(flags),
    )
    table = result if flags.std else replace(result, std=None, flux_std=None)
    files: dict[Path | None, Iterable[bytes]] = {flags.out: (chunk.encode() for chunk in table.csv_chunks())}
    if flags.save_conditions:
        files[flags.save_conditions] = [with_conditions(plant_path(flags.plant).read_bytes(), result.conditions())]
    write_together(files, flags.plot, result.figure)
    if not flags.out:
        sys.stdout.writelines(table.csv_chunks())
    print(
        result.summary(), *(f"Wrote {path}" for path in outputs), sep="\n", file=sys.stdout if flags.out else sys.stderr
    )
