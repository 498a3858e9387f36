"""Linear systems in time: exact steps for polynomial inputs, and the response to a tone."""

from functools import cache, lru_cache

import numpy as np
from scipy.linalg import expm
from scipy.sparse import csr_array
from scipy.special import factorial

from ..common import Array
from .collocation import Collocation
from .interpolation import STENCIL, gauss_rule, interpolation_matrix

BLOCK_STEPS = 4096
SIDE_BY_SIDE_STEPS = 200
STIFF = 1e5  # the fastest rate times the step, past which SciPy's exponential costs slow modes over five digits


def exponential_minus_one(matrix: Array) -> Array:
    """exp(matrix) - I, by scaling and squaring.

    Squaring exp(matrix / 2ⁿ) itself would keep a slow mode as 1 - tiny, and so lose a digit of it for every tenfold
    of stiffness.
    """
    doublings = max(0, int(np.ceil(np.log2(16 * np.abs(matrix).sum(axis=1).max() + 1e-300))))
    short = matrix / 2.0**doublings
    change = np.zeros(matrix.shape)
    for power in range(10, 0, -1):
        change = (short + short @ change) / power
    for _ in range(doublings):
        change = 2 * change + change @ change
    return change


def discretise(generator: Array, drive: Array, dt: float, order: int, leak: Array | None = None) -> tuple[Array, Array]:
    """One exact step of z' = generator z + drive s, for inputs s that are polynomials of degree below `order`.

    Returns the transition matrix, and the weights (state, Gauss node, input) of the inputs at the step's Gauss nodes.
    `leak` is the sum of the generator's columns, if that is known without the rounding of a sum. The transition is
    then made to agree with it, so that a uniform state at rest stays at rest, however large its level.
    """
    if leak is not None:
        leak_size = dt * np.abs(leak).max() + 1e-300
        transition, weights = discretise(generator, np.column_stack([drive, leak / leak_size]), dt, order)
        defect = 1 + leak_size * weights[..., -1].sum(axis=1) - transition.sum(axis=1)
        return transition + defect[:, None] / len(leak), weights[..., :-1]
    size, inputs = drive.shape
    if inputs > size:  # or the cost would grow as the cube of their number
        transition, weights = discretise(generator, np.eye(size) / dt, dt, order)
        return transition, weights @ (dt * drive)
    # Extra states generate the powers of time, so one exponential yields every moment.
    augmented = np.eye(size + order * inputs, k=inputs)
    augmented[:size] = np.hstack([dt * generator, dt * drive, np.zeros((size, (order - 1) * inputs))])
    if STIFF < dt * np.abs(generator.diagonal()).max() < np.inf:
        exponential = exponential_minus_one(augmented) + np.eye(len(augmented))
    else:
        exponential = np.asarray(expm(augmented))
    moments = exponential[:size, size:].reshape(size, order, inputs)
    return exponential[:size, :size], (moments.swapaxes(1, 2) @ _to_derivatives(order)).swapaxes(1, 2)


def noise_covariance(generator: Array, source: Array, dt: float) -> Array:
    """∫ exp(A t) source exp(A t)ᵀ dt: Van Loan's integral over a step too short to overflow, then doubled up."""
    size = len(generator)
    doublings = max(0, int(np.ceil(np.log2(dt * np.abs(generator).sum(axis=1).max() + 1e-300))))
    short = dt / 2**doublings
    blocks = np.asarray(expm(np.block([[short * generator, source], [0 * source, -short * generator.T]])))
    change = exponential_minus_one(short * generator)
    identity = np.eye(size)
    covariance = short * blocks[:size, size:] @ (identity + change).T
    for _ in range(doublings):
        transition = identity + change
        covariance = covariance + transition @ covariance @ transition.T
        change = 2 * change + change @ change
    return (covariance + covariance.T) / 2


def gaussian_covariance(x: Array, correlation: float) -> Array:
    return np.exp(np.maximum(-0.5 * ((x[:, None] - x) / correlation) ** 2, -100))


@cache
def _to_derivatives(order: int) -> Array:
    """From a polynomial's values at the Gauss nodes to its derivatives at 0."""
    return np.linalg.inv(np.vander(gauss_rule(order)[0], increasing=True) / factorial(np.arange(order)))


