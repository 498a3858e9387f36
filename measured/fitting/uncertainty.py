"""Standard errors that allow for correlated residuals: a sandwich estimate, formed frequency by frequency."""

from itertools import pairwise

import numpy as np
from scipy.special import stdtrit

from ...common import Array
from .search import ANCHOR

FEWEST_BINS, RELATIVE_WIDTH = 5, 0.35  # on each side of a frequency, for the residuals' spectrum there
BLOCKS = 40


def _trend(residuals: Array, bins: int) -> Array:
    """How slow noise falls off over the first bins, so that averaging there does not flatten its peak."""
    if len(residuals) < 2 * BLOCKS:
        return np.ones(bins)
    means = np.array([block.mean(axis=0) for block in np.array_split(residuals, BLOCKS)])
    correlation = np.vdot(means[1:], means[:-1]) / (np.vdot(means, means) + 1e-300)
    corner = -BLOCKS * np.log(np.clip(correlation, 1e-9, 0.85)) / (2 * np.pi)
    return 1 / (1 + (np.minimum(np.arange(bins), BLOCKS / 2) / corner) ** 2)


def covariance(jacobian: Array, residuals: Array, scored: np.ndarray) -> Array:
    """Of the coordinates, from weighted residuals (row, measurement) and the Jacobian of the `scored` ones.

    A spectrum from few bins is itself uncertain, so the result is widened by Student's factor: 1.96 standard errors
    then make a 95% interval.
    """
    rows, size = len(residuals), jacobian.shape[1]
    inverse = np.linalg.pinv(jacobian.T @ jacobian + ANCHOR**2 * np.eye(size), hermitian=True)
    influence, residuals = np.zeros((*scored.shape, size)), np.where(scored, residuals, 0)
    influence[scored] = jacobian
    slopes, misses = (np.fft.rfft(part, axis=0) / rows**0.5 for part in (influence, residuals))
    pulls, trend = slopes @ inverse, _trend(residuals, len(misses))
    twice = np.where(2 * np.arange(len(misses)) % rows, 2.0, 1.0)  # a bin stands for two real numbers
    # The fit has taken this share of the noise out of the residuals.
    freedom = twice * np.maximum(1 - np.einsum("kmp,kmp->k", slopes.conj(), pulls).real / scored.shape[1], 0)
    misses = misses * np.sqrt(twice / trend / scored.mean())[:, None]

    total, vagueness = np.zeros((size, size)), np.zeros(size)
    for first, last in pairwise(np.unique(np.append(0, np.geomspace(1, len(misses), 48).round().astype(int)))):
        centre = (first + last - 1) // 2
        width = max(FEWEST_BINS, int(RELATIVE_WIDTH * centre))
        near = slice(max(centre - width, 0), centre + width + 1)
        count = max(freedom[near].sum(), 1.0)
        spectrum, band = misses[near].T @ misses[near].conj() / count, pulls[first:last]
        weighted = (twice * trend)[first:last, None, None] * band.conj()
        part = np.real(np.tensordot(weighted, spectrum @ band, ([0, 1], [0, 1])))
        total, vagueness = total + part, vagueness + part.diagonal() / count
    widening = stdtrit(np.maximum(total.diagonal(), 1e-300) / np.maximum(vagueness, 1e-300), 0.975) / 1.96
    # Along a direction that the log does not fix, only the anchor bounds the error.
    return total * np.outer(widening, widening) + ANCHOR**2 * inverse @ inverse
