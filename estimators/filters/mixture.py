"""The Gaussian-sum filter, for unknowns that jump and sensors that spike."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from ...common import checks
from ...plants import Plant
from ..least_squares import Level, Noise
from ..optimal import OptimalMHE
from ..recursion import Recursion
from .base import PlantFilter
from .grid_mixture import GridMixture
from .linear_mixture import LinearMixture

MOST_HYPOTHESES = 256


class MixtureFilter(PlantFilter):
    """A bank of Kalman filters, each for one hypothesis about when the unknowns last jumped.

    At each step, one more hypothesis begins for each unknown that may jump, with the jump's probability as its weight.
    Each reading may be valid or a spike, so each hypothesis is updated both ways, and the two results are merged by
    their probabilities. Then the most similar hypotheses are merged, until no more than `hypotheses` are left. The
    estimate is their weighted mean. It needs no tuning beyond the plant's `conditions`.

    With no jumps and no spikes it is `KalmanFilter`. It does not smooth or export. See Alspach and Sorenson (1972), and
    Runnalls (2007) for the merging. The arguments that are not listed here are those of `KalmanFilter`.

    Args:
        hypotheses: their number, from 1 to 256. More help where two states give the same readings, and the cost grows
            in proportion.
    """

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
        hypotheses: int = 8,
    ) -> None:
        self.hypotheses = checks.count("hypotheses", hypotheses, 1, MOST_HYPOTHESES)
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
            hypotheses=self.hypotheses,
        )
        self._require_room("hypotheses", self.hypotheses, 5 * self._size**2)

    def _own_recursion(self) -> Recursion:
        if self.assumptions.is_gaussian:
            return self.gaussian.recursion()
        if isinstance(self.gaussian, OptimalMHE):
            return LinearMixture(self.gaussian, self.assumptions, self.hypotheses)
        return GridMixture(self.gaussian, self.assumptions, self.hypotheses)
