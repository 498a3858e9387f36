"""The explicit parabolic MHE as weights on (start, Y, U, left). docs/mathematics.md derives it.

    w_t = w_xx - c w + l(1, x) Y - l_x(1, x) U,    w(0) = left,    w(1) = U

The series runs over the Laplacian's eigenfunctions among polynomials. The low ones are the sines, to rounding. The few
dozen above them sum the rest of the sine series, whose terms fall only like n⁻³, to spectral accuracy.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre
from scipy.sparse import csr_array
from scipy.special import factorial, gammainc

from ...common import Array, count
from .. import (
    STENCIL,
    Profile,
    cell_polynomials,
    chebyshev_nodes,
    gauss_panels,
    interpolation_matrix,
    refinement,
    uniform,
)
from .kernels import KernelGrid
from .weights import ModalForm, WindowWeights

MAX_TERMS = 256
MIN_HORIZON = 1e-5


def mode_count(horizon: float, samples: int, terms: int | None) -> int:
    """Enough modes for what survives the horizon, and for the boundary layer of one sample."""
    if horizon < MIN_HORIZON:
        raise ValueError(
            f"horizon is {horizon:.3g} times length² / diffusivity, below the limit of {MIN_HORIZON:g}; use a longer "
            "one."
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
class ModalGrids:
    """What the weights need that depends on the grids alone. Get one from `modal_grids`.

    A plant enters through three factors: `shapes`, `on_start` and `drives`. The first two are affine in a kernel.
    """

    eigenvalues: Array
    nodes: Array
    shapes_at_points: Array  # the modes, then x and 1 - x
    shapes_at_nodes: Array
    lift_modes: Array  # the modal coefficients of x and 1 - x
    start_at_nodes: csr_array
    kernel_at_nodes: csr_array
    kernel_at_points: csr_array
    beyond_points: Array  # (node, point): the quadrature of [x, 1]
    beyond_kernel_grid: Array
    project_nodes: Array  # values at the nodes -> modal coefficients
    project_kernel_grid: Array
    project_start: Array

    def shapes(self, direct: Array) -> Array:
        """(points, modes + 2): the modes, x and 1 - x, taken from the target system to the plant."""
        from_target = self.kernel_at_nodes @ (self.kernel_at_points @ direct.T).T * self.beyond_points
        return self.shapes_at_points - from_target.T @ self.shapes_at_nodes

    def on_start(self, inverse: Array) -> Array:
        """(modes, points): the start's modal coefficients in the target system."""
        return self.project_start + self.project_kernel_grid @ (self.start_at_nodes.T @ self._to_target(inverse)).T

    def drives(self, kernels: KernelGrid, reaction: Profile, decay: float) -> Array:
        """(modes, 2): the modal coefficients of l(1, ·) and l_x(1, ·)."""
        # The observer at û = x, Y = U = 1 gives l_x(1, ·) with no numerical derivative.
        sources = np.stack([self.nodes, (reaction(self.nodes) + decay) * self.nodes])
        ramp, reacted = sources @ self._to_target(kernels.inverse) @ self.project_kernel_grid.T
        edge = self.project_kernel_grid @ kernels.theta
        return np.column_stack([edge, edge - self.eigenvalues * ramp - self.project_nodes @ sources[1] - reacted])

    def _to_target(self, inverse: Array) -> Array:
        return self.kernel_at_nodes @ inverse * self.beyond_kernel_grid


