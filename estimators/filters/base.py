"""What the four filters share: their arguments, and the way along a record."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ...common import Array, checks
from ...plants import Plant, Signals, require_plant
from ...plants.order import in_alphabetical_order
from ...plants.parts.starts import starts_by_name
from ..bias import BIAS_ARGUMENTS
from ..estimator import SETTINGS, checked_horizon
from ..gate import USUAL_BURST, USUAL_GATE, checked_burst, checked_reject
from ..least_squares import LEVELS, Level, Noise
from ..named import NamedEstimator, refuse_left
from ..named_stream import NamedStream
from ..nonlinear import NonlinearMHE
from ..optimal import OptimalMHE
from ..priors import checked_examples
from ..recursion import Progress, Recursion
from ..state_files import Identity
from ..tracks import Samples, Track, read_samples
from ..unknowns import require_estimable_unknowns
from .assumptions import read_assumptions
from .repeats import WithoutRepeats

USUAL_NODES = 33
MOST_VALUES = 100_000_000  # in a filter's state


class Gate(NamedTuple):
    reject: float | None
    burst: int | None


def _reordered(prior: ArrayLike, old: Plant, new: Plant, points: int) -> Array:
    """With its entries in the order of the `new` plant's keys."""
    examples = checked_examples(old, checks.grid(points, 2)[0], prior)
    edges = [group.stop for group in old.state_groups(points)]
    *groups, unknowns = np.split(examples, edges, axis=1)
    by_name = dict(zip((*old.fields, *old.lumps), groups, strict=True))
    order = [list(old.unknown).index(name) for name in new.unknown]
    return np.hstack([*(by_name[name] for name in (*new.fields, *new.lumps)), unknowns[:, order]])


