"""Runs a program, each instruction over all of its points, and adds up its graphs."""

import math
from typing import Any

import numpy as np

from ...common import Array
from ..layout import (
    BY_NOISE,
    BY_STATE,
    BY_UNKNOWN,
    COLUMN,
    NOISE_MEAN,
    NOISE_TILT,
    OPCODES,
    ROW,
    SOURCE,
    VALUE,
    WITH_TIME,
    Model,
    Program,
)
from .jit import inner

GATHER, ADD, SUBTRACT, MULTIPLY, DIVIDE, NEGATIVE, CHAIN, STEP, MINIMUM, MAXIMUM, TABLE, SPREAD, POWER, EXP = range(14)
TANH, SQRT, ABS, SIGN, LOG, LOG10, SIN, COS, TAN, SINH, COSH = range(14, 25)
ARCSIN, ARCCOS, ARCTAN, ARCSINH, ARCCOSH, ARCTANH, ERF = range(25, len(OPCODES))
FAILED = -1.0


@inner
def _function(opcode: int, a: float, b: float) -> float:
    if opcode == POWER:
        return a**b
    if opcode == EXP:
        return np.exp(a)
    if opcode == LOG:
        return np.log(a)
    if opcode == LOG10:
        return np.log10(a)
    if opcode == SIN:
        return np.sin(a)
    if opcode == COS:
        return np.cos(a)
    if opcode == TAN:
        return np.tan(a)
    if opcode == SINH:
        return np.sinh(a)
    if opcode == COSH:
        return np.cosh(a)
    if opcode == ARCSIN:
        return np.arcsin(a)
    if opcode == ARCCOS:
        return np.arccos(a)
    if opcode == ARCTAN:
        return np.arctan(a)
    if opcode == ARCSINH:
        return np.arcsinh(a)
    if opcode == ARCCOSH:
        return np.arccosh(a)
    if opcode == ARCTANH:
        return np.arctanh(a)
    return math.erf(a)


@inner
def _look_up(pieces: Array, header: int, at: float) -> float:
    first, last = header + 1, header + int(pieces[header, 0])
    while first < last:
        middle = (first + last) // 2
        if at >= pieces[middle, 0]:
            first = middle + 1
        else:
            last = middle
    distance = at - pieces[first, 1]
    return pieces[first, 2] + distance * (pieces[first, 3] + distance * pieces[first, 4])


@inner
def run(program: Program, first_section: int, last_section: int) -> None:
    code = program.code
    registers = program.registers
    for line in range(program.sections[first_section], program.sections[last_section + 1]):
        opcode = code[line, 0]
        count = code[line, 4]
        out = registers[code[line, 1] :]
        a = registers[code[line, 2] :]
        b = registers[code[line, 3] :]
        if opcode == GATHER:
            entries = program.entries[code[line, 2] : code[line, 3]]
            weights = program.weights[code[line, 2] :]
            for i in range(len(entries)):
                value = weights[i] * registers[entries[i, SOURCE]]
                registers[entries[i, ROW]] = registers[entries[i, ROW]] + value if entries[i, COLUMN] else value
        elif opcode == SPREAD:
            fill(out[:count], a[0])
        elif opcode == ADD:
            for i in range(count):
                out[i] = a[i] + b[i]
        elif opcode == SUBTRACT:
            for i in range(count):
                out[i] = a[i] - b[i]
        elif opcode == MULTIPLY:
            for i in range(count):
                out[i] = a[i] * b[i]
        elif opcode == DIVIDE:
            for i in range(count):
                out[i] = a[i] / b[i]
        elif opcode == NEGATIVE:
            for i in range(count):
                out[i] = -a[i]
        elif opcode == CHAIN:
            for i in range(count):
                product = a[i] * b[i]
                out[i] = 0.0 if b[i] == 0 else product
        elif opcode == STEP:
            for i in range(count):
                out[i] = 1.0 if a[i] > 0 else 0.0
        elif opcode == MINIMUM:
            for i in range(count):
                out[i] = b[i] if b[i] < a[i] or b[i] != b[i] else a[i]
        elif opcode == MAXIMUM:
            for i in range(count):
                out[i] = b[i] if b[i] > a[i] or b[i] != b[i] else a[i]
        elif opcode == TABLE:
            for i in range(count):
                out[i] = _look_up(program.pieces, code[line, 3], a[i])
        elif opcode == ABS:
            for i in range(count):
                out[i] = abs(a[i])
        elif opcode == SIGN:
            for i in range(count):
                out[i] = 1.0 if a[i] > 0 else -1.0 if a[i] < 0 else a[i]
        elif opcode == TANH:
            for i in range(count):
                out[i] = 1 - 2 / (np.exp(2 * a[i]) + 1) if abs(a[i]) > 0.05 else math.tanh(a[i])  # thrice as fast
        elif opcode == SQRT:
            for i in range(count):
                out[i] = np.sqrt(a[i])
        else:
            for i in range(count):
                out[i] = _function(opcode, a[i], b[i])


