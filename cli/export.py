"""`neural-mhe export`: estimators for other languages. docs/export.md describes the files."""

import argparse
from pathlib import Path

from ..common import write_atomically
from ..estimators import Estimator, OptimalMHE
from ..export import export
from ..export.matrix_files import FORMAT, FORMAT_VERSION
from ..measured.estimators import EXACT, OPTIMAL
from ..plants import read_plant
from .estimators import add_estimator_flags, add_optimal_flags, build_estimator, optimal_arguments
from .flags import Parser, require_separate_files

__all__ = ["FORMAT", "FORMAT_VERSION", "export_command"]


def export_command(words: list[str]) -> None:
    parser = Parser("neural-mhe export", description="Write an estimator for use outside this package.")
    parser.add_argument("model", metavar="MODEL", help="exact, optimal, a shipped model's name or a model file")
    parser.add_argument(
        "--out", type=Path, required=True, metavar="FILE", help=".npz or .mat with --plant; .onnx without"
    )
    parser.add_argument("--plant", type=Path, metavar="FILE", help="the plant to bind the estimator to")
    add_estimator_flags(parser)
    parser.add_argument("--samples", type=int, metavar="N", help="samples in a window (101)")
    add_optimal_flags(parser)
    flags = parser.parse(words)
    require_separate_files([Path(flags.model), *filter(None, [flags.plant])], [flags.out])
    if flags.model != OPTIMAL and (given := [k for k, v in optimal_arguments(flags).items() if v is not None]):
        raise ValueError(f"--{given[0]} is for the optimal MHE; export `optimal`, or leave it out.")
    suffix = flags.out.suffix.lower()
    if suffix == ".onnx":
        bound = [flags.plant, flags.horizon, flags.decay, flags.points, flags.samples]
        if flags.model in (EXACT, OPTIMAL) or any(value is not None for value in bound):
            raise ValueError("ONNX holds a green model for every plant, on its own grids. Give only MODEL and --out.")
        from ..export.onnx_graph import to_onnx
        from ..models import load

        write_atomically(flags.out, to_onnx(load(flags.model)))
    elif suffix not in (".npz", ".mat"):
        raise ValueError(f"--out must end in .npz, .mat or .onnx; got {flags.out}.")
    elif flags.plant is None:
        raise ValueError(f"A {suffix} file holds the estimator of one plant; name it with --plant.")
    elif flags.model == OPTIMAL:
        export(_optimal(flags), flags.out)
    else:
        export(build_estimator(flags.model, read_plant(flags.plant), flags, flags.samples), flags.out)
    print(f"Wrote {flags.out}")


def _optimal(flags: argparse.Namespace) -> Estimator:
    if flags.decay:
        raise ValueError("--decay is for backstepping; the optimal MHE takes --disturbance. Leave it out.")
    plant = read_plant(flags.plant)
    given = optimal_arguments(flags) | {name: getattr(flags, name) for name in ("horizon", "points", "samples")}
    mhe = OptimalMHE(plant, **{name: value for name, value in given.items() if value is not None})
    if given["noise"] is None or given["disturbance"] is None:
        levels = "".join(f"--noise {name}={level:g} " for name, level in mhe.noise.items())
        print(f"Assumed {levels}--disturbance {mhe.disturbance:g}. `neural-mhe estimate` chooses them from a log.")
    return mhe
