"""`neural-mhe estimate`: a plant's state from a measured log."""

import sys
from dataclasses import replace
from pathlib import Path

from ..measured import estimate
from ..measured.estimating.estimate import DEFAULT_POSITIONS
from ..measured.estimating.sensors import sensor
from ..measured.estimators import OPTIMAL
from ..plants import read_plant
from .estimators import add_estimator_flags, add_optimal_flags, load_model, optimal_arguments
from .flags import Parser, duration, finite, require_separate_files
from .log_flags import DURATIONS, add_log_flags, log_arguments, require_picture, write_together


def positions(text: str) -> list[float]:
    return [finite(part) for part in text.split(",")]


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
    add("--model", metavar="NAME_OR_PATH", help="exact, optimal or a learned model (exact where it covers the plant)")
    add("--first-guess", type=finite, metavar="VALUE", help="a flat first profile (the plant at rest)")
    add("--out", type=Path, metavar="FILE.csv", help="the estimates (standard output)")
    add("--plot", type=Path, metavar="FILE.png")
    add("--sensor", type=sensor, action="append", default=[], metavar="COL=X", help="an unseen sensor; repeat it")
    add("--score-after", type=duration, default=0.0, metavar="T", help="leave the log's start out of the errors")
    add_estimator_flags(parser)
    add_optimal_flags(parser)
    return parser


def estimate_command(words: list[str]) -> None:
    flags = _parser().parse(words)
    outputs = [path for path in (flags.out, flags.plot) if path]
    require_separate_files([*flags.log, flags.plant, Path(flags.model or OPTIMAL)], outputs)
    require_picture(flags.plot)
    plant, names = (
        read_plant(flags.plant),
        ("at", "flux_at", "horizon", "decay", "points", "first_guess", "score_after"),
    )
    result = estimate(
        flags.log,
        plant,
        model=load_model(flags.model),
        std=flags.std or (None if flags.plot else False),  # the plot shows the bands in any case
        sensors=flags.sensor,
        **{name: getattr(flags, name) for name in names},
        **optimal_arguments(flags),
        **log_arguments(flags),
    )
    table = result if flags.std else replace(result, std=None, flux_std=None)
    write_together({flags.out: (chunk.encode() for chunk in table.csv_chunks())}, flags.plot, result.figure)
    if not flags.out:
        sys.stdout.writelines(table.csv_chunks())
    print(
        result.summary(), *(f"Wrote {path}" for path in outputs), sep="\n", file=sys.stdout if flags.out else sys.stderr
    )
