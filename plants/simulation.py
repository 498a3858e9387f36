"""Any plant, and the observer PDE. Linear ones go by spectral methods and matrix exponentials.

Nothing here uses the explicit formulas, so it can check them. Smooth solutions converge spectrally in `nodes`. A
hyperbolic start that contradicts U(0) carries a jump, which rings until it has left the domain.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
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
    propagate,
    uniform,
)
from ..numerics.backstepping import AccuracyWarning
from ..numerics.expressions import function_of, number
from ..numerics.shapes import Shape
from .discrete.grid import Grid
from .discrete.state_space import StateSpace
from .discrete.stepper import PRECISE, SETTLED, Effort, StepError, Stepper, refine, unsettled_message
from .discrete.timed import TimedForcing, mesh_step
from .one_field import OneFieldPlant, as_linear, as_paper_plant
from .parts.arguments import Reading, X
from .parts.conditions import SMOOTH_UNLESS_HELD, between_samples
from .parts.starts import require_within, starts_by_name
from .plant import Plant, require_plant
from .profile_outputs import ProfileOutputs
from .signals import Signals, by_name, columns, cubics, is_named, record_length

USUAL_NODES = 65
MAX_LINEAR_NODES = 257
MOST_REFINED = 1025
COSTLY = 5e6  # entries of the state, times substeps: about a second
WORTH_SAYING = 3e-3
MAX_STEPS = 20_000_000


@dataclass(frozen=True)
class Trajectory:
    """`state[i]` is the profile over `x` at time `t[i]`, when the measurement is `Y[i]` and the input `U[i]`.

    Where a plant gives its measurements or its inputs names of its own, `Y` or `U` is a dict of arrays. A coupled
    plant's `state` is (sample, field, position), and `lumps` maps each lump's name to its values. `outputs` does the
    same for the plant's outputs.
    """

    t: Array
    x: Array
    state: Array
    Y: Any
    U: Any
    lumps: dict[str, Array] | None = None
    outputs: dict[str, Array] = field(default_factory=dict)


def simulate(
    plant: Plant,
    start: Coefficient | Mapping[str, Any] | None,
    U: Signals,
    dt: float,
    *,
    left: ArrayLike | None = None,
    points: int = 65,
    nodes: int | None = None,
    inputs: str = SMOOTH_UNLESS_HELD,
    samples: int | None = None,
    tolerance: float | None = None,
) -> Trajectory:
    """Simulate the plant from the initial state `start`, under the input samples `U`, which are `dt` apart.

    Args:
        start: a number, a function of x, or samples. None takes the plant's own `start`. A coupled plant takes a
            profile for each field, or a mapping by field and lump; any that you leave out keep their own `start`.
        U: a mapping from the plant's inputs to arrays, or a plain array if it has one input. If it has none, pass None,
            and give the number of `samples`.
        left: the samples of u(0), for the paper's parabolic plant.
        points: the size of the uniform grid on which the state is returned.
        nodes: the size of the solver's grid. By default a linear plant has 65, and any other plant's grid is refined
            until the solution converges.
        inputs: how the inputs run between samples: "smooth" (polynomials), "linear" or "held" (a zero-order hold). If
            you leave it out, they are held where the plant's `conditions` say so.
        tolerance: for a nonlinear parabolic or a coupled plant. Time steps are divided until a cautious estimate of
            their error is below this share of the state's range; 5e-4 by default.
    """
    inputs = between_samples(require_plant(plant).conditions, inputs, "smooth")
    if inputs not in ("smooth", "linear", "held"):
        raise ValueError(f'inputs must be "smooth", "linear" or "held", got {inputs!r}.')
    plant = require_plant(plant).with_known_parameters()
    if tolerance is not None and (not plant.beyond_matrix or plant.kind == "hyperbolic"):
        raise ValueError("tolerance has no effect on a linear or a hyperbolic plant; leave it out, or change nodes.")
    is_named_plant = (plant.inputs, list(plant.measurements)) != (("U",), ["Y"])
    is_special = inputs != "smooth" or is_named(U) or samples is not None or start is None
    if plant.beyond_backstepping or is_named_plant or is_special or (left is None and as_paper_plant(plant).is_sharp):
        if left is not None:
            raise ValueError('left was given; here it must be an input of the plant, as in left={"value": "V"}.')
        tolerance = PRECISE.tolerance if tolerance is None else checks.positive("tolerance", tolerance)
        return _simulate_any(plant, start, U, dt, points, nodes, between=inputs, samples=samples, tolerance=tolerance)
    plant = as_paper_plant(plant)
    model = _collocate(plant, USUAL_NODES if nodes is None else nodes)
    signals = _stack_signals(model, U=U, left=left)  # pyright: ignore[reportArgumentType]
    return _trajectory(plant, model, start, signals, injection=np.zeros((len(model.x), 0)), dt=dt, points=points)  # pyright: ignore[reportArgumentType]


def _simulate_any(
    plant: Plant,
    start: Any,
    U: Signals,
    dt: float,
    points: int,
    nodes: int | None,
    between: str,
    samples: int | None,
    tolerance: float,
) -> Trajectory:
    x = plant.length * uniform(checks.count("points", points, 2, checks.MAX_POINTS))
    dt = checks.positive("dt", dt)
    arrays = by_name("U", U, plant.inputs, aliases=plant.resolver.aliases)
    length = record_length(arrays, U) or samples
    if length is None or samples not in (None, length):
        raise ValueError("samples must be given if U holds no array, and must otherwise be the length of its arrays.")
    times = dt * np.arange(checks.count("samples", length, 2, MAX_STEPS))
    rows = columns([times, *arrays], length)
    starts = _starts(plant, start)
    first = [
        require_within(_first_profile(plant, starts, group, rows, x, None), each.bounds)
        for group, each in enumerate(plant.system.groups)
    ]
    solve = partial(_on_grid, tolerance=tolerance) if plant.beyond_matrix else _by_matrices
    cuts = np.cumsum([sum(map(len, first)), len(plant.measurements)])
    values, readings, outputs = np.hsplit(solve(plant, starts, rows, x, nodes, between), cuts)
    values[0] = np.concatenate(first)
    plant.fourth_powers.check(rows[:, 1:], values)
    for each, own in zip(plant.system.groups, np.hsplit(values, np.cumsum([*map(len, first)])), strict=False):
        if (beyond := np.abs(own - own.clip(*each.bounds)).max(axis=1)).max() > 0.01 * np.ptp(own):
            what = each.name if plant.is_coupled else "The solution"
            message = f"{what} leaves `bounds`, most at t = {times[beyond.argmax()]:g}; check them and the inputs."
            warnings.warn(message, AccuracyWarning, stacklevel=3)
    state, lumps = plant.shaped(values)
    measured = dict(zip(plant.measurements, readings.T.copy(), strict=True))
    driven = dict(zip(plant.inputs, rows.T[1:].copy(), strict=True))
    Y = measured["Y"] if list(measured) == ["Y"] else measured
    named = dict(zip(plant.outputs, outputs.T.copy(), strict=True))
    inputs = driven["U"] if list(driven) == ["U"] else driven
    return Trajectory(times, x, state, Y, inputs, lumps=lumps, outputs=named)


def _starts(plant: Plant, start: Any) -> list[Any]:
    """For each field and lump; None stands for its own."""
    given = starts_by_name(plant.fields, plant.lumps, start) if plant.is_coupled else {"u": start}
    for each in plant.system.groups:
        if given.get(each.name) is None and each.start is None:
            whose = f" for {each.name}" if plant.is_coupled else ""
            raise ValueError(f"start is None{whose}, and the plant states no `start`{whose}; give one of them.")
    return [given.get(each.name) for each in plant.system.groups]


def _first_profile(
    plant: Plant, starts: list[Any], group: int, rows: Array, x: Array, form: StateSpace | Grid | None
) -> Array:
    """At `x`. If those are the nodes of a `form`, a narrow start keeps its heat."""
    start = starts[group]
    is_lump = group >= len(plant.fields)
    if start is None:
        unread = np.full((1, len(plant.measurements)), np.nan)
        return np.asarray(plant.stated_start(x[:1] if is_lump else x, unread, rows[0, 1:], form, group))
    if is_lump:
        return np.array([checks.number(f"start: {plant.system.groups[group].name}", start)])
    profile = Profile("start", start, plant.length)
    if form is not None and callable(start):
        shape = Shape(function_of(X / number(plant.length), profile), {}, 0.0, plant.length)
        return form.from_shape(shape, group) if isinstance(form, Grid) else form.from_shape(shape)
    if isinstance(form, StateSpace) and np.size(start) > 1:
        return form.from_profile(np.size(start)) @ np.asarray(start, float)
    return profile(x / plant.length)


def _by_matrices(plant: Plant, starts: list[Any], rows: Array, x: Array, nodes: int | None, between: str) -> Array:
    """The values at `x`, the measurements and then the outputs, one row a sample."""
    plant = as_linear(plant)
    dt = float(rows[1, 0])
    signals = plant.linear.driving(rows[:, 1:], rows[:, 0])
    detail = 3 * plant.length / checks.count("nodes", USUAL_NODES if nodes is None else nodes, 5, MAX_LINEAR_NODES)
    jumps = plant.jump_space(dt) if between == "held" else None
    space = jumps or plant.state_space(mesh_step(plant.linear, dt) / 2, detail)
    first = _first_profile(plant, starts, 0, rows, space.x, space)
    sampled = signals.copy()
    sampled[:, plant.linear.timed] = 0
    if jumps:
        transition, before, after = jumps.step(dt)
        states = checks.require_finite(
            "The state", np.vstack([first, propagate(transition, first, sampled[1:] @ (before + after).T)])
        )
    else:
        states = march(space.generator, space.drive, first[None], sampled[:, None], dt, between, space.leak)[:, 0]
    if timed := plant.linear.timed:
        steps = np.full(len(rows) - 1, dt)
        lines = np.zeros((len(rows) - 1, 2, len(timed)))
        forcing = TimedForcing(space, plant.linear, cubics(rows, between), steps, lines, len(first))[:]
        states[1:] += checks.require_finite("The state", propagate(space.step(dt)[0], 0 * first, forcing))
    vectors = np.hstack([states, signals])
    inputs = dict(zip(plant.inputs, rows.T[1:], strict=True))
    outputs, _ = ProfileOutputs(plant.outputs, space.read, space.edges)(vectors, rows[:, 0], inputs)
    read = vectors @ np.vstack([space.rows("value", x), plant.output_rows(space)]).T
    return np.column_stack([read, *outputs.values()]) if outputs else read


def _on_grid(
    plant: Plant, starts: list[Any], rows: Array, x: Array, nodes: int | None, between: str, tolerance: float
) -> Array:
    found = np.zeros(0)
    work = 0

    def solve(nodes: int) -> Array:
        nonlocal found, work
        effort = Effort(tolerance, max(PRECISE.most_substeps, nodes))
        stepper = Stepper(plant, nodes, float(rows[1, 0]), between, effort)
        grid = stepper.grid
        first = np.empty(stepper.size)
        to_x = stepper.value_weights(x).T
        for group in range(len(starts)):
            first[grid.entries(group)] = _first_profile(plant, starts, group, rows, stepper.x, grid)
        substeps = np.zeros(len(rows) - 1, np.int64)
        try:
            weights = stepper.weights([*plant.measurements.values(), *plant.outputs.readings], with_offsets=True)
            marched = stepper.march(first.clip(grid.low, grid.high), rows, weights, substeps=substeps)
            found = np.concatenate([np.hstack([states @ to_x, read]) for states, read in marched])
        except StepError as error:
            raise error.in_row(round(error.time / rows[1, 0])) from None
        work = stepper.size * int(substeps.sum())
        return plant.shaped(found[:, : to_x.shape[1]])[0]

    def is_hopeless(_: float, at_the_most: float) -> bool:
        """As about a true jump."""
        return work > COSTLY and at_the_most > 2 * SETTLED

    if nodes is not None:
        solve(nodes)
    elif (settled := refine(solve, MOST_REFINED, gives_up=is_hopeless))[2] > WORTH_SAYING:
        warnings.warn(unsettled_message(settled[0], settled[2]), AccuracyWarning, stacklevel=4)
    return found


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
    """Integrate the paper's backstepping observer PDE from the initial guess `start`, on `nodes` nodes.

    `Y` and `U` are 1-D arrays of samples, `dt` apart. `decay` and `left` are as for `ExactMHE`. The result's `state` is
    the estimate, and its `Y` the measurement that the observer predicts.
    """
    plant = as_paper_plant(plant)
    model = _collocate(plant, nodes)
    inputs = _stack_signals(model, U=U, left=left, Y=Y)
    gain = interpolate(plant.unit_kernels(checks.non_negative("decay", decay) * plant.time_scale).gain, model.x)
    observer = replace(model, generator=model.generator - np.outer(gain, model.output))
    return _trajectory(
        plant, observer, start, inputs, injection=plant.output_scale * gain[:, None], dt=dt, points=points
    )


def _collocate(plant: OneFieldPlant, nodes: int) -> Collocation:
    return plant.unit_collocation(checks.count("nodes", nodes, 5, MAX_LINEAR_NODES))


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
    plant: OneFieldPlant,
    model: Collocation,
    start: Coefficient,
    inputs: Array,
    injection: Array,
    dt: float,
    points: int,
) -> Trajectory:
    x = uniform(checks.count("points", points, 2, checks.MAX_POINTS))
    dt = checks.positive("dt", dt)
    initial = Profile("start", start, plant.length)
    values = integrate(model, initial(model.x)[None], inputs[:, None], dt / plant.time_scale, injection)[:, 0]
    state = values @ chebyshev_interpolation(len(model.x), x).T
    state[0] = initial(x)
    times = dt * np.arange(len(inputs))

    def read(readings: list[Reading]) -> Array:
        return chebyshev_interpolation(len(model.x), np.array([each.position for each in readings]) / plant.length)

    outputs, _ = ProfileOutputs(plant.outputs, read, plant.length * model.x)(values, times, {})
    Y = values @ model.output / plant.output_scale
    return Trajectory(times, plant.length * x, state, Y, inputs[:, 0].copy(), outputs=outputs)
