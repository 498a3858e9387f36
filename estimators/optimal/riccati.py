"""The steady Kalman filter of z' = A z + noise, y = C z + noise of unit variance."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import schur, solve_discrete_are, solve_discrete_lyapunov

from ...common import Array

# An eigenvalue this close to the unit circle is taken to be on it, as the mean of an insulated body is.
NEUTRAL = 1e-9
UNSEEN = 1e-7


class UnseenModeError(ValueError):
    """No estimator can follow this plant from these measurements."""


class Modes(NamedTuple):
    basis: Array  # of an invariant subspace
    transition: Array  # within it


def modes_beyond(transition: Array, radius: float) -> Modes:
    form, vectors, count = schur(transition, sort=lambda real, imaginary: abs(real + 1j * imaginary) > radius)  # pyright: ignore
    return Modes(vectors[:, :count], form[:count, :count])


def unseen_growth(modes: Modes, outputs: Array) -> float | None:
    """The largest factor by which a mode that no measurement sees grows in a step."""
    if not len(modes.transition):
        return None
    factors, vectors = np.linalg.eig(modes.transition)
    sizes = np.linalg.norm(outputs, axis=1, keepdims=True)
    seen = np.abs(outputs / np.maximum(sizes, 1e-300) @ modes.basis @ vectors).max(axis=0, initial=0)
    return max(np.abs(factors[seen < UNSEEN]).tolist(), default=None)


def unseen_mode(factor: float, dt: float) -> UnseenModeError:
    return UnseenModeError(
        f"measurements: the plant has an unstable mode, with the growth rate {np.log(factor) / dt:.3g}, that no "
        "sensor sees. Add a sensor, or move one away from the point at which that mode is zero."
    )


def _gain(prior: Array, outputs: Array) -> Array:
    cross = outputs @ prior
    return np.linalg.solve(cross @ outputs.T + np.eye(len(outputs)), cross).T


def least_gain(growing: Modes, outputs: Array) -> Array:
    """The gain in the limit of no disturbance: it mirrors the growing modes into the unit circle."""
    seen = outputs @ growing.basis
    back = np.linalg.inv(growing.transition)
    information = solve_discrete_lyapunov(back.T, back.T @ seen.T @ seen @ back)
    return growing.basis @ _gain(np.linalg.inv(information), seen)


def stabilising_gain(lasting: Modes, outputs: Array) -> Array:
    if not len(lasting.transition):
        return np.zeros(outputs.shape[::-1])
    seen = outputs @ lasting.basis
    size = np.linalg.norm(seen, 2)
    prior = solve_discrete_are(lasting.transition.T, seen.T / size, np.eye(seen.shape[1]), np.eye(len(seen)))
    return lasting.basis @ _gain(prior, seen / size) / size


def _stationary(transition: Array, source: Array) -> Array:
    """Σ A^j source A^jᵀ, by doubling. Every term is positive, so the sum is a covariance however stiff A is."""
    for _ in range(64):
        source = source + transition @ source @ transition.T
        transition = transition @ transition
        if not np.abs(transition).max() > 1e-8:
            break
    return (source + source.T) / 2


def steady_covariance(transition: Array, outputs: Array, noise: Array, gain: Array) -> Array:
    """The covariance before an update, by Newton's method from a stabilising `gain`.

    SciPy's solver fails on the nearly singular transitions of a diffusion, once the measurements are precise.
    """
    prior = noise
    before = np.inf
    for _ in range(60):
        carried = transition @ gain
        prior = _stationary(transition - carried @ outputs, noise + carried @ carried.T)
        gain = _gain(prior, outputs)
        size = np.array([np.trace(prior), np.vdot(outputs @ prior, outputs)])
        if not len(outputs) or (size >= (1 - 1e-6) * before).all():
            break
        before = size
    return prior


def doubled_covariance(transition: Array, outputs: Array, noise: Array, largest: Array) -> Array:
    """The covariance after an update, of a filter that has run long, by Anderson's doubling of its recursion (1978).

    Unlike `steady_covariance` it needs no stable filter: it stops where a variance would pass its `largest`.
    """
    identity = np.eye(len(transition))
    carried = transition.T
    information = outputs.T @ outputs
    prior = noise
    for _ in range(16):
        solved = np.linalg.solve(identity + information @ prior, np.hstack([carried, information]))
        solved, spread = np.hsplit(solved, 2)
        doubled = prior + carried.T @ prior @ solved
        if not (doubled.diagonal() <= largest).all() or np.abs(carried).max() < 1e-4:
            break
        prior = (doubled + doubled.T) / 2
        information = information + carried @ spread @ carried.T
        carried = carried @ solved
    return prior - _gain(prior, outputs) @ outputs @ prior
