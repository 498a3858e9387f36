"""The three benchmark plants by finite differences, and two textbook filters. It imports nothing of the package.

A state is the enthalpy H at the nodes after x = 0, where the input sets u.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

DT, CORRELATION, SENSORS = 0.02, 0.2, (0.35, 0.8)
TABLE = np.linspace(-30, 30, 12_001)


def nothing(u):
    return 0 * u


class Equation(NamedTuple):
    """H(u)_t + flux(u)_x = diffusivity u_xx + reaction(u) + a disturbance."""

    diffusivity: float
    noise: float
    disturbance: float
    usual: tuple[float, float]  # of the input and the start
    flux: Callable = nothing
    reaction: Callable = nothing
    latent: float = 0.0
    bounds: tuple[float, float] = (-np.inf, np.inf)


EQUATIONS = {
    "traffic": Equation(0.03, 0.03, 0.1, (0.05, 0.95), flux=lambda u: u * (1 - u), bounds=(0, 1)),
    "reactor": Equation(0.03, 0.1, 0.5, (-1, 1), reaction=lambda u: 2 * u * (1 - u * u)),
    "freezing": Equation(0.5, 0.05, 1.5, (-3, 3), latent=5.0),
}


def smooth_root(x, length):
    variances, shapes = np.linalg.eigh(np.exp(-0.5 * ((x[:, None] - x) / length) ** 2))
    kept = variances > 1e-8 * variances[-1]
    return shapes[:, kept] * np.sqrt(variances[kept])


class Differences:
    def __init__(self, name, nodes=33):
        self.equation = equation = EQUATIONS[name]
        self.x = np.linspace(0, 1, nodes)
        self.substeps = max(int(np.ceil(DT * equation.diffusivity / (0.35 * self.x[1] ** 2))), 4)
        self.root = equation.disturbance * smooth_root(self.x[1:], CORRELATION)
        self.sensors = np.array([[np.interp(at, self.x, unit) for unit in np.eye(nodes)] for at in SENSORS])[:, 1:]
        self._table = self.enthalpy(TABLE)

    def enthalpy(self, u):
        return u + self.equation.latent * np.tanh(u / 0.3)

    def temperature(self, H):
        return np.interp(H, self._table, TABLE) if self.equation.latent else H.clip(*self.equation.bounds)

    def profile(self, H, left):
        return np.concatenate([np.full((*H.shape[:-1], 1), left), self.temperature(H)], axis=-1)

    def rate(self, H, left):
        u, dx = self.profile(H, left), self.x[1]
        carried = self.equation.flux(u)
        faces = (carried[..., 1:] + carried[..., :-1]) / 2 - self.equation.diffusivity * np.diff(u) / dx
        change = np.concatenate([-np.diff(faces), 2 * (faces[..., -1:] - carried[..., -1:])], axis=-1) / dx
        return change + self.equation.reaction(u[..., 1:])

    def step(self, H, before, after, pushes=None):
        """By Heun's method. `pushes` (substep, ..., shape) have unit variance."""
        h, lefts = DT / self.substeps, np.linspace(before, after, self.substeps + 1)
        for index in range(self.substeps):
            push = 0 if pushes is None else h**0.5 * pushes[index] @ self.root.T
            first = self.rate(H, lefts[index])
            H = H + push + h / 2 * (first + self.rate(H + push + h * first, lefts[index + 1]))
        return H if self.equation.latent else H.clip(*self.equation.bounds)

    def pushes(self, rng, *shape):
        return rng.normal(size=(self.substeps, *shape, self.root.shape[1]))


