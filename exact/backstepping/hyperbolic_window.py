"""The explicit hyperbolic MHE as weights on (start, Y, U), for any horizon T > 0.

w(x, t) = ∫_0^min(T, 1-x) θ(x + s) Y(t - s) ds + (w(x + T, t - T) if x + T < 1, else U(t + x - 1))
"""

import warnings

import numpy as np
from scipy.interpolate import PPoly, make_interp_spline

from ...common import Array
from ..numerics import STENCIL, gauss_panels, gauss_rule, interpolation_matrix, stencils, uniform
from .kernels import AccuracyWarning, KernelGrid, kernel_at
from .weights import WindowWeights

BLOCK_ENTRIES = 2_000_000
# A signal is squeezed into fewer grid points than it has samples, so the start takes a wider stencil.
START_STENCIL = STENCIL + 2


def hyperbolic_weights(kernels: KernelGrid, horizon: float, points: int, samples: int) -> WindowWeights:
    x, kernel_grid = uniform(points), uniform(len(kernels.theta))
    # w jumps at x = 1 - T when the start contradicts U, so a panel ends there.
    nodes, weights = gauss_panels(3, x, kernel_grid, np.array([max(1 - horizon, 0.0)]))
    at = np.concatenate([x, nodes])
    from_target = np.hstack([np.eye(points), -kernel_at(kernels.direct, x, nodes) * weights])

    from_start = at + horizon < 1 - 1e-12
    entered = np.clip(1 - (1 - at[~from_start]) / horizon, 0, 1)
    on_u = from_target[:, ~from_start] @ interpolation_matrix(samples, entered)

    on_start = np.zeros((points, points))
    if from_start.any():
        origin = at[from_start] + horizon
        start_at_nodes, start_at_origin = (interpolation_matrix(points, y, START_STENCIL) for y in (nodes, origin))
        integral = kernel_at(kernels.inverse, kernel_grid, nodes) * weights @ start_at_nodes
        moved = start_at_origin + interpolation_matrix(len(kernel_grid), origin) @ integral
        on_start = from_target[:, from_start] @ moved

    # Moved by so little, the one-sided stencils at the inflow feed on their own output.
    if horizon * (points - 1) < START_STENCIL / 2 and np.abs(np.linalg.eigvals(on_start)).max() >= 1:
        warnings.warn(
            "The horizon moves the state by fewer than 5 grid cells. One window is accurate, but run and stream will "
            f"diverge: use a longer horizon, or points >= {int(np.ceil(START_STENCIL / 2 / horizon)) + 1}.",
            AccuracyWarning,
            stacklevel=4,
        )
    return WindowWeights(on_start, [_measurement_weights(kernels.theta, at, from_target, horizon, samples), on_u])


def _measurement_weights(theta: Array, at: Array, from_target: Array, horizon: float, samples: int) -> Array:
    """`from_target` applied to the weights on Y of the θ integral at the points `at`."""
    theta_at = PPoly.from_spline(make_interp_spline(uniform(len(theta)), theta, k=STENCIL - 1))
    reach = min(horizon, 1.0)
    # Panels of the lag s end at the samples, and are no wider than θ's own grid.
    dt = horizon / (samples - 1)
    panel = dt / np.ceil(dt * (len(theta) - 1) - 1e-9)
    whole_panels = int(reach / panel + 1e-9)
    unit_nodes, unit_weights = gauss_rule(3)
    lags = (panel * (np.arange(whole_panels)[:, None] + unit_nodes)).ravel()
    lag_weights = np.tile(panel * unit_weights, whole_panels)
    y_at_lags = interpolation_matrix(samples, 1 - lags / horizon)

    limit = np.minimum(horizon, 1 - at)
    whole = np.minimum((limit / panel + 1e-9).astype(int), whole_panels)
    on_y = np.zeros((len(from_target), samples))
    block = max(1, BLOCK_ENTRIES // max(len(lags), samples))
    for first in range(0, len(at), block):
        rows = slice(first, first + block)
        inside = np.arange(len(lags)) < len(unit_nodes) * whole[rows, None]
        integrand = np.zeros(inside.shape)
        integrand[inside] = theta_at((at[rows, None] + lags)[inside])
        target = (integrand * lag_weights) @ y_at_lags

        # The upper limit cuts the last panel short.
        begin = panel * whole[rows, None]
        rest = limit[rows, None] - begin
        last_lags = begin + rest * unit_nodes
        indices, weights = stencils(samples, 1 - last_lags.ravel() / horizon)
        weights *= (rest * unit_weights * theta_at(at[rows, None] + last_lags)).reshape(-1, 1)
        np.add.at(target, (np.repeat(np.arange(len(target)), len(unit_nodes))[:, None], indices), weights)
        on_y += from_target[:, rows] @ target
    return on_y
