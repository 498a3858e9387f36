"""A few solutions of a plant, from whose sums `Adaptive` draws fresh training windows."""

import zlib

import numpy as np

from ...numerics import chebyshev_interpolation, frequency_response, march, uniform
from ...plants.one_field import OneFieldPlant
from ..problem import Problem
from .fresh_windows import CORNERED, FREE_MODES, TONES
from .fresh_windows import draw_records as draw_records  # released under this path

NODES = 41
FASTEST = 30.0  # rad a window


def _own_rng(plant: OneFieldPlant) -> np.random.Generator:
    """The same, in whatever order the plants come."""
    return np.random.default_rng(zlib.crc32(plant.encoding().tobytes()))


def _to_points(problem: Problem) -> np.ndarray:
    return chebyshev_interpolation(NODES, uniform(problem.points)).T


def _is_resolved(nodal: np.ndarray) -> np.ndarray:
    """A mode whose Chebyshev series has not died out belongs to the discretisation, not to the plant."""
    mirrored = np.real(np.hstack([nodal, nodal[:, -2:0:-1]]))
    series = np.abs(np.fft.rfft(mirrored)) / NODES
    return series[:, -4:].max(axis=1) <= 1e-4


def exponential_solutions(plant: OneFieldPlant, problem: Problem) -> np.ndarray:
    """Complex rows (s, Y, U, profile): solutions that go like exp(s t). First tones, then the slowest free modes."""
    model = plant.unit_collocation(NODES)
    fastest = min(FASTEST, 0.3 * (problem.samples - 1)) / problem.horizon
    stratified = (np.arange(TONES) + _own_rng(plant).random(TONES)) / TONES
    frequencies = fastest * stratified**3

    eigenvalues, eigenvectors = np.linalg.eig(model.generator[np.ix_(model.free, model.free)])
    slowest = np.argsort(-np.real(eigenvalues))[:FREE_MODES]
    free_modes = np.zeros((FREE_MODES, NODES), complex)
    free_modes[:, model.free] = eigenvectors[:, slowest].T

    nodal = np.vstack([frequency_response(model, frequencies), free_modes])
    nodal /= np.abs(nodal).max(axis=1, keepdims=True)
    rates = np.append(1j * frequencies, eigenvalues[slowest])
    unresolved = ~_is_resolved(nodal)
    nodal[unresolved] = rates[unresolved] = 0
    return np.column_stack([rates, nodal @ model.output, nodal[:, model.driven[0]], nodal @ _to_points(problem)])


def _ramps_and_steps(rng: np.random.Generator, steps: np.ndarray) -> np.ndarray:
    knots = np.unique(np.append(0, rng.choice(steps, rng.integers(3, 20))))
    values = rng.normal(size=len(knots))
    values[0] = 0  # the plant starts at rest
    if rng.random() < 0.35:  # hold each value until just before the next
        knots = np.append(knots, knots[1:] - rng.integers(1, 8) + 0.5)
        values = np.append(values, values[:-1])
    order = np.argsort(knots)
    return np.interp(steps, knots[order], values[order])


def cornered_solutions(plant: OneFieldPlant, problem: Problem, horizons: int) -> np.ndarray:
    """Rows (solution, horizon + 1, Y and U and state) under inputs made of ramps and steps.

    They are zero for a transport, which would carry a corner on, past what the nodes resolve.
    """
    model = plant.unit_collocation(NODES)
    rng = _own_rng(plant)
    lag = problem.samples - 1
    steps = np.arange((horizons + 2) * lag + 1)
    inputs = np.zeros((len(steps), CORNERED, 1))
    if not plant.has_delay:
        for solution in range(CORNERED):
            inputs[:, solution, 0] = _ramps_and_steps(rng, steps)

    free = model.free
    driven = model.driven[:1]
    generator = model.generator[np.ix_(free, free)]
    drive = model.generator[np.ix_(free, driven)]
    nodal = np.zeros((len(steps), CORNERED, NODES))
    nodal[..., free] = march(generator, drive, nodal[0][:, free], inputs, problem.horizon / lag, "linear")
    nodal[..., driven] = inputs

    window_starts = lag * np.arange(1, horizons + 2)
    windows = window_starts[:, None] + np.arange(problem.samples)
    Y, U = (signal[windows].swapaxes(1, 2) for signal in (nodal @ model.output, inputs[..., 0]))
    states = nodal[window_starts] @ _to_points(problem)
    sizes = np.abs(nodal[lag : 3 * lag]).max(axis=(0, 2))[:, None] + 1e-3
    return (np.concatenate([Y, U, states], axis=-1) / sizes).swapaxes(0, 1)
