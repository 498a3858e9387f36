"""Ridge regression on many targets, each of which may be unknown in rows of its own."""

import numpy as np

from ..common import Array


def ridge_path(features: Array, targets: Array, penalties: Array) -> Array:
    """(penalty, feature, target): the weights that minimise the sum of the squared errors plus penalty × |w|².

    `features` are (row, feature), and `targets` (row, target) with NaN where they are unknown.
    """
    is_unknown = np.isnan(targets)
    moments = features.T @ np.where(is_unknown, 0, targets)
    whole = features.T @ features
    alike: dict[bytes, list[int]] = {}
    for target, pattern in enumerate(np.packbits(is_unknown, axis=0).T):
        alike.setdefault(pattern.tobytes(), []).append(target)
    weights = np.empty((len(penalties), *moments.shape))
    for own in alike.values():
        left_out = is_unknown[:, own[0]]
        if left_out.mean() < 0.5:
            gram = whole - features[left_out].T @ features[left_out]
        else:
            gram = features[~left_out].T @ features[~left_out]
        variances, directions = np.linalg.eigh(gram)
        shrunk = (directions.T @ moments[:, own]) / (np.maximum(variances, 0) + penalties[:, None])[..., None]
        weights[..., own] = directions @ shrunk
    return weights
