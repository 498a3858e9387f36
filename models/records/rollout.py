"""A network along whole records, each window from its own estimate a horizon before."""

from collections.abc import Callable

import numpy as np

from ...common import Array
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
    """Records (record, sample, signal) → their outputs and standard deviations. `start` is (record, point).

    Up to the first horizon the windows grow from the start. After it, each begins at the estimate a horizon before.
    """
    (count, total), lag, carried = Y.shape[:2], channels.samples - 1, channels.carried
    readings, drives = outputs.part(slice(carried, None)).to_unit(Y), drive_scaling.to_unit(drives)
    found, first_start = np.empty((count, total, 2 * channels.outputs), np.float32), np.zeros((count, 1, carried))
    if start is not None:
        first_start[:, 0, : channels.points] = outputs.part(slice(channels.points)).to_unit(start)
    first, chunk = 0, lag * max(1, CHUNK_WINDOWS // (lag * count))
    while first < total:
        rows = np.arange(first, min(first + chunk if first else lag + 1, total))
        windows = channels.windows(readings, drives, rows[None])
        for part in np.split(np.arange(len(rows)), range(lag, len(rows), lag) if first else []):
            starts = found[:, rows[part] - lag, :carried] if first else first_start
            kinds = own_start(rows[part] - lag, lag) if first else np.array(NO_START if start is None else GIVEN_START)
            parts = starts.clip(-START_LIMIT, START_LIMIT), kinds, parameters[:, None], windows[:, part]
            inputs = np.concatenate([np.broadcast_to(a, (count, len(part), a.shape[-1])) for a in parts], axis=-1)
            found[:, rows[part]] = network(inputs.reshape(-1, channels.size)).reshape(count, len(part), -1)
        first += len(rows)
    return in_units(channels, outputs, found)


def in_units(channels: Channels, outputs: Scaling, found: Array) -> tuple[Array, Array]:
    values = outputs.centre + outputs.scale * found[..., : channels.outputs]
    if channels.plant.has_bounds:
        values[..., : channels.points] = values[..., : channels.points].clip(*channels.plant.bounds)
    return values, outputs.scale * np.exp(found[..., channels.outputs :].clip(*LOG_STD_RANGE))