def draw_record(name, seed, samples, nodes=65):
    """Y, U, and the truth at 33 points."""
    model, rng = Differences(name, nodes), np.random.default_rng(seed)
    middle, reach, t = np.mean(model.equation.usual), np.ptp(model.equation.usual) / 2, DT * np.arange(samples)
    U = middle + reach * np.sin(np.outer(t, rng.uniform(1, 4, 3)) + rng.uniform(0, 7, 3)).mean(axis=1)
    start = middle + reach * rng.uniform(0.3, 1) * np.sin(rng.uniform(1, 5) * model.x + rng.uniform(0, 7))
    states = [model.enthalpy(start + (U[0] - start[0]) * (1 - model.x) ** 4)[1:]]
    for before, after in pairwise(U):
        states.append(model.step(states[-1], before, after, model.pushes(rng)))
    truth = np.column_stack([U, model.temperature(np.array(states))])
    Y = truth[:, 1:] @ model.sensors.T + model.equation.noise * rng.normal(size=(samples, 2))
    return Y, U, truth[:, :: (nodes - 1) // 32]


def wrong_start(name, left, x):
    """A guess that meets the input, and the size of its error."""
    usual = EQUATIONS[name].usual
    return np.mean(usual) + (left - np.mean(usual)) * (1 - x) ** 4, np.ptp(usual) / 3


def _start_root(model, doubt):
    return doubt * -np.expm1(-4 * model.x[1:, None]) * smooth_root(model.x[1:], 0.25)


def extended_filter(name, Y, U):
    """Its derivatives come from nudged copies of the state and of the disturbance, all stepped at once."""
    model, estimates, nudge = Differences(name), [], 1e-6
    (guess, doubt), size, shapes = wrong_start(name, U[0], model.x), *model.root.shape
    prior, noise = _start_root(model, doubt) @ _start_root(model, doubt).T, model.equation.noise**2 * np.eye(2)
    # The first update is in u, where the prior is Gaussian.
    gain = np.linalg.solve(model.sensors @ prior @ model.sensors.T + noise, model.sensors @ prior).T
    u, prior = guess[1:] + gain @ (Y[0] - model.sensors @ guess[1:]), prior - gain @ model.sensors @ prior
    u, std = u.clip(*model.equation.bounds), np.sqrt(prior.diagonal())
    capacity = (model.enthalpy(u + std) - model.enthalpy(u - std)) / (2 * std)
    H, covariance, rows = model.enthalpy(u), np.outer(capacity, capacity) * prior, 1 + size + shapes
    pushes = np.tile(nudge / model.substeps**0.5 * np.eye(rows, shapes, -1 - size), (model.substeps, 1, 1))
    estimates.append(model.profile(H, U[0]))
    for index, y in enumerate(Y[1:], 1):
        inwards = np.where(np.mean(model.equation.usual) < H, -nudge, nudge)
        moved = model.step(H + inwards * np.eye(rows, size, -1), U[index - 1], U[index], pushes)
        H, (on_state, on_pushes) = moved[0], np.vsplit(moved[1:] - moved[0], [size])
        transition = on_state.T / inwards
        covariance = transition @ covariance @ transition.T + on_pushes.T @ on_pushes / nudge**2
        u = model.temperature(H)
        outputs = model.sensors * nudge / (model.enthalpy(u + nudge) - model.enthalpy(u))
        spread = outputs @ covariance @ outputs.T + noise
        gain = np.linalg.solve(spread, outputs @ covariance).T
        H, covariance = H + gain @ (y - model.sensors @ u), covariance - gain @ spread @ gain.T
        H = H if model.equation.latent else H.clip(*model.equation.bounds)
        estimates.append(model.profile(H, U[index]))
    return np.array(estimates)


def ensemble_filter(name, Y, U, members=200, seed=0):
    """With perturbed readings."""
    model, rng, estimates = Differences(name), np.random.default_rng(seed), []
    guess, doubt = wrong_start(name, U[0], model.x)
    root, noise = _start_root(model, doubt), model.equation.noise
    H = model.enthalpy(guess[1:] + rng.normal(size=(members, root.shape[1])) @ root.T)
    for index, y in enumerate(Y):
        if index:
            H = model.step(H, U[index - 1], U[index], model.pushes(rng, members))
        expected, errors = model.temperature(H) @ model.sensors.T, noise * rng.normal(size=(members, 2))
        cross = (expected - expected.mean(axis=0)).T @ (H - H.mean(axis=0)) / (members - 1)
        gain = np.linalg.solve(np.cov(expected.T) + noise**2 * np.eye(2), cross)
        H = H + (y + errors - errors.mean(axis=0) - expected) @ gain
        estimates.append(model.profile(H, U[index]).mean(axis=0))
    return np.array(estimates)
