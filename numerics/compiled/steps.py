"""From one sample to the next, with as many substeps as that takes; what sensors read; and the derivatives of both.

Derivatives are in *heat coordinates*: a node's enthalpy over its sensible capacity, or u where there is no enthalpy.
In those, a small change stays small across a phase change.
"""

import math

import numpy as np

from ...common import Array
from ..layout import D_END, END, OFFSET, RATES, STORAGE, Model
from .diffusion import CHANGE, FAILED, FIRST_MASS, MASS, conduction, diffuse, gather_storage, invert_storage
from .interpreter import PUSH_MEAN, PUSH_TILT, add_scaled, copy, dot, fill, finite_or_zero, set_moment, set_state
from .jit import entry, inner
from .transport import transport

MOST_SUBSTEPS, MOST_MOVES = 4096, 1_000_000
ROUGH = 0.05  # an error of this share of the range is never accepted
# Rows of `Model.work`.
NUDGED, RATIO, FIELD = 18, 19, 20


@inner
def _try(model: Model, before: Array, u: Array, dt: float, substeps: int, scale: float, with_tangents: bool) -> float:
    copy(before, u)
    if with_tangents:
        for node in range(len(u)):
            fill(model.tangents[0, node], 0.0)
            model.tangents[0, node, node] = 1.0
    if model.is_channel:
        return transport(model, u, dt, substeps, with_tangents)
    return diffuse(model, u, dt, substeps, scale, with_tangents)


@inner
def range_of(u: Array, other: Array, least: float) -> float:
    low, high = u[0], u[0]
    for node in range(len(u)):
        low, high = min(low, u[node], other[node]), max(high, u[node], other[node])
    return max(high - low, least, 1e-6 * abs(high), 1e-100)


@inner
def advance(
    model: Model,
    before: Array,
    after: Array,
    dt: float,
    noise: Array,
    substeps: int,
    scale: float,
    adapts: bool,
    with_tangents: bool,
) -> tuple[int, int]:
    """One sample on, under `model.signals` and the disturbances `noise`, each of unit variance.

    Returns the substeps that it took, or 0 if it failed, and those that the next sample should try first. Unless it
    `adapts`, it takes more than `substeps` only where it must.
    """
    (nodes, shapes), signals, unknowns = model.shapes.shape, model.signals, len(model.levels)
    for index in range(unknowns):
        rise = model.levels[index] * math.sqrt(dt) * noise[2 * shapes + index]
        after[nodes + index] = before[nodes + index] + rise
        signals[0, index - unknowns], signals[1, index - unknowns] = before[nodes + index], rise
    for node in range(nodes):
        model.work[PUSH_MEAN, node] = dot(model.shapes[node], noise) / math.sqrt(dt)
        model.work[PUSH_TILT, node] = dot(model.shapes[node], noise[shapes:]) / math.sqrt(dt)

    u = after[:nodes]
    while substeps <= (MOST_MOVES if model.is_channel else MOST_SUBSTEPS):
        result = _try(model, before, u, dt, substeps, range_of(before[:nodes], before, scale), with_tangents)
        if result == FAILED:
            if substeps >= MOST_SUBSTEPS:
                break
            substeps *= 2
        elif model.is_channel:
            needed = max(math.ceil(min(substeps * result, 2.0 * MOST_MOVES) - 1e-6), 1)
            if result <= 1 + 1e-6:
                return substeps, needed
            substeps = max(needed, substeps + 1)
        else:
            error = result / range_of(u, before, scale)
            wanted = min(math.ceil(min(1.2 * substeps * error / model.tolerance, 1e6)), model.most_substeps)
            if error > ROUGH and substeps < MOST_SUBSTEPS:
                substeps = min(max(2 * substeps, wanted), MOST_SUBSTEPS)
            elif adapts and error > 2 * model.tolerance and wanted > substeps:
                substeps = min(wanted, 8 * substeps)
            else:
                return substeps, max(wanted, 1)
    return 0, 0


