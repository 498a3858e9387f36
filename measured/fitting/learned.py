"""A flex model's observer as a predictor of Y."""

from functools import cache, lru_cache

import numpy as np
from numpy.polynomial import legendre, polynomial
from scipy.signal import fftconvolve

from ...common import Array
from ...estimators import LinearEstimator
from ...estimators.optimal import Responses
from ...plants import Plant
from ..estimators import Model, flex_horizon

FADED = 1e-8  # the start's shapes are fitted freely, so a response that was cut off sooner would lend them false ones
STENCIL = 8
# The unknown past reaches the record through smooth signals that last this many of the plant's usual horizons.
PAST = 2.0
PAST_Y_SHAPES = 4


@cache
def _end_slope() -> Array:
    return polynomial.polyfit(np.arange(1.0 - STENCIL, 1), np.eye(STENCIL), STENCIL - 1)[1]


@lru_cache(maxsize=4)
def _pasts(samples: int, count: int) -> Array:
    """(shape, samples before the record)."""
    nearness = np.exp(-3 * np.arange(samples) / samples)
    return legendre.legvander(2 * nearness - 1, count - 1).T[:, ::-1]


def _output_row(estimator: LinearEstimator, plant: Plant) -> Array:
    """The map from a profile to Y."""
    if next(iter(plant.measurements.values())).quantity == "gradient":
        return np.append(np.zeros(estimator.points - STENCIL), _end_slope()) / estimator.x[1]
    return np.eye(estimator.points)[0]


def _carried_rows(estimator: LinearEstimator, output: Array, steps: int) -> Array:
    """How Y depends on the profile 0, 1, 2, ... horizons before, until that has faded or spans `steps`."""
    on_start = estimator.matrix[:, : estimator.points]
    lag = estimator.samples - 1
    rows = [output]
    row = output @ on_start
    first_size = np.abs(row).max()
    while (len(rows) - 1) * lag < steps and np.abs(row).max() > FADED * first_size:
        rows.append(row)
        row = row @ on_start
    # A diverging observer's start would explain any log.
    if np.abs(row).max() > first_size and estimator.spectral_radius() >= 1:
        raise ValueError("The model's observer diverges on this plant; guess nearer its range, or fit without --model.")
    return np.array(rows)


def _impulse_responses(estimator: LinearEstimator, rows: Array) -> Array:
    """The observer's Y as a filter: (signal, lag), for the signals Y, U and perhaps the left end."""
    lag = estimator.samples - 1
    on_signals = estimator.matrix[:, estimator.points :]
    if estimator.left_matrix is not None:
        on_signals = np.hstack([on_signals, estimator.left_matrix])
    windows = (rows @ on_signals).reshape(len(rows), -1, lag + 1)[..., ::-1]  # (horizon, signal, lag)
    responses = np.zeros((windows.shape[1], len(rows) * lag + 1))
    responses[:, :-1] = windows[..., :-1].swapaxes(0, 1).reshape(len(responses), -1)
    responses[:, lag::lag] += windows[..., -1].T  # neighbouring windows share a sample
    return responses


def _start_responses(innovation: Array, past_steps: int, shapes: int) -> Array:
    """(sample, shape). Past inputs span what the start can do. A few shapes of the past Y remove its jump from zero."""
    on_y = innovation[:1]
    on_u = innovation[1:2]
    pasts = _pasts(past_steps, shapes)
    tails = np.vstack([fftconvolve(on_u, pasts, axes=1), fftconvolve(on_y, pasts[:PAST_Y_SHAPES], axes=1)])
    return tails[:, past_steps:].T


def learned_responses(model: Model, plant: Plant, step: float, count: int, shapes: int) -> Responses:
    """`plant` is the paper's, but for a left end that may be a second input."""
    lag = int(flex_horizon(model, plant, step) / step + 1e-6)
    if not lag:
        raise ValueError("The log's step is longer than this model's longest horizon; fit without --model.")
    estimator = model.for_plant(plant, samples=lag + 1, horizon=lag * step)
    past_steps = int(PAST * plant.unit_horizon * plant.time_scale / step) + 1
    rows = _carried_rows(estimator, _output_row(estimator, plant), count + past_steps)

    # The observer's Y minus Y filters the noise. At unit norm it passes as much for every plant, and so favours none.
    innovation = _impulse_responses(estimator, rows)
    innovation[0, 0] -= 1
    innovation /= np.linalg.norm(innovation[0])
    to_starts = _start_responses(innovation, past_steps, shapes)[:count, None]

    prediction = innovation.T[:count, None].copy()  # (lag, the one measurement, signal)
    prediction[0, 0, 0] += 1
    to_readings = prediction[..., :1]
    to_inputs = prediction[..., 1:]
    to_constant = np.zeros_like(to_readings)
    return Responses(np.concatenate([to_inputs, to_constant], axis=2), to_readings, to_starts, np.zeros((0, 1, 1)))
