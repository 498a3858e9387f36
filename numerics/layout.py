"""The data that the compiled kernels work on. Importing this compiles nothing.

A *point* is a node as one layer sees it, so a node at a joint has two. A *register* holds one value a point.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..common import Array

# The registers that the kernels fill, and those that they read. D_ marks a derivative with respect to u.
U, U_BEFORE, PUSH = 0, 1, 2
STORED, CAPACITY, PUSH_WEIGHT = 3, 4, 5
CONDUCTIVITY, D_CONDUCTIVITY, VELOCITY, D_VELOCITY, ADVECTED, D_ADVECTED = 6, 7, 8, 9, 10, 11
SOURCE, D_SOURCE, END, D_END, OFFSET = 12, 13, 14, 15, 16
FIRST_SIGNAL = 17  # t, the inputs and the unknowns follow
# A channel uses the registers that it has no other need of.
RECIRCULATION, D_RECIRCULATION, KERNEL_FACTOR, D_KERNEL_FACTOR = CONDUCTIVITY, D_CONDUCTIVITY, ADVECTED, D_ADVECTED
# The sections of a program: what changes with time alone, what the storage needs, and the rest.
WITH_TIME, STORAGE, RATES = 0, 1, 2
OPCODES: Sequence[str] = (  # noqa: SIM905
    "copy add subtract multiply divide negative chain step minimum maximum function power exp tanh "
    "sqrt abs sign log log10 sin cos tan sinh cosh arcsin arccos arctan erf"
).split()
WORK_ROWS = 24


class Program(NamedTuple):
    code: np.ndarray  # rows of: opcode, target, two operands, and the first and last point
    sections: np.ndarray  # where each begins and ends in `code`
    pieces: Array  # of all tables: where each ends, its origin and its three coefficients
    registers: Array


class Model(NamedTuple):
    """A plant on a grid, with room to step it. Its state is u at the nodes, and then the unknowns."""

    program: Program
    is_channel: bool
    has_enthalpy: bool
    has_flow: bool  # in a channel: whether the speed depends on u
    left_is_set: bool
    right_is_set: bool
    low: float
    high: float
    tolerance: float  # of a step's error, as a share of the state's range
    most_substeps: int  # that accuracy may ask for
    node: np.ndarray  # of each point
    volume: Array  # of each point
    cell_point: np.ndarray  # at the left of each cell
    cell_width: Array
    area: Array  # of each cell's middle, and then of the two ends
    sensible: Array  # each node's heat capacity away from a phase change
    kernel: Array  # ∫ f u as a matrix, or empty
    outlet: Array  # the weights that give u(0)
    shapes: Array  # (node, shape): a root of the disturbance's covariance
    levels: Array  # of the unknowns
    nudges: Array  # of the unknowns, for finite differences
    signals: Array  # (power, signal): t, the inputs and the unknowns as cubics over the step
    work: Array
    tangents: Array  # (3, node, node + 2 shapes)


# Along the second axis of a `Window`'s arrays. A trial is a step of Gauss-Newton's that is yet to be accepted.
STATE, TRIAL_STATE, RATIO_NOW, TRIAL_RATIO, ANCHOR, ANCHOR_RATIO, ADJOINT, NEW_ADJOINT, MOVE, FORCE = range(10)
PUSHES, TRIAL_PUSHES, NEW_PUSHES = range(3)
READING, MISS, TRIAL_MISS, INNOVATION, PRECISION, EXPECTED_MISS = range(6)
TRANSITION, PRIOR, POSTERIOR = range(3)
OUTPUTS, CROSS = range(2)
# Entries of `Window.counters`.
OLDEST, TAKEN, NEXT_SUBSTEPS = range(3)


class Window(NamedTuple):
    """The samples that the nonlinear MHE holds. Sample i is kept in the slot i modulo the length of the first axis."""

    samples: int
    held: bool
    counters: np.ndarray
    reach: Array  # the least and the greatest value so far
    noise: Array
    sensors: Array  # the weights of the measurements, over their noise
    readout: Array  # the weights of the outputs
    scratch: Array  # (row, state)
    product: Array  # (state, state)
    rows: Array  # (slot, t and then the inputs)
    substeps: np.ndarray  # (slot,)
    vectors: Array  # (slot, kind, state)
    pushes: Array  # (slot, kind, disturbance), each of unit variance
    readings: Array  # (slot, kind, measurement), over their noise
    squares: Array  # (slot, kind, state, state)
    roots: Array  # (slot, state, disturbance)
    gains: Array  # (slot, kind, measurement, state)
    outputs: Array  # (slot, output)
    slopes: Array  # (slot, output, state)
