"""The bias field: a slow error of the model, which is added to the state wherever that is read or reported.

It does not enter the plant's equation. It is a Gauss-Markov process in time and along x, with the covariance

    E[b(x, t) b(x', t')] = size² exp(-|t - t'| / time) exp(-|x - x'| / length),

conditioned to vanish at a Dirichlet boundary, and scaled so that its largest standard deviation is `size`. Such a field
is known from its values at the sensors, apart from a rest of which no reading tells. So a filter carries one state for
each sensor's position. With a long `length` it joins those values by straight lines.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..common import Array, checks
from ..plants import Plant, Reading
from ..plants.parts.arguments import OUTPUT
from ..plants.parts.conditions import read_time

BIAS_ARGUMENTS = ("bias", "bias_time", "bias_length")
LONGEST_TIME = 1e7  # steps; beyond this, rounding would take the bias for a constant
LONGEST_LENGTH = 1e4  # lengths of the plant
SAME_POSITION = 1e-6  # of the length


class BiasLevels(NamedTuple):
    sizes: Array  # by field and lump
    time: float
    length: float


def read_bias(plant: Plant, arguments: Mapping[str, Any], dt: float) -> BiasLevels:
    """From an estimator's arguments. `dt` is its step."""
    size, time, length = (arguments.get(name) for name in BIAS_ARGUMENTS)
    sizes = plant.by_group(0.0 if size is None else size, "bias")
    if not sizes.any():
        for name in BIAS_ARGUMENTS[1:]:
            if arguments.get(name) is not None:
                flag = name.replace("_", "-")
                raise ValueError(f"{name} (--{flag}) describes a bias; give it a size above 0, as `bias` (--bias).")
    if sizes.any() and (cause := plant.outputs.beyond_matrix):
        raise ValueError(
            f"The effect of a bias cannot be computed for {cause}; leave out `bias` (--bias), or that output."
        )
    time = min(plant.time_scale, LONGEST_TIME * dt) if time is None else read_time("bias_time", time)
    length = plant.length if length is None else checks.positive("bias_length", length)
    if time > LONGEST_TIME * dt:
        raise ValueError(f"bias_time is past the limit of {LONGEST_TIME:g} steps of {dt:g}; shorten it.")
    return BiasLevels(sizes, time, min(length, LONGEST_LENGTH * plant.length))


def sensor_positions(plant: Plant, group: int) -> Array:
    """Where its value is read, apart from a Dirichlet boundary. A lump's is 0."""
    slack = SAME_POSITION * plant.length
    read = np.unique([each.position for each in plant.measurements.values() if plant.group_of(each) == group])
    if group >= len(plant.fields):
        return np.zeros(min(len(read), 1))
    read = read[np.diff(read, prepend=-np.inf) > slack]
    return read[np.abs(read[:, None] - plant.system.fields[group].set).min(axis=1, initial=np.inf) > slack]


class BiasField:
    """Its states are independent, each with unit variance. A flux and a formula's reading have no bias.

    Attributes:
        count: of its states.
        on_sensors: (measurement, state), what they add to the readings.
    """

    def __init__(self, plant: Plant, levels: BiasLevels | None = None) -> None:
        self._plant = plant
        self.levels = levels or BiasLevels(plant.by_group(0.0), 1.0, plant.length)
        self._anchors = {group: sensor_positions(plant, group) for group in np.flatnonzero(self.levels.sizes).tolist()}
        self.count = sum(map(len, self._anchors.values()))
        self.on_sensors = self.weights(list(plant.measurements.values()))

    def decay(self, dt: Any) -> Any:
        """A step multiplies each state by this, and adds noise with the variance 1 - decay²."""
        return np.exp(-dt / self.levels.time)

    def _correlation(self, group: int, x: Array, other: Array) -> Array:
        """The covariance of a bias of unit size. Its arguments broadcast."""
        plant = self._plant
        if group >= len(plant.fields):
            return np.ones(np.broadcast(x, other).shape)
        length = self.levels.length
        ends = plant.system.fields[group].set
        widest = plant.length / max(len(ends), 1)
        correlation = np.exp(-np.abs(x - other) / length)
        for end in ends:
            distance = np.minimum(np.abs(x - end), np.abs(other - end))
            correlation = correlation * np.expm1(-2 * distance / length) / np.expm1(-2 * widest / length)
        return correlation

    def _of_group(self, readings: Sequence[Reading], group: int) -> tuple[list[int], Array]:
        own = [index for index, each in enumerate(readings) if self._plant.group_of(each) == group]
        return own, np.array([readings[index].position for index in own], float)

    @cached_property
    def _output_sums(self) -> dict[Reading, tuple[list[Reading], Array]]:
        """Each output as a weighted sum of values."""
        outputs = self._plant.outputs
        edges = np.unique([0, self._plant.length, *(x for anchors in self._anchors.values() for x in anchors)])
        pairs = zip(outputs.readings, outputs, strict=True) if self.count else ()
        return {reading: outputs.as_sum(name, edges) for reading, name in pairs}

    def _outputs_among(self, readings: Sequence[Reading]) -> Iterator[tuple[int, list[Reading], Array]]:
        for index, reading in enumerate(readings):
            if reading.quantity.startswith(OUTPUT) and self.count:
                yield index, *self._output_sums[reading]

    def weights(self, readings: Sequence[Reading]) -> Array:
        """(reading, state)."""
        weights = np.zeros((len(readings), self.count))
        first = 0
        for group, anchors in self._anchors.items():
            own, x = self._of_group(readings, group)
            root = np.linalg.cholesky(self._correlation(group, anchors[:, None], anchors))
            cross = self._correlation(group, anchors[:, None], x)
            weights[own, first : first + len(anchors)] = self.levels.sizes[group] * np.linalg.solve(root, cross).T
            first += len(anchors)
        for index, values, shares in self._outputs_among(readings):
            weights[index] = shares @ self.weights(values)
        return weights

    def unread_variances(self, readings: Sequence[Reading], more: int = 0) -> Array:
        """Of the rest, which the states do not hold; and then so many `more` zeros."""
        variances = np.zeros(len(readings))
        for group in self._anchors:
            own, x = self._of_group(readings, group)
            variances[own] = self.levels.sizes[group] ** 2 * self._correlation(group, x, x)
            for index, values, shares in self._outputs_among(readings):
                own, x = self._of_group(values, group)
                covariance = self.levels.sizes[group] ** 2 * self._correlation(group, x[:, None], x)
                variances[index] += shares[own] @ covariance @ shares[own]
        held = np.sum(self.weights(readings) ** 2, axis=1)
        return np.pad(np.maximum(variances - held, 0), (0, more))
