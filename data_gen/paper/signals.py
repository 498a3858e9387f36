"""Random inputs, and the plant's trajectories under them, on the unit domain."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import erfc

from ...common import Array
from .dynamics import NODES as NODES  # released under this path
from .dynamics import Dynamics, response, to_points, tone_profiles

TONES = 10


class Records(NamedTuple):
    state: Array  # (record, time, point)
    Y: Array  # (record, time)
    U: Array


def top_frequency(horizon: float) -> float:
    """25 rad per unit time, or about one period a window if that is faster, as far as the nodes resolve it."""
    return float(np.clip(6 / horizon, 25, 60))


def periodic_motion(model: Dynamics, rng: Generator, records: int, t: Array, horizon: float) -> Array:
    """u = Re Σ a exp(iωt) profile(ω), as nodal values (time, record, node): bounded, even for an unstable plant."""
    return _tones(model, rng, records, t, top_frequency(horizon) * rng.random(TONES) ** 1.5)


def with_jumps(nodal: Array, model: Dynamics, rng: Generator, t: Array) -> Array:
    """A controller's command may jump at every sample. So half the records gain tones of any frequency."""
    records = nodal.shape[1]
    rough = _tones(model, rng, records, t, np.pi / t[1] * rng.random(TONES))
    sizes = (rng.random(records) < 0.5) * 10 ** rng.uniform(-2, 0, records)
    ratios = np.abs(nodal[..., model.driven[0]]).max(axis=0) / np.abs(rough[..., model.driven[0]]).max(axis=0)
    return nodal + (sizes * ratios)[:, None] * rough


def _tones(model: Dynamics, rng: Generator, records: int, t: Array, frequencies: Array) -> Array:
    profiles = tone_profiles(model, frequencies)
    profiles /= np.abs(profiles).max(axis=1, keepdims=True)  # so that a resonance does not drown the other tones

    is_sounding = rng.random((records, TONES)) < rng.uniform(0.2, 0.8, (records, 1))
    is_sounding[np.arange(records), rng.integers(TONES, size=records)] = True  # at least one in each record
    sizes = is_sounding * rng.uniform(0.2, 1, is_sounding.shape)
    amplitudes = sizes * np.exp(2j * np.pi * rng.random(is_sounding.shape))
    phasors = (np.exp(1j * np.outer(t, frequencies))[:, None] * amplitudes).reshape(-1, TONES)
    return _real_product(phasors, profiles).reshape(len(t), records, -1)


def _real_product(left: np.ndarray, right: np.ndarray) -> Array:
    """(left @ right).real, at half the cost."""
    return left.view(float) @ right.conj().T.copy().view(float).T


def _steps_and_chirp(rng: Generator, t: Array, top: float) -> Array:
    """Five smooth steps, and half the time a chirp, with no frequency above `top`."""
    rise = rng.uniform(2, 4) / top
    earliest = 4 * rise  # well after time 0, so that the input agrees with the state at rest
    onsets = np.append(earliest, np.maximum(earliest, t[-1] * rng.random(4)))
    steps = erfc(-(t[:, None] - onsets) / rise) / 2
    first_frequency, last_frequency = top * rng.random(2)
    sweep = (last_frequency - first_frequency) * t**2 / (2 * t[-1])
    chirp = np.sin(first_frequency * t + sweep + rng.uniform(0, 2 * np.pi))
    heights = rng.normal(size=len(onsets))
    return steps @ heights + rng.choice([0, 1]) * steps[:, 0] * chirp


def open_loop_motion(model: Dynamics, rng: Generator, records: int, t: Array, horizon: float) -> Array:
    """Nodal values (time, record, node) under smooth steps and a chirp. An unstable plant runs away."""
    top = top_frequency(horizon)
    step = t[1]
    kept = len(t)
    # The plant starts at rest some time before, so that the record does not open with the first step's onset.
    lead = min(kept, int(14 / top / step))
    times = step * np.arange(lead + kept)
    inputs = np.column_stack([_steps_and_chirp(rng, times, top) for _ in range(records)])
    at_rest = np.zeros((records, len(model.x)))
    return response(model, at_rest, inputs, step)[lead:]


def observe(model: Dynamics, nodal: Array, points: int) -> Records:
    """Read the state on a uniform grid, Y and U from nodal values (time, record, node)."""
    flat = nodal.reshape(-1, nodal.shape[-1])
    state = (flat @ to_points(model, points)).reshape(*nodal.shape[:2], points)
    return Records(state.swapaxes(0, 1), (nodal @ model.output).T, nodal[..., model.driven[0]].T)
