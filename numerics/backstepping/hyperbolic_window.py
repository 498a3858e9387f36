"""The explicit hyperbolic MHE as weights on (start, Y, U), for any horizon T > 0.

w(x, t) = ∫_0^min(T, 1-x) θ(x + s) Y(t - s) ds + (w(x + T, t - T) if x + T < 1, else U(t + x - 1))
"""

import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.sparse import csr_array

from ...common import Array
from .. import STENCIL, gauss_panels, gauss_rule, interpolation_matrix, stencils, uniform
from .held_hyperbolic import weights_on_u, weights_on_y
from .kernels import AccuracyWarning, KernelGrid
from .weights import WindowWeights

BLOCK_ENTRIES = 2_000_000
# A signal is squeezed into fewer grid points than it has samples, so the start takes a wider stencil.
START_STENCIL = STENCIL + 2
# θ is needed at so many places that it pays to tabulate its spline.
TABLE_POINTS = 2049
Density = Callable[[Array], tuple[Array, Array]]  # of an integral: from the edges of panels to its points and weights


class Quadrature(NamedTuple):
    along_x: int = 3  # Gauss nodes in a panel
    along_lags: int = 3
    table_stencil: int = 4


class LagBlock(NamedTuple):
    """The θ integral at some of the points `at`, as sparse maps from θ's table."""

    rows: slice
    whole: csr_array  # to (lag, row), with the quadrature weights
    cut: csr_array  # to (sample, row): the last panel, which the upper limit cuts short


