"""Finite volumes about the nodes, stepped by Alexander's L-stable, two-stage SDIRK method (1977).

A stage balances what each volume has stored against what has flowed in, so energy is conserved whatever the step.
"""

import math

from ...common import Array
from ..layout import (
    ADVECTED,
    CAPACITY,
    CONDUCTIVITY,
    D_ADVECTED,
    D_CONDUCTIVITY,
    D_END,
    D_SOURCE,
    D_VELOCITY,
    END,
    PUSH_WEIGHT,
    RATES,
    SOURCE,
    STORAGE,
    STORED,
    VELOCITY,
    Model,
)
from .interpreter import add_scaled, copy, dot, fill, finite_or_zero, set_moment, set_state, tilt
from .jit import inner

GAMMA = 1 - math.sqrt(0.5)
NEWTON_STEPS = 25
FAILED = -1.0
# Rows of `Model.work`.
HEAT, MASS, RATE, LOWER, DIAGONAL, UPPER, CHANGE, KNOWN, BEFORE, MASS_BEFORE, ERROR = range(2, 13)
TARGET, BELOW, ABOVE, FIRST_MASS, SLACK = range(13, 18)


@inner
def gather_storage(model: Model) -> None:
    registers, heat, mass = model.program.registers, model.work[HEAT], model.work[MASS]
    fill(heat, 0.0)
    fill(mass, 0.0)
    for point in range(len(model.node)):
        heat[model.node[point]] += model.volume[point] * registers[STORED, point]
        mass[model.node[point]] += model.volume[point] * registers[CAPACITY, point]


@inner
def conduction(model: Model, u: Array, cell: int) -> tuple[float, float, float]:
    """k u_x in a cell, and its derivatives with respect to u at the cell's two nodes."""
    registers, point = model.program.registers, model.cell_point[cell]
    conductance = (registers[CONDUCTIVITY, point] + registers[CONDUCTIVITY, point + 1]) / 2 / model.cell_width[cell]
    rise = u[cell + 1] - u[cell]
    half_slope = rise / 2 / model.cell_width[cell]
    by_left = half_slope * finite_or_zero(registers[D_CONDUCTIVITY, point]) - conductance
    by_right = half_slope * finite_or_zero(registers[D_CONDUCTIVITY, point + 1]) + conductance
    return conductance * rise, by_left, by_right


@inner
def _assemble(model: Model, u: Array) -> None:
    """What flows into each volume, and the three diagonals of its derivative."""
    registers, work, last = model.program.registers, model.work, len(u) - 1
    rate, lower, diagonal, upper = work[RATE], work[LOWER], work[DIAGONAL], work[UPPER]
    gather_storage(model)
    fill(rate, 0.0)
    fill(diagonal, 0.0)
    for point in range(len(model.node)):
        rate[model.node[point]] += model.volume[point] * registers[SOURCE, point]
        diagonal[model.node[point]] += model.volume[point] * finite_or_zero(registers[D_SOURCE, point])
    for cell in range(last):
        inward, by_left, by_right = conduction(model, u, cell)
        carried = carried_by_left = carried_by_right = 0.0
        if model.has_flow:
            # The mean velocity times the difference is the difference of a flux, so fronts keep their speed.
            point = model.cell_point[cell]
            velocity = (registers[VELOCITY, point] + registers[VELOCITY, point + 1]) / 2
            rise = registers[ADVECTED, point + 1] - registers[ADVECTED, point]
            left_slope, right_slope = registers[D_ADVECTED, point], registers[D_ADVECTED, point + 1]
            carried = velocity * rise / 2
            carried_by_left = (finite_or_zero(registers[D_VELOCITY, point]) * rise / 2 - velocity * left_slope) / 2
            carried_by_right = (
                finite_or_zero(registers[D_VELOCITY, point + 1]) * rise / 2 + velocity * right_slope
            ) / 2
            # Where the flow outruns conduction within a cell, upwind: central differences would ring.
            upwind = max(abs(registers[VELOCITY, point]), abs(registers[VELOCITY, point + 1])) / 2
            if upwind * abs(rise) > abs(inward) or (rise == 0 and upwind * right_slope > by_right):
                inward, by_left, by_right = upwind * rise, -upwind * left_slope, upwind * right_slope
        area = model.area[cell]
        rate[cell] += area * (inward - carried)
        rate[cell + 1] -= area * (inward + carried)
        diagonal[cell] += area * (by_left - carried_by_left)
        upper[cell] = area * (by_right - carried_by_right)
        lower[cell + 1] = -area * (by_left + carried_by_left)
        diagonal[cell + 1] -= area * (by_right + carried_by_right)
    for side in range(2):
        node, point = side * last, side * (len(model.node) - 1)
        rate[node] += model.area[last + side] * registers[END, point]
        diagonal[node] += model.area[last + side] * finite_or_zero(registers[D_END, point])


