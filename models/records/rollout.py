"""A network along whole records, each window from its own estimate a horizon before."""

from collections.abc import Callable

import numpy as np

from ...common import Array
from ...plants.parts.faults import without_repeats
from .channels import GIVEN_START, LOG_STD_RANGE, NO_START, START_LIMIT, Channels, Scaling, own_start

Network = Callable[[Array], Array]
CHUNK_WINDOWS = 4096


def estimate_records(
    channels: Channels,
    network: Network,
    outputs: Scaling,
    drive_scaling: Scaling,
    start: Array | None,
    Y: Array,
    drives: Array,
    parameters: Array,
) -> tuple[Array, Array]:
    """Records (record, sample, signal) → their outputs and standard deviations. `start` is (record, state).

    Up to the first horizon the windows grow from the start. After it, each begins at the estimate a horizon before.
    """
    (count, total) = Y.shape[:2]
    lag = channels.samples - 1
    widths = channels.spike_widths(outputs)
    readings = outputs.part(slice(channels.carried, None)).to_unit(without_repeats(channels.conditions, Y))
    drives = drive_scaling.to_unit(drives)
    found = np.empty((count, total, 2 * channels.outputs + channels.memory), np.float32)

    def estimate(rows: np.ndarray, handed: Array, kinds: Array, windows: Array) -> None:
        inputs = np.empty((count, len(rows), channels.size))
        window_from = channels.size - windows.shape[-1]
        kind_from = channels.handed
        shown_from = channels.handed + len(NO_START)
        inputs[..., :kind_from] = handed
        inputs[..., kind_from:shown_from] = kinds
        inputs[..., shown_from:window_from] = parameters[:, None]
        inputs[..., window_from:] = windows
        found[:, rows] = network(inputs.reshape(-1, channels.size)).reshape(count, len(rows), -1)

    rows = np.arange(min(lag + 1, total))
    (handed, kind) = first_inputs(channels, outputs, start)
    estimate(rows, handed[..., None, :], kind, channels.windows(readings, drives, rows[None], widths))
    chunk = lag * max(1, CHUNK_WINDOWS // (lag * count))
    for first in range(lag + 1, total, chunk):
        rows = np.arange(first, min(first + chunk, total))
        windows = channels.windows(readings, drives, rows[None], widths)
        kinds = own_start(rows - lag, lag)
        for offset in range(0, len(rows), lag):  # the windows within a horizon do not depend on each other
            part = slice(offset, offset + lag)
            estimate(rows[part], channels.handed_on(found[:, rows[part] - lag]), kinds[part], windows[:, part])
    return in_units(channels, outputs, found)


def first_inputs(channels: Channels, outputs: Scaling, start: Array | None) -> tuple[Array, Array]:
    """What the first windows are handed, and its kind. NaN in a `start` stands for the mean of the training states."""
    if start is None:
        return np.zeros(channels.handed), np.array(NO_START)
    handed = np.zeros((*start.shape[:-1], channels.handed))
    scaled = np.nan_to_num(outputs.part(slice(channels.states)).to_unit(start))
    handed[..., : channels.states] = scaled.clip(-START_LIMIT, START_LIMIT)
    return handed, np.array(GIVEN_START)


def in_units(channels: Channels, outputs: Scaling, found: Array) -> tuple[Array, Array]:
    values = outputs.centre + outputs.scale * found[..., : channels.outputs]
    values[..., : channels.states] = values[..., : channels.states].clip(*channels.bounds)
    log_std = found[..., channels.outputs : 2 * channels.outputs]
    return values, outputs.scale * np.exp(log_std.clip(*LOG_STD_RANGE))