@inner
def tilt(fraction: float) -> float:
    """The straight line over a step whose mean is 0 and whose mean square is 1."""
    return math.sqrt(3.0) * (2 * fraction - 1)


@inner
def set_moment(model: Model, fraction: float, before: Array, substep: float) -> None:
    """Go to this fraction of the step. What is stored is counted from the state `before`."""
    registers = model.program.registers
    signals = model.signals
    work = model.work
    slant = tilt(fraction)
    size = len(model.group)
    groups = model.spans.shape[1]
    for index in range(size):
        registers[size + index] = before[index]
        registers[2 * size + index] = work[NOISE_MEAN, index] + slant * work[NOISE_TILT, index]
    registers[3 * size + groups] = substep
    for signal in range(signals.shape[1]):
        value = signals[2, signal] + fraction * signals[3, signal]
        value = signals[0, signal] + fraction * (signals[1, signal] + fraction * value)
        registers[3 * size + groups + 1 + signal] = value
    run(model.program, WITH_TIME, WITH_TIME)


@inner
def set_state(program: Program, z: Array, first_section: int, last_section: int) -> None:
    copy(z, program.registers)
    run(program, first_section, last_section)


@inner
def listed(program: Program, graph: int, kind: int) -> tuple[np.ndarray, Array]:
    first = program.lists[graph, kind, 0]
    last = program.lists[graph, kind, 1]
    return program.entries[first:last], program.weights[first:last]


@inner
def add_values(program: Program, graph: int, factor: float, target: Array) -> None:
    entries, weights = listed(program, graph, VALUE)
    for i in range(len(weights)):
        target[entries[i, ROW]] += factor * weights[i] * program.registers[entries[i, SOURCE]]


@inner
def extremes(program: Program, graph: int) -> tuple[Any, Any]:
    """Of a GUARD or a PACE. A NaN counts as minus infinity."""
    entries = listed(program, graph, VALUE)[0]
    least = math.inf
    most = 0.0
    for i in range(len(entries)):
        value = program.registers[entries[i, SOURCE]]
        least = min(least, value) if value == value else -math.inf
        most = max(most, value)
    return least, most


@inner
def add_tangents(program: Program, graph: int, kind: int, factor: float, along: Array, target: Array) -> None:
    """target += factor × a derivative of the graph @ along."""
    entries, weights = listed(program, graph, kind)
    for i in range(len(weights)):
        slope = factor * weights[i] * finite_or_zero(program.registers[entries[i, SOURCE]])
        if slope != 0:
            add_scaled(target[entries[i, ROW]], slope, along[entries[i, COLUMN]])


@inner
def add_forcing(model: Model, graph: int, factor: float, fraction: float, dt: float, target: Array) -> None:
    """The same for the columns of the disturbances' means and tilts, and of the unknowns' levels and rises."""
    program = model.program
    (size, shapes) = model.shapes.shape
    unknowns = len(model.levels)
    entries, weights = listed(program, graph, BY_NOISE)
    for i in range(len(weights) if shapes else 0):
        slope = factor * weights[i] * program.registers[entries[i, SOURCE]] / math.sqrt(dt)
        row = target[entries[i, ROW]]
        shape = model.shapes[entries[i, COLUMN]]
        add_scaled(row[size:], slope, shape)
        add_scaled(row[size + shapes :], slope * tilt(fraction), shape)
    entries, weights = listed(program, graph, BY_UNKNOWN)
    for i in range(len(weights)):
        slope = factor * weights[i] * finite_or_zero(program.registers[entries[i, SOURCE]])
        target[entries[i, ROW], size + 2 * shapes + entries[i, COLUMN]] += slope
        target[entries[i, ROW], size + 2 * shapes + unknowns + entries[i, COLUMN]] += fraction * slope


@inner
def add_changes(program: Program, graph: int, along: Array, target: Array) -> None:
    """target += the graph's derivative by the state @ along, for one vector."""
    entries, weights = listed(program, graph, BY_STATE)
    for i in range(len(weights)):
        slope = weights[i] * finite_or_zero(program.registers[entries[i, SOURCE]])
        target[entries[i, ROW]] += slope * along[entries[i, COLUMN]]


@inner
def finite_or_zero(slope: Any) -> float:
    """A derivative that is infinite at one point, as a root's is, only guides Newton's method."""
    return slope if abs(slope) < math.inf else 0.0


@inner
def copy(source: Array, target: Array) -> None:
    for i in range(min(len(source), len(target))):
        target[i] = source[i]


@inner
def fill(target: Array, value: float) -> None:
    for i in range(len(target)):
        target[i] = value


@inner
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inner
def add_scaled(target: Array, factor: Any, source: Array) -> None:
    for i in range(len(source)):
        target[i] += factor * source[i]


@inner
def scale_rows(source: Array, factor: float, target: Array) -> None:
    """target = factor × source. A factor of zero clears it, whatever it held."""
    rows, columns = target.shape
    for row in range(rows):
        if factor == 0:
            for column in range(columns):
                target[row, column] = 0.0
        else:
            for column in range(columns):
                target[row, column] = factor * source[row, column]
