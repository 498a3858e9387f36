"""NonlinearMHE's filter for the traffic plant, in plain NumPy: the same implicit step, and the same iteration."""

from typing import Any

import numpy as np

GAMMA = 1 - 0.5**0.5  # of Alexander's two-stage method
NEWTON_TOLERANCE = 1e-6
COST_TOLERANCE = 0.01
Array = np.ndarray


class IteratedFilter:
    """`model` is tests/textbook.py's. Each sample relinearises the step at the smoothed state before it."""

    def __init__(self, model: Any, dt: float, start: Array, covariance: Array) -> None:
        self.model = model
        self.dt = dt
        self.state = start[1:]
        self.covariance = covariance
        self.left = start[0]
        size = len(self.state)
        dx = model.x[1]
        self.identity = np.eye(size)
        self.diffusion = (
            model.equation.diffusivity * (np.eye(size, k=1) - 2 * np.eye(size) + np.eye(size, k=-1)) / dx**2
        )
        self.transport = (np.eye(size, k=-1) - np.eye(size, k=1)) / (2 * dx)
        self.diffusion[-1, -2] *= 2
        self.transport[-1, -2:] = 1 / dx, -1 / dx
        self.inflow = np.eye(size)[0] / dx
        self.root = model.root / dt**0.5

    def rate(self, u: Array, left: float) -> Array:
        entering = self.model.equation.diffusivity * left / self.model.x[1] + left * (1 - left) / 2
        return self.diffusion @ u + self.transport @ (u * (1 - u)) + entering * self.inflow

    def _stage(self, known: Array, tangents: Array, u: Array, left: float) -> tuple[Array, Array]:
        """Solve u = known + GAMMA dt rate(u)."""
        while True:
            matrix = self.identity - GAMMA * self.dt * (self.diffusion + self.transport * (1 - 2 * u))
            change = np.linalg.solve(matrix, known + GAMMA * self.dt * self.rate(u, left) - u)
            u = u + change
            if change @ change < NEWTON_TOLERANCE:
                return u, np.linalg.solve(matrix, tangents)

    def _advance(self, before: Array, pushes: Array, left: float) -> tuple[Array, Array]:
        """The state after a step, and its derivatives with respect to the state before and to the pushes."""
        push = GAMMA * self.dt * self.root @ pushes
        tangents = np.hstack([self.identity, 0 * self.root])
        on_push = np.hstack([0 * self.identity, GAMMA * self.dt * self.root])
        weight = (1 - GAMMA) / GAMMA
        first, slopes = self._stage(before + push, tangents + on_push, before, self.left + GAMMA * (left - self.left))
        known = before + weight * (first - before)
        tangents = tangents + weight * (slopes - tangents)
        return self._stage(known + push, tangents + on_push, first, left)

    def step(self, y: Array, left: float) -> Array:
        size = len(self.state)
        outputs = self.model.sensors
        noise = self.model.equation.noise
        offset = np.zeros(size + self.root.shape[1])  # of the state before and the pushes, from their prior means
        after, slopes = self._advance(self.state, offset[size:], left)
        for _ in range(10):
            cross = np.hstack([slopes[:, :size] @ self.covariance, slopes[:, size:]])
            prior = cross @ slopes.T
            spread = outputs @ prior @ outputs.T + noise**2 * np.eye(len(y))
            weights = outputs.T @ np.linalg.solve(spread, y - outputs @ (after - slopes @ offset))
            foreseen = after + slopes @ (weights @ cross - offset)
            offset = weights @ cross
            after, slopes = self._advance(self.state + offset[:size], offset[size:], left)
            if np.sum((outputs @ (after - foreseen) / noise) ** 2) < COST_TOLERANCE:
                break
        self.covariance = prior - prior @ outputs.T @ np.linalg.solve(spread, outputs @ prior)
        self.state = after.clip(0, 1)
        self.left = left
        return np.append(left, self.state)
