"""The data that the compiled kernels work on. Importing this compiles nothing.

A plant on a grid is a state z and a few *graphs* of formulas, each a vector: d STORED(z)/dt = RATE(z), except where an
entry is set to its LAW(z). A program works out the formulas in *registers*, and lists of *entries* add those up to each
graph and to its derivatives.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..common import Array

# The graphs. MOVE is a shift that a substep adds to z. A GUARD must not be negative. A PACE is the substeps that are
# needed, over those that were taken.
STORED, RATE, LAW, MOVE_GRAPH, READINGS, GUARD, PACE = GRAPHS = range(7)
# A graph's lists: its value, and its derivatives by z, by z before the substep, by the disturbance and by the unknowns.
VALUE, BY_STATE, BY_BEFORE, BY_NOISE, BY_UNKNOWN = LISTS = range(5)
ROW, COLUMN, SOURCE, PLACE = range(4)  # of an entry; the last is its place in the matrix of Newton's method
# The sections of a program. The first changes with time alone, and each of the others may use its parent's registers.
WITH_TIME, STORAGE, RATES, SLOPES, TANGENTS, MOVES, MOVE_SLOPES, READS, READ_SLOPES = SECTIONS = range(9)
PARENTS = (None, WITH_TIME, STORAGE, RATES, SLOPES, WITH_TIME, MOVES, WITH_TIME, READS)
OPCODES: Sequence[str] = (  # noqa: SIM905
    "gather add subtract multiply divide negative chain step minimum maximum function spread power exp tanh "
    "sqrt abs sign log log10 sin cos tan sinh cosh arcsin arccos arctan arcsinh arccosh arctanh erf"
).split()
# The rows of `Model.work`. Each has a value for every entry of z.
NOISE_MEAN, NOISE_TILT = 0, 1  # the process noise over the step: its mean, and its slope
HEAT, MASS = 2, 3  # what is stored, and its derivative by the entry's own value
CHANGE, KNOWN, BEFORE, ERROR = range(4, 8)  # of an implicit stage
TARGET, BELOW, ABOVE, SLACK = range(8, 12)  # of the search for the state that stores a given heat
LAST_CHANGE, STIFFNESS = 12, 13  # which damp Newton's method at a kink
HEAT_RATIO = 14  # of heat coordinates to z
SHIFTED = 15  # the state after an explicit shift
CARRIED_ERROR = 16  # the error of the earlier substeps, as heat
WORK_ROWS = 17
# The rows of `Model.spans`. Each has a value for every field and lump.
SPAN, LEAST, GREATEST, MOVED, SQUARES, COUNT = range(6)
SPAN_ROWS = 6


class Program(NamedTuple):
    """Its registers begin with z, z before, the disturbance, each group's span, the substep, and then the signals."""

    code: np.ndarray  # rows of: opcode, the first register of the target and of two operands, and their number
    sections: np.ndarray  # where each begins and ends in `code`
    pieces: Array  # of all tables: where each ends, its origin and its three coefficients
    registers: Array
    entries: np.ndarray  # (entry, 4), also of the gathers
    weights: Array  # of the entries
    lists: np.ndarray  # (graph, list, 2): where each begins and ends among the entries


class Model(NamedTuple):
    """A plant on a grid, with room to step it. Its state is z, and then the unknowns."""

    program: Program
    moves: bool  # whether it has a MOVE, and so is stepped explicitly
    forgets: bool  # whether what has moved out has no effect
    is_linear: bool
    has_latent: bool
    has_bounds: bool
    tolerance: float  # of a step's error, as a share of the span
    most_substeps: int  # that accuracy may ask for
    group: np.ndarray  # of each entry of z: its field or lump, whose entries share a unit
    is_dirichlet: np.ndarray
    is_latent: np.ndarray  # whether it has an enthalpy, and so heat coordinates
    low: Array
    high: Array
    sensible: Array  # each entry's capacity away from a phase change
    envelope: np.ndarray  # (entry, 3), as `compiled.skyline` takes it
    matrix: Array
    shapes: Array  # (entry, shape): a root of the disturbance's covariance
    levels: Array  # of the unknowns
    unknown_sizes: Array
    signals: Array  # (power, signal): t, the inputs and the unknowns as cubics over the step
    spans: Array  # (row, group): the size of each group's changes, and room to work
    work: Array
    extras: Array  # the values of READINGS
    tangents: Array  # (4, entry, entry + 2 shapes + 2 unknowns)


# Along the second axis of a `Window`'s arrays. A trial is a step of Gauss-Newton's that is yet to be accepted.
STATE, TRIAL_STATE, RATIO_NOW, TRIAL_RATIO, ANCHOR, ANCHOR_RATIO, ADJOINT, NEW_ADJOINT, MOVE, FORCE = range(10)
NOISE, TRIAL_NOISE, NEW_NOISE = range(3)
READING, RESIDUAL, TRIAL_RESIDUAL, INNOVATION, PRECISION, EXPECTED_RESIDUAL = range(6)
TRANSITION, PRIOR, POSTERIOR = range(3)
OUTPUTS, CROSS = range(2)
# Entries of `Window.counters`.
OLDEST, TAKEN, NEXT_SUBSTEPS = range(3)