def propagate(transition: Array, start: Array, forcing: Array) -> Array:
    """z[1:] of z[i + 1] = transition @ z[i] + forcing[i], with the state along the last axis.

    A long record is cut into runs that advance side by side, so that n steps take about 3 √n matrix products.
    """
    steps = len(forcing)
    size = len(transition)
    length = int(np.sqrt(steps / 2))
    transposed = np.ascontiguousarray(transition.T)
    across = np.linalg.matrix_power(transposed, length) if steps >= SIDE_BY_SIDE_STEPS else None
    if across is None or not np.abs(across).max() < 1e4:  # such growth would cancel digits between the runs
        states = forcing.copy()
        for after in states:
            after += start.dot(transposed)
            start = after
        return states
    runs = -(-steps // length)
    padded = np.concatenate([forcing, np.zeros((runs * length - steps, *forcing.shape[1:]))])
    states = np.ascontiguousarray(padded.reshape(runs, length, -1, size).swapaxes(0, 1)).reshape(length, -1, size)
    ends = states[0]
    for step in states[1:]:
        ends = ends.dot(transposed) + step
    starts = [start.reshape(-1, size)]
    for end in ends.reshape(runs, -1, size)[:-1]:
        starts.append(starts[-1].dot(across) + end)
    before = np.concatenate(starts)
    for step in states:
        step += before.dot(transposed)
        before = step
    return states.reshape(length, runs, -1).swapaxes(0, 1).reshape(padded.shape)[:steps]


def powers_applied(transition: Array, columns: Array, count: int) -> Array:
    """`transition`^j @ `columns` for j = 0, 1, ..., count - 1, along a new first axis."""
    rows = columns.T
    power = transition.T
    while len(rows) < count * columns.shape[1]:
        power = np.where(np.abs(power) < 1e-50, 0, power)  # or subnormal numbers follow, which are slow
        rows = np.vstack([rows, rows[: count * columns.shape[1] - len(rows)] @ power])
        power = power @ power
    return rows.reshape(count, -1, len(transition)).swapaxes(1, 2)


@lru_cache(maxsize=2)
def _to_gauss_nodes(total: int, first: int, last: int, order: int) -> csr_array:
    return interpolation_matrix(total, (np.arange(first, last)[:, None] + gauss_rule(order)[0]).ravel() / (total - 1))


def integrate(model: Collocation, starts: Array, inputs: Array, dt: float, injection: Array | None = None) -> Array:
    """Nodal values (time, batch, node) from `starts` (batch, node) and `inputs` (time, batch, signal).

    The signals are the driven boundary values, then one for each column of `injection`.
    """
    free = model.free
    drive = model.generator[:, model.driven]
    drive = drive if injection is None else np.hstack([drive, injection])
    values = np.empty((*inputs.shape[:2], len(model.x)))
    values[..., free] = march(model.generator[np.ix_(free, free)], drive[free], starts[:, free], inputs, dt)
    values[..., model.driven] = inputs[..., : len(model.driven)]
    return values


def march(
    generator: Array,
    drive: Array,
    starts: Array,
    inputs: Array,
    dt: float,
    between: str = "smooth",
    leak: Array | None = None,
) -> Array:
    """States (time, batch, state) of z' = generator z + drive s. `between` says what s does between its samples."""
    total, batch, _ = inputs.shape
    order = STENCIL - 2
    states = np.empty((total, *starts.shape))
    states[0] = starts
    with np.errstate(all="ignore"):
        if between != "smooth":
            transition, before, after = sampled_step(generator, drive, dt, between, leak)
            states[1:] = propagate(transition, starts, inputs[:-1] @ before.T + inputs[1:] @ after.T)
        else:
            transition, weights = discretise(generator, drive, dt, order, leak)
            for first in range(0, total - 1, BLOCK_STEPS):
                last = min(first + BLOCK_STEPS, total - 1)
                at_nodes = _to_gauss_nodes(total, first, last, order) @ inputs.reshape(total, -1)
                forcing = np.tensordot(at_nodes.reshape(last - first, order, batch, -1), weights, ([1, 3], [1, 2]))
                states[first + 1 : last + 1] = propagate(transition, states[first], forcing)
    if not np.isfinite(states).all():
        raise ValueError(
            "The state overflowed float64: the plant is unstable. Simulate a shorter time, or add feedback."
        )
    return states


def sampled_step(
    generator: Array, drive: Array, dt: float, between: str, leak: Array | None = None
) -> tuple[Array, Array, Array]:
    """One exact step for "linear" or "held" inputs: the transition, and the weights of the samples at its two ends."""
    size = np.abs(dt * drive).max(axis=0) + 1e-300  # inputs in large units must not cost the exponential its digits
    transition, weights = discretise(generator, drive / size, dt, 2, leak)
    after = size * (weights.swapaxes(1, 2) @ (np.ones(2) if between == "held" else gauss_rule(2)[0]))
    return transition, size * weights.sum(axis=1) - after, after


def frequency_response(model: Collocation, frequencies: Array) -> np.ndarray:
    """Complex nodal profiles (frequency, node) of the solutions with U = exp(iωt).

    They stay bounded even for an unstable plant: they are where any stabilising feedback with a periodic excitation
    settles.
    """
    free = model.free
    driven = model.driven[0]
    shifted = np.tile(-model.generator[np.ix_(free, free)].astype(complex), (len(frequencies), 1, 1))
    shifted.reshape(len(frequencies), -1)[:, :: len(free) + 1] += 1j * frequencies[:, None]
    profiles = np.zeros((len(frequencies), len(model.x)), dtype=complex)
    profiles[:, free] = np.linalg.solve(shifted, model.generator[free, driven][None, :, None])[..., 0]
    profiles[:, driven] = 1
    return profiles
