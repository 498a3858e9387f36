"""What a Gaussian estimate says of the outputs: their values, and the slopes that give their variances."""

import math

from ...common import Array
from .. import layout as at
from ..layout import Model
from .interpreter import copy
from .jit import inner
from .steps import clip, displace, observe

BAND = 1.96


@inner
def _neighbourly_reach(model: Model, state: Array, node: int, heat: float) -> float:
    """Heat that a front's node may hold beyond its phase change would flow on, so it stays near its neighbours."""
    reach = heat / model.work[at.HEAT_RATIO, node]
    for direction in (-1, 1):
        other = node + direction
        while 0 <= other < len(model.group) and model.group[other] != model.group[node]:
            other += direction
        if 0 <= other < len(model.group):
            reach = max(reach, heat / model.work[at.HEAT_RATIO, node] + abs(state[other] - state[node]))
    return reach


@inner
def read_outputs(
    model: Model,
    mean: Array,
    covariance: Array,
    row: Array,
    readout: Array,
    outputs: Array,
    slopes: Array,
    scratch: Array,
) -> None:
    """The outputs end with the unknowns. `slopes` has a row for each of the others, or none. `scratch` has 4."""
    nodes = len(model.sensible)
    state = scratch[0]
    change = scratch[1]
    higher = scratch[2]
    lower = scratch[3]
    copy(mean, state)
    clip(model, state)
    observe(model, state, row, readout, outputs, slopes)
    copy(state[nodes:], outputs[len(readout) :])
    if len(slopes) and model.has_latent:
        # Within a phase change u hardly answers to a little heat, so take the slope across the whole band.
        for side in range(2):
            for index in range(len(state)):
                deviation = math.sqrt(max(covariance[index, index], 0.0))
                change[index] = (1 - 2 * side) * BAND * deviation if index < nodes else 0.0
            displace(model, state, row, change, lower if side else higher)
        for node in range(nodes):
            if model.is_latent[node] and change[node] < -1e-9 * abs(state[node]):
                reach = max(higher[node] - state[node], state[node] - lower[node])
                reach = min(reach, _neighbourly_reach(model, state, node, -change[node]))
                for index in range(len(slopes)):
                    slopes[index, node] *= -reach / change[node] * model.work[at.HEAT_RATIO, node]
