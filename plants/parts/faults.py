"""What a logger makes of clean readings: noise, spikes, stuck runs and gaps. Arrays are (..., sample, measurement)."""

from typing import Any

import numpy as np
from numpy.random import Generator

from ...common import Array
from .conditions import Conditions

LONGEST_RUN = 12  # of lost or stuck readings


def _draw_runs(rng: Generator, shape: tuple[int, ...], share: Any) -> np.ndarray:
    samples = np.arange(-LONGEST_RUN, shape[-2])[:, None]
    padded = (*shape[:-2], len(samples), shape[-1])
    mean_length = 1 + LONGEST_RUN / 2
    begins = rng.random(padded) < -np.log1p(-share) / mean_length
    ends = np.where(begins, samples + rng.integers(2, LONGEST_RUN + 1, padded), -LONGEST_RUN)
    in_runs = np.maximum.accumulate(ends, axis=-2) > samples
    return in_runs[..., LONGEST_RUN:, :]


def draw_gaps(rng: Generator, shape: tuple[int, ...], share: Any) -> np.ndarray:
    """Which readings are lost: about half of them singly, and half in runs."""
    each = 1 - np.sqrt(1 - np.asarray(share))
    return _draw_runs(rng, shape, each) | (rng.random(shape) < each)


def draw_readings(conditions: Conditions, rng: Generator, clean: Array, unit: Any = 1.0) -> Array:
    """With no gaps. `clean` may be in another `unit` for each measurement."""
    noise = np.array(list(conditions.noise.values()))
    if conditions.spikes:
        is_spike = rng.random(clean.shape) < conditions.spikes.share
        noise = np.hypot(noise, is_spike * np.array(list(conditions.spikes.size.values())))
    readings = clean + noise / unit * rng.normal(size=clean.shape)
    if not conditions.stuck:
        return readings
    own_rows = np.arange(clean.shape[-2])[:, None]
    last_sound_rows = np.maximum.accumulate(np.where(_draw_runs(rng, clean.shape, conditions.stuck), 0, own_rows), -2)
    return np.take_along_axis(readings, last_sound_rows, axis=-2)


def without_repeats(conditions: Conditions, readings: Array) -> Array:
    """Where sensors stick, a reading that equals the one before it says nothing, and counts as lost."""
    if not conditions.stuck:
        return readings
    repeats = np.diff(readings, axis=-2, prepend=np.nan) == 0
    return np.where(repeats, np.nan, readings)
