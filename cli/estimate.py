"""`neural-mhe estimate`: a plant's state from a measured log."""

import argparse
import sys
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..measured import estimate, estimate_new_rows
from ..measured.estimating.estimate import DEFAULT_POSITIONS
from ..measured.estimating.sensors import sensor
from ..measured.estimators import NONLINEAR, OPTIMAL, Model
from ..plants import Plant, read_plant
from ..plants.files.documents import plant_path, with_conditions
from .estimators import add_estimator_flags, add_optimal_flags, load_model, optimal_arguments
from .flags import Parser, duration, finite, positions, require_separate_files
from .log_flags import DURATIONS, add_log_flags, log_arguments, require_picture, write_outputs

PASSED_ON = ("at", "flux_at", "horizon", "decay", "points", "first_guess", "score_after", "smooth", "nodes")
PASSED_ON += ("hypotheses", "members", "particles", "seed")


def build_parser() -> Parser:
    parser = Parser(
        "neural-mhe estimate",
        description="Estimate a plant's state from a log: delimited text, xlsx, .mat, .npz or Parquet.",
        epilog=DURATIONS,
    )
    add_log_flags(parser)
    add = parser.add_argument
    add(
        "--at",
        type=positions,
        metavar="X1,X2,...",
        help=f"the positions at which to estimate (default: {DEFAULT_POSITIONS}, evenly spaced)",
    )
    add(
        "--flux-at", type=positions, default=[], metavar="X1,X2,...", help="the positions at which to estimate the flux"
    )
    add("--std", action="store_true", help="write each estimate's standard deviation too")
    add(
        "--model",
        metavar="NAME_OR_PATH",
        help=(
            "the MHE exact, optimal or nonlinear (default: the first that supports the plant and the flags); the "
            "filter kalman, mixture, ensemble or particles; or a learned model"
        ),
    )
    add("--smooth", action="store_true", help="estimate each row from the later readings too")
    add(
        "--first-guess",
        type=finite,
        metavar="VALUE",
        help="a uniform initial guess (default: the plant's start, or else a guess from the first row)",
    )
    add("--out", type=Path, metavar="FILE.csv", help="where to write the estimates (default: standard output)")
    add(
        "--resume",
        type=Path,
        metavar="STATE",
        help="keep a state file, and append only the rows that are new since the last run",
    )
    add(
        "--plot",
        type=Path,
        metavar="FILE.png",
        help=("plot the estimates, with the readings of any held-out sensors; also to .pdf or .svg"),
    )
    add(
        "--save-conditions",
        type=Path,
        metavar="FILE.yaml",
        help="write the plant file with `conditions` that describe this log",
    )
    add(
        "--sensor",
        type=sensor,
        action="append",
        default=[],
        metavar="COL=X",
        help="check the estimate against this column, measured at X; repeat it for more",
    )
    add(
        "--score-after",
        type=duration,
        default=0.0,
        metavar="T",
        help="leave the first T of the log out of the printed errors",
    )
    add_estimator_flags(parser)
    add_optimal_flags(parser)
    add("--nodes", type=int, metavar="N", help="the size of the nonlinear solver's grid (default: as the log needs)")
    add = parser.add_argument_group("the filters").add_argument
    add("--hypotheses", type=int, metavar="N", help="the number of the mixture filter's hypotheses (default: 8)")
    add("--members", type=int, metavar="N", help="the number of the ensemble filter's members (default: 100)")
    add("--particles", type=int, metavar="N", help="the number of the particle filter's particles (default: 2000)")
    add("--seed", type=int, metavar="N", help="the random seed of the ensemble or the particle filter (default: 0)")
    return parser


def estimate_command(words: list[str]) -> None:
    flags = build_parser().parse(words)
    outputs = [path for path in (flags.out, flags.plot, flags.save_conditions, flags.resume) if path]
    require_separate_files([*flags.log, flags.plant, Path(flags.model or OPTIMAL)], outputs)
    require_picture(flags.plot)
    plant = read_plant(flags.plant)
    options = {name: getattr(flags, name) for name in PASSED_ON} | optimal_arguments(flags) | log_arguments(flags)
    options |= {"model": load_model(flags.model), "progress": True, "sensors": flags.sensor}
    if flags.resume:
        _resume(flags, plant, options)
        return
    if flags.save_conditions:
        options["model"] = _model_for_conditions(flags, plant, options["model"])
        options["bias"] = 0.0

    result = estimate(flags.log, plant, std=flags.std or (None if flags.plot else False), **options)
    table = result if flags.std else replace(result, std=None, flux_std=None)  # the plot shows the bands in any case
    files: dict[Path | None, Iterable[bytes]] = {flags.out: (chunk.encode() for chunk in table.csv_chunks())}
    if flags.save_conditions:
        files[flags.save_conditions] = [with_conditions(plant_path(flags.plant).read_bytes(), result.conditions())]
    write_outputs(files, flags.plot, result.figure)
    if not flags.out:
        sys.stdout.writelines(table.csv_chunks())
    print(
        result.summary(), *(f"Wrote {path}" for path in outputs), sep="\n", file=sys.stdout if flags.out else sys.stderr
    )


def _model_for_conditions(flags: argparse.Namespace, plant: Plant, model: Model) -> str:
    if model not in (None, OPTIMAL, NONLINEAR):
        raise ValueError("--save-conditions needs the log's noise levels; use --model optimal or nonlinear.")
    if flags.hold_out or plant.description_of("taught"):
        raise ValueError(
            "--save-conditions needs the noise of every measurement, so none may be held out. Leave out --hold-out, "
            "and use a plant file that `teach` did not write."
        )
    if flags.bias or flags.bias_time or flags.bias_length:
        raise ValueError("A plant's `conditions` cannot describe a bias; leave out --bias, or --save-conditions.")
    if flags.left is not None:
        raise ValueError("--save-conditions needs the left end in the plant file, as in left: {value: COLUMN}.")
    return model or (NONLINEAR if plant.needs_nonlinear else OPTIMAL)


def _resume(flags: argparse.Namespace, plant: Plant, options: dict[str, Any]) -> None:
    if flags.out is None:
        raise ValueError("--resume needs --out, the file to which it appends.")
    if flags.plot or flags.save_conditions:
        raise ValueError("--plot and --save-conditions are for a whole log; give them in a run without --resume.")
    if len(flags.log) > 1:
        raise ValueError("--resume follows one file; join the logs first.")
    result = estimate_new_rows(flags.log[0], plant, flags.resume, flags.out, std=flags.std, **options)
    print("The log has no new whole row." if result is None else f"{result.summary()}\nAppended to {flags.out}")
