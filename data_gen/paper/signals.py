"""Random inputs, and the plant's trajectories under them, on the unit domain."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import erfc

from ...common import Array
from ...numerics import Collocation, chebyshev_interpolation, frequency_response, integrate, uniform

NODES = 57
TONES = 10


class Records(NamedTuple):
    state: Array  # (record, time, point)
    Y: Array  # (record, time)
    U: Array


def top_frequency(horizon: float) -> float:
    """25 rad per unit time, or about one period a window if that is faster, as far as the nodes resolve it."""
    return float(np.clip(6 / horizon, 25, 60))


def periodic_motion(model: Collocation, rng: Generator, records: int, t: Array, horizon: float) -> Array:
    """Nodal values (time, record, node) under sums of sinusoids: bounded, even for an unstable plant."""
    frequencies = top_frequency(horizon) * rng.random(TONES) ** 1.5
    profiles = frequency_response(model, frequencies)
    profiles /= np.abs(profiles).max(axis=1, keepdims=True)  # so that a resonance does not drown the other tones
    sounding = rng.random((records, TONES)) < rng.uniform(0.2, 0.8, (records, 1))
    sounding[np.arange(records), rng.integers(TONES, size=records)] = True
    amplitudes = sounding * rng.uniform(0.2, 1, sounding.shape) * np.exp(2j * np.pi * rng.random(sounding.shape))
    phasors = (np.exp(1j * np.outer(t, frequencies))[:, None] * amplitudes).reshape(-1, TONES)
    return (phasors.view(float) @ profiles.conj().T.copy().view(float).T).reshape(len(t), records, -1)


def open_loop_motion(model: Collocation, rng: Generator, records: int, t: Array, horizon: float) -> Array:
    """Nodal values (time, record, node) under smooth steps and a chirp. An unstable plant runs away."""
    top, kept = top_frequency(horizon), len(t)
    # The plant starts at rest some time before, so that the record does not open with the first step's onset.
    t = t[1] * np.arange(kept + min(kept, int(14 / top / t[1])))
    inputs = np.zeros((len(t), records, len(model.driven)))
    for record in range(records):
        rise = rng.uniform(2, 4) / top
        # The first step begins well after time 0, so that the input agrees with the state at rest.
        steps = erfc(-(t[:, None] - np.append(4 * rise, np.maximum(4 * rise, t[-1] * rng.random(4)))) / rise) / 2
        first, last = top * rng.random(2)
        chirp = np.sin(first * t + (last - first) * t**2 / (2 * t[-1]) + rng.uniform(0, 2 * np.pi))
        inputs[:, record, 0] = steps @ rng.normal(size=5) + rng.choice([0, 1]) * steps[:, 0] * chirp
    return integrate(model, np.zeros((records, len(model.x))), inputs, t[1])[-kept:]


@lru_cache(maxsize=4)
def _to_uniform(nodes: int, points: int) -> Array:
    return chebyshev_interpolation(nodes, uniform(points)).T


def observe(model: Collocation, nodal: Array, points: int) -> Records:
    """Read the state on a uniform grid, Y and U from nodal values (time, record, node)."""
    flat = nodal.reshape(-1, nodal.shape[-1])
    state = (flat @ _to_uniform(len(model.x), points)).reshape(*nodal.shape[:2], points)
    return Records(state.swapaxes(0, 1), (nodal @ model.output).T, nodal[..., model.driven[0]].T)