@inner
def linearise(
    model: Model, before: Array, after: Array, dt: float, substeps: int, scale: float, transition: Array, root: Array
) -> bool:
    """After `advance` with tangents: the derivatives with respect to the state before, and to the disturbances."""
    (nodes, shapes), signals, work, unknowns = model.shapes.shape, model.signals, model.work, len(model.levels)
    tangents, ratio, nudged = model.tangents[0], work[RATIO], work[NUDGED]
    for node in range(nodes):
        ratio[node] = work[MASS, node] / model.sensible[node] if model.has_enthalpy else 1.0
        nudged[node] = model.sensible[node] / work[FIRST_MASS, node] if model.has_enthalpy else 1.0
    for node in range(nodes):
        for column in range(nodes):
            transition[node, column] = ratio[node] * tangents[node, column] * nudged[column]
        for column in range(2 * shapes):
            root[node, column] = ratio[node] * tangents[node, nodes + column]
    for index in range(unknowns):
        nudge, spread = model.nudges[index], model.levels[index] * math.sqrt(dt)
        transition[nodes + index, nodes + index], root[nodes + index, 2 * shapes + index] = 1.0, spread
        for power in range(2 if spread else 1):  # its level over the step, and then its rise
            kept = signals[power, index - unknowns]
            signals[power, index - unknowns] = kept + nudge
            result = _try(model, before, nudged, dt, substeps, range_of(before[:nodes], before, scale), False)
            if model.is_channel and result > 1 + 1e-6:  # the nudge passed a Courant number of 1
                nudge = -nudge
                signals[power, index - unknowns] = kept + nudge
                result = _try(model, before, nudged, dt, substeps, scale, False)
            signals[power, index - unknowns] = kept
            if result == FAILED:
                return False
            for node in range(nodes):
                slope = ratio[node] * (nudged[node] - after[node]) / nudge
                if power:
                    root[node, 2 * shapes + index] = spread * slope
                else:
                    transition[node, nodes + index] = slope
    return True


@inner
def set_signals(model: Model, before: Array, after: Array, held: bool) -> None:
    """The step between two rows of (t, inputs)."""
    for index in range(len(after)):
        stands = held and index > 0
        model.signals[0, index] = after[index] if stands else before[index]
        model.signals[1, index] = 0.0 if stands else after[index] - before[index]
        model.signals[2, index] = model.signals[3, index] = 0.0


@inner
def stand_at(model: Model, state: Array, row: Array, last_section: int) -> None:
    """Work out the formulas at one sample, and the ratio of heat coordinates to u."""
    nodes, unknowns = len(model.sensible), len(model.levels)
    set_signals(model, row, row, False)
    for index in range(unknowns):
        model.signals[0, index - unknowns], model.signals[1, index - unknowns] = state[nodes + index], 0.0
    set_moment(model, 0.0, state)
    set_state(model, state, last_section)
    fill(model.work[RATIO], 1.0)
    if model.has_enthalpy:
        gather_storage(model)
        for node in range(nodes):
            model.work[RATIO, node] = model.work[MASS, node] / model.sensible[node]


@inner
def displace(model: Model, state: Array, row: Array, change: Array, moved: Array) -> None:
    """The state after a change in heat coordinates."""
    nodes = len(model.sensible)
    copy(state, moved)
    if model.has_enthalpy:
        stand_at(model, state, row, STORAGE)
        for node in range(nodes):
            model.work[CHANGE, node] = change[node] * model.sensible[node]
        invert_storage(model, moved[:nodes], 1e-8)
    first = nodes if model.has_enthalpy else 0
    add_scaled(moved[first:], 1.0, change[first:])


@inner
def _read(model: Model, state: Array, weights: Array, index: int) -> float:
    """`weights` act on u, each cell's flux, what enters at the two ends, and the measurements' offsets."""
    registers, nodes = model.program.registers, len(model.sensible)
    total = dot(state[:nodes], weights[index])
    for column in range(nodes, weights.shape[1]):
        if weights[index, column] != 0:
            if column < 2 * nodes - 1:
                value = -conduction(model, state, column - nodes)[0]
            elif column <= 2 * nodes:
                value = registers[END, (column - 2 * nodes + 1) * (len(model.node) - 1)]
            else:
                value = registers[OFFSET, column - 2 * nodes - 1]
            total += weights[index, column] * value
    return total


