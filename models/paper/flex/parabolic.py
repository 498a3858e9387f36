"""The parabolic formula: the rates do not depend on the plant, and the rest is affine in the kernels k and l."""

import numpy as np
import torch
from torch import Tensor

from ....common import Array
from ....numerics.backstepping import Factors, ModalFactors, exponential_weights, fading, modal_grids
from ....plants import ParabolicPlant
from ...layers import array
from ...problem import Problem
from .formula import BAND, KERNEL_POINTS, KERNEL_VALUES, Formula, pack, unpack

MODES = 48
KEPT_GRIDS = 3


class ParabolicFormula(Formula):
    """The values are k, l, and the modal coefficients of l_x(1, ·), which a derivative of l would give too roughly."""

    horizons = (0.01, 0.5)
    ridge = 1e-11

    def __init__(self, problem: Problem, modes: int) -> None:
        super().__init__(problem, [modes // 2, modes - modes // 2], [KERNEL_VALUES, KERNEL_VALUES + MODES])
        self._by_grid: dict[int, tuple[tuple, list[np.ndarray]]] = {}

    def weighting(self) -> Array:
        x, y = np.nonzero(BAND)
        area = np.where(y > x, 0.01, 1.0) / KERNEL_POINTS
        # The transform by k magnifies errors in l. Those in l(1, ·) meet Y, which is large.
        edge = np.where(x == KERNEL_POINTS - 1, KERNEL_POINTS**0.5, 1.0)
        return np.concatenate([area, 3 * area * edge, 1 / np.arange(1, MODES + 1)])

    def solved(self, sensors: Array) -> tuple[Array, Array]:
        rows = []
        for plant in map(ParabolicPlant.from_sensors, sensors):
            kernels = plant.unit_kernels(0.0)
            grids = modal_grids(MODES, MODES, KERNEL_POINTS, len(kernels.gain))
            rows.append(
                np.append(pack(kernels.direct, kernels.inverse), grids.drives(kernels, plant.unit_reaction, 0)[:, 1])
            )
        return sensors, np.array(rows)

    def _factor_basis(self, points: int) -> list[np.ndarray]:
        """The shapes from k; the start's projection and the drives from l. Row 0 is for λ = 0, then one a mode."""
        # torch counts changes in place privately. Should that go, nothing is kept.
        changes = self.basis.is_inference() or getattr(self.basis, "_version", object())
        stamp = (self.basis.data_ptr(), changes, self.basis.dtype)
        if points in self._by_grid and self._by_grid[points][0] == stamp:
            return self._by_grid[points][1]
        grids = modal_grids(MODES, MODES, points, KERNEL_POINTS)
        basis = array(self.basis)

        def of_direct(values: Array) -> Array:
            return grids.shapes(unpack(values)[0]).ravel()

        def of_inverse(values: Array) -> Array:
            inverse = unpack(values)[1]
            drives = np.column_stack([grids.project_kernel_grid @ inverse[-1], values[-MODES:]])
            return np.append(grids.on_start(inverse), drives)

        blocks = []
        for factor, modes in zip((of_direct, of_inverse), np.split(basis, self.block_modes[:1]), strict=True):
            rows = np.array([factor(values) for values in np.vstack([0 * basis[0], modes]).astype(float)])
            rows[1:] -= rows[0]
            blocks.append(rows.astype(basis.dtype))
        if len(self._by_grid) >= KEPT_GRIDS:
            self._by_grid.clear()
        self._by_grid[points] = stamp, blocks
        return blocks

    def factors(self, coefficients: np.ndarray, sensors: Array, points: int, decay: float) -> Factors:
        (direct, inverse) = self._factor_basis(points)
        grids = modal_grids(MODES, MODES, points, KERNEL_POINTS)
        shapes = np.add(coefficients[: len(direct) - 1].dot(direct[1:]), direct[0], dtype=float).reshape(points, -1)
        rest = np.add(coefficients[len(direct) - 1 :].dot(inverse[1:]), inverse[0], dtype=float)
        on_start = rest[: -2 * MODES].reshape(MODES, -1)
        drives = rest[-2 * MODES :].reshape(MODES, -1)
        return ModalFactors(shapes, on_start, drives, grids.lift_modes, grids.eigenvalues, decay)

    def matrices(
        self, coefficients: Tensor, sensors: Tensor, horizon: float, points: int, samples: int, decay: float
    ) -> Tensor:
        def constant(values: np.ndarray) -> Tensor:
            return torch.from_numpy(values).to(coefficients)

        blocks = zip(
            map(constant, self._factor_basis(points)), coefficients.split(self.block_modes, dim=1), strict=True
        )
        all_shapes, rest = (torch.addmm(block[0], part, block[1:]) for block, part in blocks)
        shapes, lifts = all_shapes.unflatten(1, (points, -1)).split([MODES, 2], dim=-1)
        on_start, drives = (part.unflatten(1, (MODES, -1)) for part in rest.split([points * MODES, 2 * MODES], dim=1))
        grids = modal_grids(MODES, MODES, points, KERNEL_POINTS)
        rates = grids.eigenvalues + decay
        ramp = grids.lift_modes[:, :1]
        in_time = constant(exponential_weights(tuple(rates.tolist()), horizon, samples))
        on_u = (constant(grids.eigenvalues[:, None] * ramp) - drives[..., 1:]) * in_time
        modal = torch.cat([constant(fading(-rates * horizon))[:, None] * on_start, drives[..., :1] * in_time, on_u], -1)
        at_end = lifts[..., :1] - shapes @ constant(ramp)
        return shapes @ modal + torch.nn.functional.pad(at_end, (modal.shape[-1] - 1, 0))
