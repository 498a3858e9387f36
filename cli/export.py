"""`neural-mhe export`: estimators for other languages. docs/export.md describes the files."""

import io
from pathlib import Path

import numpy as np
from scipy.io import savemat

from ..common import write_atomically
from ..exact import LinearEstimator
from ..measured.plant_files import read_plant
from .estimators import EXACT, add_estimator_flags, build_estimator
from .flags import Parser, require_separate_files

FORMAT = "neural-mhe estimator"
FORMAT_VERSION = 1


def export_command(words: list[str]) -> None:
    parser = Parser("neural-mhe export", description="Write an estimator for use outside this package.")
    parser.add_argument("model", metavar="MODEL", help="exact, parabolic, hyperbolic or a model file")
    parser.add_argument(
        "--out", type=Path, required=True, metavar="FILE", help=".npz or .mat with --plant; .onnx without"
    )
    parser.add_argument("--plant", type=Path, metavar="FILE", help="the plant to bind the estimator to")
    add_estimator_flags(parser)
    parser.add_argument("--samples", type=int, metavar="N", help="samples in a window (101)")
    flags = parser.parse(words)
    require_separate_files([Path(flags.model), *filter(None, [flags.plant])], [flags.out])
    suffix = flags.out.suffix.lower()
    if suffix == ".onnx":
        bound = [flags.plant, flags.horizon, flags.decay, flags.points, flags.samples]
        if flags.model == EXACT or any(value is not None for value in bound):
            raise ValueError("ONNX holds a green model for every plant, on its own grids. Give only MODEL and --out.")
        from ..models import load
        from ..models.onnx_export import to_onnx

        content = to_onnx(load(flags.model))
    elif suffix in (".npz", ".mat"):
        if flags.plant is None:
            raise ValueError(f"A {suffix} file holds the estimator of one plant; name it with --plant.")
        estimator = build_estimator(flags.model, read_plant(flags.plant), flags, flags.samples)
        if not isinstance(estimator, LinearEstimator):
            raise ValueError(
                f"{flags.model} is not linear, so it has no matrix to export; use a green model, or exact."
            )
        content = _matrix_file(estimator, suffix)
    else:
        raise ValueError(f"--out must end in .npz, .mat or .onnx; got {flags.out}.")
    write_atomically(flags.out, content)
    print(f"Wrote {flags.out}")


def _matrix_file(estimator: LinearEstimator, suffix: str) -> bytes:
    names = ("matrix", "left_matrix", "x", "dt", "horizon", "points", "samples")
    arrays = {name: value for name in names if (value := getattr(estimator, name)) is not None}
    arrays |= {"format": FORMAT, "format_version": FORMAT_VERSION}
    buffer = io.BytesIO()
    if suffix == ".npz":
        np.savez(buffer, **arrays)
    else:
        savemat(buffer, arrays, oned_as="column")
    return buffer.getvalue()
