"""The explicit hyperbolic MHE under a held input: its weights on Y and U. docs/mathematics.md derives them.

The target system carries the steps of U to the outlet, so Y jumps once between each two samples. Apart from those jumps
it moves only as C(t) = ∫_0^1 θ(s) Y(t - s) ds does, and the samples themselves give that slope.
"""

from typing import Protocol

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.signal import fftconvolve
from scipy.sparse import csr_array, diags_array, vstack

from ...common import Array
from .. import gauss_panels, uniform

BLOCK_ENTRIES = 2_000_000
SLACK = 1e-7  # of a step: a time that is so near a jump counts as before it


class Grids(Protocol):
    """What is needed of `TransportGrids`."""

    horizon: float
    positions: int
    samples: int
    at: Array
    edges: Array
    node_weights: Array

    def to_nodes(self, at: Array) -> csr_array: ...


def weights_on_u(grids: Grids, from_target: Array) -> Array:
    """A point takes the step that has reached it. The nodes take the steps' projection, which has their integrals."""
    dt = grids.horizon / (grids.samples - 1)
    oldest = 1 - grids.horizon  # where the window's first step has got to

    def steps_at(x: Array) -> csr_array:
        has_entered = np.flatnonzero(x > oldest - SLACK * dt)
        samples = np.ceil((x[has_entered] - oldest) / dt - SLACK).astype(int).clip(0, grids.samples - 1)
        return csr_array((np.ones(len(samples)), (has_entered, samples)), shape=(len(x), grids.samples))

    jumps = oldest + dt * np.arange(grids.samples)
    at, weights = gauss_panels(2, grids.edges, jumps[jumps > 0].clip(0, 1))
    on_nodes = diags_array(1 / grids.node_weights) @ grids.to_nodes(at).T @ diags_array(weights) @ steps_at(at)
    return (vstack([steps_at(grids.at[: grids.positions]), on_nodes]).T @ from_target.T).T


def weights_on_y(grids: Grids, from_target: Array, theta: Array) -> Array:
    """`theta` is on a fine uniform grid. Cell m is the time between two jumps that holds the sample of lag m."""
    dt = grids.horizon / (grids.samples - 1)
    table = uniform(len(theta))
    integral = cumulative_trapezoid(theta, table, initial=0)
    ahead = dt * max(1 / dt - np.floor(1 / dt + SLACK), 0)  # by which a cell reaches past its sample
    cells = min(grids.samples, int(1 / dt) + 2)
    lags = dt * np.arange(cells + 1)

    on_level, on_slope = np.zeros((2, len(from_target), grids.samples))
    block = max(BLOCK_ENTRIES // cells, 1)
    for first in range(0, len(grids.at), block):
        rows = slice(first, first + block)
        at = grids.at[rows, None]
        edges = (lags - ahead).clip(0, np.minimum(grids.horizon, 1 - at))
        areas = np.diff(np.interp(at + edges, table, integral))
        on_level[:, :cells] += from_target[:, rows] @ areas
        on_slope[:, :cells] += from_target[:, rows] @ (areas * (lags[:-1] - (edges[:, 1:] + edges[:, :-1]) / 2))

    of_slope = np.diff(np.diff(np.interp(lags, table, integral)), prepend=0) / dt

    def through_slopes(weights: Array) -> Array:
        """From weights on the cells' slopes to weights on their means. Before the window, Y is taken to be constant."""
        on_means = fftconvolve(weights, of_slope[None], axes=1)[:, : grids.samples]
        on_means[:, -1] -= on_means.sum(axis=1)
        return on_means

    on_means = through_slopes(on_slope)
    return (on_level + on_means - (dt / 2 - ahead) * through_slopes(on_means))[:, ::-1]
