"""A record with an unknown source added. An unstable plant is kept bounded by feedback, as it would be in use."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...data_gen import DataSettings
from ...estimators.optimal import SampledModel, least_gain, modes_beyond
from ...numerics import propagate, uniform
from ...plants.one_field import OneFieldPlant
from .rollouts import Record

MARGIN = 0.1  # the feedback makes every mode fall by about this much a horizon, at least


def disturbed(
    record: Record, plant: OneFieldPlant, data: DataSettings, disturbance: float, rng: np.random.Generator
) -> Record:
    """The noisy condition of `record`, with the plant's answer to the source and to the feedback on top."""
    lag = data.samples - 1
    model = SampledModel(plant, data.horizon / lag, inputs=data.between)
    transition = model.usual.transition
    (before, after) = model.usual.drive[:, [0, 2]].T
    # With p = z - after U, a step is p' = transition p + drive U. Control is the dual of estimation.
    drive = transition @ after + before
    faster = np.exp(MARGIN / lag) * transition.T
    growing = modes_beyond(faster, 1.0)
    gain = np.zeros(model.size)
    if len(growing.transition):
        gain = transition.T @ least_gain(growing, drive[None])[:, 0]
    variances, shapes = np.linalg.eigh(model.usual.spread)
    process_noise = (
        disturbance * rng.normal(size=(len(record.U) * lag, model.size)) * np.sqrt(variances.clip(0)) @ shapes.T
    )
    moved = np.vstack([0 * gain, propagate(transition - np.outer(drive, gain), 0 * gain, process_noise)])
    U = -moved @ gain
    joined = np.column_stack([moved + np.outer(U, after), U, 0 * U])
    Y, U = (sliding_window_view(signal, data.samples)[::lag] for signal in (joined @ model.outputs[0], U))
    state = joined[lag::lag] @ model.space.rows("value", uniform(data.points)).T
    return replace(
        record, Y=record.Y[1:] + Y, U=record.U + U, state=record.state + state, deviation=record.deviation[1:]
    )