class PlantFilter(NamedEstimator):
    """Each rests on the Kalman filter of its plant, which gives it the grid and the prior.

    Attributes:
        gaussian: that filter, as an `OptimalMHE` or a `NonlinearMHE` over one step.
    """

    _settings = SETTINGS | {
        *LEVELS,
        *BIAS_ARGUMENTS,
        "burst",
        "hypotheses",
        "members",
        "particles",
        "seed",
        "inflation",
        "jitter",
    }
    _has_gate = False
    # Random numbers and serial updates follow the order of the plant's keys, which must not change a result.
    _depends_on_order = True

    def __init__(
        self,
        plant: Plant,
        step: float | str | None,
        *,
        noise: Noise | None,
        disturbance: Level | None,
        correlation: float | None,
        jumps: Mapping[str, float | str] | None,
        spikes: Mapping[str, Any] | None,
        inputs: str | None,
        doubt: Level | None,
        prior: ArrayLike | None,
        points: int,
        nodes: int | None,
        **own: Any,
    ) -> None:
        """`own` are the arguments that only one kind of filter has."""
        self.plant = require_plant(plant)
        require_estimable_unknowns(plant)
        of_assumptions = {"step": step, "noise": noise, "disturbance": disturbance, "correlation": correlation}
        of_assumptions |= {"jumps": jumps, "spikes": spikes}
        of_gaussian = {"inputs": inputs, "doubt": doubt, "prior": prior, "points": points}
        self.arguments = {"plant": plant, **of_assumptions, **of_gaussian, "nodes": nodes, **own}
        self._own = own
        if self._depends_on_order:
            plant = in_alphabetical_order(plant)
            of_gaussian["prior"] = None if prior is None else _reordered(prior, self.plant, plant, points)
        self.assumptions = assumed = read_assumptions(plant, of_assumptions)
        super().__init__(plant.length, checked_horizon(plant, assumed.step), checks.grid(points, 2)[0], samples=2)

        if assumed.jump_rates.any() or None in plant.unknown.values():
            plant = plant.replace(unknown=dict(zip(plant.unknown, assumed.equivalent_walks().tolist(), strict=True)))
        of_gaussian |= {"noise": assumed.noise, "disturbance": assumed.disturbance, "correlation": assumed.correlation}
        of_gaussian |= {"horizon": assumed.step, "samples": 2, **self._gate()._asdict()}
        of_gaussian |= {name: own.get(name) for name in BIAS_ARGUMENTS}
        if plant.needs_nonlinear or nodes is not None:
            self.gaussian = NonlinearMHE(plant, nodes=USUAL_NODES if nodes is None else nodes, **of_gaussian)
        else:
            self.gaussian = OptimalMHE(plant, **of_gaussian)
        self.noise = self.gaussian.noise
        self.disturbance = self.gaussian.disturbance
        self.correlation = self.gaussian.correlation
        self.inputs = self.gaussian.inputs
        self.doubt = self.gaussian.doubt
        self.reject = self.gaussian.reject

    def _gate(self) -> Gate:
        """By default there is one only where the sensors spike."""
        reject = checked_reject(self._own.get("reject"))
        burst = self._own.get("burst")
        if self._has_gate and reject is None and self.assumptions.spike_share:
            return Gate(USUAL_GATE, USUAL_BURST if burst is None else burst)
        checked_burst(burst, reject)
        return Gate(reject, burst)

    @property
    def _size(self) -> int:
        if isinstance(self.gaussian, OptimalMHE):
            return self.gaussian.model.size
        return self.gaussian.form.stepper.size + len(self.plant.unknown)

    def _require_room(self, name: str, count: int, values_of_each: int) -> None:
        if count * values_of_each > MOST_VALUES:
            raise ValueError(
                f"{count:,} {name} of {values_of_each:,} values each are past the limit of {MOST_VALUES:,} values; "
                f"use fewer {name}, or fewer nodes."
            )

    @abstractmethod
    def _own_recursion(self) -> Recursion: ...

    @cached_property
    def _shared_recursion(self) -> Recursion:
        return WithoutRepeats(self._own_recursion()) if self.assumptions.sticks else self._own_recursion()

    def recursion(self) -> Recursion:
        return self._shared_recursion

    def replace(self, **arguments: Any) -> Self:
        """A copy of this filter with some arguments changed."""
        return type(self)(**self.arguments | arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **self.arguments), ()

    def rejecting(self, reject: float | None) -> Self:
        if not self._has_gate:
            raise ValueError(
                f"A {type(self).__name__} weighs each reading by the distribution of the spikes, and has no gate. "
                "Give `spikes` in place of `reject`."
            )
        return self.replace(reject=reject)

    def _for_plant(self, plant: Plant) -> Self:
        return self.replace(plant=plant, prior=None)

    def _identity(self) -> Identity:
        plant = self.gaussian.plant
        assumed = self.assumptions
        by_unknown = np.vstack([assumed.walks, assumed.jump_rates, assumed.ranges]).T.tolist()
        settings = self.gaussian._identity().settings | self._described()
        settings |= {name: value for name, value in self._own.items() if name not in (*Gate._fields, *BIAS_ARGUMENTS)}
        settings |= {
            "unknowns": dict(zip(plant.unknown, by_unknown, strict=True)),
            "spike_share": assumed.spike_share,
            "spike_sizes": dict(zip(plant.measurements, assumed.spike_sizes.tolist(), strict=True)),
            "sticks": assumed.sticks,
        }
        return Identity(settings, np.zeros(0))

    def _advance(self, start: Array, signals: list[Array]) -> Array:
        return self._windows(start, signals)

    def _one_start(self, start: Any) -> Array:
        if self.plant.is_coupled:
            start = starts_by_name(self.plant.fields, self.plant.lumps, start)
        return self.gaussian._one_start(start)

    def _open_stream(self, start: Array | None) -> NamedStream:
        stream = super()._open_stream(start)
        stream.give_results_as(self.plant)
        return stream

    def _values(self, start: Array | None, samples: Samples, at: Array | None) -> Array:
        Y = dict(zip(self.plant.measurements, samples.Y.T, strict=True))
        U = dict(zip(self.plant.inputs, samples.U.T, strict=True))
        return self._open_stream(start).extend(Y, U, times=samples.times, at=at).values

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
        """Estimate along a record, with standard deviations, fluxes and unknowns.

        The arguments are those of `OptimalMHE.track`, but `smooth` must be false.
        """
        if smooth:
            raise ValueError(f"{type(self).__name__} does not smooth; for smooth=True, use KalmanFilter.")
        refuse_left(left)
        since = None if times is None else read_samples(self.plant, Y, U, times, self.dt).times
        return self.stream(start).extend(Y, U, times=since, at=at, flux_at=flux_at, progress=progress)
