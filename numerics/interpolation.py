"""Local polynomial interpolation on uniform grids, and quadrature to match.

Between two samples, a signal or a profile is the polynomial through the eight nearest samples. The stencil is local,
unlike a spline's, and that lets the parabolic stream update recursively.
"""

from functools import cache, lru_cache
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.special import comb

from ..common import Array

STENCIL = 8
UNEVEN_BENDS = 10.0


@cache
def _lagrange_polynomials(width: int) -> Array:
    """Monomial coefficients about the stencil's centre, as (power, node)."""
    nodes = np.arange(width) - (width - 1) / 2
    others = [np.delete(nodes, j) for j in range(width)]
    return np.array([np.poly(rest)[::-1] / np.prod(node - rest) for node, rest in zip(nodes, others, strict=True)]).T


def stencils(size: int, at: Array, width: int = STENCIL) -> tuple[NDArray[np.intp], Array]:
    """Indices and weights, each (len(at), width), that interpolate `size` samples of [0, 1] at `at`."""
    width = min(width, size)
    position = at * (size - 1)
    first = np.minimum(np.maximum(np.floor(position).astype(np.intp) - (width // 2 - 1), 0), size - width)
    offset = position - first - (width - 1) / 2
    powers = np.ones((width, len(at)))
    for lower, higher in pairwise(powers):  # numpy.vander runs along the short axis, at five times the cost
        np.multiply(lower, offset, higher)
    return first[:, None] + np.arange(width), powers.T @ _lagrange_polynomials(width)


def interpolation_matrix(size: int, at: Array, width: int = STENCIL) -> csr_array:
    """The same map as a sparse (len(at), size) matrix."""
    indices, weights = stencils(size, at, width)
    rows = np.arange(len(at) + 1) * indices.shape[1]
    return csr_array((weights.ravel(), indices.ravel(), rows), shape=(len(at), size))


@lru_cache(maxsize=16)
def between_grids(source: int, target: int, width: int = STENCIL) -> Array:
    """The dense (target, source) map from one uniform grid to another."""
    return interpolation_matrix(source, uniform(target), width).toarray()


@lru_cache(maxsize=16)
def refinement(source: int, target: int, width: int = STENCIL) -> csr_array:
    """`between_grids`, kept sparse."""
    return interpolation_matrix(source, uniform(target), width)


def interpolate(values: Array, at: Array, width: int = STENCIL) -> Array:
    """Interpolate uniform samples of [0, 1], along their last axis, at points of any shape."""
    indices, weights = stencils(values.shape[-1], at.ravel(), width)
    return np.einsum("...ij,ij->...i", values[..., indices], weights).reshape(values.shape[:-1] + at.shape)


@cache
def cell_polynomials(width: int, cell: int) -> Array:
    """The stencil's Lagrange polynomials in powers of the distance back from the right end of `cell`.

    The distance is in steps, and the result is (power, node).
    """
    distances = cell + 1.0 - np.arange(width)
    others = [np.delete(distances, j) for j in range(width)]
    return np.array([np.poly(rest)[::-1] / np.prod(d - rest) for d, rest in zip(distances, others, strict=True)]).T


def extend_above_diagonal(lower: Array, width: int = STENCIL) -> Array:
    """Continue samples of the triangle y ≤ x smoothly, as far as a stencil that serves the triangle reaches."""
    extended = np.ascontiguousarray(np.tril(lower))
    flat = extended.reshape(*lower.shape[:-2], -1)
    for targets, sources, weights in _extension(lower.shape[-1], width):
        flat[..., targets] = flat[..., sources] @ weights
    return extended


@lru_cache(maxsize=8)
def _extension(size: int, width: int) -> list[tuple[NDArray[np.intp], NDArray[np.intp], Array]]:
    """For each band above the diagonal: its flat indices, those that it is extrapolated from, and their weights."""
    width = min(width, size // 2)
    back = np.arange(1, width + 1)
    weights = (-1.0) ** (back + 1) * comb(width, back)
    bands = []
    for band in range(1, min(STENCIL, size)):
        rows = np.arange(size - band)[:, None]
        targets = rows * (size + 1) + band
        # A row is too short to extrapolate from near the origin, but there the column is long.
        bands.append((targets[:, 0], targets + np.where(rows + band < width, size, -1) * back, weights))
    return bands


@cache
def gauss_rule(order: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def gauss_panels(order: int, *breaks: Array) -> tuple[Array, Array]:
    """A composite Gauss rule whose panels end at every one of `breaks`."""
    edges = np.unique(np.concatenate(breaks).round(13))
    nodes, weights = gauss_rule(order)
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * nodes).ravel(), (widths * weights).ravel()


def uniform(size: int) -> Array:
    return np.arange(size) / (size - 1)


def resample(time: Array, values: Array, at: Array) -> Array:
    """A local cubic that, unlike a spline, does not ring across gaps. Beyond the ends it holds the nearest value.

    It stays between its two neighbours, except over a smooth crest or trough; and a signal of one sign keeps it.
    """
    time = time[~np.isnan(values)]
    values = values[~np.isnan(values)]
    if len(time) == len(at) and np.abs(time - at).max() <= 1e-9 * (time[-1] - time[0]) / len(time):
        return values
    if len(time) < 4:
        return np.interp(at, time, values)
    from scipy.interpolate import Akima1DInterpolator  # slow to import, and even records do without it

    cubic = Akima1DInterpolator(time, values, method="makima")(np.clip(at, time[0], time[-1]))
    before = np.clip(np.searchsorted(time, at) - 1, 0, len(time) - 2)
    neighbours = np.array([values[before], values[before + 1]])
    filled = np.where(
        _is_smooth(time, values)[before], cubic, cubic.clip(neighbours.min(axis=0), neighbours.max(axis=0))
    )
    return filled.clip(0 if values.min() >= 0 else -np.inf, 0 if values.max() <= 0 else np.inf)


def _is_smooth(time: Array, values: Array) -> np.ndarray:
    """For each interval: whether the signal bends the same way, and about as much, at the four samples around it."""
    bends = np.pad(np.diff(np.diff(values) / np.diff(time)) / (time[2:] - time[:-2]), 2, "edge")
    around = sliding_window_view(bends, 4)
    least, most = around.min(axis=1), around.max(axis=1)
    return (least > most / UNEVEN_BENDS) | (most < least / UNEVEN_BENDS)


def straight_lines(known: Array, at: Array, period: float | None = None) -> Array:
    """(at, known): the weights that join values at the `known` positions, and hold the outer ones.

    Values at one position share its weight. With a `period`, the lines close to a ring.
    """
    if not len(known):
        return np.zeros((len(at), 0))
    places, own = np.unique(known % period if period else known, return_inverse=True)
    weights = np.column_stack([np.interp(at, places, unit, period=period) for unit in np.eye(len(places))])
    return weights[:, own] / np.bincount(own)[own]
