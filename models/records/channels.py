"""A plant's named signals as one vector for a network, and its outputs back in the user's units.

The vector holds the start and its unknowns, three numbers on what kind of start that is, the shown parameters, and the
window. In the window, each sample gives its readings, whether each was lost, its drives, and whether it came before the
record began. The outputs are the profile, the unknowns and the measurements without their noise.
"""

from typing import NamedTuple

import numpy as np

from ...common import Array, checks
from ...numerics.expressions import Expression
from ...plants import Plant
from ...plants.parts.arguments import INPUT

MOST_FORMULAS = 8
MATURE = 3  # the horizons after which the model's own estimate has stopped improving
START_LIMIT = 8.0  # a start is clipped to this many of the training states' standard deviations, so no error can grow
LOG_STD_RANGE = (-12.0, 2.0)
NO_START, GIVEN_START = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0)


def own_start(age: np.ndarray | int, lag: int) -> Array:
    """The kind of a start that the model made itself, `age` samples into the record."""
    youth = 1 - np.minimum(np.asarray(age) / (MATURE * lag), 1) ** 0.5
    return np.stack([0 * youth, 0 * youth, youth], axis=-1)


def signal_formulas(plant: Plant) -> list[Expression]:
    """The largest parts of the plant's formulas that hold only inputs and time, such as a current times a voltage."""
    found: dict[Expression, None] = {}

    def visit(part: Expression) -> None:
        if part.names and all(name == "t" or name.startswith(INPUT) for name in part.names):
            if part.operation != "variable" or part.payload == "t":
                found[part] = None
        elif part not in seen:
            seen.add(part)
            for operand in part.operands:
                visit(operand)

    seen: set[Expression] = set()
    for term in plant.terms:
        visit(term.expression)
    return list(found)[:MOST_FORMULAS]


class Scaling(NamedTuple):
    centre: Array
    scale: Array

    def to_unit(self, values: Array) -> Array:
        return (values - self.centre) / self.scale

    def part(self, columns: slice) -> "Scaling":
        return Scaling(self.centre[columns], self.scale[columns])


class Channels:
    """The sizes and the order of it all. *Drives* are the inputs and then the `formulas`."""

    def __init__(self, plant: Plant, points: int) -> None:
        self.plant, self.conditions, self.points = plant, plant.require_conditions(), points
        self.samples, self.formulas = self.conditions.samples, signal_formulas(plant)
        self.shown = [name for name in self.conditions.parameters if name not in plant.unknown]
        self.measurements, self.drives = len(plant.measurements), len(plant.inputs) + len(self.formulas)
        self.carried = points + len(plant.unknown)
        self.outputs = self.carried + self.measurements
        self.sample_size = 2 * self.measurements + self.drives + 1
        self.size = self.carried + len(NO_START) + len(self.shown) + self.samples * self.sample_size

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

    def windows(self, readings: Array, drives: Array, ends: np.ndarray) -> Array:
        """(record, window, feature) from scaled records (record, sample, signal), and the windows' last samples.

        A lost reading is replaced by the last before it in its window, or else by the first after it, or else by 0.
        """
        offsets, records = np.arange(self.samples), np.arange(len(readings))[:, None, None]
        rows = ends[..., None] - offsets[::-1] + 0 * records
        is_early, rows = rows[..., None] < 0, np.maximum(rows, 0)
        read = readings[records, rows]
        is_lost = np.isnan(read)
        if is_lost.any():
            latest = np.maximum.accumulate(np.where(is_lost, -1, offsets[:, None]), axis=-2)
            source = np.where(latest < 0, is_lost.argmin(axis=-2, keepdims=True), latest)
            read = np.nan_to_num(np.take_along_axis(read, source, axis=-2), copy=False)
        joined: Array = np.concatenate(
            [read, is_lost & ~is_early, drives[records, rows], is_early], axis=-1, dtype=read.dtype
        )
        return joined.reshape(*rows.shape[:-1], self.samples * self.sample_size)
