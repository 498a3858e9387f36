"""The Kalman filter over one window, as a matrix."""

import numpy as np

from ...common import Array
from ...numerics import powers_applied
from .filter import Filter


def _gains(owner: Filter, doubt: Array | None, samples: int) -> tuple[list[Array], Array]:
    """Those of the first samples, up to where the gain is steady; and the one that holds from there on."""
    nothing, outputs, step = np.zeros(len(owner.used)), owner.on_state, owner.model.usual
    cursor, _ = owner.begin(np.zeros(owner.model.size), doubt, nothing, nothing == 0)
    gains: list[Array] = [0 * outputs.T if doubt is None else cursor.covariance @ outputs.T]
    while len(gains) < samples and not cursor.is_steady:
        _, update, _ = owner.advance(cursor, step, 0 * cursor.state, nothing, nothing == 0, True)
        gains.append(update.cross.T @ update.whitening)
    return gains, (cursor.steady or owner.steady).gain


def window_weights(owner: Filter, doubt: Array | None, rows: Array, samples: int) -> tuple[Array, Array]:
    """What `rows` read at the last sample: weights on the first state, and (row, signal, sample) on y and on w."""
    size, width, measurements = owner.model.size, owner.on_inputs.shape[1], len(owner.used)
    transition, (carried, on_drives) = owner.model.usual.transition, np.hsplit(rows, [size])
    gains, steady_gain = _gains(owner, doubt, samples)
    responses = np.zeros((len(rows), 2 * width + measurements, samples))
    if (steady_steps := samples - len(gains)) > 0:
        closed = transition - steady_gain @ (owner.on_state @ transition)
        powers = powers_applied(closed, owner.on_samples(steady_gain), steady_steps)[::-1]
        responses[..., len(gains) :] = np.einsum("ps,tsk->pkt", carried, powers, optimize=True)
        carried = carried @ np.linalg.matrix_power(closed, steady_steps)
    for sample in range(len(gains) - 1, 0, -1):
        responses[..., sample] = carried @ owner.on_samples(gains[sample])
        carried = (carried - carried @ gains[sample] @ owner.on_state) @ transition
    first_gain = carried @ gains[0]
    responses[:, width:, 0] = np.hstack([-first_gain @ owner.on_inputs, first_gain / owner.noise])

    weights = np.concatenate([responses[:, 2 * width :], responses[:, width : 2 * width]], axis=1)
    weights[:, -width:, :-1] += responses[:, :width, 1:]
    weights[:, -width:, -1] += on_drives
    return carried - first_gain @ owner.on_state, weights
