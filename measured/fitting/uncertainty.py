"""Standard errors that allow for correlated residuals: a sandwich estimate, formed frequency by frequency."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy.special import stdtrit

from ...common import Array
from .search import ANCHOR

FEWEST_BINS, RELATIVE_WIDTH = 5, 0.35  # on each side of a frequency, for the residuals' spectrum there
BLOCKS = 40
BANDS = 48


def _trend(residuals: Array, bins: int) -> Array:
    """How slow noise falls off over the first bins, so that averaging there does not flatten its peak."""
    if len(residuals) < 2 * BLOCKS:
        return np.ones(bins)
    means = np.array([block.mean(axis=0) for block in np.array_split(residuals, BLOCKS)])
    autocorrelation = np.vdot(means[1:], means[:-1]) / (np.vdot(means, means) + 1e-300)
    corner_bin = -BLOCKS * np.log(np.clip(autocorrelation, 1e-9, 0.85)) / (2 * np.pi)
    return 1 / (1 + (np.minimum(np.arange(bins), BLOCKS / 2) / corner_bin) ** 2)


def _bands(bins: int) -> Iterator[tuple[slice, slice]]:
    """Bands of growing width, each with the neighbouring bins from which its noise is estimated."""
    edges = np.unique(np.append(0, np.geomspace(1, bins, BANDS).round().astype(int)))
    for first, last in pairwise(edges):
        centre = (first + last - 1) // 2
        width = max(FEWEST_BINS, int(RELATIVE_WIDTH * centre))
        yield slice(first, last), slice(max(centre - width, 0), centre + width + 1)


def _spectrum(signal: Array) -> np.ndarray:
    return np.fft.rfft(signal, axis=0) / len(signal) ** 0.5


def covariance(jacobian: Array, residuals: Array, scored: np.ndarray) -> Array:
    """(JᵀJ)⁻¹ Jᵀ Σ J (JᵀJ)⁻¹, with the noise's covariance Σ taken from the residuals' smoothed periodogram.

    `residuals` (row, measurement) are weighted, and `jacobian` is that of the `scored` ones. A spectrum from few bins
    is itself uncertain, so the result is widened by Student's factor, with Satterthwaite's degrees of freedom: 1.96
    standard errors then make a 95% interval.
    """
    rows, measurements = scored.shape
    parameters = jacobian.shape[1]
    inverse_information = np.linalg.pinv(jacobian.T @ jacobian + ANCHOR**2 * np.eye(parameters), hermitian=True)
    sensitivities = np.zeros((rows, measurements, parameters))
    sensitivities[scored] = jacobian
    residuals = np.where(scored, residuals, 0)

    # By frequency: how the predictions move with the parameters, and how the parameters move with the noise.
    sensitivity = _spectrum(sensitivities)
    influence = sensitivity @ inverse_information
    bins = len(sensitivity)
    real_numbers = np.where(2 * np.arange(bins) % rows, 2.0, 1.0)  # that a bin stands for
    leverage = np.einsum("kmp,kmp->k", sensitivity.conj(), influence).real / measurements
    freedom = real_numbers * np.maximum(1 - leverage, 0)  # the fit has taken the rest out of the residuals
    trend = _trend(residuals, bins)
    flattened = _spectrum(residuals) * np.sqrt(real_numbers / trend / scored.mean())[:, None]

    sandwich = np.zeros((parameters, parameters))
    variance_over_freedom = np.zeros(parameters)
    for band, neighbours in _bands(bins):
        effective_samples = max(freedom[neighbours].sum(), 1.0)
        cross_spectrum = flattened[neighbours].T @ flattened[neighbours].conj() / effective_samples
        weighted = (real_numbers * trend)[band, None, None] * influence[band].conj()
        contribution = np.real(np.tensordot(weighted, cross_spectrum @ influence[band], ([0, 1], [0, 1])))
        sandwich += contribution
        variance_over_freedom += contribution.diagonal() / effective_samples
    degrees_of_freedom = np.maximum(sandwich.diagonal(), 1e-300) / np.maximum(variance_over_freedom, 1e-300)
    widening = stdtrit(degrees_of_freedom, 0.975) / 1.96
    # Along a direction that the log does not fix, only the anchor bounds the error.
    return sandwich * np.outer(widening, widening) + ANCHOR**2 * inverse_information @ inverse_information
