"""The explicit parabolic MHE as weights on (start, Y, U, left). docs/mathematics.md derives it.

    w_t = w_xx - c w + l(1, x) Y - l_x(1, x) U,    w(0) = left,    w(1) = U

The series runs over the Laplacian's eigenfunctions among polynomials. The low ones are the sines, to rounding. The few
dozen above them sum the rest of the sine series, whose terms fall only like n⁻³, to spectral accuracy.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre
from scipy.special import factorial, gammainc

from ...common import Array, count
from ..numerics import STENCIL, Profile, cell_polynomials, chebyshev_nodes, gauss_panels, interpolation_matrix, uniform
from .kernels import KernelGrid, kernel_at
from .weights import ModalForm, WindowWeights

MAX_TERMS = 256
MIN_HORIZON = 1e-5


def mode_count(horizon: float, samples: int, terms: int | None) -> int:
    """Enough modes for what survives the horizon, and for the boundary layer of one sample."""
    if horizon < MIN_HORIZON:
        raise ValueError(
            f"horizon is {horizon:.3g} of length² / diffusivity, below the limit of {MIN_HORIZON:g}; use a longer one."
        )
    if terms is not None:
        return 2 * count("terms", terms, 1, MAX_TERMS) + 32
    needed = max(48.0, 2 / np.sqrt(horizon), 3 * ((samples - 1) / horizon) ** 0.25)
    return 16 * int(np.ceil(min(needed, 2 * MAX_TERMS) / 16))


@lru_cache(maxsize=8)
def _laplacian_modes(modes: int) -> tuple[Array, Array]:
    """Eigenvalues of -d²/dx² with zero ends, ascending, and the Legendre series of its unit eigenfunctions."""
    degree = np.arange(modes)
    basis = np.zeros((modes + 2, modes))
    basis[degree, degree] = 1 / np.sqrt(8 * degree + 12)  # this scaling makes the stiffness matrix the identity
    basis[degree + 2, degree] = -basis[degree, degree]
    inverse_eigenvalues, vectors = np.linalg.eigh(basis.T @ (basis / (2 * np.arange(modes + 2)[:, None] + 1)))
    return 1 / inverse_eigenvalues[::-1], (basis @ vectors / np.sqrt(inverse_eigenvalues))[:, ::-1]


@dataclass(frozen=True)
class _Grids:
    """What the weights need that depends on the grids alone."""

    eigenvalues: Array
    nodes: Array
    weights: Array
    shapes_at_points: Array  # the modes, then x and 1 - x
    shapes_at_nodes: Array
    start_at_nodes: Array
    project_nodes: Array  # values at the nodes -> modal coefficients
    project_kernel_grid: Array
    project_start: Array


@lru_cache(maxsize=4)
def _grids(modes: int, kept: int, points: int, kernel_points: int) -> _Grids:
    eigenvalues, series = _laplacian_modes(modes)

    def shapes(x: Array) -> Array:
        return np.column_stack([legendre.legvander(2 * x - 1, modes + 1) @ series[:, :kept], x, 1 - x])

    nodes, weights = gauss_panels(5, uniform(points), uniform(kernel_points), chebyshev_nodes(modes + 1))
    at_points, at_nodes = shapes(uniform(points)), shapes(nodes)
    at_points[[0, -1], :kept] = 0
    project = at_nodes[:, :kept].T * weights
    start = interpolation_matrix(points, nodes).toarray()
    from_kernel_grid = project @ interpolation_matrix(kernel_points, nodes)
    return _Grids(
        eigenvalues[:kept], nodes, weights, at_points, at_nodes, start, project, from_kernel_grid, project @ start
    )


@lru_cache(maxsize=4)
def exponential_weights(rates: tuple[float, ...], horizon: float, samples: int) -> Array:
    """Weights (mode, sample) of ∫ exp(-rate (t - τ)) s(τ) dτ over the window, exact for the interpolant of s."""
    dt, width = horizon / (samples - 1), min(STENCIL, samples)
    step = dt * np.array(rates)[:, None]
    power = np.arange(1, width + 1)
    moments = dt * gammainc(power, step) * factorial(power - 1) / step**power
    fading = np.exp(-step * np.arange(samples - 2, -1, -1))
    weights = np.zeros((len(rates), samples))
    centre, centred_cells = width // 2 - 1, samples - width + 1
    for cell in range(width - 1):
        local = moments @ cell_polynomials(width, cell)
        if cell == centre:
            for node in range(width):
                weights[:, node : node + centred_cells] += local[:, [node]] * fading[:, centre : centre + centred_cells]
        else:
            first = 0 if cell < centre else samples - width
            weights[:, first : first + width] += local * fading[:, [first + cell]]
    return weights


def parabolic_weights(
    kernels: KernelGrid,
    reaction: Profile,
    horizon: float,
    points: int,
    samples: int,
    decay: float,
    modes: int,
    terms: int | None,
) -> WindowWeights:
    grids = _grids(modes, terms or modes, points, len(kernels.gain))
    nodes, eigenvalues = grids.nodes, grids.eigenvalues

    # The integral terms of the two transforms, acting on values at the quadrature nodes.
    to_target = grids.project_kernel_grid @ (kernel_at(kernels.inverse, nodes, uniform(len(kernels.gain))).T)
    to_target *= grids.weights
    from_target = kernel_at(kernels.direct, nodes, uniform(points)).T * grids.weights
    all_shapes = grids.shapes_at_points - from_target @ grids.shapes_at_nodes
    shapes, lifts = all_shapes[:, :-2], all_shapes[:, -2:]
    lift_modes = grids.project_nodes @ grids.shapes_at_nodes[:, -2:]

    # The observer at û = x, Y = U = 1 gives l_x(1, ·) with no numerical derivative.
    inverse_edge = grids.project_kernel_grid @ kernels.theta
    inverse_slope = (
        inverse_edge
        - eigenvalues * (to_target @ nodes)
        - (grids.project_nodes + to_target) @ ((reaction(nodes) + decay) * nodes)
    )
    drive = np.column_stack([inverse_edge, eigenvalues[:, None] * lift_modes])
    drive[:, 1] -= inverse_slope

    rates = eigenvalues + decay
    in_time = exponential_weights(tuple(rates), horizon, samples)
    signals = [(shapes * column) @ in_time for column in drive.T]
    # The series sums w minus its boundary values, which are added back here.
    for weights, lift in zip(signals[1:], (lifts - shapes @ lift_modes).T, strict=True):
        weights[:, -1] += lift
    start = (shapes * np.exp(-rates * horizon)) @ (grids.project_start + to_target @ grids.start_at_nodes)

    modal = None
    if samples > 2 * STENCIL:
        ratio = np.exp(-rates * horizon / (samples - 1))
        modal = ModalForm(shapes, ratio, drive * in_time[:, [-1 - STENCIL]])
    return WindowWeights(start, signals, modal)
