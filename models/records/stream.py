"""A model of a plant file, sample by sample."""

from typing import Any, Protocol

import numpy as np

from ...common import Array
from ...estimators import Stream
from ...estimators.named import refuse_left
from ...estimators.tracks import Samples, read_sample
from ...plants import Plant
from .channels import Channels, Scaling, own_start
from .rollout import in_units


class Windowed(Protocol):
    """What a stream needs of its estimator."""

    plant: Plant
    channels: Channels
    outputs: Scaling
    samples: int
    dt: float

    def scaled_start(self, start: Array | None, samples: Samples) -> tuple[Array, Array]: ...

    def window(self, start: Array, kind: Array, samples: Samples) -> Array: ...

    def profile_of(self, found: Array) -> tuple[Array, Array]: ...


class RecordStream(Stream):
    """It keeps a window of samples, and a horizon of its own estimates."""

    def __init__(self, owner: Windowed, start: Array | None) -> None:
        self._owner, self._given, self._steps = owner, start, 0
        self._held = Samples(
            np.zeros(0), np.zeros((0, owner.channels.measurements)), np.zeros((0, len(owner.plant.inputs)))
        )
        self._carried = np.zeros((owner.samples - 1, owner.channels.carried))
        self._beginning: tuple[Array, Array] | None = None
        self._latest = np.zeros(2 * owner.channels.outputs)

    def step(self, y: Any, u: Any, *, left: float | None = None) -> Array:
        """Take the next sample and return the estimate at its time. The first call gives the sample at time 0.

        `y` and `u` map names to numbers; one measurement or one input may be a plain number. NaN in `y` is a missing
        reading. Any other bad sample raises ValueError and leaves the stream as it was.
        """
        refuse_left(left)
        owner, lag, (readings, inputs) = self._owner, len(self._carried), read_sample(self._owner.plant, y, u)
        times = np.append(self._held.times[-lag:], self._steps * owner.dt)
        held = Samples(times, np.vstack([self._held.Y[-lag:], readings]), np.vstack([self._held.U[-lag:], inputs]))
        beginning = self._beginning or owner.scaled_start(self._given, held)
        own = self._carried[self._steps % lag], own_start(max(self._steps - lag, 0), lag)
        with np.errstate(all="ignore"):
            self._latest = owner.window(*(own if self._steps > lag else beginning), held)
        self._carried[self._steps % lag] = self._latest[: owner.channels.carried]
        self._held, self._beginning, self._steps = held, beginning, self._steps + 1
        return owner.profile_of(self._latest)[0]

    @property
    def std(self) -> Array:
        """The standard deviation of the latest estimate's error."""
        return self._owner.profile_of(self._latest)[1]

    @property
    def unknown(self) -> dict[str, float]:
        """The latest estimate of each unknown."""
        return self._of_unknowns(0)

    @property
    def unknown_std(self) -> dict[str, float]:
        return self._of_unknowns(1)

    def _of_unknowns(self, which: int) -> dict[str, float]:
        owner = self._owner
        values = in_units(owner.channels, owner.outputs, self._latest)[which][owner.channels.points :]
        return dict(zip(owner.plant.unknown, values.tolist(), strict=False))
