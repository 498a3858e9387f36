"""What the learned models of a plant file share, and a `residual` one."""

import numpy as np

from ...common import Array
from ...estimators.gate import LONGEST_BURST
from ...estimators.tracks import Samples
from ...models.records.bound import LearnedEstimator
from ...models.records.channels import LOG_STD_RANGE, MATURE, START_LIMIT
from ...models.records.estimator import RecordEstimator
from ...models.records.networks import ResidualWeights
from .formulas import write_drives
from .learned_outputs import write_outputs
from .source import Source, affine_form, gate_notes


def _write_weights(source: Source, weights: ResidualWeights, carried: int) -> None:
    """Each layer is its weights (input, output), and then its bias."""
    inner = len(weights.blocks[0][1][0])
    first = np.vstack(weights.first)
    width = weights.width
    shares = first[:carried, width:].diagonal() if weights.is_diagonal else ()
    first = first[:, :width] if weights.is_diagonal else first
    source.sizes(
        WIDTH=width, INNER=inner, DEPTH=len(weights.blocks), SKIPPED=first.shape[1] - width, SHARES=len(shares)
    )
    source.table("first_layer", first, "To the hidden vector, and any dense skip connection; then the bias.")
    source.table("shares", shares, "The share of each entry of the start that a diagonal skip connection keeps.")
    source.table("gate_layers", [np.vstack(gate) for gate, _ in weights.blocks], "Each block's gate and value.")
    source.table("mix_layers", [np.vstack(mix) for _, mix in weights.blocks], "Back to the hidden vector.")
    source.table("last_layer", np.vstack(weights.last), "To the means, their deviations' logarithms, and the memory.")


def _write_start(source: Source, estimator: LearnedEstimator) -> None:
    plant = estimator.plant
    scaling = estimator.drive_scaling
    inputs = len(estimator.plant.inputs)
    usual = estimator.outputs.centre[: estimator.channels.states]

    def stated(u: Array) -> Array | None:
        state = estimator.first_state(None, Samples(np.zeros(1), np.zeros((1, 0)), u[None]))
        return None if state is None else np.where(np.isnan(state), usual, state)

    is_stated = any(each.start not in (None, "readings") for each in plant.system.groups)
    form = affine_form(lambda u: np.asarray(stated(u)), *scaling.part(slice(inputs))) if is_stated else None
    source.sizes(STATES_START=is_stated, HAS_OWN_START=form is not None or not is_stated)
    source.table("stated_start", () if form is None else form.T, "The plant's `start`, from the first inputs and 1.")
    source.band("from_start", estimator.from_start, "From a start to the model's points.")
    if not is_stated:
        source.notes.append("With NULL for the start, it assumes an initial state like those that it was trained on.")
    elif form is None:
        source.notes.append("This plant's own start is not linear in its inputs, so NULL is refused: pass a start.")
    else:
        source.notes.append("With NULL for the start, it begins at the plant's `start`.")


def write_learned(source: Source, estimator: LearnedEstimator, at: Array | None) -> None:
    """All that learned.c.in needs."""
    channels = estimator.channels
    plant = estimator.plant
    source.sizes(
        PROFILE=channels.states,
        STICKS=channels.conditions.stuck > 0,
        LONGEST_BURST=LONGEST_BURST,
        CARRIED=channels.carried,
        MEANS=channels.outputs,
        DRIVES=channels.drives,
        HAS_BANDS=not estimator.why_no_bands,
        HAS_FORMULAS=bool(estimator.given_plant.outputs),
    )
    limits = {"START_LIMIT": START_LIMIT, "REJECT": estimator.reject or 0.0}
    for name, value in (limits | {"LEAST_LOG_STD": LOG_STD_RANGE[0], "MOST_LOG_STD": LOG_STD_RANGE[1]}).items():
        source.number(name, value)
    write_drives(source, plant, channels.formulas)
    source.table(
        "centres", estimator.outputs.centre, "The means that normalise the profile, the unknowns and the readings."
    )
    source.table("scales", estimator.outputs.scale, "The scales that go with those means.")
    source.table("drive_centres", estimator.drive_scaling.centre, "The means that normalise the drives.")
    source.table("drive_scales", estimator.drive_scaling.scale, "The scales that go with those means.")
    where = estimator.x if at is None else at
    source.band("readout", estimator.readout(where), "From the state to `estimate`.")
    source.sizes(OWN_GRID=channels.points, POSITIONS=len(where), FIELDS=len(plant.fields))
    source.table(
        "bounds", [each.bounds for each in plant.system.groups], "The lower and upper bound of each field and lump."
    )
    source.table(
        "noise", list(channels.conditions.noise.values()), "The noise's standard deviation, for each measurement."
    )
    _write_start(source, estimator)
    if estimator.given_plant.outputs:
        write_outputs(source, estimator)
    source.state("given", channels.measurements)
    source.state("outside", channels.measurements)
    source.state("latest", 2 * channels.outputs)
    if estimator.why_no_bands:
        source.notes.append(f"{estimator.why_no_bands} Its standard deviations are INFINITY.")
    spans = [channels.conditions.inputs[name].range for name in plant.inputs]
    ranges = ", ".join(f"[{low:g}, {high:g}]" for low, high in spans)
    source.notes += [
        "A missing reading (NaN in y) is allowed: the network was trained on gaps, and its standard deviations grow.",
        *gate_notes(estimator.reject),
        f"Every step does the same arithmetic. It does not check that the inputs keep to the ranges of its training: "
        f"{ranges or 'there are none'}.",
    ]


def write_network(source: Source, estimator: RecordEstimator, weights: ResidualWeights, at: Array | None) -> None:
    channels = estimator.channels
    source.sizes(
        MEMORY=channels.memory,
        HAS_SPIKES=channels.has_spikes,
        SHOWN=len(channels.shown),
        SAMPLES=channels.samples,
        LAG=channels.samples - 1,
        SAMPLE_SIZE=channels.sample_size,
        FEATURES=channels.size,
        MATURE=MATURE * (channels.samples - 1),
    )
    write_learned(source, estimator, at)
    source.table("parameters", estimator.parameters, "This plant's parameters, scaled by their ranges.")
    source.table(
        "spike_widths", channels.spike_widths(estimator.outputs), "The size of a spike, for each scaled reading."
    )
    _write_weights(source, weights, channels.carried)
    source.state("readings", channels.samples, channels.measurements)
    source.state("drives", channels.samples, channels.drives)
    source.state("handed", channels.samples - 1, channels.handed)
    source.state("start", channels.handed)
    source.flags("has_start")
