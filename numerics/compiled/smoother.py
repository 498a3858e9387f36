"""One step of Gauss-Newton's method over a window: a Kalman filter forwards, and Bryson and Frazier's pass back.

All is in heat coordinates, about the window's present trajectory. Readings are taken one at a time.
"""

import math

from ...common import Array
from .. import layout as at
from ..layout import Model, Window
from .interpreter import add_scaled, copy, dot, fill
from .jit import inner, multiply

BOUND_SWEEPS = 12
BOUND_SLACK = 0.05  # of a standard deviation; what is left beyond a bound is clipped from the output
STRONGEST_FORCE = 5.0  # standard deviations


@inner
def slot_of(window: Window, sample: int) -> int:
    return sample % len(window.rows)


@inner
def add_product(target: Array, factor: float, matrix: Array, vector: Array) -> None:
    for row in range(len(matrix)):
        target[row] += factor * dot(matrix[row], vector)


@inner
def add_transposed(target: Array, matrix: Array, vector: Array) -> None:
    for row in range(len(matrix)):
        add_scaled(target, vector[row], matrix[row])


@inner
def update_covariance(window: Window, sample: int) -> None:
    """The oldest sample keeps its prior, which is the arrival cost."""
    slot = slot_of(window, sample)
    size = len(window.product)
    prior = window.squares[slot, at.PRIOR]
    posterior = window.squares[slot, at.POSTERIOR]
    if sample > window.counters[at.OLDEST]:
        transition = window.squares[slot, at.TRANSITION]
        root = window.roots[slot]
        multiply(transition, window.squares[slot_of(window, sample - 1), at.POSTERIOR], window.product)
        multiply(window.product, transition.T, posterior)
        if root.shape[1]:
            multiply(root, root.T, window.product)
        for row in range(size):
            for column in range(size):
                spread = window.product[row, column] if root.shape[1] else 0.0
                prior[row, column] = (posterior[row, column] + posterior[column, row]) / 2 + spread
    for row in range(size):
        copy(prior[row], posterior[row])
    for index in range(len(window.sensors)):
        output = window.gains[slot, at.OUTPUTS, index]
        cross = window.gains[slot, at.CROSS, index]
        precision = 0.0
        fill(cross, 0.0)
        if not math.isnan(window.readings[slot, at.READING, index]):
            add_product(cross, 1.0, posterior, output)
            precision = 1 / math.sqrt(1 + max(dot(cross, output), 0.0))
            for row in range(size):
                cross[row] *= precision
            for row in range(size):
                add_scaled(posterior[row], -cross[row], cross)
        window.readings[slot, at.PRECISION, index] = precision


