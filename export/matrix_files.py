"""A linear estimator as a file for NumPy or MATLAB. docs/export.md describes it."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import savemat

from ..common import atomic_file
from ..estimators import Estimator, LinearEstimator, OptimalMHE

FORMAT = "neural-mhe estimator"
FORMAT_VERSION = 1
# A reader of version 1 would miss the offset and the further signals, so only files that may have them say 2.
WITH_OFFSET_VERSION = 2


def write_matrix(estimator: Estimator, path: Path) -> None:
    if not isinstance(estimator, LinearEstimator):
        raise ValueError(
            "This model is not linear, so it has no matrix to export; use green, linear_fno, flex, exact or optimal. "
            "A `local`, `recurrent` or `residual` model exports as C."
        )
    if isinstance(estimator, OptimalMHE) and len(estimator.plant.linear.drives) > len(estimator.plant.inputs):
        raise ValueError(
            "This plant has formulas that are not linear in its inputs, so it has no matrix form; export as C."
        )
    if isinstance(estimator, OptimalMHE) and estimator.bias_arguments():
        raise ValueError("A matrix cannot carry a bias from one window to the next; export as C, or leave out --bias.")
    names = ("matrix", "left_matrix", "x", "dt", "horizon", "points", "samples")
    arrays: dict[str, Any] = {name: value for name in names if (value := getattr(estimator, name)) is not None}
    arrays |= {"format": FORMAT, "format_version": FORMAT_VERSION}
    if estimator.plant and estimator.plant.outputs:
        arrays |= {name: getattr(estimator, name) for name in ("output_matrix", "output_offset")}
        arrays["output_names"] = np.array(list(estimator.plant.outputs), str)
    if getattr(estimator, "inputs", None) == "held":
        arrays["inputs"] = "held"
    if isinstance(estimator, OptimalMHE):
        arrays |= {name: getattr(estimator, name) for name in ("offset", "std", "disturbance", "correlation", "inputs")}
        arrays |= {
            "format_version": WITH_OFFSET_VERSION,
            "noise": np.array([estimator.noise[name] for name in estimator.plant.measurements]),
            "measurement_names": np.array(list(estimator.plant.measurements), str),
            "input_names": np.array(estimator.plant.inputs, str),
        }
    with atomic_file(path) as file:
        if path.suffix.lower() == ".npz":
            np.savez(file, **arrays)
        else:
            # MATLAB's arithmetic turns integer as soon as one operand is. Lists of names become cell arrays.
            arrays |= {name: float(value) for name, value in arrays.items() if isinstance(value, int)}
            arrays |= {name: value.astype(object) for name, value in arrays.items() if name.endswith("_names")}
            savemat(file, arrays, oned_as="column")