@lru_cache(maxsize=4)
def modal_grids(modes: int, kept: int, points: int, kernel_points: int) -> ModalGrids:
    eigenvalues, series = _laplacian_modes(modes)

    def shapes(x: Array) -> Array:
        return np.column_stack([legendre.legvander(2 * x - 1, modes + 1) @ series[:, :kept], x, 1 - x])

    nodes, weights = gauss_panels(5, uniform(points), uniform(kernel_points), chebyshev_nodes(modes + 1))
    at_points = shapes(uniform(points))
    at_nodes = shapes(nodes)
    at_points[[0, -1], :kept] = 0
    project = at_nodes[:, :kept].T * weights
    start = interpolation_matrix(points, nodes)
    kernel = interpolation_matrix(kernel_points, nodes)
    return ModalGrids(
        eigenvalues=eigenvalues[:kept],
        nodes=nodes,
        shapes_at_points=at_points,
        shapes_at_nodes=at_nodes,
        lift_modes=project @ at_nodes[:, -2:],
        start_at_nodes=start,
        kernel_at_nodes=kernel,
        kernel_at_points=refinement(kernel_points, points),
        beyond_points=weights[:, None] * (nodes[:, None] >= uniform(points)),
        beyond_kernel_grid=weights[:, None] * (nodes[:, None] >= uniform(kernel_points)),
        project_nodes=project,
        project_kernel_grid=project @ kernel,
        project_start=project @ start,
    )


def fading(exponent: Array) -> Array:
    """The exponential, cut off before the subnormal numbers, which slow every product that they enter."""
    return np.where(exponent > -100, np.exp(np.maximum(exponent, -100)), 0.0)


@lru_cache(maxsize=8)
def exponential_weights(rates: tuple[float, ...], horizon: float, samples: int) -> Array:
    """Weights (mode, sample) of ∫ exp(-rate (t - τ)) s(τ) dτ over the window, exact for the interpolant of s."""
    dt = horizon / (samples - 1)
    width = min(STENCIL, samples)
    step = dt * np.array(rates)[:, None]
    power = np.arange(1, width + 1)
    moments = dt * gammainc(power, step) * factorial(power - 1) / step**power
    faded = fading(-step * np.arange(samples - 2, -1, -1))
    weights = np.zeros((len(rates), samples))
    centre = width // 2 - 1
    centred_cells = samples - width + 1
    for cell in range(width - 1):
        local = moments @ cell_polynomials(width, cell)
        if cell == centre:
            for node in range(width):
                weights[:, node : node + centred_cells] += local[:, [node]] * faded[:, centre : centre + centred_cells]
        else:
            first = 0 if cell < centre else samples - width
            weights[:, first : first + width] += local * faded[:, [first + cell]]
    return weights


@dataclass(frozen=True)
class ModalFactors:
    """One plant's estimator for every horizon and number of samples. `ModalGrids` describes the factors."""

    shapes: Array
    on_start: Array
    drives: Array
    lift_modes: Array
    eigenvalues: Array
    decay: float

    def weights(self, horizon: float, samples: int) -> WindowWeights:
        shapes = self.shapes[:, :-2]
        lifts = self.shapes[:, -2:]
        drive = np.column_stack([self.drives[:, 0], self.eigenvalues[:, None] * self.lift_modes])
        drive[:, 1] -= self.drives[:, 1]
        rates = self.eigenvalues + self.decay
        in_time = exponential_weights(tuple(rates.tolist()), horizon, samples)
        points, modes = shapes.shape
        start = shapes @ (fading(-rates * horizon)[:, None] * self.on_start)
        signals = ((shapes * drive.T[:, None]).reshape(-1, modes) @ in_time).reshape(3, points, samples)
        # The series sums w minus its boundary values, which are added back here.
        signals[1:, :, -1] += (lifts - shapes @ self.lift_modes).T

        modal = None
        if samples > 2 * STENCIL:
            ratio = np.exp(-rates * horizon / (samples - 1))
            modal = ModalForm(shapes, ratio, drive * in_time[:, [-1 - STENCIL]])
        return WindowWeights(start, list(signals), modal)


def modal_factors(
    kernels: KernelGrid, reaction: Profile, points: int, decay: float, modes: int, terms: int | None
) -> ModalFactors:
    grids = modal_grids(modes, terms or modes, points, len(kernels.gain))
    factors = grids.shapes(kernels.direct), grids.on_start(kernels.inverse), grids.drives(kernels, reaction, decay)
    return ModalFactors(*factors, grids.lift_modes, grids.eigenvalues, decay)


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
    return modal_factors(kernels, reaction, points, decay, modes, terms).weights(horizon, samples)
