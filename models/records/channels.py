"""A plant's named signals as one vector for a network, and its outputs back in the user's units.

The vector holds what the window before handed on: the start, its unknowns and the memory. Then come three numbers on
what kind of start that is, the shown parameters, and the window. In the window, each sample gives its readings, whether
each was lost, its drives, and whether it came before the record began. Where readings spike, it also gives their
running medians, and how far each reading is from that.

The outputs are the state, the unknowns and the measurements without their noise; then the logarithms of their standard
deviations; then the memory, before its tanh.
"""

from typing import Any, NamedTuple

import numpy as np

from ...common import Array, checks
from ...numerics import uniform
from ...numerics.expressions import Expression, largest_parts
from ...plants import Plant
from ...plants.parts.arguments import INPUT
from ...plants.parts.conditions import MAX_WINDOW_STEPS

MOST_FORMULAS = 8
MOST_MEMORY = 1024
SPIKE_WIDTH = 4.0  # noise levels, at which a reading's distance from its median begins to saturate
MATURE = 3  # the horizons after which the model's own estimate has stopped improving
START_LIMIT = 8.0  # a start is clipped to this many of the training states' standard deviations, so no error can grow
LOG_STD_RANGE = (-12.0, 2.0)
NO_START = (1.0, 0.0, 0.0)
GIVEN_START = (0.0, 1.0, 0.0)


def own_start(age: np.ndarray | int, lag: int) -> Array:
    """The kind of a start that the model made itself, `age` samples into the record."""
    youth = 1 - np.minimum(np.asarray(age) / (MATURE * lag), 1) ** 0.5
    return np.stack([0 * youth, 0 * youth, youth], axis=-1)


def signal_formulas(plant: Plant) -> list[Expression]:
    """The largest parts of the plant's formulas that hold only inputs and time, such as a current times a voltage."""
    parts = largest_parts([term.expression for term in plant.terms], lambda name: name == "t" or name.startswith(INPUT))
    return [part for part in parts if part.operation != "variable" or part.payload == "t"][:MOST_FORMULAS]


class Scaling(NamedTuple):
    centre: Array
    scale: Array

    def to_unit(self, values: Array) -> Array:
        return (values - self.centre) / self.scale

    def part(self, columns: slice | np.ndarray) -> "Scaling":
        return Scaling(self.centre[columns], self.scale[columns])


class Channels:
    """The sizes and the order of it all. *Drives* are the inputs and then the `formulas`.

    Attributes:
        states: the length of the state, which holds each field at `points` positions, and then the lumps.
        groups: where each field and lump stands in it.
        carried, handed: the lengths of the state and the unknowns; and of those and the memory.
    """

    def __init__(
        self,
        plant: Plant,
        points: int,
        samples: int | None = None,
        memory: int = 0,
        formulas: list[Expression] | None = None,
    ) -> None:
        self.plant = plant
        self.conditions = plant.require_conditions()
        self.points = points
        self.samples = self.conditions.samples
        if samples is not None:
            self.samples = checks.count("samples", samples, 2, MAX_WINDOW_STEPS + 1)
        self.memory = checks.count("memory", memory, 0, MOST_MEMORY)
        self.formulas = signal_formulas(plant) if formulas is None else formulas
        self.shown = [name for name in self.conditions.parameters if name not in plant.unknown]
        self.measurements = len(plant.measurements)
        self.drives = len(plant.inputs) + len(self.formulas)
        self.groups = plant.state_groups(points)
        self.bounds = plant.bounds_of(plant.state_readings(plant.length * uniform(points)))
        self.states = self.groups[-1].stop
        self.carried = self.states + len(plant.unknown)
        self.handed = self.carried + memory
        self.outputs = self.carried + self.measurements
        self.has_spikes = self.conditions.spikes is not None
        self.sample_size = (4 if self.has_spikes else 2) * self.measurements + self.drives + 1
        self.size = self.handed + len(NO_START) + len(self.shown) + self.samples * self.sample_size
        self._offsets = np.arange(self.samples)
        self._threes = np.minimum(np.maximum(self._offsets - 2, 0) + np.arange(3)[:, None], self.samples - 1)

    @property
    def horizon(self) -> float:
        is_whole = self.samples == self.conditions.samples
        return self.conditions.horizon if is_whole else self.conditions.step * (self.samples - 1)

    def spike_widths(self, outputs: Scaling) -> Array:
        """In the unit of the scaled readings."""
        noise = np.array(list(self.conditions.noise.values()))
        return (SPIKE_WIDTH * noise / outputs.scale[self.carried :]).astype(np.float32)

    def handed_on(self, found: Array) -> Array:
        """From a network's outputs, to the first of the next window's inputs."""
        start = np.minimum(np.maximum(found[..., : self.carried], -START_LIMIT), START_LIMIT)
        return np.concatenate([start, np.tanh(found[..., 2 * self.outputs :])], axis=-1)

    def driving(self, U: Array, t: Array) -> Array:
        """(..., sample, drive) from the inputs (..., sample, input)."""
        known = {INPUT + name: U[..., index] for index, name in enumerate(self.plant.inputs)} | {"t": t}
        values = [formula.evaluate(known) + np.zeros(U.shape[:-1]) for formula in self.formulas]
        drives = np.concatenate([U, *(each[..., None] for each in values)], axis=-1)
        return checks.require_finite("A formula of the plant's inputs", drives) if values else drives

    def shown_parameters(self, drawn: Array) -> Array:
        """From all the drawn ones, (..., parameter), to those that are shown, at unit variance over their ranges."""
        names = list(self.conditions.parameters)
        low, high = np.reshape([self.conditions.parameters[name] for name in self.shown], (-1, 2)).T
        return 12**0.5 * (drawn[..., [names.index(name) for name in self.shown]] - (low + high) / 2) / (high - low)

    def windows(self, readings: Array, drives: Array, ends: np.ndarray, widths: Any = 1.0) -> Array:
        """(record, window, feature) from scaled records (record, sample, signal), and the windows' last samples."""
        records = np.arange(len(readings))[:, None, None]
        rows = ends[..., None] - self._offsets[::-1] + 0 * records
        is_early = rows[..., None] < 0
        rows = np.maximum(rows, 0)
        return self.features(readings[records, rows], drives[records, rows], is_early, widths)

    def features(self, readings: Array, drives: Array, is_early: np.ndarray, widths: Any) -> Array:
        """Of windows (..., sample, signal). `widths` are the `spike_widths`.

        A lost reading is replaced by the last before it in its window, or else by the first after it, or else by 0.
        """
        is_lost = np.isnan(readings)
        if is_lost.any():
            latest = np.maximum.accumulate(np.where(is_lost, -1, self._offsets[:, None]), axis=-2)
            source = np.where(latest < 0, is_lost.argmin(axis=-2, keepdims=True), latest)
            readings = np.nan_to_num(np.take_along_axis(readings, source, axis=-2), copy=False)
            is_lost &= ~is_early
        parts = [readings, is_lost, drives, is_early]
        if self.has_spikes:
            a, b, c = (readings.take(rows, axis=-2) for rows in self._threes)
            medians = np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))
            parts += [medians, np.tanh((readings - medians) / widths)]
        joined: Array = np.concatenate(parts, axis=-1, dtype=readings.dtype)
        return joined.reshape(*joined.shape[:-2], self.samples * self.sample_size)
