"""`neural-mhe export`: estimators for other languages. docs/export.md describes the files."""

import argparse
from pathlib import Path
from typing import Any

from ..common import write_atomically
from ..estimators import Estimator, KalmanFilter, OptimalMHE
from ..estimators.least_squares import noise_levels
from ..export import export
from ..export.c.files import NOT_EXPORTED
from ..export.matrix_files import FORMAT, FORMAT_VERSION
from ..measured.estimating.taught_files import read_taught
from ..measured.estimating.virtual import Taught
from ..measured.estimators import FILTERS, KALMAN, NAMES, NONLINEAR, OPTIMAL
from ..measured.wiring import without_measurements
from ..plants import Plant, read_plant, require_plant
from .estimators import add_estimator_flags, add_optimal_flags, build_estimator, load_model, optimal_arguments
from .flags import Parser, finite, positions, require_separate_files

__all__ = ["FORMAT", "FORMAT_VERSION", "export_command"]


def build_parser() -> Parser:
    parser = Parser("neural-mhe export", description="Write an estimator for use outside this package.")
    parser.add_argument("model", metavar="MODEL", help="exact, optimal, kalman, a shipped model's name or a model file")
    parser.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="FILE",
        help=(
            "the file to write. With --plant it ends in .c, .npz or .mat. Without, it ends in .onnx, for a green or "
            "linear_fno model"
        ),
    )
    parser.add_argument("--plant", type=Path, metavar="FILE", help="the plant file whose estimator to export")
    add_estimator_flags(parser)
    parser.add_argument("--samples", type=int, metavar="N", help="the number of samples in a window (default: 101)")
    parser.add_argument(
        "--at", type=positions, metavar="X1,X2,...", help="C only: the positions to estimate (default: all points)"
    )
    parser.add_argument("--float", action="store_true", help="C only: single precision")
    parser.add_argument(
        "--reject",
        type=finite,
        metavar="N",
        help="C only: skip readings that are over N standard deviations from their prediction",
    )
    add_optimal_flags(parser)
    return parser


def export_command(words: list[str]) -> None:
    flags = build_parser().parse(words)
    written = [flags.out, flags.out.with_suffix(".h")] if flags.out.suffix == ".c" else [flags.out]
    require_separate_files([Path(flags.model), *filter(None, [flags.plant])], written)
    if flags.model not in (OPTIMAL, KALMAN) and (
        given := [k for k, v in optimal_arguments(flags).items() if v is not None and k != "inputs"]
    ):
        raise ValueError(f"--{given[0].replace('_', '-')} is for the optimal MHE; export `optimal`, or leave it out.")
    suffix = flags.out.suffix.lower()
    sizes = None
    if suffix == ".onnx":
        _to_onnx(flags)
    elif suffix in (".c", ".npz", ".mat"):
        sizes = export(_estimator(flags), flags.out, flags.at, flags.float, flags.reject)
    else:
        raise ValueError(f"--out must end in .c, .npz, .mat or .onnx; got {flags.out}.")
    print(f"Wrote {' and '.join(map(str, written))}")
    if sizes:
        print(f"Constants: {sizes.constants:,} bytes. State: {sizes.state:,} bytes.")


def _to_onnx(flags: argparse.Namespace) -> None:
    bound = [flags.plant, flags.horizon, flags.decay, flags.points, flags.samples, flags.at, flags.float or None]
    if flags.model in (*NAMES, *FILTERS) or any(value is not None for value in (*bound, flags.reject, flags.inputs)):
        raise ValueError(
            "An ONNX file holds the model for every plant, on the model's own grids. Give only MODEL and --out."
        )
    from ..export.onnx_graph import to_onnx

    write_atomically(flags.out, to_onnx(load_model(flags.model)))


def _estimator(flags: argparse.Namespace) -> Estimator:
    if flags.model == NONLINEAR:
        raise ValueError(f"NonlinearMHE needs its solver. {NOT_EXPORTED}")
    if flags.model in FILTERS and flags.model != KALMAN:
        raise ValueError(f"The {flags.model} filter does not export. {NOT_EXPORTED}")
    if flags.plant is None:
        raise ValueError(f"A {flags.out.suffix} file holds the estimator of one plant; name it with --plant.")
    if flags.model == OPTIMAL:
        return _optimal(flags)
    if flags.model == KALMAN:
        return _kalman(flags)
    return build_estimator(flags.model, read_plant(flags.plant), flags, flags.samples)


def _kalman(flags: argparse.Namespace) -> Estimator:
    for name in ("horizon", "decay", "samples"):
        if getattr(flags, name) is not None:
            raise ValueError(f"--{name} is not for a filter, whose step is in the plant's `conditions`; leave it out.")
    given = optimal_arguments(flags) | {"points": flags.points}
    return KalmanFilter(read_plant(flags.plant), **{name: value for name, value in given.items() if value is not None})


def _optimal(flags: argparse.Namespace) -> Estimator:
    if flags.decay:
        raise ValueError("--decay is for backstepping; the optimal MHE takes --disturbance. Leave it out.")
    plant = require_plant(read_plant(flags.plant))
    if cause := plant.needs_nonlinear:
        raise ValueError(
            f"The optimal MHE takes linear plants, and this one has {cause}. Learn a model of it with "
            "`neural-mhe run plant=FILE model=recurrent` or `model=residual`, and export that."
        )
    given = optimal_arguments(flags) | {name: getattr(flags, name) for name in ("horizon", "points", "samples")}
    given = {name: value for name, value in given.items() if value is not None}
    if taught := read_taught(plant):
        return _of_a_taught_plant(plant, taught, given)
    mhe = OptimalMHE(plant, **given)
    if "noise" not in given or "disturbance" not in given:
        print(f"Assumed {_levels(mhe)}. `neural-mhe estimate` chooses them from a log.")
    return mhe


def _levels(mhe: OptimalMHE) -> str:
    noise = "".join(f"--noise {name}={level:g} " for name, level in mhe.noise.items())
    bias = "".join(f" --{name.replace('_', '-')} {level:g}" for name, level in mhe.bias_arguments().items())
    return f"{noise}--disturbance {mhe.disturbance:g}{bias}"


def _of_a_taught_plant(plant: Plant, taught: Taught, given: dict[str, Any]) -> OptimalMHE:
    """The estimator that runs beneath its virtual sensors. Flags take the place of the taught levels."""
    plant = taught.settled.with_walks(without_measurements(plant.replace(taught=None), list(taught.sensors))[0])
    arguments = {name: value for name, value in taught.settled.arguments.items() if name not in ("horizon", "nodes")}
    noise = arguments.get("noise", {}) | noise_levels(plant, given.get("noise"))
    mhe = OptimalMHE(plant, **arguments | given | {"noise": noise})
    source = "the taught levels" if set(arguments).isdisjoint(given) else "the taught levels, where no flag gave one"
    print(f"Took {source}: {_levels(mhe)}. The trial's step was {taught.step:g}, and this file's is {mhe.dt:g}.")
    print(
        f"Left out the virtual sensor(s) {', '.join(taught.sensors)}: the file neither reads nor predicts them, and "
        "its bands are not calibrated."
    )
    return mhe
