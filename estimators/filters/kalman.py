"""The Kalman filter of any plant."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from ...plants import Plant, Signals
from ...plants.parts.faults import without_repeats
from ..least_squares import Level, Noise
from ..recursion import Progress, Recursion
from ..tracks import Track, read_samples
from .base import PlantFilter


class KalmanFilter(PlantFilter):
    """The Kalman filter; extended, with its update iterated, if the plant is nonlinear or coupled.

    It is `OptimalMHE` or `NonlinearMHE` over one step, with all that is not given taken from the plant's `conditions`.
    It knows only Gaussian errors. So an unknown that jumps becomes a random walk that gains variance as fast, and
    spikes meet a gate. Where either matters, `MixtureFilter` does better. Only this filter smooths, and on a linear
    plant it exports.

    Args:
        step: the usual time between two samples.
        noise, disturbance, correlation, inputs, doubt, prior, points: as for `OptimalMHE`.
        jumps: by unknown, the mean time between two jumps within its range under `conditions`; {} for none.
        spikes: {"share": of the readings, "size": their standard deviation}; {} for none.
        nodes: of the grid; 33 by default. A linear plant has its own exact form unless this is given.
        reject, burst: as for `OptimalMHE`. Where the sensors spike, they are 3 and 2 by default.
        bias, bias_time, bias_length: as for `OptimalMHE`.
    """

    _has_gate = True
    _depends_on_order = False

    def __init__(
        self,
        plant: Plant,
        step: float | str | None = None,
        *,
        noise: Noise | None = None,
        disturbance: Level | None = None,
        correlation: float | None = None,
        jumps: Mapping[str, float | str] | None = None,
        spikes: Mapping[str, Any] | None = None,
        inputs: str | None = None,
        doubt: Level | None = None,
        prior: ArrayLike | None = None,
        points: int = 65,
        nodes: int | None = None,
        reject: float | None = None,
        burst: int | None = None,
        bias: Level | None = None,
        bias_time: float | str | None = None,
        bias_length: float | None = None,
    ) -> None:
        super().__init__(
            plant,
            step,
            noise=noise,
            disturbance=disturbance,
            correlation=correlation,
            jumps=jumps,
            spikes=spikes,
            inputs=inputs,
            doubt=doubt,
            prior=prior,
            points=points,
            nodes=nodes,
            reject=reject,
            burst=burst,
            bias=bias,
            bias_time=bias_time,
            bias_length=bias_length,
        )

    def _own_recursion(self) -> Recursion:
        return self.gaussian.recursion()

    def track(
        self,
        start: ArrayLike | None,
        Y: Signals,
        U: Signals,
        *,
        at: ArrayLike | None = None,
        flux_at: ArrayLike = (),
        times: ArrayLike | None = None,
        smooth: bool = False,
        left: ArrayLike | None = None,
        progress: Progress | None = None,
    ) -> Track:
        """As for the other filters. With `smooth`, each row uses the later readings too."""
        if self.assumptions.sticks:
            readings = without_repeats(
                self.plant.require_conditions(), read_samples(self.plant, Y, U, times, self.dt).Y
            )
            Y = dict(zip(self.plant.measurements, readings.T, strict=True))
        return self.gaussian.track(
            start, Y, U, at=at, flux_at=flux_at, times=times, smooth=smooth, left=left, progress=progress
        )
