"""The local operator."""

import numpy as np
import torch
from torch import nn

from ...common import Array
from ...models.local.estimator import LocalEstimator
from ...models.local.first_guess import RATES
from ...models.local.network import BLOCK_WIDTH
from .network import write_learned
from .source import Source


def _matrix(layer: nn.Module) -> Array:
    """(input, output), and then any bias."""
    assert isinstance(layer, nn.Linear)
    weights = layer.weight.numpy().T
    return weights if layer.bias is None else np.vstack([weights, layer.bias.numpy()])  # pyright: ignore[reportUnnecessaryComparison]


def _write_wiring(source: Source, estimator: LocalEstimator) -> None:
    """The network keeps the order of its own plant, and all its sensors. Everything else has the user's."""
    layout = estimator.trained.network.layout
    order = estimator.order
    carried = estimator.channels.carried
    shares = layout.shares(np.zeros(1))[0]
    cells = layout.points - 1
    places = layout.positions / layout.cell
    first = np.minimum(places.astype(int), cells - 1)
    source.indices("own_outputs", order.outputs, "Where each output stands among the network's.")
    source.indices("own_drives", order.drives, "Where each drive stands among the network's.")
    source.indices(
        "sensor_points", np.where(layout.is_everywhere, -1, first), "The grid point before each sensor; -1 for a lump."
    )
    source.table(
        "sensor_shares", np.minimum(places - first, 1), "The interpolation weight of the point after each sensor."
    )
    source.indices("sensor_kinds", layout.kind, "Sensors of one kind share their channels.")
    source.indices("sensor_quantities", layout.quantity, "What each sensor reads.")
    source.sizes(SENSORS=len(shares), OWN_MEANS=carried + len(shares), KINDS=layout.kinds, QUANTITIES=layout.quantities)


def write_local(source: Source, estimator: LocalEstimator, at: Array | None) -> None:
    trained = estimator.trained
    network = trained.network
    layout = network.layout
    memory = network.from_start.out_features
    source.sizes(
        WIDTH=network.stem.out_features,
        MEMORY=memory,
        STEM_TAPS=network.stem_width,
        BLOCK_TAPS=BLOCK_WIDTH,
        DEPTH=len(network.blocks),
        RATES=len(RATES),
        IS_RING=layout.plant.is_periodic,
    )
    write_learned(source, estimator, at)
    _write_wiring(source, estimator)
    source.indices("dilations", network.dilations, "The dilation of each block's convolution.")
    source.table("rates", RATES, "The rates of the signals' moving averages.")
    guess = network.first_guess.numpy().astype(float)
    source.band("first_guess", guess[:-1].T, "From those averages, to a first guess at the outputs.")
    source.band("stand_ins", network.stand_ins().numpy().astype(float).T, "What replaces each lost reading.")
    source.table("guess_offsets", guess[-1], "Added to that.")
    source.table("band_shifts", trained.band_shift.numpy(), "The calibration of each logarithm of a deviation.")
    context = network.frame(torch.tensor(estimator.parameters[None], dtype=torch.float32)).context
    source.table("context", context.numpy(), "What each point adds to the first layer.")
    source.table("start_layer", _matrix(network.from_start), "From a start to the memory; then the bias.")
    source.table("stem_layer", _matrix(network.stem), "The first convolution.")
    source.table("point_layer", _matrix(network.pointwise), "From the first guess and the drives.")
    source.table("block_layers", [_matrix(block) for block in network.blocks], "Each block's value and gate; its bias.")
    source.table("last_layer", _matrix(network.last), "To the memory's gate and candidate, and the quantities; a bias.")
    signals = len(layout.kind) + estimator.channels.drives
    source.state("memory", layout.points, memory)
    source.state("expected", len(layout.kind))
    source.state("averages", len(RATES) * signals)
    source.state("start", estimator.channels.carried)
    source.flags("has_start")
