"""The Kalman filter over one window, as a matrix."""

import numpy as np

from ...common import Array
from ...numerics import powers_applied
from .filter import Filter

BLOCK = 4096  # samples


def _gains(kalman: Filter, doubt: Array | None, samples: int) -> tuple[list[Array], Array]:
    """Those of the first samples, up to where the gain is steady; and the one that holds from there on."""
    nothing = np.zeros(len(kalman.used))
    outputs = kalman.on_state
    step = kalman.model.usual
    current, _ = kalman.begin(np.zeros(kalman.model.size), doubt, nothing, nothing == 0)
    gains: list[Array] = [0 * outputs.T if doubt is None else current.covariance @ outputs.T]
    while len(gains) < samples and not current.is_steady:
        _, update, _ = kalman.advance(current, step, 0 * current.state, nothing, nothing == 0, is_regular=True)
        gains.append(update.cross.T @ update.whitening)
    return gains, (current.steady or kalman.steady).gain


def window_matrix(
    kalman: Filter, doubt: Array | None, rows: Array, from_start: Array, samples: int
) -> tuple[Array, Array, Array]:
    """What `rows` read at the last sample: a matrix on the start and the signals, weights on the unknowns, and the
    offset from the constant drive.

    The matrix may take most of the memory, so it is filled in place, some samples at a time.
    """
    model = kalman.model
    measurements = len(kalman.used)
    width = kalman.on_inputs.shape[1]
    points = from_start.shape[1]
    matrix = np.zeros((len(rows), points + (measurements + width - 1) * samples))
    by_signal = matrix[:, points:].reshape(len(rows), -1, samples)
    on_readings = by_signal[:, :measurements]
    on_drives = by_signal[:, measurements:]
    offset = np.zeros(len(rows))

    def add(first: int, responses: Array) -> None:
        """(row, signal, sample), to w before the step, w after it, and y; for the steps to `first` and on."""
        responses[np.abs(responses) < 1e-100] = 0  # subnormal numbers would slow every product
        end = first + responses.shape[-1]
        before, after, readings = np.split(responses, [width, 2 * width], axis=1)
        on_readings[..., first:end] += readings
        on_drives[..., first:end] += after[:, :-1]
        if first:
            on_drives[..., first - 1 : end - 1] += before[:, :-1]
        offset[:] += (before[:, -1] + after[:, -1]).sum(axis=-1)

    transition = model.usual.transition
    carried, direct = np.hsplit(rows, [model.size])
    on_drives[..., -1] += direct[:, :-1]
    offset += direct[:, -1]
    gains, steady_gain = _gains(kalman, doubt, samples)
    if (steady_steps := samples - len(gains)) > 0:
        closed = transition - steady_gain @ (kalman.on_state @ transition)
        powers = powers_applied(closed, kalman.on_samples(steady_gain), min(steady_steps, BLOCK))
        for end in range(samples, len(gains), -BLOCK):
            count = min(BLOCK, end - len(gains))
            add(end - count, np.einsum("ps,tsk->pkt", carried, powers[:count][::-1], optimize=True))
            carried = carried @ np.linalg.matrix_power(closed, count)
    for sample in range(len(gains) - 1, 0, -1):
        add(sample, (carried @ kalman.on_samples(gains[sample]))[..., None])
        carried = (carried - carried @ gains[sample] @ kalman.on_state) @ transition
    first_gain = carried @ gains[0]
    nothing_before = np.zeros((len(rows), width))
    add(0, np.hstack([nothing_before, -first_gain @ kalman.on_inputs, first_gain / kalman.noise])[..., None])

    on_nodes, on_unknowns, _ = np.hsplit(carried - first_gain @ kalman.on_state, [model.nodes, model.unknowns.stop])
    on_start = on_nodes @ from_start
    matrix[:, :points] = np.where(np.abs(on_start) < 1e-100, 0, on_start)
    return matrix, on_unknowns, offset
