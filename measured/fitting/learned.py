"""A flex model's observer as a predictor of Y."""

from functools import cache, lru_cache

import numpy as np
from numpy.polynomial import legendre, polynomial
from scipy.signal import fftconvolve

from ...common import Array
from ...estimators.optimal import Responses
from ...plants import Plant
from ..estimators import Model, flex_horizon

FADED = 1e-8  # the start's shapes are fitted freely, so a response that was cut off sooner would lend them false ones
STENCIL = 8
# The unknown past reaches the record through smooth signals that last this many of the plant's usual horizons.
PAST = 2.0


@cache
def _end_slope() -> Array:
    return polynomial.polyfit(np.arange(1.0 - STENCIL, 1), np.eye(STENCIL), STENCIL - 1)[1]


@lru_cache(maxsize=4)
def _pasts(samples: int, count: int) -> Array:
    """(shape, samples before the record)."""
    nearness = np.exp(-3 * np.arange(samples) / samples)
    return legendre.legvander(2 * nearness - 1, count - 1).T[:, ::-1]


def learned_responses(model: Model, plant: Plant, step: float, count: int, shapes: int) -> Responses:
    """`plant` is the paper's, but for a left end that may be a second input."""
    lag = int(flex_horizon(model, plant, step) / step + 1e-6)
    if not lag:
        raise ValueError("The log's step is longer than this model's longest horizon; fit without --model.")
    estimator = model.for_plant(plant, samples=lag + 1, horizon=lag * step)
    on_start, on_signals = np.hsplit(estimator.matrix, [estimator.points])
    output = np.eye(estimator.points)[0]
    if next(iter(plant.measurements.values())).quantity == "gradient":
        output = np.append(np.zeros(estimator.points - STENCIL), _end_slope()) / estimator.x[1]
    rows, row = [output], output @ on_start
    least, past = FADED * np.abs(row).max(), int(PAST * plant.unit_horizon * plant.time_scale / step) + 1
    while (len(rows) - 1) * lag < count + past and np.abs(row).max() > least:
        rows.append(row)
        row = row @ on_start
    # A diverging observer's start would explain any log.
    if FADED * np.abs(row).max() > least and estimator.spectral_radius() >= 1:
        raise ValueError("The model's observer diverges on this plant; guess nearer its range, or fit without --model.")
    if estimator.left_matrix is not None:
        on_signals = np.hstack([on_signals, estimator.left_matrix])
    windows = (np.array(rows) @ on_signals).reshape(len(rows), -1, lag + 1)[..., ::-1]
    weights = np.zeros((windows.shape[1], len(rows) * lag + 1))  # (Y, U, left), by lag
    weights[:, :-1] = windows[..., :-1].swapaxes(0, 1).reshape(len(weights), -1)
    weights[:, lag::lag] += windows[..., -1].T
    # Y minus the observer's Y filters the noise. At unit norm it passes as much for every plant, and so favours none.
    weights[0, 0] -= 1
    weights /= np.linalg.norm(weights[0])

    pasts = _pasts(past, shapes)
    # Past inputs span what the start can do. A few shapes of the past Y remove its jump from zero.
    tails = np.vstack([fftconvolve(weights[1:2], pasts, axes=1), fftconvolve(weights[:1], pasts[:4], axes=1)])
    starts = tails[:, pasts.shape[1] :][:, :count].T
    weights[0, 0] += 1
    by_lag = weights.T[:count, None]
    to_inputs = np.concatenate([by_lag[..., 1:], 0 * by_lag[..., :1]], axis=2)
    return Responses(to_inputs, by_lag[..., :1], starts[:, None], np.zeros((0, 1, 1)))
