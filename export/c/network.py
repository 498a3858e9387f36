"""A `residual` model of a plant file."""

import numpy as np

from ...common import Array
from ...models.records.channels import LOG_STD_RANGE, MATURE, START_LIMIT
from ...models.records.estimator import RecordEstimator
from ...models.records.networks import ResidualWeights
from ...plants.parts.arguments import Term
from .formulas import write_drives
from .source import Source, affine_form


def _write_weights(source: Source, weights: ResidualWeights) -> None:
    """Each layer is its weights (input, output), and then its bias."""
    inner = len(weights.blocks[0][1][0])
    source.sizes(WIDTH=weights.width, INNER=inner, DEPTH=len(weights.blocks))
    source.table(
        "first_layer", np.vstack(weights.first), "To the hidden vector and the skip connection; then the bias."
    )
    source.table("gate_layers", [np.vstack(gate) for gate, _ in weights.blocks], "Each block's gate and value.")
    source.table("mix_layers", [np.vstack(mix) for _, mix in weights.blocks], "Back to the hidden vector.")
    source.table("last_layer", np.vstack(weights.last), "To the means, and the logarithms of their deviations.")


def _write_start(source: Source, estimator: RecordEstimator) -> None:
    plant, scaling, inputs = estimator.plant, estimator.drive_scaling, len(estimator.plant.inputs)
    x, is_stated, form = np.linspace(0, plant.length, estimator.channels.points), isinstance(plant.start, Term), None
    if is_stated:
        form = affine_form(lambda u: np.asarray(plant.stated_start(x, np.zeros(0), u)), *scaling.part(slice(inputs)))
    source.sizes(STATES_START=is_stated, HAS_OWN_START=form is not None or not is_stated)
    source.table("stated_start", () if form is None else form.T, "The plant's `start`, from the first inputs and 1.")
    source.band("from_start", estimator.from_start, "From a start to the model's points.")
    if not is_stated:
        source.notes.append("With NULL for the start, it assumes the starts that it was trained on.")
    elif form is None:
        source.notes.append("This plant's own start is not linear in its inputs, so NULL is refused: pass a start.")
    else:
        source.notes.append("With NULL for the start, it begins at the plant's `start`.")


def write_network(source: Source, estimator: RecordEstimator, weights: ResidualWeights, at: Array | None) -> None:
    channels, plant = estimator.channels, estimator.plant
    source.sizes(
        PROFILE=channels.points,
        CARRIED=channels.carried,
        MEANS=channels.outputs,
        SHOWN=len(channels.shown),
        DRIVES=channels.drives,
        SAMPLES=channels.samples,
        LAG=channels.samples - 1,
        SAMPLE_SIZE=channels.sample_size,
        FEATURES=channels.size,
        HAS_BANDS=not estimator.why_no_bands,
        MATURE=MATURE * (channels.samples - 1),
    )
    limits = {"START_LIMIT": START_LIMIT, "LOWEST": plant.bounds[0], "HIGHEST": plant.bounds[1]}
    for name, value in (limits | {"LEAST_LOG_STD": LOG_STD_RANGE[0], "MOST_LOG_STD": LOG_STD_RANGE[1]}).items():
        source.number(name, value)
    write_drives(source, plant, channels.formulas)
    source.table("centres", estimator.outputs.centre, "Of the profile, the unknowns and the readings.")
    source.table("scales", estimator.outputs.scale, "Likewise.")
    source.table("drive_centres", estimator.drive_scaling.centre, "Of the drives.")
    source.table("drive_scales", estimator.drive_scaling.scale, "Likewise.")
    source.table("parameters", estimator.parameters, "This plant's, scaled by their ranges.")
    source.band("readout", estimator.readout(estimator.x if at is None else at), "From the profile to `estimate`.")
    _write_start(source, estimator)
    _write_weights(source, weights)
    source.state("readings", channels.samples, channels.measurements)
    source.state("drives", channels.samples, channels.drives)
    source.state("carried", channels.samples - 1, channels.carried)
    source.state("start", channels.carried)
    source.state("latest", 2 * channels.outputs)
    source.flags("has_start")
    if estimator.why_no_bands:
        source.notes.append(f"{estimator.why_no_bands} Its standard deviations are INFINITY.")
    spans = [channels.conditions.inputs[name].range for name in plant.inputs]
    ranges = ", ".join(f"[{low:g}, {high:g}]" for low, high in spans)
    source.notes += [
        "A missing reading (NaN in y) is taken: the network was trained on gaps, and its standard deviations grow.",
        f"Every step does the same arithmetic. It does not check that the inputs keep to the ranges of its training: "
        f"{ranges or 'there are none'}.",
    ]