@inner
def _factorise(model: Model, weight: float) -> None:
    """mass - weight × derivative, in place. An end that is set has the row of an identity."""
    work, last = model.work, model.work.shape[1] - 1
    lower, diagonal, upper = work[LOWER], work[DIAGONAL], work[UPPER]
    for node in range(last + 1):
        if (node == 0 and model.left_is_set) or (node == last and model.right_is_set):
            lower[node], diagonal[node], upper[node] = 0.0, 1.0, 0.0
            continue
        pivot = work[MASS, node] - weight * diagonal[node]
        upper[node] *= -weight
        if node:
            lower[node] *= -weight * diagonal[node - 1]
            pivot -= lower[node] * upper[node - 1]
        diagonal[node] = 1 / pivot


@inner
def _solve(work: Array, values: Array) -> None:
    last = len(values) - 1
    for node in range(1, last + 1):
        values[node] -= work[LOWER, node] * values[node - 1]
    values[last] *= work[DIAGONAL, last]
    for node in range(last - 1, -1, -1):
        values[node] = (values[node] - work[UPPER, node] * values[node + 1]) * work[DIAGONAL, node]


@inner
def invert_storage(model: Model, u: Array, accuracy: float) -> None:
    """Move u until each volume has gained the heat in CHANGE: Newton's method inside a bracket, node by node."""
    work = model.work
    for node in range(len(u)):
        gain = work[CHANGE, node]
        work[TARGET, node] = work[HEAT, node] + gain
        work[SLACK, node] = accuracy * abs(gain) + 1e-13 * (abs(u[node]) * work[MASS, node] + model.sensible[node])
        work[BELOW, node] = u[node] if gain > 0 else -math.inf
        work[ABOVE, node] = math.inf if gain > 0 else u[node]
        u[node] += gain / work[MASS, node]
    for _ in range(60):
        set_state(model, u, STORAGE)
        gather_storage(model)
        is_done = True
        for node in range(len(u)):
            miss = work[HEAT, node] - work[TARGET, node]
            is_valid = work[MASS, node] > 0 and abs(miss) < math.inf
            if is_valid and abs(miss) <= work[SLACK, node]:
                continue
            is_done = False
            if (miss > 0) if is_valid else (work[CHANGE, node] > 0):
                work[ABOVE, node] = u[node]
            else:
                work[BELOW, node] = u[node]
            u[node] -= miss / work[MASS, node]
            if not work[BELOW, node] < u[node] < work[ABOVE, node]:
                u[node] = (work[BELOW, node] + work[ABOVE, node]) / 2
        if is_done:
            return


