"""The paper's plants at unit length and unit diffusivity or speed: their kernels, collocations and encodings."""

from collections.abc import Callable, Mapping
from functools import lru_cache

import numpy as np

from ..common import Array
from ..numerics import (
    Collocation,
    Profile,
    Surface,
    chebyshev_interpolation,
    chebyshev_nodes,
    differentiation,
    gauss_rule,
    unpack_triangle,
)
from ..numerics.backstepping import KernelGrid, converge

# A learned model sees a coefficient through its values on these uniform grids: of x, or of the triangle y ≤ x.
SENSOR_POINTS = {1: 65, 2: 33}
# Past these, undoing the transform cancels the digits that the estimate needs. The first is the logarithm of a factor.
MAX_GROWTH = 14.0
MAX_F = 64.0
MAX_G = 1e4
# Near (1, 1) the kernels are extrapolated across the diagonal, and l_x(1, ·) magnifies that error.
CORNER_WEIGHT = 10.0
SecondOrder = Callable[[int, int], KernelGrid]  # from the cells and their refinement
Dimensions = Mapping[str, int]  # each coefficient's number of arguments


def parabolic_kernels(reaction: Profile, decay: float, time_scale: float, solve: SecondOrder) -> KernelGrid:
    shifted = reaction.sampled(513) + decay
    rising, falling = (float(np.sqrt(np.maximum(sign * shifted, 0)).mean()) for sign in (1, -1))
    if rising + falling > MAX_GROWTH:
        cause, remedy = (
            ("too unstable", "Lower the reaction or the decay, or shorten the domain.")
            if rising > falling
            else ("too strongly damped", f"Set decay near {(decay - shifted.mean()) / time_scale:.3g}.")
        )
        raise ValueError(
            f"The plant is {cause} to resolve in float64: the mean of L·sqrt(|reaction + decay| / D) is "
            f"{rising + falling:.3g}, and the limit is {MAX_GROWTH:g}. {remedy} OptimalMHE has no such limit."
        )
    return converge(solve, rising + falling, CORNER_WEIGHT)


def hyperbolic_kernels(g: Profile, f: Surface, solve: SecondOrder) -> KernelGrid:
    largest_f = np.abs(f.square(65)).max()
    largest_g = np.abs(g.sampled(65)).max()
    if largest_f > MAX_F or largest_g > MAX_G:
        raise ValueError(
            f"The plant is too unstable to resolve in float64: |f| L²/v reaches {largest_f:.3g} (limit "
            f"{MAX_F:g}) and |g| L/v reaches {largest_g:.3g} (limit {MAX_G:g}). Lower them, or shorten "
            "the domain."
        )
    return converge(solve, float(np.sqrt(largest_f)))


def parabolic_collocation(reaction: Profile, nodes: int) -> Collocation:
    x = chebyshev_nodes(nodes)
    derivative = differentiation(nodes)
    return Collocation(x, derivative @ derivative + np.diag(reaction(x)), derivative[-1], [nodes - 1, 0])


def hyperbolic_collocation(g: Profile, f: Surface, nodes: int) -> Collocation:
    x = chebyshev_nodes(nodes)
    y, integrals = _volterra_quadrature(nodes)
    generator = differentiation(nodes) + (f(x, y)[:, None, :] @ integrals)[:, 0]
    generator[:, 0] += g(x)
    return Collocation(x, generator, np.eye(nodes)[0], [nodes - 1])


@lru_cache(maxsize=4)
def _volterra_quadrature(nodes: int) -> tuple[Array, Array]:
    """Gauss points y[i, m] of [0, x_i], and their weights times the interpolation from the nodes."""
    x = chebyshev_nodes(nodes)
    points, weights = gauss_rule(3 * nodes // 4)
    y = np.outer(x, points)
    return y, np.outer(x, weights)[..., None] * chebyshev_interpolation(nodes, y)


def sensor_slices(dimensions: Dimensions) -> dict[str, slice]:
    slices = {}
    offset = 0
    for name, dimension in dimensions.items():
        size = SENSOR_POINTS[dimension]
        end = offset + (size if dimension == 1 else size * (size + 1) // 2)
        slices[name] = slice(offset, end)
        offset = end
    return slices


def encoded(coefficients: Mapping[str, Profile | Surface], dimensions: Dimensions) -> Array:
    return np.concatenate([coefficients[name].sampled(SENSOR_POINTS[each]) for name, each in dimensions.items()])


def decoded(sensors: Array, dimensions: Dimensions) -> dict[str, Array]:
    return {
        name: sensors[part] if dimensions[name] == 1 else unpack_triangle(sensors[part], SENSOR_POINTS[2])
        for name, part in sensor_slices(dimensions).items()
    }
