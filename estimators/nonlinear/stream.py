"""The nonlinear MHE, sample by sample."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ...common import Array
from ...numerics.backstepping import AccuracyWarning
from ...plants.discrete.stepper import Stepper
from ..named import refuse_left
from ..streams import Stream
from ..tracks import Samples, read_sample
from .follower import Followed, Follower, in_pieces

UNCONVERGED = 4.0  # a cost that might still fall by this much leaves the estimate two standard deviations in doubt


def warn_of_shortfalls(shortfalls: Array, times: Array) -> None:
    if (failed := np.flatnonzero(shortfalls > UNCONVERGED)).size:
        warnings.warn(
            f"The minimisation did not converge at {len(failed):,} sample(s), the first at t = {times[failed[0]]:g}; "
            "do not trust the estimates or the bands there. Check the plant and the readings, raise `noise` "
            "(--noise), or smooth a jump in a formula.",
            AccuracyWarning,
            stacklevel=4,
        )


class HorizonStream(Stream):
    """`begin` makes the follower from the first sample. Its outputs, which have `bounds`, end with the unknowns."""

    def __init__(self, stepper: Stepper, dt: float, bounds: Array, begin: Callable[[Samples], Follower]) -> None:
        self._stepper, self._dt, self._points, self._begin, self._steps = stepper, dt, bounds.shape[1], begin, 0
        self._bounds, self._has_bounds = bounds, stepper.plant.has_bounds
        self._plant = plant = stepper.plant
        self._follower: Follower | None = None
        self._row, self._readings = np.zeros((1, 1 + len(plant.inputs))), np.zeros((1, len(plant.measurements)))
        self._values = np.append(np.full(self._points, np.nan), [plant.parameters[name] for name in plant.unknown])

    def step(self, y: Any, u: Any, *, left: float | None = None) -> Array:
        """Take the next sample and return the estimate at its time. The first call gives the sample at time 0.

        `y` and `u` map names to numbers; one measurement or one input may be a plain number. NaN in `y` is a missing
        reading. Any other bad sample raises ValueError and leaves the stream as it was.
        """
        refuse_left(left)
        row, readings = self._row, self._readings
        readings[0], row[0, 1:] = read_sample(self._plant, y, u)
        follower = self._follower or self._begin(Samples(np.zeros(1), readings, row[:, 1:]))
        row[0, 0] = self._steps * self._dt
        if self._steps and self._plant.is_timed:
            found = self._take_in_pieces(follower)
        else:
            found = follower.take(row, readings, with_variances=False)
        if found.shortfalls[0] > UNCONVERGED:
            warn_of_shortfalls(found.shortfalls, row[0])
        self._follower, self._values, self._steps = follower, found.values[0], self._steps + 1
        profile = self._values[: self._points]
        self._plant.fourth_powers.check(row[:, 1:], profile)
        if self._has_bounds:
            np.clip(profile, *self._bounds, out=profile)
        return self._plant.shaped(profile)[0]

    def _take_in_pieces(self, follower: Follower) -> Followed:
        rows = np.vstack([follower.window.rows[follower.newest], self._row])
        pieces, _ = in_pieces(self._stepper, Samples(rows[:, 0], self._readings.repeat(2, axis=0), rows[:, 1:]))
        saved = follower.saved() if len(pieces) > 2 else None
        try:
            found = follower.take(np.column_stack([pieces.times, pieces.U])[1:], pieces.Y[1:], with_variances=False)
        except ValueError:
            if saved:
                follower.restore(saved)
            raise
        return found.at_rows(slice(-1, None))

    @property
    def _variances(self) -> Array:
        return np.full(len(self._values), np.inf) if self._follower is None else self._follower.latest_variances()

    @property
    def std(self) -> Array:
        """The standard deviation of the latest estimate's error."""
        return self._plant.shaped(np.sqrt(np.maximum(self._variances[: self._points], 0)))[0]

    @property
    def lumps(self) -> dict[str, float]:
        """The latest estimate of each lump of a coupled plant."""
        return self._of_lumps(self._values)

    @property
    def lumps_std(self) -> dict[str, float]:
        return self._of_lumps(np.sqrt(np.maximum(self._variances, 0)))

    def _of_lumps(self, outputs: Array) -> dict[str, float]:
        return {name: float(each) for name, each in (self._plant.shaped(outputs[: self._points])[1] or {}).items()}

    @property
    def unknown(self) -> dict[str, float]:
        """The latest estimate of each unknown."""
        return dict(zip(self._plant.unknown, self._values[self._points :].tolist(), strict=True))

    @property
    def unknown_std(self) -> dict[str, float]:
        deviations = np.sqrt(np.maximum(self._variances[self._points :], 0))
        return dict(zip(self._plant.unknown, deviations.tolist(), strict=True))
