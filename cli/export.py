"""`neural-mhe export`: estimators for other languages. docs/export.md describes the files."""

import argparse
from pathlib import Path

from ..common import write_atomically
from ..estimators import Estimator, OptimalMHE
from ..export import export
from ..export.c.files import NOT_EXPORTED
from ..export.matrix_files import FORMAT, FORMAT_VERSION
from ..measured.estimators import NAMES, NONLINEAR, OPTIMAL
from ..plants import read_plant
from .estimators import add_estimator_flags, add_optimal_flags, build_estimator, load_model, optimal_arguments
from .flags import Parser, finite, positions, require_separate_files

__all__ = ["FORMAT", "FORMAT_VERSION", "export_command"]


def build_parser() -> Parser:
    parser = Parser("neural-mhe export", description="Write an estimator for use outside this package.")
    parser.add_argument("model", metavar="MODEL", help="exact, optimal, a shipped model's name or a model file")
    parser.add_argument(
        "--out", type=Path, required=True, metavar="FILE", help=".c, .npz or .mat with --plant; .onnx without"
    )
    parser.add_argument("--plant", type=Path, metavar="FILE", help="the plant to bind the estimator to")
    add_estimator_flags(parser)
    parser.add_argument("--samples", type=int, metavar="N", help="samples in a window (101)")
    parser.add_argument("--at", type=positions, metavar="X1,X2,...", help="C only: the positions to keep (all)")
    parser.add_argument("--float", action="store_true", help="C only: single precision")
    parser.add_argument("--reject", type=finite, metavar="N", help="C only: skip readings N standard deviations off")
    add_optimal_flags(parser)
    return parser


def export_command(words: list[str]) -> None:
    flags = build_parser().parse(words)
    written = [flags.out, flags.out.with_suffix(".h")] if flags.out.suffix == ".c" else [flags.out]
    require_separate_files([Path(flags.model), *filter(None, [flags.plant])], written)
    if flags.model != OPTIMAL and (given := [k for k, v in optimal_arguments(flags).items() if v is not None]):
        raise ValueError(f"--{given[0]} is for the optimal MHE; export `optimal`, or leave it out.")
    suffix, sizes = flags.out.suffix.lower(), None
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
    if flags.model in NAMES or any(value is not None for value in (*bound, flags.reject)):
        raise ValueError("ONNX holds a green model for every plant, on its own grids. Give only MODEL and --out.")
    from ..export.onnx_graph import to_onnx

    write_atomically(flags.out, to_onnx(load_model(flags.model)))


def _estimator(flags: argparse.Namespace) -> Estimator:
    if flags.model == NONLINEAR:
        raise ValueError(f"NonlinearMHE needs its solver. {NOT_EXPORTED}")
    if flags.plant is None:
        raise ValueError(f"A {flags.out.suffix} file holds the estimator of one plant; name it with --plant.")
    if flags.model == OPTIMAL:
        return _optimal(flags)
    return build_estimator(flags.model, read_plant(flags.plant), flags, flags.samples)


def _optimal(flags: argparse.Namespace) -> Estimator:
    if flags.decay:
        raise ValueError("--decay is for backstepping; the optimal MHE takes --disturbance. Leave it out.")
    plant = read_plant(flags.plant)
    if cause := plant.needs_nonlinear:
        raise ValueError(
            f"The optimal MHE takes linear plants, and this one has {cause}. Learn a model of it with "
            "`neural-mhe run plant=FILE model=recurrent` or `model=residual`, and export that."
        )
    given = optimal_arguments(flags) | {name: getattr(flags, name) for name in ("horizon", "points", "samples")}
    mhe = OptimalMHE(plant, **{name: value for name, value in given.items() if value is not None})
    if given["noise"] is None or given["disturbance"] is None:
        levels = "".join(f"--noise {name}={level:g} " for name, level in mhe.noise.items())
        print(f"Assumed {levels}--disturbance {mhe.disturbance:g}. `neural-mhe estimate` chooses them from a log.")
    return mhe
