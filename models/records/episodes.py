"""Stretches of stored records as a network trains on them, with new readings and a new start at every visit."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...common import Array
from ...numerics import gaussian_covariance, uniform
from ...plants.parts.faults import draw_gaps, draw_readings, without_repeats
from .channels import GIVEN_START, NO_START, START_LIMIT, Channels, Scaling, own_start

GIVEN_SHARE = 0.25  # of the episodes, which begin from a start that is given and more or less wrong
FLAT_SHARE = 0.1  # of those starts
COMPLETE_SHARE, MOST_MISSING = 0.5, 0.35  # the others lose up to this share of their readings, or twice the usual
DEAD_SHARE = 0.01  # of the sensors, which never read
FORECAST_SHARE = 1 / 16  # of the episodes of a model with a memory, whose readings stop for good


class Episodes(NamedTuple):
    handed: Array  # (episode, handed), to the first window
    rest: Array  # (episode, window, the other inputs)
    truth: Array  # (episode, window, output)
    forecasts: int  # so many of the first episodes are forecasts


class EpisodeMaker:
    def __init__(self, channels: Channels, outputs: Scaling) -> None:
        self._channels = channels
        self._outputs = outputs
        variances, shapes = np.linalg.eigh(gaussian_covariance(uniform(channels.points), 0.2))
        self._smooth_errors = np.sqrt(np.maximum(variances, 0))[:, None] * shapes.T

    def draw(
        self, labels: Array, drives: Array, parameters: Array, unroll: int, rng: Generator, noise: Array | None = None
    ) -> Episodes:
        """Each scaled record is entered at a random sample, with a first window of a random length.

        `labels` may have further columns after the outputs. `noise` is as for `readings`.
        """
        channels = self._channels
        (count, samples) = labels.shape[:2]
        lag = channels.samples - 1
        records = np.arange(count)[:, None]
        unroll = min(unroll, (samples - 1) // lag)
        # Half are entered at their first sample, which is how a record starts when nothing came before it.
        first = rng.integers(samples - unroll * lag, size=(count, 1)) * (rng.random((count, 1)) < 0.5)
        rows = first + np.arange(unroll * lag + 1)
        ends = rng.integers(lag + 1, size=(count, 1)) + lag * np.arange(unroll)

        readings = self._with_gaps(labels[..., channels.carried : channels.outputs][records, rows], rng, noise)
        forecasts = int(FORECAST_SHARE * count) if channels.memory else 0
        for episode in range(forecasts):
            readings[episode, rng.integers(rows.shape[1] * 2 // 3) :] = np.nan
        windows = channels.windows(readings, drives[records, rows], ends, channels.spike_widths(self._outputs))

        handed, first_kinds = self.starts(labels[records[:, 0], first[:, 0]], rng)
        kinds = np.concatenate([first_kinds[:, None], own_start(ends[:, :-1], lag)], axis=1)
        shown = np.broadcast_to(parameters[:, None], (count, unroll, parameters.shape[1]))
        rest = np.concatenate([kinds, shown, windows], axis=-1, dtype=np.float32)
        return Episodes(handed, rest, labels[records, first + ends], forecasts)

    def readings(self, clean: Array, rng: Generator, noise: Array | None) -> Array:
        """Under the plant's conditions. Recordings have faults of their own, and get only their `noise`, by episode."""
        if noise is not None:
            return clean + noise[:, None] * rng.normal(size=clean.shape)
        conditions = self._channels.conditions
        readings = draw_readings(conditions, rng, clean, self._outputs.scale[self._channels.carried :])
        return without_repeats(conditions, readings)

    def _with_gaps(self, clean: Array, rng: Generator, noise: Array | None) -> Array:
        conditions = self._channels.conditions
        each_episode = (len(clean), 1, 1)
        share = rng.uniform(0, min(max(MOST_MISSING, 2 * conditions.missing), 0.95), each_episode)
        is_lost = draw_gaps(rng, clean.shape, share * (rng.random(each_episode) > COMPLETE_SHARE))
        is_lost |= rng.random((len(clean), 1, clean.shape[-1])) < DEAD_SHARE
        return np.where(is_lost, np.nan, self.readings(clean, rng, noise)).astype(np.float32)

    def starts(self, truth: Array, rng: Generator) -> tuple[Array, Array]:
        """What the first windows are handed, and its kinds."""
        channels = self._channels
        count = len(truth)
        handed = np.zeros((count, channels.handed), np.float32)
        for group in channels.groups:
            errors = rng.normal(size=(count, group.stop - group.start))
            errors = errors @ self._smooth_errors if errors.shape[1] > 1 else errors
            handed[:, group] = truth[:, group] + 10 ** rng.uniform(-2.5, 0, (count, 1)) * errors
            is_flat = rng.random(count) < FLAT_SHARE
            own = self._outputs.part(group)
            levels = own.centre.mean() + 1.5 * own.scale * rng.normal(size=(int(is_flat.sum()), 1))
            handed[is_flat, group] = own.to_unit(levels)
        is_given = rng.random((count, 1)) < GIVEN_SHARE
        return np.nan_to_num(handed).clip(-START_LIMIT, START_LIMIT) * is_given, np.where(
            is_given, GIVEN_START, NO_START
        )