class TransportGrids:
    """What the weights need that depends on the horizon and the grids alone. Get one from `transport_grids`.

    The target state w is formed at `at`: the profile's points, any `further` positions, and then the nodes of the
    transform's quadrature.
    """

    def __init__(
        self,
        horizon: float,
        points: int,
        samples: int,
        kernel_points: int,
        rule: Quadrature,
        further: tuple[float, ...] = (),
    ) -> None:
        self.horizon = horizon
        self.points = points
        self.samples = samples
        self._rule = rule
        x = np.append(uniform(points), further)
        self.positions = len(x)
        kernel_grid = uniform(kernel_points)
        # w jumps at x = 1 - T when the start contradicts U, so a panel ends there.
        self.edges = np.unique(np.concatenate([x, kernel_grid, [max(1 - horizon, 0.0)]]).round(13))
        nodes, weights = gauss_panels(rule.along_x, self.edges)
        self.node_weights = weights
        self.at = np.concatenate([x, nodes])
        self.kernel_at_points = interpolation_matrix(kernel_points, x).toarray()
        self.kernel_at_nodes = interpolation_matrix(kernel_points, nodes).toarray()
        self.before_points = weights * (nodes <= x[:, None])
        self.before_kernel_grid = weights * (nodes <= kernel_grid[:, None])

        from_start = self.at + horizon < 1 - 1e-12
        self.carried = np.flatnonzero(from_start)
        entered = np.clip(1 - (1 - self.at) / horizon, 0, 1)
        self.from_u = csr_array(interpolation_matrix(samples, entered).multiply(~from_start[:, None]).T)
        origin = self.at[from_start] + horizon
        self.start_at_nodes = interpolation_matrix(points, nodes, START_STENCIL).toarray()
        self.start_at_origin = interpolation_matrix(points, origin, START_STENCIL).toarray()
        self.kernel_at_origin = interpolation_matrix(kernel_points, origin).toarray()

        self.table = _spline_table(kernel_points)
        # Panels of the lag s end at the samples, and are no wider than θ's own grid.
        dt = horizon / (samples - 1)
        self._panel = dt / np.ceil(dt * (kernel_points - 1) - 1e-9)
        self._panels = int(min(horizon, 1.0) / self._panel + 1e-9)
        self._lags = (self._panel * (np.arange(self._panels)[:, None] + gauss_rule(rule.along_lags)[0])).ravel()
        self.from_lags = csr_array(interpolation_matrix(samples, 1 - self._lags / horizon).T)
        self._block_rows = max(1, BLOCK_ENTRIES // max(len(self._lags), samples))
        self._kept = list(self._build_blocks()) if self._block_rows >= len(self.at) else None

    def to_nodes(self, at: Array) -> csr_array:
        """(position, node): the polynomial through the nodes of each position's panel."""
        order = self._rule.along_x
        panels = np.searchsorted(self.edges[1:-1], at)
        fractions = (at - self.edges[panels]) / np.diff(self.edges)[panels]
        shares = np.vander(fractions, order) @ np.linalg.inv(np.vander(gauss_rule(order)[0]))
        places = np.arange(len(at)).repeat(order), (order * panels[:, None] + np.arange(order)).ravel()
        return csr_array((shares.ravel(), places), shape=(len(at), len(self.node_weights)))

    def _integral_row(self, direct: Array, density: Density) -> Array:
        """∫ a û dx = ∫ (a(y) - ∫_y^1 a(x) k(x, y) dx) w(y) dy, as weights on w."""
        at, weights = density(self.edges)
        beyond = weights[:, None] * (at[:, None] > uniform(len(direct)))
        of_kernel = np.sum(beyond * (interpolation_matrix(len(direct), at) @ direct), axis=0)
        on_nodes = weights @ self.to_nodes(at) - self.node_weights * (self.kernel_at_nodes @ of_kernel)
        return np.append(np.zeros(self.positions), on_nodes)

    def weights(
        self, direct: Array, inverse: Array, theta: Array, held: bool = False, densities: Iterable[Density] = ()
    ) -> WindowWeights:
        """With a row for each position, and then one for each of the `densities`."""
        transform = self.kernel_at_points @ direct @ self.kernel_at_nodes.T * self.before_points
        from_target = np.hstack([np.eye(self.positions), -transform])
        from_target = np.vstack([from_target, *(self._integral_row(direct, each) for each in densities)])
        on_start = np.zeros((len(from_target), self.points))
        if len(self.carried):
            integral = (inverse @ self.kernel_at_nodes.T * self.before_kernel_grid) @ self.start_at_nodes
            on_start = from_target[:, self.carried] @ (self.start_at_origin + self.kernel_at_origin @ integral)
        table = self.table @ theta
        if held:
            return WindowWeights(on_start, [weights_on_y(self, from_target, table), weights_on_u(self, from_target)])
        on_y = np.zeros((len(from_target), self.samples))
        for rows, whole, cut in self.lag_blocks():
            target = (cut @ table).reshape(self.samples, -1)
            target += self.from_lags @ (whole @ table).reshape(-1, target.shape[1])
            on_y += from_target[:, rows] @ target.T
        return WindowWeights(on_start, [on_y, (self.from_u @ from_target.T).T])

    def lag_blocks(self) -> Iterable[LagBlock]:
        return self._kept or self._build_blocks()

    def _build_blocks(self) -> Iterator[LagBlock]:
        (unit_nodes, unit_weights) = gauss_rule(self._rule.along_lags)
        width = self._rule.table_stencil
        for first in range(0, len(self.at), self._block_rows):
            rows = slice(first, first + self._block_rows)
            at = self.at[rows]
            limit = np.minimum(self.horizon, 1 - at)
            panels = np.minimum((limit / self._panel + 1e-9).astype(int), self._panels)
            inside = np.arange(len(self._lags))[:, None] < len(unit_nodes) * panels
            indices, weights = stencils(TABLE_POINTS, (self._lags[:, None] + at)[inside], width)
            weights *= np.repeat(np.tile(self._panel * unit_weights, self._panels), inside.sum(axis=1))[:, None]
            ends = width * np.append(0, np.cumsum(inside)).astype(np.int32)
            whole = csr_array(
                (weights.ravel(), indices.ravel().astype(np.int32), ends), shape=(inside.size, TABLE_POINTS)
            )

            begin = self._panel * panels[:, None]
            rest = limit[:, None] - begin
            lags = begin + rest * unit_nodes
            indices, weights = stencils(self.samples, 1 - lags.ravel() / self.horizon)
            weights *= (rest * unit_weights).reshape(-1, 1)
            node = np.repeat(np.arange(lags.size), indices.shape[1])
            places = (len(at) * indices.ravel() + node // len(unit_nodes), node)
            spread = csr_array((weights.ravel(), places), shape=(self.samples * len(at), lags.size))
            theta_at = interpolation_matrix(TABLE_POINTS, (at[:, None] + lags).ravel(), width)
            yield LagBlock(rows, whole, spread @ theta_at)


transport_grids = lru_cache(maxsize=3)(TransportGrids)


@lru_cache(maxsize=3)
def _spline_table(size: int) -> Array:
    return make_interp_spline(uniform(size), np.eye(size), k=STENCIL - 1)(uniform(TABLE_POINTS))


@dataclass(frozen=True)
class TransportFactors:
    """One plant's estimator for every horizon and number of samples."""

    direct: Array
    inverse: Array
    theta: Array
    points: int
    rule: Quadrature = Quadrature()  # noqa: RUF009
    held: bool = False
    further: tuple[float, ...] = ()
    densities: tuple[Density, ...] = ()

    def weights(self, horizon: float, samples: int) -> WindowWeights:
        grids = transport_grids(horizon, self.points, samples, len(self.theta), self.rule, self.further)
        return grids.weights(self.direct, self.inverse, self.theta, self.held, self.densities)


def warn_if_too_short(horizon: float, on_start: Array) -> None:
    """Moved by only a few cells, the one-sided stencils at the inflow feed on their own output."""
    if horizon * (len(on_start) - 1) < START_STENCIL / 2 and np.abs(np.linalg.eigvals(on_start)).max() >= 1:
        warnings.warn(
            "The horizon moves the state by fewer than 5 grid cells. One window is accurate, but run and stream will "
            f"diverge: use a longer horizon, or points >= {int(np.ceil(START_STENCIL / 2 / horizon)) + 1}.",
            AccuracyWarning,
            stacklevel=4,
        )


def hyperbolic_weights(kernels: KernelGrid, horizon: float, points: int, samples: int) -> WindowWeights:
    weights = TransportFactors(kernels.direct, kernels.inverse, kernels.theta, points).weights(horizon, samples)
    warn_if_too_short(horizon, weights.start)
    return weights
