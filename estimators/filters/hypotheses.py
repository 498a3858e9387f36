"""What the Gaussian-sum filters of a linear plant and of any other share: their state, and its way into a file."""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from ...common import Array
from ...numerics.layout import Mixture
from ..least_squares import LeastSquaresMHE
from ..outputs import Asked
from ..recursion import Recursion
from ..state_files import State
from ..tracks import Samples
from .assumptions import Assumptions


@dataclass(frozen=True)
class Hypotheses:
    """Weighted Gaussians, as offsets from their mean."""

    centre: Array
    weights: Array
    offsets: Array
    covariances: Array
    spike_chances: Array  # of the latest readings
    runs: np.ndarray  # of each sensor's readings that lie beyond any spike
    row: Array  # the latest time and inputs
    carried: State  # what else the filter takes from step to step

    @classmethod
    def single(cls, mean: Array, covariance: Array, samples: Samples, carried: State) -> "Hypotheses":
        sensors = samples.Y.shape[1]
        return cls(
            centre=mean,
            weights=np.ones(1),
            offsets=np.zeros((1, len(covariance))),
            covariances=covariance[None],
            spike_chances=np.zeros(sensors),
            runs=np.zeros(sensors, np.int64),
            row=samples.rows[0],
            carried=carried,
        )

    @classmethod
    def of(cls, mixture: Mixture, row: Array, carried: State) -> "Hypotheses":
        used = slice(int(mixture.used[0]))
        return cls(
            centre=mixture.centre,
            weights=mixture.weights[used],
            offsets=mixture.offsets[used],
            covariances=mixture.covariances[used],
            spike_chances=mixture.spike_chances,
            runs=mixture.runs,
            row=row,
            carried=carried,
        )

    def covariance(self) -> Array:
        return np.tensordot(self.weights, self.covariances, 1) + (self.weights * self.offsets.T) @ self.offsets


ARRAYS = ("centre", "weights", "offsets", "covariances", "spike_chances", "runs", "row")


class MixtureRecursion(Recursion[Hypotheses]):
    _parts = 1  # of a range, each with a hypothesis for a jump into it
    _tempering = 1.0  # the power of the weights in the cost of a merger

    def __init__(self, gaussian: LeastSquaresMHE, assumptions: Assumptions, hypotheses: int) -> None:
        super().__init__(gaussian.plant, gaussian.x, gaussian.dt)
        self._prior = gaussian.prior_rule
        self._assumptions = assumptions
        self._faults = assumptions.faults()
        self._asked = Asked(self.plant, self.x, ())
        jumping = int(np.count_nonzero(assumptions.jump_rates))
        self._new_in_a_step = jumping * self._parts
        self._kept = max(hypotheses - jumping, 1)

    def _workspace(self, state: Hypotheses, slopes: Array | None = None) -> Mixture:
        """A copy for the kernels to change. The hypotheses share the `slopes` of the readings, if those are given."""
        # The parts at the ends are narrower, since a nonlinear plant often answers most to those.
        edges = (1 - np.cos(np.linspace(0, np.pi, self._parts + 1))) / 2
        count, size = state.offsets.shape
        slots = max(self._kept, count) + self._new_in_a_step + 1
        sensors = len(state.spike_chances)

        def with_room(values: Array) -> Array:
            room = np.zeros((slots, *values.shape[1:]))
            room[:count] = values
            return room

        return Mixture(
            kept=self._kept,
            edges=edges,
            tempering=self._tempering,
            used=np.array([count]),
            centre=state.centre.copy(),
            weights=with_room(state.weights),
            offsets=with_room(state.offsets),
            covariances=with_room(state.covariances),
            spike_chances=np.zeros(sensors),
            runs=state.runs.copy(),
            mean=np.zeros(size),
            covariance=np.zeros((size, size)),
            products=np.empty((2, slots * size, size)),
            residuals=np.zeros((slots, sensors)),
            slopes=np.zeros((slots, sensors, size)) if slopes is None else slopes[None],
            table=np.zeros((slots, 3 + sensors)),
            vectors=np.zeros((2, size)),
        )

    @abstractmethod
    def _in_own_coordinates(self, state: Hypotheses, covariance: Array) -> Array: ...

    def widened(self, state: Hypotheses, usual: Samples) -> Hypotheses:
        added = self._in_own_coordinates(state, self._prior.usual_covariance(state.centre, usual))
        return replace(state, covariances=state.covariances + added)

    def inputs(self, state: Hypotheses) -> Array:
        return state.row[1:]

    def skipped(self, state: Hypotheses) -> np.ndarray:
        return state.spike_chances > 0.5

    def stored(self, state: Hypotheses) -> State:
        return {name: getattr(state, name) for name in ARRAYS} | state.carried
