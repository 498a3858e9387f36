"""The predictor with next to no disturbance: a simulation, with just enough gain to stabilise an unstable plant."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ...common import Array
from ...numerics import powers_applied, propagate
from ...plants.discrete.timed import TimedForcing
from .model import SampledModel
from .riccati import NEUTRAL, least_gain, modes_beyond, unseen_growth, unseen_mode

BLOCK = 1024
FADED = 1e-11


class Responses(NamedTuple):
    """The predicted measurements, as (lag, measurement, ...). They end where they have faded."""

    to_inputs: Array  # the last input is the constant 1
    to_readings: Array | None  # None for a plain simulation
    to_starts: Array  # shapes that span what an unknown start can do
    to_first_inputs: Array  # what to add for the first sample, which has no step before it


def _gain(model: SampledModel, noise: Array) -> Array:
    transition = model.usual.transition
    on_state = model.outputs[:, : model.size]
    if not len((growing := modes_beyond(transition, 1 + NEUTRAL)).transition):
        return np.zeros(on_state.shape[::-1])
    if (growth := unseen_growth(growing, on_state)) is not None:
        raise unseen_mode(growth, model.dt)
    return transition @ least_gain(growing, on_state / noise[:, None]) / noise


def response_to_forcing(model: SampledModel, noise: Array, forcing: TimedForcing, count: int) -> Array:
    """(sample, measurement): what they add to the predictions."""
    on_state = model.outputs[:, : model.size]
    state = np.zeros(model.size)
    closed = model.usual.transition - _gain(model, noise) @ on_state
    parts = [np.zeros((1, len(on_state)))]
    for first in range(0, count - 1, 8 * BLOCK):
        states = propagate(closed, state, forcing[first : first + 8 * BLOCK])
        parts.append(states @ on_state.T)
        state = states[-1]
    return np.concatenate(parts)


def predictor_responses(model: SampledModel, noise: Array, count: int, shapes: int | Array) -> Responses:
    """Over at most `count` samples. `noise` weighs the measurements against each other, where there is a gain.

    `shapes` are the starts (node, shape), or the number of Legendre polynomials to take for them.
    """
    transition = model.usual.transition
    (on_state, on_inputs) = np.hsplit(model.outputs, [model.size])
    gain = _gain(model, noise)
    # With p = z - after @ w, a step is p' = closed @ p + drive @ w + gain @ y.
    before, after = np.hsplit(model.usual.drive, 2)
    closed = transition - gain @ on_state
    starts = (
        legendre.legvander(2 * model.space.x / model.space.length - 1, shapes - 1)
        if isinstance(shapes, int)
        else shapes
    )
    sources = np.hstack([closed @ after + before - gain @ on_inputs, gain, starts, -after])

    rows = powers_applied(closed.T, on_state.T, min(count, BLOCK)).swapaxes(1, 2).reshape(-1, model.size)
    across = np.linalg.matrix_power(closed, BLOCK)
    blocks = []
    carried = np.eye(model.size)
    while len(blocks) * BLOCK < count and np.abs(carried).max() > FADED:
        blocks.append((rows @ (carried @ sources)).reshape(-1, len(on_state), sources.shape[1]))
        carried = across @ carried
    to_inputs, to_readings, to_starts, to_first = np.split(
        np.concatenate(blocks)[:count], np.cumsum([after.shape[1], len(on_state), starts.shape[1]]), axis=2
    )
    to_inputs = np.concatenate([(on_inputs + on_state @ after)[None], to_inputs])
    to_readings = np.concatenate([0 * to_readings[:1], to_readings]) if gain.any() else None
    return Responses(to_inputs, to_readings, to_starts, to_first)