@inner
def _stage(model: Model, u: Array, weight: float, scale: float, is_first: bool) -> bool:
    """Solve HEAT(u) = KNOWN + weight × RATE(u). With an enthalpy, Newton's steps are taken in it and not in u."""
    registers, work, last = model.program.registers, model.work, len(u) - 1
    change = work[CHANGE]
    for iteration in range(NEWTON_STEPS):
        set_state(model, u, RATES)
        for point in range(len(model.node)):
            if not (registers[CAPACITY, point] > 0 and registers[CONDUCTIVITY, point] > 0):
                return False
        _assemble(model, u)
        if is_first and iteration == 0:
            copy(work[MASS], work[MASS_BEFORE])
        for node in range(last + 1):
            change[node] = work[KNOWN, node] + weight * work[RATE, node] - work[HEAT, node]
        if model.left_is_set:
            change[0] = registers[END, 0] - u[0]
        if model.right_is_set:
            change[last] = registers[END, len(model.node) - 1] - u[last]
        _factorise(model, weight)
        _solve(work, change)
        if not dot(change, change) < 1e200:
            return False

        is_converged = True
        for node in range(last + 1):
            # The error after this step is about its square, but only about its size at an enthalpy's kink.
            allowed = 1e-8 * model.sensible[node] / work[MASS, node] if model.has_enthalpy else 1e-5
            is_converged &= abs(change[node]) <= allowed * scale + 1e-12 * abs(u[node])
        if is_converged or not model.has_enthalpy:
            for node in range(last + 1):
                u[node] += change[node]
                work[HEAT, node] += work[MASS, node] * change[node]
            if is_converged:
                return True
        else:
            damping = 1.0 if iteration < 8 or iteration % 3 == 0 else 0.5  # breaks a cycle across a kink
            for node in range(last + 1):
                change[node] *= damping * work[MASS, node]
            invert_storage(model, u, 1e-2)
            if model.left_is_set:
                u[0] = registers[END, 0]
            if model.right_is_set:
                u[last] = registers[END, len(model.node) - 1]
    return False


@inner
def _stage_tangents(model: Model, known: Array, solved: Array, push: float, fraction: float) -> None:
    """The stage for small changes: of each node's start, and of the mean and the tilt of each disturbance."""
    registers, work, (nodes, shapes) = model.program.registers, model.work, model.shapes.shape
    for node in range(nodes):
        copy(known[node], solved[node])
    for point in range(len(model.node)):
        node, weight = model.node[point], push * model.volume[point] * registers[PUSH_WEIGHT, point]
        add_scaled(solved[node, nodes:], weight, model.shapes[node])
        add_scaled(solved[node, nodes + shapes :], weight * tilt(fraction), model.shapes[node])
    if model.left_is_set:
        fill(solved[0], 0.0)
    if model.right_is_set:
        fill(solved[nodes - 1], 0.0)
    for node in range(1, nodes):
        add_scaled(solved[node], -work[LOWER, node], solved[node - 1])
    for node in range(nodes - 1, -1, -1):
        row, next_row = solved[node], solved[min(node + 1, nodes - 1)]
        upper, inverse = work[UPPER, node] if node < nodes - 1 else 0.0, work[DIAGONAL, node]
        for column in range(len(row)):
            row[column] = (row[column] - upper * next_row[column]) * inverse


@inner
def diffuse(model: Model, u: Array, dt: float, substeps: int, scale: float, with_tangents: bool) -> float:
    """Step u in place. Returns the RMS error of the embedded first-order method, or FAILED."""
    work, weight, carried = model.work, GAMMA * dt / substeps, (1 - GAMMA) / GAMMA
    tangents, known_tangents, error = model.tangents[0], model.tangents[1], work[ERROR]
    fill(error, 0.0)
    for substep in range(substeps):
        copy(u, work[BEFORE])
        fill(work[KNOWN], 0.0)
        for stage in range(2):
            fraction = (substep + (1.0 if stage else GAMMA)) / substeps
            set_moment(model, fraction, work[BEFORE])
            if not _stage(model, u, weight, scale, stage == 0):
                return FAILED
            if substep == 0 and stage == 0:
                copy(work[MASS_BEFORE], work[FIRST_MASS])
            for node in range(len(u)):
                if stage == 0:
                    error[node] = work[MASS_BEFORE, node] * error[node] - work[HEAT, node]
                    work[KNOWN, node] = carried * work[HEAT, node]
                else:
                    error[node] += work[HEAT, node] - work[KNOWN, node]
            if with_tangents:
                for node in range(len(u) if stage == 0 else 0):
                    for column in range(tangents.shape[1]):
                        known_tangents[node, column] = work[MASS_BEFORE, node] * tangents[node, column]
                _stage_tangents(model, known_tangents, tangents, weight / math.sqrt(dt), fraction)
                for node in range(len(u) if stage == 0 else 0):
                    for column in range(tangents.shape[1]):
                        gained = work[MASS, node] * tangents[node, column] - known_tangents[node, column]
                        known_tangents[node, column] += carried * gained
        if model.left_is_set:
            error[0] = 0.0
        if model.right_is_set:
            error[len(u) - 1] = 0.0
        _solve(work, error)
    return math.sqrt(dot(error, error) / len(u))
