"""Ridge regression (Hoerl and Kennard, 1970), with nested cross-validation on blocks of time.

The penalty for each held-out block is chosen on the other blocks alone, so the errors hold no luck of that choice.
"""

from typing import NamedTuple

import numpy as np

from ...common import Array

BLOCKS = 5
# On features of unit variance. The range runs from a penalty lost in rounding to one that leaves no weight.
PENALTIES = np.logspace(-12, 5, 35)


class Examples(NamedTuple):
    features: Array
    target: Array
    shares: Array  # of each in the mean square error
    blocks: np.ndarray

    def where(self, is_kept: np.ndarray) -> "Examples":
        return Examples(*(each[is_kept] for each in self))


class Regression(NamedTuple):
    offset: float
    weights: Array
    held_out_errors: Array  # on each example, of a regression that did not see its block


def _ridge_path(examples: Examples) -> tuple[Array, Array]:
    """The offsets (penalty,) and the weights (feature, penalty). One decomposition serves all the penalties."""
    shares = examples.shares / examples.shares.sum()
    means = shares @ examples.features
    target_mean = shares @ examples.target
    centred = examples.features - means
    weighted = centred * shares[:, None]
    variances, directions = np.linalg.eigh(weighted.T @ centred)
    covariances = directions.T @ (weighted.T @ (examples.target - target_mean))
    weights = directions @ (covariances[:, None] / (variances.clip(0)[:, None] + PENALTIES))
    return target_mean - means @ weights, weights


def _tuned_ridge(examples: Examples) -> tuple[float, Array]:
    costs = np.zeros(len(PENALTIES))
    for block in np.unique(examples.blocks):
        offsets, weights = _ridge_path(examples.where(examples.blocks != block))
        held_out = examples.where(examples.blocks == block)
        costs += held_out.shares @ (offsets + held_out.features @ weights - held_out.target[:, None]) ** 2
    offsets, weights = _ridge_path(examples)
    return float(offsets[costs.argmin()]), weights[:, costs.argmin()]


def regress(examples: Examples) -> Regression:
    spread = examples.features.std(axis=0)
    varies = spread > 1e-9 * np.abs(examples.features).max(axis=0)
    scale = np.where(varies, spread, np.inf)  # a constant gets no weight
    scaled = examples._replace(features=examples.features / scale)
    errors = np.empty(len(scaled.target))
    for block in np.unique(scaled.blocks):
        is_held_out = scaled.blocks == block
        offset, weights = _tuned_ridge(scaled.where(~is_held_out))
        errors[is_held_out] = offset + scaled.features[is_held_out] @ weights - scaled.target[is_held_out]
    offset, weights = _tuned_ridge(scaled)
    return Regression(offset, weights / scale, errors)


def rms_by_block(errors: Array, blocks: np.ndarray) -> Array:
    return np.sqrt(np.bincount(blocks, errors**2) / np.bincount(blocks))


def is_clearly_lower(errors: Array, others: Array) -> bool:
    """Of RMS errors by block: by more than one standard error of their difference."""
    gains = others - errors
    return bool(gains.mean() > gains.std(ddof=1) / np.sqrt(len(gains)))
