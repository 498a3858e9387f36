"""An estimator as the kind of file that its name asks for."""

import warnings
from os import PathLike
from pathlib import Path

from numpy.typing import ArrayLike

from ..estimators import AccuracyWarning, Estimator, KalmanFilter, OptimalMHE
from ..estimators.filters.base import PlantFilter
from .c.files import CSizes, write_c
from .matrix_files import write_matrix


def _exported_form(estimator: PlantFilter) -> OptimalMHE:
    if not isinstance(estimator, KalmanFilter) or not isinstance(estimator.gaussian, OptimalMHE):
        raise ValueError(
            f"This {type(estimator).__name__} does not export. Of the filters, only the KalmanFilter of a linear plant "
            "does. For any other, learn a model with `neural-mhe run plant=FILE model=recurrent`, and export that."
        )
    if estimator.assumptions.sticks:
        warnings.warn(
            "The exported filter does not know that the sensors stick. Give it NaN for a reading that repeats.",
            AccuracyWarning,
            stacklevel=3,
        )
    return estimator.gaussian


def export(
    estimator: Estimator,
    path: str | PathLike,
    at: ArrayLike | None = None,
    single: bool = False,
    reject: float | None = None,
) -> CSizes | None:
    """Write an estimator for use in another program. The suffix of `path` chooses the format.

    A .npz or .mat file gets the estimator's matrix and grids. With .c, a header is written too, and the result gives
    the sizes in bytes of the C code's `constants` and `state`.

    Args:
        at: for C, the positions to estimate; by default all points.
        single: for C, whether to use 32-bit floats.
        reject: for C, skip outliers as `OptimalMHE` does. By default the estimator's own `reject` applies.
    """
    path = Path(path)
    if isinstance(estimator, PlantFilter):
        estimator = _exported_form(estimator)
    if reject is not None:
        estimator = estimator.rejecting(reject)
    if path.suffix == ".c":
        return write_c(estimator, path, at, single)
    if path.suffix.lower() not in (".npz", ".mat"):
        raise ValueError(f"The file must end in .npz or .mat, or in .c; got {path}.")
    if at is not None or single:
        raise ValueError(f"--at and --float (`at` and `single`) are for C; leave them out for a {path.suffix} file.")
    if getattr(estimator, "reject", None):
        raise ValueError(f"A matrix cannot skip readings; leave out --reject (`reject`) for a {path.suffix} file.")
    write_matrix(estimator, path)
    return None
