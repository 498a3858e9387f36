"""The grid of the local operator, and how its sensors and its outputs lie on it.

At each point the network estimates several *quantities*: the fields, the lumps, the unknowns, and whatever else a
sensor reads. A lump or an unknown is the mean of its quantity over the points.
"""

from functools import cached_property

import numpy as np

from ...common import Array
from ...numerics.interpolation import straight_lines
from ..records.channels import Channels


class Layout:
    """For one plant's `Channels`.

    Attributes:
        quantity: for each sensor, the one that it reads.
        kind: for each sensor, its place among the quantities that any sensor reads.
        is_everywhere: for each sensor, whether it reads a lump, which has no position.
    """

    def __init__(self, channels: Channels) -> None:
        plant = channels.plant
        self.plant = plant
        self.points = channels.points
        self.fields = len(plant.fields)
        self.numbers = len(plant.lumps) + len(plant.unknown)
        read = [plant.quantity_of(name) for name in plant.measurements]
        named = [*plant.fields, *plant.lumps, *plant.unknown]
        names = named + [name for name in dict.fromkeys(read) if name not in (*plant.fields, *plant.lumps)]
        self.quantities = len(names)
        self.quantity = np.array([len(names) - 1 - names[::-1].index(name) for name in read], int)
        self.kind = np.unique(self.quantity, return_inverse=True)[1]
        self.kinds = len(set(read))
        self.is_everywhere = np.array([name in plant.lumps for name in read], bool)
        self.positions = np.array([reading.position for reading in plant.measurements.values()], float)
        self.cell = plant.length / (self.points - 1)

    def neighbours(self, width: int, dilation: int) -> np.ndarray:
        """(point, tap). Past an end it is that end, or on a ring the other side, whose last point is its first."""
        indices = np.arange(self.points)[:, None] + dilation * (np.arange(width) - width // 2)
        return indices % (self.points - 1) if self.plant.is_periodic else indices.clip(0, self.points - 1)

    def shares(self, shifts: Array) -> Array:
        """(shift, sensor, point): each sensor's share in its two nearest points, once it is moved by these cells."""
        cells = self.points - 1
        places = self.positions / self.cell + shifts[:, None]
        distances = (places if self.plant.is_periodic else places.clip(0, cells))[..., None] - np.arange(self.points)
        if self.plant.is_periodic:
            distances = (distances + cells / 2) % cells - cells / 2
        return np.where(self.is_everywhere[:, None], 1.0, np.maximum(1 - np.abs(distances), 0))

    def spreading(self, shifts: Array) -> Array:
        """(shift, point and kind, sensor)."""
        of_kind = np.eye(self.kinds)[self.kind]
        spread = np.einsum("smp,mk->spkm", self.shares(shifts), of_kind)
        return spread.reshape(len(shifts), self.points * self.kinds, len(self.kind))

    def reading(self, shifts: Array) -> Array:
        """(shift, sensor, point and quantity)."""
        shares = self.shares(shifts)
        of_quantity = np.eye(self.quantities)[self.quantity]
        weights = np.einsum("smp,mq->smpq", shares / shares.sum(axis=-1, keepdims=True), of_quantity)
        return weights.reshape(len(shifts), len(self.kind), self.points * self.quantities)

    @cached_property
    def from_neighbours(self) -> Array:
        """(sensor, sensor): each column is a straight line through the others of its quantity, if there are any."""
        weights = np.eye(len(self.kind))
        period = self.plant.length if self.plant.is_periodic else None
        for sensor, kind in enumerate(self.kind):
            others = np.setdiff1d(np.flatnonzero(self.kind == kind), sensor)
            if len(others):
                weights[sensor, sensor] = 0
                weights[others, sensor] = straight_lines(self.positions[others], self.positions[[sensor]], period)[0]
        return weights

    def to_outputs(self) -> Array:
        """(output, point and quantity), in the order of `Channels`."""
        each = np.eye(self.quantities)
        fields = [np.kron(np.eye(self.points), row) for row in each[: self.fields]]
        numbers = np.tile(each[self.fields : self.fields + self.numbers], self.points) / self.points
        return np.vstack([*fields, numbers, self.reading(np.zeros(1))[0]])

    def near_ends(self) -> Array:
        """(point, end): 1 there, and fading within a few cells. A ring has none."""
        nearness = np.exp(-np.arange(self.points) / 2) * (not self.plant.is_periodic)
        return np.column_stack([nearness, nearness[::-1]])
