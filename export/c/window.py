"""An estimator that is one matrix on a window."""

from typing import cast

import numpy as np

from ...common import Array
from ...estimators import LinearEstimator
from .source import Source


def write_window(source: Source, estimator: LinearEstimator, at: Array | None) -> None:
    found, from_start, readout, outputs = estimator._carrier_for(at)
    carrier = cast(LinearEstimator, found)
    samples = estimator.samples
    at_rest = [carrier._at_rest({"Y": y, "U": u}) for y, u in np.eye(2)]
    source.sizes(SAMPLES=samples, LAG=samples - 1, CARRIED=carrier.points)
    source.table("matrix", carrier.matrix.T, "The weights of the start, then of Y and of U, oldest first.")
    source.table("at_rest", at_rest, "The profile at rest under a unit Y, and under a unit U.")
    source.band("from_start", from_start, "From a start to a profile.")
    source.band("readout", readout.T, "From the profile to `estimate`.")
    if outputs.names:
        source.band("to_formulas", outputs.matrix, "From the profile to the plant's outputs,")
        source.table("formula_constants", outputs.constants, "and what is added to them.")
    if estimator._is_held:
        source.notes.append("The input is held: u is the value that has stood since the sample before.")
    source.state("profiles", samples - 1, carrier.points)
    source.state("y", samples)
    source.state("u", samples)
    source.flags("has_start")
    source.notes += [
        f"The first {samples - 1} steps return the start, while the window fills. With NULL for the start, the plant "
        "is taken to have been at rest under the first sample. Every step does the same arithmetic.",
        "A missing reading (NaN in y) is refused, as any other sample that is not finite. The window needs every "
        "sample, so pass a substitute, such as the last reading.",
    ]
