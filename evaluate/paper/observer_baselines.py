"""The observer PDE by finite differences: what one would run in real time without an explicit formula.

Each baseline works on the unit domain, keeps its own state, and advances it a window at a time.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from ...common import Array
from ...estimators import ExactMHE
from ...numerics import interpolate, interpolation_matrix, uniform, unpack_triangle
from ...plants.one_field import OneFieldPlant

CELLS = 200  # dx = 0.005
SUBSTEPS = 4


class Baseline(ABC):
    @abstractmethod
    def reset(self, start: Array) -> None: ...

    @abstractmethod
    def advance(self, Y: Array, U: Array) -> Array:
        """Take one window, and return the estimate at its end on the MHE's grid."""


class GridObserver(Baseline):
    """Takes its plant, horizon, grids and decay from the MHE that it is compared with."""

    def __init__(self, mhe: ExactMHE) -> None:
        self.mhe = mhe
        self.x = uniform(CELLS + 1)
        self.gain = interpolate(mhe.plant.unit_kernels(mhe.decay).gain, self.x)
        self._from_start = interpolation_matrix(mhe.points, self.x)
        self._to_estimate = interpolation_matrix(CELLS + 1, uniform(mhe.points))
        self.state = np.zeros(CELLS + 1)

    def reset(self, start: Array) -> None:
        self.state = self._from_start @ start

    def estimate(self) -> Array:
        return self._to_estimate @ self.state


class _Euler(GridObserver):
    steps: int

    def at_steps(self, signal: Array) -> list[float]:
        return np.interp(uniform(self.steps + 1), uniform(len(signal)), signal).tolist()


class ParabolicEuler(_Euler):
    """Central differences, vectorised over x, at the largest stable step."""

    def __init__(self, mhe: ExactMHE) -> None:
        super().__init__(mhe)
        self.reaction = mhe.plant.unit_coefficients["reaction"].sampled(CELLS + 1)
        self.steps = int(np.ceil(mhe.horizon * (4 * CELLS**2 + mhe.decay + max(0, -self.reaction.min())) / 2))

    def advance(self, Y: Array, U: Array) -> Array:
        u = self.state
        dt = self.mhe.horizon / self.steps
        reaction = self.reaction[1:-1]
        gain = self.gain[1:-1]
        inputs = self.at_steps(U)
        u[0] = 0.0
        u[-1] = inputs[0]
        for y, next_input in zip(self.at_steps(Y), inputs[1:], strict=False):
            innovation = y - (1.5 * u[-1] - 2 * u[-2] + 0.5 * u[-3]) * CELLS
            inner = u[1:-1]
            inner += dt * ((u[2:] - 2 * inner + u[:-2]) * CELLS**2 + reaction * inner + gain * innovation)
            u[-1] = next_input
        return self.estimate()


class HyperbolicEuler(_Euler):
    """Upwind differences at the largest stable step, dt = dx, where the transport itself is exact."""

    def __init__(self, mhe: ExactMHE) -> None:
        super().__init__(mhe)
        self.sources = _recirculation(mhe.plant)[:-1]
        self.steps = int(np.ceil(mhe.horizon * CELLS - 1e-9))

    def advance(self, Y: Array, U: Array) -> Array:
        u = self.state
        dt = self.mhe.horizon / self.steps
        gain = self.gain[:-1]
        inputs = self.at_steps(U)
        u[-1] = inputs[0]
        for y, next_input in zip(self.at_steps(Y), inputs[1:], strict=False):
            u[:-1] += dt * ((u[1:] - u[:-1]) * CELLS + self.sources @ u + gain * (y - u[0]))
            u[-1] = next_input
        return self.estimate()


def _recirculation(plant: OneFieldPlant) -> Array:
    """g(x) u(0) + ∫ f u by the trapezoid rule, as a matrix."""
    f = unpack_triangle(plant.unit_coefficients["f"].sampled(CELLS + 1), CELLS + 1) / CELLS
    matrix = f - np.diag(f.diagonal()) / 2
    matrix[:, 0] += plant.unit_coefficients["g"].sampled(CELLS + 1) - f[:, 0] / 2
    return matrix


def _band(offset: int) -> Array:
    return np.eye(CELLS + 1, k=offset)


def _parabolic_lines(plant: OneFieldPlant) -> tuple[Array, Array, slice]:
    generator = (_band(1) - 2 * _band(0) + _band(-1)) * CELLS**2
    output = np.append(np.zeros(CELLS - 2), np.array([0.5, -2, 1.5]) * CELLS)
    return generator + np.diag(plant.unit_coefficients["reaction"].sampled(CELLS + 1)), output, slice(1, CELLS)


def _hyperbolic_lines(plant: OneFieldPlant) -> tuple[Array, Array, slice]:
    upwind = _band(1) - _band(0) / 2 - _band(-1) / 3 - _band(2) / 6  # third order, but for the two ends
    upwind[0, :3] = [-1.5, 2, -0.5]
    upwind[-2, -3:] = [-0.5, 0, 0.5]
    return upwind * CELLS + _recirculation(plant), _band(0)[0], slice(0, CELLS)


# For each PDE: the generator, the output row and the nodes that are not boundary values, to second order or better.
METHOD_OF_LINES: dict[str, Callable[[OneFieldPlant], tuple[Array, Array, slice]]] = {
    "parabolic": _parabolic_lines,
    "hyperbolic": _hyperbolic_lines,
}


class ImplicitObserver(GridObserver):
    """Finite differences and an L-stable, two-stage SDIRK method.

    Its substeps are multiplied out beforehand, so a sample costs one matrix product.
    """

    def __init__(self, mhe: ExactMHE) -> None:
        super().__init__(mhe)
        generator, output, self._free = METHOD_OF_LINES[mhe.plant.kind](mhe.plant)
        generator = (generator - np.outer(self.gain, output))[self._free]
        size = len(generator)
        # Four more states hold Y, U and their rises over the sample.
        system = np.zeros((size + 4, size + 4))
        system[:size, : size + 2] = mhe.dt * np.column_stack(
            [generator[:, self._free], self.gain[self._free], generator[:, -1]]
        )
        system[size : size + 2, size + 2 :] = np.eye(2)
        system /= SUBSTEPS
        gamma = 1 - np.sqrt(0.5)
        identity = np.eye(size + 4)
        factors = lu_factor(identity - gamma * system)
        substep = lu_solve(factors, identity + (1 - gamma) * system @ lu_solve(factors, identity))
        step = np.linalg.matrix_power(substep, SUBSTEPS)[:size]
        self._transition = np.ascontiguousarray(step[:, :size])
        self._drive = step[:, size:]

    def advance(self, Y: Array, U: Array) -> Array:
        inner = self.state[self._free]
        for forcing in np.column_stack([Y[:-1], U[:-1], np.diff(Y), np.diff(U)]) @ self._drive.T:
            inner = self._transition.dot(inner) + forcing
        self.state[0] = 0.0
        self.state[-1] = U[-1]
        self.state[self._free] = inner
        return self.estimate()


def forward_euler(mhe: ExactMHE) -> Baseline:
    return {"parabolic": ParabolicEuler, "hyperbolic": HyperbolicEuler}[mhe.plant.kind](mhe)
