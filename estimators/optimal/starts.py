"""Where the filter begins when the start is not known."""

import numpy as np

from ...common import Array
from ..priors import first_guesses, smooth_errors
from .model import Record, SampledModel
from .riccati import NEUTRAL

EARLY_ROWS = 4000
BROAD = 100.0  # noise levels


def start_errors(model: SampledModel, at_ends: Array | None = None) -> Array:
    """The covariance of a start's error of unit size. `at_ends` is as for `smooth_errors`."""
    space = model.space
    return np.pad(smooth_errors(space.x, space.length, space.fixed, at_ends), (0, model.size - model.nodes))


def rest_matrices(model: SampledModel) -> tuple[Array, Array]:
    """The nodes at rest, as weights on the unknowns and w, and on a level that only a neutral mode keeps."""
    nodes, step = model.nodes, model.usual
    leaving = np.eye(nodes) - step.transition[:nodes, :nodes]
    forcing = np.hstack([step.transition[:nodes, nodes:], np.add(*np.hsplit(step.drive[:nodes], 2))])
    solved = np.linalg.lstsq(leaving, np.column_stack([forcing, leaving.sum(axis=1)]), rcond=NEUTRAL / 10)[0]
    return solved[:, :-1], 1 - solved[:, -1]


def at_rest(model: SampledModel, record: Record) -> Array:
    """Under the first inputs. A body whose level nothing fixes takes that of its first readings."""
    plant, guesses = model.plant, first_guesses(model.plant)
    on_signals, on_level = rest_matrices(model)
    read = plant.through_readings(model.space.x, record.Y[:1], record.W[0, : len(plant.inputs)])
    level = 0.0 if read is None else read.mean()
    return np.append(on_signals @ np.append(guesses, record.W[0]) + on_level * level, guesses)


def reaches(model: SampledModel) -> Array:
    """How far a start's error of unit size moves each measurement; infinite for one that it does not move."""
    rows = model.outputs[:, : model.size]
    found = np.sqrt(np.maximum(np.einsum("ij,jk,ik->i", rows, start_errors(model), rows), 0))
    return np.where(found > 1e-6 * np.abs(rows[:, : model.nodes]).max(axis=1), found, np.inf)


def first_doubt(model: SampledModel, state: Array, record: Record, noise: Array) -> float:
    """The size of the error in `state`, as far as the first sample tells: a stream has no more."""
    misses = np.nan_to_num(record.Y[0] - model.outputs @ np.append(state, record.W[0]))
    return float((np.hypot(misses, BROAD * noise) / reaches(model)).max(initial=0) or np.ptp(state[: model.nodes]))


def record_doubt(model: SampledModel, state: Array, record: Record, used: list[int]) -> float:
    """The same, from how far the ends and the measurements go on to vary."""
    space, early = model.space, record.part(0, EARLY_ROWS)
    sizes = [0.0, *(early.W @ space.rows("value", np.array(space.fixed))[:, model.size :].T).std(axis=0)]
    for row, readings, reach in zip(model.outputs[used], early.Y.T[used], reaches(model)[used], strict=True):
        if (known := readings[~np.isnan(readings)]).size:
            sizes.append(np.hypot(known[0] - row @ np.append(state, record.W[0]), known.std()) / reach)
    return float(max(sizes))


def first_guess(
    model: SampledModel, record: Record, used: list[int], level: float | None = None
) -> tuple[Array, Array]:
    """The state at rest under the first inputs, or else a flat `level`; and a broad covariance for it."""
    state = at_rest(model, record)
    if level is not None:
        state[: model.nodes] = level
    return state, record_doubt(model, state, record, used) ** 2 * start_errors(model)
