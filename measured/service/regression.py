"""Ridge regression (Hoerl and Kennard, 1970), with its penalty chosen by cross-validation on blocks of time."""

from typing import Any, NamedTuple

import numpy as np

from ...common import Array, as_found

with as_found():
    from sklearn.linear_model import Ridge
    from sklearn.model_selection import KFold

BLOCKS = 5
PENALTIES = np.logspace(-7, 1, 17)  # for each row, on features of unit variance


class Regression(NamedTuple):
    offset: float
    weights: Array
    block_errors: Array  # the mean square error on each block, of a regression that did not see it


def block_errors(misses: Array) -> Array:
    """Of a prediction that needs no fit."""
    return np.array([np.mean(misses[block] ** 2) for _, block in KFold(BLOCKS).split(misses)])


def regress(features: Array, target: Array) -> Regression:
    spread = features.std(axis=0)
    scale = np.where(spread > 1e-9 * np.abs(features).max(axis=0), spread, np.inf)  # a constant gets no weight
    scaled, targets, errors = features / scale, np.tile(target[:, None], len(PENALTIES)), []
    for seen, block in KFold(BLOCKS).split(scaled):
        penalties: Any = PENALTIES * len(seen)  # one for each copy of the target
        predicted = Ridge(penalties, solver="svd").fit(scaled[seen], targets[seen]).predict(scaled[block])
        errors.append(np.mean((predicted - targets[block]) ** 2, axis=0))
    by_penalty = np.transpose(errors)
    chosen = by_penalty.mean(axis=1).argmin()
    ridge = Ridge(float(PENALTIES[chosen]) * len(target), solver="svd").fit(scaled, target)
    return Regression(float(ridge.intercept_), ridge.coef_ / scale, by_penalty[chosen])


def is_clearly_lower(errors: Array, others: Array) -> bool:
    """By more than one standard error of their difference, over the blocks."""
    gains = np.sqrt(others) - np.sqrt(errors)
    return bool(gains.mean() > gains.std(ddof=1) / np.sqrt(len(gains)))
