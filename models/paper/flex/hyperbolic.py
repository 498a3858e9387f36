"""The hyperbolic formula: k and l depend on f alone, and θ follows from them and g by one integral."""

from functools import cache

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from ....common import Array
from ....numerics import gauss_panels, interpolation_matrix, uniform, unpack_triangle
from ....numerics.backstepping import Factors, Quadrature, TransportFactors, transport_grids
from ....plants import HyperbolicPlant
from ...layers import array
from ...problem import Problem
from .formula import BAND, KERNEL_POINTS, KERNEL_VALUES, Formula, pack, unpack

G, F = HyperbolicPlant.sensor_slices().values()
F_POINTS = int(np.sqrt(2 * (F.stop - F.start)))
RULE = Quadrature(2, 2, 2)  # learned kernels would gain nothing from a finer one


@cache
def _volterra() -> tuple[Array, Array]:
    """The map from the kernel grid to quadrature nodes, and the weights (x, node) of an integral over [0, x]."""
    x = uniform(KERNEL_POINTS)
    nodes, weights = gauss_panels(2, x)
    return interpolation_matrix(KERNEL_POINTS, nodes).toarray(), weights * (nodes <= x[:, None])


class HyperbolicFormula(Formula):
    horizons = (0.2, 2.0)
    taken_exactly = ("g",)
    ridge = 1e-5

    def __init__(self, problem: Problem, modes: int) -> None:
        super().__init__(problem, [modes], [2 * KERNEL_VALUES])

    def weighting(self) -> Array:
        x, y = np.nonzero(BAND)
        area = np.where(y > x, 0.01, 1.0) / KERNEL_POINTS
        return np.concatenate([area * np.where(y == 0, KERNEL_POINTS**0.5, 1.0), area]) / 3  # k(·, 0) is in the gain

    def solved(self, sensors: Array) -> tuple[Array, Array]:
        """Each f, its negative, and their mirror images: as likely as the stored plant, and far cheaper to draw."""
        lower = np.tri(F_POINTS, dtype=bool)
        kin = []
        rows = []
        for f in (unpack_triangle(each[F], F_POINTS) for each in sensors):
            for variant in (f, -f, f[::-1, ::-1].T, -f[::-1, ::-1].T):
                plant = HyperbolicPlant(f=variant)
                # Fourth order is a hundred times finer than the network will be.
                coarse, fine = (np.array(plant.second_order_kernels(KERNEL_POINTS - 1, r)[:2]) for r in (1, 2))
                kin.append(np.append(np.zeros(G.stop), variant[lower]))
                rows.append(pack(*(4 * fine - coarse) / 3))
        return np.array(kin), np.array(rows)

    def factors(self, coefficients: np.ndarray, sensors: Array, points: int, decay: float) -> Factors:
        direct, inverse = unpack(coefficients.dot(array(self.basis)))
        to_nodes, before = _volterra()
        gain = sensors[G] - direct[:, 0]
        theta = gain + np.einsum("xy,xy->x", inverse, (before * to_nodes.dot(gain)).dot(to_nodes))
        return TransportFactors(direct, inverse, theta, points, RULE)

    def matrices(
        self, coefficients: Tensor, sensors: Tensor, horizon: float, points: int, samples: int, decay: float
    ) -> Tensor:
        def constant(values: Array | csr_array) -> Tensor:
            if isinstance(values, np.ndarray):
                return torch.from_numpy(values).to(coefficients)
            listed = values.tocoo()
            places = torch.from_numpy(np.array(listed.coords, np.int64))
            return torch.sparse_coo_tensor(
                places, torch.from_numpy(listed.data), listed.shape, check_invariants=False
            ).to(coefficients)

        count = len(coefficients)
        grids = transport_grids(horizon, points, samples, KERNEL_POINTS, RULE)
        kernels = coefficients.new_zeros(count, 2, *BAND.shape)
        kernels[:, :, torch.from_numpy(BAND)] = (coefficients @ self.basis).unflatten(1, (2, -1))
        direct, inverse = kernels.unbind(1)
        to_nodes, before = map(constant, _volterra())
        gain = sensors[:, G] - direct[..., 0]
        theta = gain + ((inverse @ to_nodes.T * before) @ (gain @ to_nodes.T)[..., None])[..., 0]

        at_nodes = constant(grids.kernel_at_nodes).T
        transform = constant(grids.kernel_at_points) @ direct @ at_nodes * constant(grids.before_points)
        from_target = torch.cat([constant(np.eye(points)).expand(count, -1, -1), -transform], dim=-1)
        integral = (inverse @ at_nodes * constant(grids.before_kernel_grid)) @ constant(grids.start_at_nodes)
        moved = constant(grids.start_at_origin) + constant(grids.kernel_at_origin) @ integral
        table = constant(grids.table) @ theta.T
        on_y = coefficients.new_zeros(count, points, samples)
        for rows, whole, cut in grids.lag_blocks():
            target = (constant(cut) @ table).reshape(samples, -1)
            target = target + constant(grids.from_lags) @ (constant(whole) @ table).reshape(-1, target.shape[1])
            on_y = on_y + from_target[..., rows] @ target.reshape(samples, -1, count).permute(2, 1, 0)
        on_u = from_target @ constant(grids.from_u.toarray()).T
        return torch.cat([from_target[..., torch.from_numpy(grids.carried)] @ moved, on_y, on_u], dim=-1)
