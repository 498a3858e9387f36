"""A few shapes that hold nearly all of a linear filter's uncertainty: a proper orthogonal decomposition."""

import numpy as np
from scipy.linalg import block_diag

from ...common import Array
from ..optimal.model import SampledModel

SMALLEST = 1e-3  # a shape's amplitude, against the largest
FAINTEST = 0.1  # its effect on a reading, in noise levels
MOST_DOUBLINGS = 20


def _reached(model: SampledModel, covariance: Array) -> Array:
    """The sum of what an error with this covariance becomes in the nodes, at each step up to the plant's time scale."""
    transition = model.usual.transition
    for _ in range(int(np.clip(np.log2(model.plant.time_scale / model.dt), 0, MOST_DOUBLINGS)) + 1):
        covariance = covariance + transition @ covariance @ transition.T
        if np.abs(transition[: model.nodes, : model.nodes]).max() > 10:  # it is unstable
            break
        transition = transition @ transition
    return covariance[: model.nodes, : model.nodes]


def error_basis(model: SampledModel, noise: Array, in_each_step: Array, at_the_start: list[Array]) -> Array:
    """(shape, state), orthonormal; the unknowns keep coordinates of their own.

    It takes the covariance that a step adds, and some that a start may have.
    """
    nodes = slice(model.nodes)
    parts = [_reached(model, covariance) for covariance in (in_each_step, *at_the_start)]
    total = np.zeros((model.nodes, model.nodes))
    for part in parts:
        total += part / (np.trace(part) or 1)
    variances, shapes = np.linalg.eigh(total)
    is_kept = variances > SMALLEST**2 * variances[-1]
    # Precise sensors may see a shape that is small beside the others.
    own_variances = np.einsum("is,ij,js->s", shapes, parts[0], shapes).clip(0)
    effects = np.abs(model.outputs[:, nodes] @ shapes) / noise[:, None] * np.sqrt(own_variances)
    is_kept |= effects.max(axis=0, initial=0) > FAINTEST
    return np.ascontiguousarray(block_diag(shapes[:, is_kept].T[::-1], np.eye(model.size - model.nodes)))
