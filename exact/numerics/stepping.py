"""Linear systems in time: exact steps for polynomial inputs, and the response to a tone."""

import numpy as np
from scipy.linalg import expm
from scipy.special import factorial

from ...common import Array
from .collocation import Collocation
from .interpolation import STENCIL, gauss_rule, interpolation_matrix

BLOCK_STEPS = 4096


def discretise(generator: Array, drive: Array, dt: float, order: int) -> tuple[Array, Array]:
    """One exact step of z' = generator z + drive s, for inputs s that are polynomials of degree below `order`.

    Returns the transition matrix, and the weights (state, Gauss node, input) of the inputs at the step's Gauss nodes.
    """
    size, inputs = drive.shape
    # Extra states generate the powers of time, so one exponential yields every moment.
    augmented = np.eye(size + order * inputs, k=inputs)
    augmented[:size] = np.hstack([dt * generator, dt * drive, np.zeros((size, (order - 1) * inputs))])
    exponential = np.asarray(expm(augmented))
    taylor = np.vander(gauss_rule(order)[0], increasing=True) / factorial(np.arange(order))
    moments = exponential[:size, size:].reshape(size, order, inputs)
    return exponential[:size, :size], np.einsum("spi,pn->sni", moments, np.linalg.inv(taylor))


def integrate(model: Collocation, starts: Array, inputs: Array, dt: float, injection: Array | None = None) -> Array:
    """Nodal values (time, batch, node) from `starts` (batch, node) and `inputs` (time, batch, signal).

    The signals are the driven boundary values, then one for each column of `injection`.
    """
    free, (total, batch, _) = model.free, inputs.shape
    drive = model.generator[:, model.driven]
    drive = drive if injection is None else np.hstack([drive, injection])
    order = STENCIL - 2
    states = np.empty((total, batch, len(free)))
    states[0] = starts[:, free]
    with np.errstate(all="ignore"):
        transition, weights = discretise(model.generator[np.ix_(free, free)], drive[free], dt, order)
        transposed = np.ascontiguousarray(transition.T)
        for first in range(0, total - 1, BLOCK_STEPS):
            steps = np.arange(first, min(first + BLOCK_STEPS, total - 1))
            times = (steps[:, None] + gauss_rule(order)[0]).ravel() / (total - 1)
            at_nodes = (interpolation_matrix(total, times) @ inputs.reshape(total, -1)).reshape(
                len(steps), order, batch, -1
            )
            states[steps + 1] = np.tensordot(at_nodes, weights, axes=([1, 3], [1, 2]))
            for before, after in zip(states[first : steps[-1] + 1], states[first + 1 :], strict=False):
                after += before.dot(transposed)
    if not np.isfinite(states).all():
        raise ValueError(
            "The state overflowed float64: the plant is unstable. Simulate a shorter time, or add feedback."
        )
    values = np.empty((total, batch, len(model.x)))
    values[..., free], values[..., model.driven] = states, inputs[..., : len(model.driven)]
    return values


def frequency_response(model: Collocation, frequencies: Array) -> np.ndarray:
    """Complex nodal profiles (frequency, node) of the solutions with U = exp(iωt).

    They stay bounded even for an unstable plant: they are where any stabilising feedback with a periodic excitation
    settles.
    """
    free, driven = model.free, model.driven[0]
    shifted = 1j * frequencies[:, None, None] * np.eye(len(free)) - model.generator[np.ix_(free, free)]
    profiles = np.zeros((len(frequencies), len(model.x)), dtype=complex)
    profiles[:, free] = np.linalg.solve(shifted, model.generator[free, driven][None, :, None])[..., 0]
    profiles[:, driven] = 1
    return profiles
