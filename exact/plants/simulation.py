"""The plant and the observer PDE, by Chebyshev collocation and matrix exponentials.

Nothing here uses the explicit formulas, so it can check them. Smooth solutions converge spectrally in `nodes`. A
hyperbolic start that contradicts U(0) carries a jump, which rings until it has left the domain.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ...common import Array, checks
from ..numerics import (
    Coefficient,
    Collocation,
    Profile,
    chebyshev_interpolation,
    integrate,
    interpolate,
    uniform,
)
from .plant import Plant, require_plant

MAX_NODES = 257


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
