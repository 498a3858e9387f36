"""A model that goes window by window, bound to one plant."""

from typing import Self

import numpy as np

from ...common import Array
from ...estimators.state_files import Identity
from ...estimators.streams import overflow_error
from ...estimators.tracks import Samples
from ...plants import Plant
from .bound import LearnedEstimator, listed_like
from .channels import Channels, Scaling
from .recursion import NetworkRecursion
from .reordering import Reordering
from .rollout import Network, estimate_records


class RecordEstimator(LearnedEstimator):
    """Each window goes through its `network`."""

    def __init__(
        self,
        channels: Channels,
        network: Network,
        outputs: Scaling,
        drive_scaling: Scaling,
        drive_range: Array,
        plant: Plant,
        points: int | None,
        reject: float | None = None,
    ) -> None:
        listed = listed_like(channels.plant, plant)
        if listed is not channels.plant:
            order = Reordering.to(listed, channels)
            channels = order.channels
            network = order.of(network)
            outputs = outputs.part(order.outputs)
            drive_scaling = drive_scaling.part(order.drives)
            drive_range = drive_range[:, order.drives]
        self.network = network
        super().__init__(channels, outputs, drive_scaling, drive_range, plant, points, reject)

    def _outputs(self, start: Array | None, samples: Samples) -> tuple[Array, Array]:
        if self.reject:  # the gate takes one sample after another
            return super()._outputs(start, samples)
        drives = self.channels.driving(samples.U, samples.times)
        first = self.first_state(start, samples)
        scalings = (self.outputs, self.drive_scaling)
        signals = (samples.Y[None], drives[None], self.parameters[None])
        with np.errstate(all="ignore"):
            first = None if first is None else first[None]
            (values,), (std,) = estimate_records(self.channels, self.network, *scalings, first, *signals)
        if not np.isfinite(values).all():
            raise overflow_error()
        return values, std

    def _bound(self, plant: Plant, reject: float | None) -> Self:
        scalings = self.outputs, self.drive_scaling, self._drive_range
        return type(self)(self.channels, self.network, *scalings, plant, self.points, reject)

    def _identity(self) -> Identity:
        probe = np.cos(np.arange(self.channels.size))[None]
        return Identity(self._described() | {"reject": self.reject}, self.network(probe)[0])

    def recursion(self) -> NetworkRecursion:
        return NetworkRecursion(self, self.network)
