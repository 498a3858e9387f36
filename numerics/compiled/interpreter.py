"""Runs a program: each instruction over all of its points."""

import math

from ...common import Array
from ..layout import FIRST_SIGNAL, OPCODES, PUSH, U_BEFORE, WITH_TIME, Model, Program, U
from .jit import inner

COPY, ADD, SUBTRACT, MULTIPLY, DIVIDE, NEGATIVE, CHAIN, STEP, MINIMUM, MAXIMUM, TABLE, POWER, EXP, TANH = range(14)
SQRT, ABS, SIGN, LOG, LOG10, SIN, COS, TAN, SINH, COSH, ARCSIN, ARCCOS, ARCTAN, ERF = range(14, len(OPCODES))
# Rows of `Model.work`: the disturbance's mean over the step, and its tilt.
PUSH_MEAN, PUSH_TILT = 0, 1


@inner
def _function(opcode: int, a: float, b: float) -> float:
    if opcode == POWER:
        return a**b
    if opcode == EXP:
        return math.exp(a)
    if opcode == TANH:
        return 1 - 2 / (math.exp(2 * a) + 1) if abs(a) > 0.05 else math.tanh(a)  # three times as fast
    if opcode == SQRT:
        return math.sqrt(a)
    if opcode == ABS:
        return abs(a)
    if opcode == SIGN:
        return 1.0 if a > 0 else -1.0 if a < 0 else a
    if opcode == LOG:
        return math.log(a)
    if opcode == LOG10:
        return math.log10(a)
    if opcode == SIN:
        return math.sin(a)
    if opcode == COS:
        return math.cos(a)
    if opcode == TAN:
        return math.tan(a)
    if opcode == SINH:
        return math.sinh(a)
    if opcode == COSH:
        return math.cosh(a)
    if opcode == ARCSIN:
        return math.asin(a)
    if opcode == ARCCOS:
        return math.acos(a)
    if opcode == ARCTAN:
        return math.atan(a)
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
    code, registers = program.code, program.registers
    for line in range(program.sections[first_section], program.sections[last_section + 1]):
        opcode, first, last = code[line, 0], code[line, 4], code[line, 5]
        out, a = registers[code[line, 1], first:last], registers[code[line, 2], first:last]
        b, count = registers[0 if opcode == TABLE else code[line, 3], first:last], last - first
        if opcode == COPY:
            for i in range(count):
                out[i] = a[i]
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
                out[i] = 0.0 if b[i] == 0 else a[i] * b[i]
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
        else:
            for i in range(count):
                out[i] = _function(opcode, a[i], b[i])


@inner
def tilt(fraction: float) -> float:
    """The straight line over a step whose mean is 0 and whose mean square is 1."""
    return math.sqrt(3.0) * (2 * fraction - 1)


@inner
def set_moment(model: Model, fraction: float, before: Array) -> None:
    """Go to this fraction of the step. What is stored is counted from the state `before`."""
    registers, signals, work, slant = model.program.registers, model.signals, model.work, tilt(fraction)
    for signal in range(signals.shape[1]):
        value = signals[2, signal] + fraction * signals[3, signal]
        value = signals[0, signal] + fraction * (signals[1, signal] + fraction * value)
        for point in range(registers.shape[1]):
            registers[FIRST_SIGNAL + signal, point] = value
    for point in range(len(model.node)):
        node = model.node[point]
        registers[U_BEFORE, point] = before[node]
        registers[PUSH, point] = work[PUSH_MEAN, node] + slant * work[PUSH_TILT, node]
    run(model.program, WITH_TIME, WITH_TIME)


@inner
def set_state(model: Model, u: Array, last_section: int) -> None:
    for point in range(len(model.node)):
        model.program.registers[U, point] = u[model.node[point]]
    run(model.program, WITH_TIME + 1, last_section)


@inner
def finite_or_zero(slope: float) -> float:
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
def add_scaled(target: Array, factor: float, source: Array) -> None:
    for i in range(len(source)):
        target[i] += factor * source[i]
