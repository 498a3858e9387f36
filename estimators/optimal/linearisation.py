"""A linear plant, as far as a prior needs it: a first guess at its state, and how far that may be off."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from ...common import Array
from ...plants import Plant
from ..levels import AllLevels
from ..priors import Starts, smooth_errors
from ..tracks import Samples
from ..unknowns import first_guesses
from .filter import Filter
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
    nodes = model.nodes
    step = model.usual
    leaving = np.eye(nodes) - step.transition[:nodes, :nodes]
    forcing = np.hstack([step.transition[:nodes, model.unknowns], np.add(*np.hsplit(step.drive[:nodes], 2))])
    solved = np.linalg.lstsq(leaving, np.column_stack([forcing, leaving.sum(axis=1)]), rcond=NEUTRAL / 10)[0]
    return solved[:, :-1], 1 - solved[:, -1]


def at_rest(model: SampledModel, record: Record) -> Array:
    """Under the first inputs. A body whose level nothing fixes takes that of its first readings."""
    plant = model.plant
    guesses = first_guesses(model.plant)
    on_signals, on_level = rest_matrices(model)
    read = plant.through_readings(model.space.x, record.Y[:1], record.W[0, : len(plant.inputs)])
    level = 0.0 if read is None else read.mean()
    return model.first_state(on_signals @ np.append(guesses, record.W[0]) + on_level * level)


def reaches(model: SampledModel) -> Array:
    """How far a start's error of unit size moves each measurement; infinite for one that it does not move."""
    rows = model.outputs[:, : model.size]
    found = np.sqrt(np.maximum(np.einsum("ij,jk,ik->i", rows, start_errors(model), rows), 0))
    return np.where(found > 1e-6 * np.abs(rows[:, : model.nodes]).max(axis=1), found, np.inf)


def record_std(model: SampledModel, state: Array, record: Record, used: list[int]) -> float:
    """The size of the error in `state`, from how far the ends and the measurements go on to vary."""
    space = model.space
    early = record.part(0, EARLY_ROWS)
    sizes = [0.0, *(early.W @ model.value_rows(np.array(space.fixed))[:, model.size :].T).std(axis=0)]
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
    return state, record_std(model, state, record, used) ** 2 * start_errors(model)


def first_deviations(kalman: Filter) -> Array:
    """Of the first readings from a start that is right, over their noise. No reading has yet shown the bias."""
    of_bias = np.linalg.norm(kalman.on_state[:, kalman.model.unknowns.stop :], axis=1)
    return np.hypot(kalman.steady.deviations, of_bias)


class LinearForm:
    """The `Linearisation` of a linear plant. `settled_filter` is called only if a start must be judged."""

    def __init__(self, model: SampledModel, points: int, settled_filter: Callable[[], Filter]) -> None:
        self.plant: Plant = model.plant
        self.first_unknown = model.nodes
        self._model = model
        self._settled_filter = settled_filter
        self.from_start = model.space.from_profile(points)

    @cached_property
    def _reaches(self) -> Array:
        return reaches(self._model)

    def _first_sample(self, samples: Samples) -> Record:
        return self._model.record(samples.part(0, 1))

    def first_guess(self, starts: Starts, samples: Samples) -> Array:
        if (start := starts[0]) is not None:
            return self._model.first_state(self.from_start @ start)
        return self.own_start(samples.Y, self._first_sample(samples).W[0])

    def own_start(self, readings: Array, drives: Array) -> Array:
        """The plant's `start`, or else its state at rest; from a record's readings and its first drives."""
        space = self._model.space
        nodes = self.plant.stated_start(space.x, readings, drives[: len(self.plant.inputs)], space)
        if nodes is None:
            return at_rest(self._model, Record(readings[:1], drives[None], np.zeros(0)))
        return self._model.first_state(nodes)

    def from_examples(self, points: int) -> Array:
        unknowns = len(self.plant.unknown)
        return np.asarray(block_diag(self.from_start, np.eye(unknowns + self._model.bias.count, unknowns)))

    def unit_covariance(self, group: int, at_ends: Array | None = None) -> Array:
        return start_errors(self._model, at_ends)

    def first_stds(self, state: Array, samples: Samples, noise: Array) -> Array:
        model = self._model
        record = self._first_sample(samples)
        residuals = np.nan_to_num(record.Y[0] - model.outputs @ np.append(state, record.W[0]))
        largest = (np.hypot(residuals, BROAD * noise) / self._reaches).max(initial=0)
        return np.array([largest or np.ptp(state[: model.nodes])])

    def record_stds(self, state: Array, samples: Samples) -> Array:
        record = self._model.record(samples.part(0, EARLY_ROWS))
        return np.array([record_std(self._model, state, record, list(range(samples.Y.shape[1])))])

    def first_innovations(self, state: Array, samples: Samples, levels: AllLevels, is_guessed: np.ndarray) -> Array:
        if np.isnan(levels.walks).any():  # there is no filter until they are chosen
            return np.zeros(0)
        kalman = self._settled_filter()
        record = self._first_sample(samples)
        measured, is_present = kalman.measured(record.Y[0], record.W[0])
        is_present &= ~kalman.on_state[:, self._model.unknowns].any(axis=1)
        return is_present * (measured - kalman.on_state @ state) / first_deviations(kalman)