@inner
def _solve(window: Window) -> None:
    """Fills MOVE, NEW_ADJOINT and NEW_PUSHES, under the present FORCE of the bounds."""
    vectors = window.vectors
    readings = window.readings
    mean = window.scratch[0]
    oldest = window.counters[at.OLDEST]
    taken = window.counters[at.TAKEN]
    for sample in range(oldest, taken):
        slot = slot_of(window, sample)
        predicted = vectors[slot, at.MOVE]
        prior = window.squares[slot, at.PRIOR]
        fill(predicted, 0.0)
        if sample == oldest:  # the trajectory begins this far from the arrival cost's centre
            add_product(predicted, -1.0, prior, vectors[slot, at.ADJOINT])
        else:
            add_product(predicted, 1.0, window.squares[slot, at.TRANSITION], mean)
            add_product(predicted, -1.0, window.roots[slot], window.process_noise[slot, at.NOISE])
        copy(predicted, mean)
        for node in range(len(mean)):
            if vectors[slot, at.FORCE, node] != 0:
                add_scaled(mean, vectors[slot, at.FORCE, node], prior[node])
        for index in range(len(window.sensors)):
            residual = readings[slot, at.RESIDUAL, index] - dot(window.gains[slot, at.OUTPUTS, index], mean)
            readings[slot, at.INNOVATION, index] = readings[slot, at.PRECISION, index] * residual
            add_scaled(mean, readings[slot, at.INNOVATION, index], window.gains[slot, at.CROSS, index])

    for sample in range(taken - 1, oldest - 1, -1):
        slot = slot_of(window, sample)
        later = slot_of(window, sample + 1)
        adjoint = vectors[slot, at.NEW_ADJOINT]
        fill(adjoint, 0.0)
        if sample < taken - 1:
            add_transposed(adjoint, window.squares[later, at.TRANSITION], vectors[later, at.NEW_ADJOINT])
        for index in range(len(window.sensors) - 1, -1, -1):
            pull = readings[slot, at.INNOVATION, index] - dot(window.gains[slot, at.CROSS, index], adjoint)
            add_scaled(adjoint, readings[slot, at.PRECISION, index] * pull, window.gains[slot, at.OUTPUTS, index])
        add_scaled(adjoint, 1.0, vectors[slot, at.FORCE])
        add_product(vectors[slot, at.MOVE], 1.0, window.squares[slot, at.PRIOR], adjoint)
        fill(window.process_noise[slot, at.NEW_NOISE], 0.0)
        add_transposed(window.process_noise[slot, at.NEW_NOISE], window.roots[slot], adjoint)


@inner
def _deviation(window: Window, slot: int, node: int) -> float:
    return math.sqrt(max(window.squares[slot, at.POSTERIOR, node, node], 1e-300))


@inner
def _gap(model: Model, window: Window, slot: int, node: int) -> float:
    """How far the node must yet move to meet the bound that it passes, or that its force stands for."""
    vectors = window.vectors[slot]
    force = vectors[at.FORCE, node]
    ratio = vectors[at.RATIO_NOW, node]
    to_low = (model.low[node] - vectors[at.STATE, node]) * ratio - vectors[at.MOVE, node]
    to_high = (model.high[node] - vectors[at.STATE, node]) * ratio - vectors[at.MOVE, node]
    if force > 0 or (force == 0 and to_low > 0):
        return to_low
    return to_high if force < 0 or to_high < 0 else 0.0


@inner
def solve_within_bounds(model: Model, window: Window) -> None:
    """Hildreth's method (1957): adjust the multiplier of the bound that is furthest from being met, and repeat."""
    _solve(window)
    for _ in range(BOUND_SWEEPS if model.has_bounds else 0):
        worst = BOUND_SLACK
        worst_slot = -1
        worst_node = 0
        for sample in range(window.counters[at.OLDEST], window.counters[at.TAKEN]):
            slot = slot_of(window, sample)
            for node in range(len(model.group)):
                gap = 0.0 if model.is_dirichlet[node] else _gap(model, window, slot, node)
                if gap == 0:
                    continue
                deviation = _deviation(window, slot, node)
                is_spent = window.vectors[slot, at.FORCE, node] * math.copysign(deviation, gap) > 0.99 * STRONGEST_FORCE
                if abs(gap) > worst * deviation > 1e-100 and not is_spent:
                    worst = abs(gap) / deviation
                    worst_slot = slot
                    worst_node = node
        if worst_slot < 0:
            return
        vectors = window.vectors[worst_slot]
        deviation = _deviation(window, worst_slot, worst_node)
        gap = _gap(model, window, worst_slot, worst_node)
        force = vectors[at.FORCE, worst_node]
        before = vectors[at.MOVE, worst_node]
        vectors[at.FORCE, worst_node] += 1 / deviation
        _solve(window)
        variance = max((vectors[at.MOVE, worst_node] - before) * deviation, 1e-9 * deviation**2)
        wanted = min(max(force + gap / variance, -STRONGEST_FORCE / deviation), STRONGEST_FORCE / deviation)
        vectors[at.FORCE, worst_node] = 0.0 if wanted * force < 0 else wanted
        _solve(window)
