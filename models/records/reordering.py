"""A trained network, for its own plant with the fields, sensors and inputs listed in another order."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from ...common import Array
from ...plants import Plant
from .channels import NO_START, Channels
from .rollout import Network


def _carried_labels(channels: Channels) -> list[Hashable]:
    plant = channels.plant
    fields = [("field", name, point) for name in plant.fields for point in range(channels.points)]
    return [*fields, *(("lump", name) for name in plant.lumps), *(("unknown", name) for name in plant.unknown)]


def _output_labels(channels: Channels) -> list[Hashable]:
    return [*_carried_labels(channels), *(("reading", name) for name in channels.plant.measurements)]


def _drive_labels(channels: Channels) -> list[Hashable]:
    return [*channels.plant.inputs, *range(len(channels.formulas))]


def _feature_labels(channels: Channels) -> list[Hashable]:
    """As `Channels.features` lays them out."""

    def of_sensors(*kinds: str) -> list[Hashable]:
        return [(kind, name) for kind in kinds for name in channels.plant.measurements]

    sample = [*of_sensors("reading", "lost"), *(("drive", each) for each in _drive_labels(channels)), "early"]
    if channels.has_spikes:
        sample += of_sensors("median", "distance")
    unchanged = range(channels.memory + len(NO_START) + len(channels.shown))
    window = [(index, label) for index in range(channels.samples) for label in sample]
    return [*_carried_labels(channels), *unchanged, *window]


def _places(wanted: Sequence[Hashable], among: Sequence[Hashable]) -> np.ndarray:
    places = {label: place for place, label in enumerate(among)}
    return np.array([places[label] for label in wanted], int)


class Reordering(NamedTuple):
    """Each array gives, for an entry of the new `channels`, its place in the old ones."""

    channels: Channels
    features: np.ndarray
    outputs: np.ndarray  # the means
    results: np.ndarray  # all that the network gives: the means, their deviations and the memory
    drives: np.ndarray

    @classmethod
    def to(cls, plant: Plant, old: Channels) -> "Reordering":
        new = Channels(plant, old.points, old.samples, old.memory, old.formulas)
        outputs = _places(_output_labels(new), _output_labels(old))
        results = np.concatenate([outputs, old.outputs + outputs, 2 * old.outputs + np.arange(old.memory)])
        features = _places(_feature_labels(new), _feature_labels(old))
        return cls(new, features, outputs, results, _places(_drive_labels(new), _drive_labels(old)))

    def of(self, network: Network) -> Network:
        if reordered := getattr(network, "reordered", None):  # one that has weights to export
            return reordered(self.features, self.results)
        to_old = np.argsort(self.features)

        def forward(inputs: Array) -> Array:
            return network(inputs[..., to_old])[..., self.results]

        return forward