@inner
def observe(model: Model, state: Array, row: Array, weights: Array, values: Array, slopes: Array) -> None:
    """The readings, and their derivatives if `slopes` has room for them."""
    registers, nodes, reads_formulas = (
        model.program.registers,
        len(model.sensible),
        weights.shape[1] > len(model.sensible),
    )
    if reads_formulas or model.has_enthalpy:
        stand_at(model, state, row, RATES if reads_formulas else STORAGE)
    for index in range(len(weights)):
        values[index] = _read(model, state, weights, index)
    for index in range(len(slopes)):
        slope = slopes[index]
        fill(slope, 0.0)
        copy(weights[index, :nodes], slope)
        for cell in range(nodes - 1 if reads_formulas else 0):
            if weights[index, nodes + cell] != 0:
                _, by_left, by_right = conduction(model, state, cell)
                slope[cell] -= weights[index, nodes + cell] * by_left
                slope[cell + 1] -= weights[index, nodes + cell] * by_right
        for side in range(2 if reads_formulas else 0):
            by_end = finite_or_zero(registers[D_END, side * (len(model.node) - 1)])
            slope[side * (nodes - 1)] += weights[index, 2 * nodes - 1 + side] * by_end
        for node in range(nodes if model.has_enthalpy else 0):
            slope[node] /= model.work[RATIO, node]
    for unknown in range(len(model.levels) if reads_formulas and len(slopes) else 0):
        kept = state[nodes + unknown]
        state[nodes + unknown] = kept + model.nudges[unknown]
        stand_at(model, state, row, RATES)
        for index in range(len(slopes)):
            slopes[index, nodes + unknown] = (_read(model, state, weights, index) - values[index]) / model.nudges[
                unknown
            ]
        state[nodes + unknown] = kept


@entry
def march(
    model: Model,
    states: Array,
    rows: Array,
    cubics: Array,
    noise: Array,
    substeps: np.ndarray,
    adapts: bool,
    clips: bool,
    weights: Array,
    readings: Array,
    reach: Array,
) -> int:
    """Fill `states` from the first. Returns the sample at which a step failed, or 0.

    `rows` hold (t, inputs) at the samples, and `cubics` (step, power, signal) between them. `substeps` holds those of
    each step, which are replaced if it `adapts`. `reach` holds the least and the greatest value so far.
    """
    nodes, wanted, no_slopes = len(model.sensible), substeps[0] if len(substeps) else 1, readings[:0]
    for sample in range(len(states)):
        if sample:
            step = sample - 1
            for power in range(4):
                copy(cubics[step, power], model.signals[power])
            dt, pushes = rows[sample, 0] - rows[step, 0], noise[step % len(noise)]
            tried = wanted if adapts else substeps[step]
            taken, wanted = advance(
                model, states[step], states[sample], dt, pushes, tried, reach[1] - reach[0], adapts, False
            )
            if not taken:
                return sample
            substeps[step] = taken
        for node in range(nodes):
            if clips:
                states[sample, node] = min(max(states[sample, node], model.low), model.high)
            reach[0], reach[1] = min(reach[0], states[sample, node]), max(reach[1], states[sample, node])
        observe(model, states[sample], rows[sample], weights, readings[sample], no_slopes)
    return 0


@entry
def advance_each(
    model: Model,
    states: Array,
    moved: Array,
    rows: Array,
    noise: Array,
    substeps: np.ndarray,
    weights: Array,
    readings: Array,
) -> int:
    """Every state from the first of two `rows` to the second; one row only reads them. Returns one that failed, or -1.

    `substeps` holds those that each state should try first, and is brought up to date.
    """
    nodes, dt, low, high = len(model.sensible), rows[-1, 0] - rows[0, 0], states[0, 0], states[0, 0]
    for member in range(len(states)):
        for node in range(nodes):
            low, high = min(low, states[member, node]), max(high, states[member, node])
    for member in range(len(states)):
        copy(states[member], moved[member])
        if len(rows) > 1:
            set_signals(model, rows[0], rows[1], False)
            taken, substeps[member] = advance(
                model, states[member], moved[member], dt, noise[member], substeps[member], high - low, True, False
            )
            if not taken:
                return member
        for node in range(nodes):
            moved[member, node] = min(max(moved[member, node], model.low), model.high)
        observe(model, moved[member], rows[-1], weights, readings[member], readings[:0])
    return -1
