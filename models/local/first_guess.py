"""The linear first guess that the local operator corrects: straight lines, or a regression where that is far better.

A network does not extrapolate, and a later season soon leaves the range of an earlier one. A linear map does. But a
regression has its own weights at each position, and where it explains little more than the lines, those mislead.
"""

import numpy as np
from scipy.linalg import block_diag
from scipy.signal import lfilter

from ...common import Array
from ...numerics import uniform
from ...numerics.interpolation import straight_lines
from ...numerics.ridge import ridge_path
from ..records.channels import Channels
from ..records.targets import Targets
from .layout import Layout

RATES = (1, 1 / 2, 1 / 6, 1 / 24, 1 / 96)  # of each signal's exponential moving averages
FOLDS = 5
PENALTIES = 10.0 ** np.arange(-8, 1.1, 0.5)  # for each row
FAR_BETTER = 0.6  # the regression's error under cross-validation, over that of the lines
USEFUL = 0.75  # the error of the lines over that of the mean profile, beyond which they only bring in noise
LEVEL_SCALE = 0.03
MOST_ROWS = 20_000


def moving_averages(signals: Array) -> Array:
    """(record, sample, rate and signal) from (record, sample, signal). A lost reading repeats the one before it."""
    latest = np.maximum.accumulate(np.where(np.isnan(signals), 0, np.arange(signals.shape[1])[:, None]), axis=1)
    held = np.nan_to_num(np.take_along_axis(signals, latest, axis=1))
    first = held[:, :1]
    return np.concatenate([first + lfilter([rate], [1, rate - 1], held - first, axis=1) for rate in RATES], axis=-1)


def _by_straight_lines(channels: Channels, layout: Layout) -> Array:
    """(rate and signal, and then 1; output), in scaled units. Each reading is its own guess."""
    plant = channels.plant
    weights = np.zeros((len(RATES) * (channels.measurements + channels.drives) + 1, channels.outputs))
    weights[: channels.measurements, channels.carried :] = np.eye(channels.measurements)
    period = plant.length if plant.is_periodic else None
    for quantity, group in enumerate(channels.groups):
        own = np.flatnonzero(layout.quantity == quantity)
        x = plant.length * uniform(channels.points)[: group.stop - group.start]
        weights[own, group] = straight_lines(layout.positions[own], x, period).T
    return weights


def _to_changes(signals: int) -> Array:
    """From the averages and 1, to each signal, how far each average lags behind it, and 1.

    The signals themselves are scaled down, which raises their penalty. So unless the recordings show otherwise, a
    level that they never reached follows the straight lines.
    """
    by_rate = -np.eye(len(RATES))
    by_rate[0] = 1
    by_rate[0, 0] = LEVEL_SCALE
    return np.asarray(block_diag(np.kron(by_rate, np.eye(signals)), 1))


def best_guess(
    channels: Channels, layout: Layout, targets: Targets, signals: Array, truth: Array, may_regress: bool
) -> Array:
    """For each field and lump: a ridge regression, straight lines, or the mean profile. `truth` is at the `targets`."""
    lines = _by_straight_lines(channels, layout)
    averages = moving_averages(signals)
    is_used = ~np.isnan(truth[..., : targets.groups[-1].stop]).all(axis=-1)
    is_complete = is_used & ~np.isnan(signals).any(axis=-1)
    is_used = is_complete if is_complete.sum() > is_used.sum() / 2 else is_used
    thinned = slice(None, None, -(-int(is_used.sum()) // MOST_ROWS))
    features = np.pad(averages[is_used][thinned], ((0, 0), (0, 1)), constant_values=1)
    guesses = features @ lines[:, : channels.states] @ targets.from_grid.T
    truth = truth[is_used][thinned, : guesses.shape[1]]
    residuals = truth - guesses

    to_changes = _to_changes(signals.shape[-1])
    features = features @ to_changes
    penalties = PENALTIES * len(features)
    folds = np.arange(len(features)) * FOLDS // len(features)  # blocks of time, since neighbouring rows are alike
    squares = np.zeros((len(penalties), residuals.shape[1]))
    for fold in range(FOLDS):
        is_held = folds == fold
        for index, each in enumerate(ridge_path(features[~is_held], residuals[~is_held], penalties)):
            squares[index] += np.nansum((features[is_held] @ each - residuals[is_held]) ** 2, axis=0)

    path = ridge_path(features, residuals, penalties)
    to_grid = targets.to_grid(np.mean(~np.isnan(residuals), axis=0))
    weights = lines.copy()
    for quantity, (own, group) in enumerate(zip(channels.groups, targets.groups, strict=True)):
        errors = squares[:, group].sum(axis=1)
        of_lines = np.nansum(residuals[:, group] ** 2)
        if may_regress and errors.min() < FAR_BETTER**2 * of_lines:
            weights[:, own] += to_changes @ path[errors.argmin()][:, group] @ to_grid[own, group].T
        elif of_lines > USEFUL**2 * np.nansum(truth[:, group] ** 2):
            weights[:, own] = 0
            weights[:, channels.carried + np.flatnonzero(layout.quantity == quantity)] = 0
    return weights
