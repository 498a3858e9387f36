"""What `OptimalMHE` and `NonlinearMHE` share: one cost, its levels, and the way along a record."""

import warnings
from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ..common import Array, ReadOnlyDict, checks
from ..numerics.backstepping import AccuracyWarning
from ..plants import Plant, Reading, Signals, positions, require_plant
from ..plants.parts.conditions import noise_by_name
from ..plants.parts.starts import first_values
from .estimator import SETTINGS
from .levels import AllLevels, Likelihood, most_likely
from .named import NamedEstimator, refuse_left
from .priors import unseen_unknowns
from .tracks import Samples, Track, read_samples

CONTRADICTION = 8.0  # standard deviations
FIRST_READINGS = 5
Noise = float | Mapping[str, float]
Progress = Callable[[int], Any]  # called with the number of rows just done


def noise_levels(plant: Plant, noise: Noise | None) -> dict[str, float]:
    """The levels that are given, by measurement."""
    return noise_by_name(list(plant.measurements), noise)


class Outputs(NamedTuple):
    """Along a record. The columns are the readings that were asked for, the measurements, and the unknowns."""

    values: Array
    std: Array
    innovations: Array  # (row, measurement), whitened; zero where nothing was read
    log_spread: float  # the sum of the logarithms of their standard deviations
    unknown_doubts: Array  # at the first row
    unknown_covariance: Array  # at the last row


