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
    """The Kalman filter. On a nonlinear or coupled plant it is the iterated extended Kalman filter.

    It runs `OptimalMHE` or `NonlinearMHE` with a window of one step. Any setting that you leave out comes from the
    plant's `conditions`; a plant with none needs `step`, `noise` and `disturbance`.

    It knows only Gaussian errors. So an unknown that jumps is modelled as a random walk whose variance grows as fast as
    that of the jumps, and spikes are skipped by a gate. Where either matters, `MixtureFilter` does better. Of the four
    filters, only this one can smooth. On a linear plant, it can also be exported as C.

    Args:
        step: the usual time between two samples. It is the attribute `dt`.
        noise, disturbance, correlation, inputs, doubt, prior, points: as for `OptimalMHE`.
        jumps: a mapping from each unknown that jumps to the mean time between two jumps; {} for none. A jump goes to a
            random value of that unknown's range in `conditions`.
        spikes: {"share": the share of the readings that spike, "size": a spike's standard deviation}; {} for none.
        nodes: the size of the nonlinear solver's grid; 33 by default. A linear plant uses that solver only if you give
            this.
        reject, burst: as for `OptimalMHE`. If there are `spikes`, the defaults are 3 and 2.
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
        """Estimate along a record, with the arguments of `OptimalMHE.track`."""
        if self.assumptions.sticks:
            readings = without_repeats(
                self.plant.require_conditions(), read_samples(self.plant, Y, U, times, self.dt).Y
            )
            Y = dict(zip(self.plant.measurements, readings.T, strict=True))
        return self.gaussian.track(
            start, Y, U, at=at, flux_at=flux_at, times=times, smooth=smooth, left=left, progress=progress
        )
