"""The plant and the observer PDE, by Chebyshev collocation and matrix exponentials.

Nothing here uses the explicit formulas, so it can check them. Smooth solutions converge spectrally in `nodes`. A
hyperbolic start that contradicts U(0) carries a jump, which rings until it has left the domain.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..common import Array, checks
from ..numerics import (
    Coefficient,
    Collocation,
    Profile,
    chebyshev_interpolation,
    integrate,
    interpolate,
    march,
    uniform,
)
from .plant import Plant, require_plant
from .signals import Signals, by_name, columns, is_named, record_length

MAX_NODES = 257
MAX_STEPS = 20_000_000


@dataclass(frozen=True)
class Trajectory:
    """`state[i]` is the profile over `x` at time `t[i]`, when the measurement is `Y[i]` and the input `U[i]`.

    Where a plant gives its measurements or its inputs names of its own, `Y` or `U` is a dict of arrays.
    """

    t: Array
    x: Array
    state: Array
    Y: Any
    U: Any


def simulate(
    plant: Plant,
    start: Coefficient,
    U: Signals,
    dt: float,
    *,
    left: ArrayLike | None = None,
    points: int = 65,
    nodes: int = 65,
    inputs: str = "smooth",
    samples: int | None = None,
) -> Trajectory:
    """Simulate the plant from `start` (a number, a function or samples) under the input samples `U`, `dt` apart.

    `U` maps the plant's inputs to arrays; one input may be a plain array. A plant with none takes `U=None` and a
    number of `samples`. Between samples, the inputs are "smooth", "linear" or "held", as for `OptimalMHE`.
    """
    if inputs not in ("smooth", "linear", "held"):
        raise ValueError(f'inputs must be "smooth", "linear" or "held", got {inputs!r}.')
    is_named_plant = (require_plant(plant).inputs, list(plant.measurements)) != (("U",), ["Y"])
    if plant.beyond_backstepping or is_named_plant or inputs != "smooth" or is_named(U) or samples is not None:
        if left is not None:
            raise ValueError('left was given; here it must be an input of the plant, as in left={"value": "V"}.')
        return _simulate_any(plant, start, U, dt, points, nodes, inputs, samples)
    model = _collocate(plant, nodes)
    signals = _stack_signals(model, U=U, left=left)  # pyright: ignore[reportArgumentType]
    return _trajectory(plant, model, start, signals, np.zeros((nodes, 0)), dt, points)


def _simulate_any(
    plant: Plant, start: Coefficient, U: Signals, dt: float, points: int, nodes: int, between: str, samples: int | None
) -> Trajectory:
    x, dt = uniform(checks.count("points", points, 2, checks.MAX_POINTS)), checks.positive("dt", dt)
    arrays = by_name("U", U, plant.inputs)
    length = record_length(arrays, U) or samples
    if length is None or samples not in (None, length):
        raise ValueError("samples must be given if U holds no array, and must otherwise be the length of its arrays.")
    signals = columns([*arrays, 1.0], checks.count("samples", length, 2, MAX_STEPS))
    space = plant.state_space(dt / 2, 3 * plant.length / checks.count("nodes", nodes, 5, MAX_NODES))
    initial = Profile("start", start, plant.length)
    first = (
        initial(space.x / plant.length)
        if callable(start) or np.size(start) < 2
        else space.from_profile(np.size(start)) @ np.asarray(start, float)
    )
    states = march(space.generator, space.drive, first[None], signals[:, None], dt, between)[:, 0]
    joined = np.hstack([states, signals])
    state = joined @ space.rows("value", plant.length * x).T
    state[0] = initial(x)
    measured = dict(zip(plant.measurements, space.read(plant.measurements.values()) @ joined.T, strict=True))
    driven = dict(zip(plant.inputs, signals.T.copy(), strict=False))
    Y = measured["Y"] if list(measured) == ["Y"] else measured
    return Trajectory(
        dt * np.arange(length), plant.length * x, state, Y, driven["U"] if list(driven) == ["U"] else driven
    )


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