class LeastSquaresMHE(NamedEstimator):
    """Minimises the weighted squares of the arrival error, the disturbance and the measurement errors."""

    _settings = SETTINGS | {"noise", "disturbance", "correlation", "inputs", "doubt", "nodes"}

    def _configure(self, arguments: dict[str, Any]) -> None:
        """`arguments` are all of the constructor's."""
        self._arguments, self.plant = arguments, require_plant(arguments["plant"])
        noise, correlation, doubt = (arguments[name] for name in ("noise", "correlation", "doubt"))
        self.noise: Mapping[str, float] = ReadOnlyDict(noise_levels(self.plant, noise), "build a new estimator")
        if lacking := [name for name in self.plant.measurements if name not in self.noise]:
            raise ValueError(f"noise lacks {', '.join(lacking)}; give a level for every measurement, or one number.")
        self.disturbance = checks.non_negative("disturbance", arguments["disturbance"])
        self.correlation = checks.positive("correlation", self.plant.length / 5 if correlation is None else correlation)
        self.doubt = None if doubt is None else checks.non_negative("doubt", doubt)
        self.inputs: str = arguments["inputs"]
        if self.inputs not in ("linear", "held"):
            raise ValueError(f'inputs must be "linear" or "held", got {self.inputs!r}.')
        self._levels = AllLevels(
            np.array([self.noise[name] for name in self.plant.measurements], float),
            self.disturbance,
            np.array([np.nan if level is None else level for level in self.plant.unknown.values()], float),
        )
        self._has_auto = bool(np.isnan(self._levels.walks).any())

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **self._arguments), ()

    def _replace(self, **arguments: Any) -> Self:
        return type(self)(**self._arguments | arguments)

    @abstractmethod
    def _outputs(
        self, start: Array | None, samples: Samples, readings: list[Reading], smooth: bool, progress: Progress | None
    ) -> Outputs: ...

    @abstractmethod
    def _likelihood(self, start: Array | None, samples: Samples, noise: Array) -> Likelihood: ...

    @abstractmethod
    def _suited_to(self, start: Array | None, samples: Samples) -> dict[str, Any]:
        """The arguments, apart from the levels, that a record calls for."""

    @classmethod
    def for_record(
        cls,
        plant: Plant,
        start: ArrayLike | None,
        Y: Signals,
        U: Signals,
        *,
        times: ArrayLike | None = None,
        noise: Noise | None = None,
        disturbance: float | None = None,
        progress: Progress | None = None,
        **arguments: Any,
    ) -> Self:
        """An estimator whose levels, where they are not given, make this record most likely.

        Unless they are among the other `arguments`, its `doubt` and its grid suit the record too. `progress` is
        called with 1 for each set of levels that is tried.
        """
        given = noise_levels(require_plant(plant), noise)
        draft = cls(plant, noise=dict.fromkeys(plant.measurements, 1.0) | given, disturbance=0.0, **arguments)  # pyright: ignore
        first, samples = draft._optional_start(start), read_samples(plant, Y, U, times, draft.dt)
        suited = draft._suited_to(first, samples)
        draft = draft._replace(**{name: value for name, value in suited.items() if arguments.get(name) is None})
        if disturbance is None and not plant.measurements:
            disturbance = 0.0
        wanted = draft._levels._replace(
            noise=np.array([given.get(name, np.nan) for name in plant.measurements], float),
            disturbance=np.nan if disturbance is None else checks.non_negative("disturbance", disturbance),
        )
        return draft._with_levels(wanted, first, samples, progress)

    def _with_levels(
        self, wanted: AllLevels, start: Array | None, samples: Samples, progress: Progress | None = None
    ) -> Self:
        levels, plant = most_likely(samples.Y, wanted, partial(self._likelihood, start, samples), progress), self.plant
        if self._has_auto:
            plant = plant.replace(unknown=dict(zip(plant.unknown, levels.walks.tolist(), strict=True)))
        noise = dict(zip(plant.measurements, levels.noise.tolist(), strict=True))
        return self._replace(plant=plant, noise=noise, disturbance=levels.disturbance)

    def _require_levels(self, what: str) -> None:
        if self._has_auto:
            name = next(name for name, level in self.plant.unknown.items() if level is None)
            raise ValueError(
                f"unknown: the level of {name} is `auto`, and {what} has no record to choose it from. Give a number, "
                f"such as the one that `neural-mhe estimate` or {type(self).__name__}.for_record finds."
            )

    def _is_stated(self, start: Array | None) -> bool:
        """Whether the start is the user's, and not one that is worked out from the first sample."""
        return start is not None or self.plant.start not in (None, "readings")

    def _misses_at_ends(self, start: Array | None, inputs: Array) -> Array:
        """How far the user's start is from each end that is set. `inputs` are the first sample's."""
        plant, ends = self.plant, np.array(list(self.plant.set_ends()))
        if not self._is_stated(start):
            return 0 * ends
        first = dict(zip(plant.inputs, inputs, strict=False))
        values = [
            first_values(term, plant.resolver, np.array([end]), first)[0] for end, term in plant.set_ends().items()
        ]
        own = plant.stated_start(ends, np.zeros(0), inputs) if start is None else np.where(ends, start[-1], start[0])
        return np.asarray(own) - values

    def _is_settled_start(self, start: Array | None) -> bool:
        """Whether the start is taken as an estimate that has already used the first sample."""
        return self.doubt is None and self._is_stated(start)

    def innovations(
        self, start: ArrayLike | None, Y: Signals, U: Signals, *, times: ArrayLike | None = None
    ) -> tuple[Array, float]:
        """Each reading's error of prediction, over its standard deviation; and the record's log-likelihood."""
        self._require_levels("a likelihood")
        samples = read_samples(self.plant, Y, U, times, self.dt)
        found = self._outputs(self._optional_start(start), samples, [], False, None)
        squares = np.vdot(found.innovations, found.innovations) + np.isfinite(samples.Y).sum() * np.log(2 * np.pi)
        return np.where(np.isnan(samples.Y), np.nan, found.innovations), float(-found.log_spread - squares / 2)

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
        """`run` with error bars, which follow the gaps, with the fluxes at `flux_at`, and with the unknowns.

        `start=None` takes the plant's own `start`, or else assumes nothing. `times` may be uneven. With `smooth`, each
        row uses the later readings too. A level that is `auto` is first chosen from this record.
        """
        refuse_left(left)
        plant, first = self.plant, self._optional_start(start)
        samples = read_samples(plant, Y, U, times, self.dt)
        readings = [Reading("value", x) for x in (self.x if at is None else positions("at", at, plant.length))]
        fluxes = [Reading("flux", x) for x in positions("flux_at", flux_at, plant.length)]
        mhe = self._with_levels(self._levels, first, samples) if self._has_auto else self
        found = mhe._outputs(first, samples, readings + fluxes, smooth, progress)
        if self._is_settled_start(first):
            _check_start(np.abs(found.innovations).max(axis=1, initial=0))

        cuts = np.cumsum([len(readings), len(fluxes), len(plant.measurements)])
        values, flux, expected, unknown = np.hsplit(found.values, cuts)
        std, flux_std, expected_std, unknown_std = np.hsplit(found.std, cuts)
        plant.fourth_powers.check(samples.U, values)
        names = list(plant.unknown)
        if names and len(samples):
            prior = found.unknown_doubts**2 + mhe._levels.walks**2 * samples.times[-1]
            for name in unseen_unknowns(names, prior, found.unknown_covariance):
                unknown_std[:, names.index(name)] = np.inf
        return Track(
            values,
            std,
            flux,
            flux_std,
            dict(zip(names, unknown.T, strict=True)),
            dict(zip(names, unknown_std.T, strict=True)),
            dict(zip(plant.measurements, expected.T, strict=True)),
            dict(zip(plant.measurements, expected_std.T, strict=True)),
        )


def _check_start(surprises: Array) -> None:
    """Levels that are too low make every reading a surprise; a wrong start makes the first ones stand out."""
    read = surprises[surprises > 0]
    first, later = read[:FIRST_READINGS].max(initial=0), read[max(len(read) // 2, 10 * FIRST_READINGS) :]
    if first > CONTRADICTION * max(1, np.median(later) if len(later) else 1):
        warnings.warn(
            f"The first readings contradict the start, by {first:.3g} standard deviations, so the early estimates and "
            "their bands are wrong. Give `doubt` (--doubt), the size of the start's error, or leave the start out.",
            AccuracyWarning,
            stacklevel=3,
        )
