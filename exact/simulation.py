"""The plant and the observer PDE, by Chebyshev collocation and matrix exponentials.

Nothing here uses the explicit formulas, so it can check them. Smooth solutions converge spectrally in `nodes`. A
hyperbolic start that contradicts U(0) carries a jump, which rings until it has left the domain.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm
from scipy.special import factorial

from . import checks
from .checks import Array
from .coefficients import Coefficient, Profile
from .collocation import Collocation, chebyshev_interpolation
from .interpolation import STENCIL, gauss_rule, interpolate, interpolation_matrix, uniform
from .plant import Plant, require_plant

MAX_NODES = 257
BLOCK_STEPS = 4096


@dataclass(frozen=True)
class Trajectory:
    """`state[i]` is the profile over `x` at time `t[i]`, when the measurement is `Y[i]` and the input `U[i]`."""

    t: Array
    x: Array
    state: Array
    Y: Array
    U: Array


def simulate(
    plant: Plant,
    start: Coefficient,
    U: ArrayLike,
    dt: float,
    *,
    left: ArrayLike | None = None,
    points: int = 65,
    nodes: int = 65,
) -> Trajectory:
    """Simulate the plant from `start` (a number, a function or samples) under the input samples `U`, `dt` apart."""
    model = _collocate(plant, nodes)
    inputs = _stack_signals(model, U=U, left=left)
    return _trajectory(plant, model, start, inputs, np.zeros((nodes, 0)), dt, points)


def integrate_observer(
    plant: Plant,
    start: Coefficient,
    Y: ArrayLike,
    U: ArrayLike,
    dt: float,
    *,
    decay: float = 0.0,
    left: ArrayLike | None = None,
    points: int = 65,
    nodes: int = 65,
) -> Trajectory:
    """Integrate the backstepping observer PDE from `start`. The result's `Y` is the observer's own output."""
    model = _collocate(plant, nodes)
    inputs = _stack_signals(model, U=U, left=left, Y=Y)
    gain = interpolate(plant.unit_kernels(checks.non_negative("decay", decay) * plant.time_scale).gain, model.x)
    observer = replace(model, generator=model.generator - np.outer(gain, model.output))
    return _trajectory(plant, observer, start, inputs, plant.output_scale * gain[:, None], dt, points)


def _collocate(plant: Plant, nodes: int) -> Collocation:
    return require_plant(plant).unit_collocation(checks.count("nodes", nodes, 5, MAX_NODES))


def _stack_signals(model: Collocation, **signals: ArrayLike | None) -> Array:
    inputs = checks.finite_array("U", signals["U"])
    if inputs.ndim != 1 or len(inputs) < 2:
        raise ValueError(f"U must be a 1-D array of at least 2 samples, got shape {inputs.shape}.")
    if len(model.driven) == 1 and signals.pop("left") is not None:
        raise ValueError("left was given, but a hyperbolic plant has no input at x = 0; leave it out.")
    columns = []
    for name, value in signals.items():
        column = checks.finite_array(name, 0.0 if value is None else value)
        if column.shape not in ((), inputs.shape):
            raise ValueError(f"{name} must have the shape of U, {inputs.shape}; got {column.shape}.")
        columns.append(np.broadcast_to(column, inputs.shape))
    return np.column_stack(columns)


def _trajectory(
    plant: Plant, model: Collocation, start: Coefficient, inputs: Array, injection: Array, dt: float, points: int
) -> Trajectory:
    x = uniform(checks.count("points", points, 2, checks.MAX_POINTS))
    dt = checks.positive("dt", dt)
    initial = Profile("start", start, plant.length)
    values = integrate(model, initial(model.x)[None], inputs[:, None], dt / plant.time_scale, injection)[:, 0]
    state = values @ chebyshev_interpolation(len(model.x), x).T
    state[0] = initial(x)
    times = dt * np.arange(len(inputs))
    return Trajectory(times, plant.length * x, state, values @ model.output / plant.output_scale, inputs[:, 0].copy())


def discretise(generator: Array, drive: Array, dt: float, order: int) -> tuple[Array, Array]:
    """One exact step of z' = generator z + drive s, for inputs s that are polynomials of degree below `order`.

    Returns the transition matrix, and the weights (state, Gauss node, input) of the inputs at the step's Gauss nodes.
    """
    size, inputs = drive.shape
    # Extra states generate the powers of time, so one exponential yields every moment.
    augmented = np.eye(size + order * inputs, k=inputs)
    augmented[:size] = np.hstack([dt * generator, dt * drive, np.zeros((size, (order - 1) * inputs))])
    exponential = np.asarray(expm(augmented))
    taylor = np.vander(gauss_rule(order)[0], increasing=True) / factorial(np.arange(order))
    moments = exponential[:size, size:].reshape(size, order, inputs)
    return exponential[:size, :size], np.einsum("spi,pn->sni", moments, np.linalg.inv(taylor))


def integrate(model: Collocation, starts: Array, inputs: Array, dt: float, injection: Array | None = None) -> Array:
    """Nodal values (time, batch, node) from `starts` (batch, node) and `inputs` (time, batch, signal).

    The signals are the driven boundary values, then one for each column of `injection`.
    """
    free, (total, batch, _) = model.free, inputs.shape
    drive = model.generator[:, model.driven]
    drive = drive if injection is None else np.hstack([drive, injection])
    order = STENCIL - 2
    states = np.empty((total, batch, len(free)))
    states[0] = starts[:, free]
    with np.errstate(all="ignore"):
        transition, weights = discretise(model.generator[np.ix_(free, free)], drive[free], dt, order)
        transposed = np.ascontiguousarray(transition.T)
        for first in range(0, total - 1, BLOCK_STEPS):
            steps = np.arange(first, min(first + BLOCK_STEPS, total - 1))
            times = (steps[:, None] + gauss_rule(order)[0]).ravel() / (total - 1)
            at_nodes = (interpolation_matrix(total, times) @ inputs.reshape(total, -1)).reshape(
                len(steps), order, batch, -1
            )
            states[steps + 1] = np.tensordot(at_nodes, weights, axes=([1, 3], [1, 2]))
            for before, after in zip(states[first : steps[-1] + 1], states[first + 1 :], strict=False):
                after += before.dot(transposed)
    if not np.isfinite(states).all():
        raise ValueError(
            "The state overflowed float64: the plant is unstable. Simulate a shorter time, or add feedback."
        )
    values = np.empty((total, batch, len(model.x)))
    values[..., free], values[..., model.driven] = states, inputs[..., : len(model.driven)]
    return values


def frequency_response(model: Collocation, frequencies: Array) -> np.ndarray:
    """Complex nodal profiles (frequency, node) of the solutions with U = exp(iωt).

    They stay bounded even for an unstable plant: they are where any stabilising feedback with a periodic excitation
    settles.
    """
    free, driven = model.free, model.driven[0]
    shifted = 1j * frequencies[:, None, None] * np.eye(len(free)) - model.generator[np.ix_(free, free)]
    profiles = np.zeros((len(frequencies), len(model.x)), dtype=complex)
    profiles[:, free] = np.linalg.solve(shifted, model.generator[free, driven][None, :, None])[..., 0]
    profiles[:, driven] = 1
    return profiles