class Window(NamedTuple):
    """The samples that the nonlinear MHE holds. Sample i is kept in the slot i modulo the length of the first axis."""

    samples: int
    held: bool
    reject: float  # the gate, in standard deviations
    burst: int  # the most readings of a sensor in a row that it skips
    believed_run: int  # that of a sensor which has outlasted a burst
    counters: np.ndarray
    runs: np.ndarray  # of each sensor's readings outside the gate
    reach: Array  # (2, group): the least and the greatest value so far
    noise: Array
    sensors: Array  # the weights of the measurements, over their noise
    readout: Array  # the weights of the outputs
    bias_time: float  # of the last entries of the state, which are those of a bias
    bias_sensors: Array  # (measurement, entry), over their noise
    bias_readout: Array  # (output, entry)
    scratch: Array  # (row, state)
    product: Array  # (state, state)
    rows: Array  # (slot, t and then the inputs)
    substeps: np.ndarray  # (slot,)
    vectors: Array  # (slot, kind, state)
    process_noise: Array  # (slot, kind, disturbance), each of unit variance
    readings: Array  # (slot, kind, measurement), over their noise
    squares: Array  # (slot, kind, state, state)
    roots: Array  # (slot, state, disturbance)
    gains: Array  # (slot, kind, measurement, state)
    outputs: Array  # (slot, output)
    slopes: Array  # (slot, output, state)


class Tangent(NamedTuple):
    """A plant that is linearised about a filter's predictions along a record. The first axis is the row.

    With d the state less its prediction, d[k] = transitions[k] (d[k - 1] - corrections[k - 1]) + noise, and
    residuals[k] = outputs[k] d[k] + noise.
    """

    steps: Array  # the time since the row before
    transitions: Array
    corrections: Array
    outputs: Array  # (row, measurement, state)
    residuals: Array  # NaN where nothing was read


class TangentLevels(NamedTuple):
    noise: Array
    variances: Array  # of each source
    spreads: Array  # (source, row, state, state): what a step gains from it, at a unit level
    bias_time: float
    bias_sensors: Array  # (measurement, state of the bias)


class Faults(NamedTuple):
    """The laws of the jumps, by unknown, and of the readings' errors, by measurement."""

    jump_rates: Array  # in a unit of time
    ranges: Array  # (low or high, unknown): the value after a jump is even over these
    noise_variances: Array
    spike_share: float
    spike_variances: Array  # on top of the noise


class Mixture(NamedTuple):
    """Weighted Gaussians, as offsets from one centre. Their last coordinates are the unknowns."""

    kept: int  # the hypotheses that last from sample to sample
    edges: Array  # from 0 to 1: the parts of a range, each with a hypothesis for a jump into it
    tempering: float  # the power of the weights in the cost of a merger
    used: np.ndarray  # one number: those that are in use
    centre: Array
    weights: Array  # (hypothesis,)
    offsets: Array  # (hypothesis, coordinate)
    covariances: Array  # (hypothesis, coordinate, coordinate)
    spike_chances: Array  # (measurement,): that the latest reading was a spike
    runs: np.ndarray  # (measurement,): of its readings that lie beyond any spike
    # Room to work.
    mean: Array  # of the offsets
    covariance: Array  # of the whole mixture
    products: Array  # (2, hypothesis × coordinate, coordinate)
    residuals: Array  # (hypothesis, measurement)
    slopes: Array  # (hypothesis, or 1 if they share them, measurement, coordinate)
    table: Array  # (hypothesis, 3 + measurement)
    vectors: Array  # (2, coordinate)


class LinearStep(NamedTuple):
    """One step of a linear plant: of its whole state, and in the coordinates of a `basis`."""

    dt: float
    whole_transition: Array
    whole_outputs: Array
    basis: Array  # (coordinate, state)
    transition: Array
    process_noise: Array
    on_rises: Array  # (unknown, coordinate)


class GridRoom(NamedTuple):
    """What a mixture needs to step a plant on a grid."""

    held: bool
    walks: Array  # of the unknowns
    low: Array  # their limits
    high: Array
    sensors: Array
    readout: Array
    reach: Array
    substeps: np.ndarray  # one number: those that the next step should try
    restarts: Array  # (state, entry): where a track that is lost may be found again
    restart_covariance: Array
    turn: np.ndarray  # one number: the restart that was tried last
    # Room to work.
    lenders: np.ndarray  # (hypothesis,): the one whose derivatives it takes
    before: Array  # (hypothesis, state)
    after: Array
    transitions: Array  # (hypothesis, state, state)
    process_noises: Array
    root: Array  # (state, noise)
    no_noise: Array
    on_rises: Array  # (unknown, state)
    slopes: Array  # (output, state)
    scratch: Array  # (4 + output, state)
