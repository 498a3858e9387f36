"""What `OptimalMHE` and `NonlinearMHE` share: one cost, its levels, and the way along a record."""

import warnings
from abc import abstractmethod
from collections.abc import Mapping
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..common import Array, ReadOnlyDict, checks
from ..numerics.backstepping import AccuracyWarning
from ..plants import Plant, Reading, Signals, columns, require_plant
from ..plants.parts.arguments import Term
from ..plants.parts.conditions import noise_by_name
from ..plants.parts.starts import first_variables
from .estimator import SETTINGS
from .gate import checked_reject
from .levels import AllLevels, Likelihood, most_likely
from .named import NamedEstimator, refuse_left
from .named_stream import Progress
from .outputs import Asked, Outputs
from .priors import unseen_unknowns
from .state_files import Identity
from .tracks import Samples, Track, read_samples
from .wild import wild_readings

CONTRADICTION = 8.0  # standard deviations
FIRST_READINGS = 5
LEVELS = ("noise", "disturbance", "correlation", "inputs", "doubt", "nodes", "reject")
Noise = float | Mapping[str, float]
Level = float | Mapping[str, float]


def noise_levels(plant: Plant, noise: Noise | None) -> dict[str, float]:
    """The levels that are given, by measurement."""
    return noise_by_name(list(plant.measurements), noise)


class LeastSquaresMHE(NamedEstimator):
    """Minimises the weighted squares of the arrival error, the disturbance and the measurement errors."""

    _settings = SETTINGS | set(LEVELS)

    def _configure(self, arguments: dict[str, Any]) -> None:
        """`arguments` are all of the constructor's."""
        self._arguments, self.plant = arguments, require_plant(arguments["plant"])
        noise, correlation, doubt = (arguments[name] for name in ("noise", "correlation", "doubt"))
        self.noise: Mapping[str, float] = ReadOnlyDict(noise_levels(self.plant, noise), "build a new estimator")
        if lacking := [name for name in self.plant.measurements if name not in self.noise]:
            raise ValueError(f"noise lacks {', '.join(lacking)}; give a level for every measurement, or one number.")
        self.disturbance: Any = self._checked_level("disturbance", arguments["disturbance"])
        self.correlation = checks.positive("correlation", self.plant.length / 5 if correlation is None else correlation)
        self.doubt: Any = None if doubt is None else self._checked_level("doubt", doubt)
        self.reject = checked_reject(arguments["reject"])
        self.inputs: str = arguments["inputs"]
        if self.inputs not in ("linear", "held"):
            raise ValueError(f'inputs must be "linear" or "held", got {self.inputs!r}.')
        self._levels = AllLevels(
            np.array([self.noise[name] for name in self.plant.measurements], float),
            self.plant.by_group(self.disturbance) if self.plant.is_coupled else self.disturbance,
            np.array([np.nan if level is None else level for level in self.plant.unknown.values()], float),
        )
        self._has_auto = bool(np.isnan(self._levels.walks).any())

    def _checked_level(self, key: str, given: Any) -> Any:
        """A number; or for a coupled plant, also a mapping by field and lump."""
        levels = self.plant.by_group(given if isinstance(given, Mapping) else checks.non_negative(key, given), key)
        if self.plant.is_coupled and isinstance(given, Mapping):
            return ReadOnlyDict(
                dict(zip((*self.plant.fields, *self.plant.lumps), levels.tolist(), strict=True)),
                "build a new estimator",
            )
        return float(levels[0])

    def rejecting(self, reject: float | None) -> Self:
        return self._replace(reject=reject)

    def _identity(self) -> Identity:
        levels = {name: getattr(self, name, None) for name in LEVELS}
        plain = {name: dict(level) if isinstance(level, Mapping) else level for name, level in levels.items()}
        return Identity(self._described() | plain, np.zeros(0))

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
        disturbance: Level | None = None,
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
        by_group = np.where(plant.by_group(1.0), np.nan, 0) if disturbance is None else plant.by_group(disturbance)
        wanted = draft._levels._replace(
            noise=np.array([given.get(name, np.nan) for name in plant.measurements], float),
            disturbance=by_group if plant.is_coupled else float(by_group[0]),
        )
        return draft._with_levels(wanted, first, samples, progress)

    def _with_levels(
        self, wanted: AllLevels, start: Array | None, samples: Samples, progress: Progress | None = None
    ) -> Self:
        if self.reject:  # the likelihood has no gate, and one wild reading would rule it
            sound = [np.where(wild_readings(each), np.nan, each) for each in samples.Y.T]
            samples = Samples(samples.times, columns(sound, len(samples)), samples.U)
        levels, plant = most_likely(samples.Y, wanted, partial(self._likelihood, start, samples), progress), self.plant
        if self._has_auto:
            plant = plant.replace(unknown=dict(zip(plant.unknown, levels.walks.tolist(), strict=True)))
        noise = dict(zip(plant.measurements, levels.noise.tolist(), strict=True))
        disturbance = levels.disturbance
        if plant.is_coupled:
            disturbance = dict(zip((*plant.fields, *plant.lumps), disturbance.tolist(), strict=True))
        return self._replace(plant=plant, noise=noise, disturbance=disturbance)

    def _require_levels(self, what: str) -> None:
        if self._has_auto:
            name = next(name for name, level in self.plant.unknown.items() if level is None)
            raise ValueError(
                f"unknown: the level of {name} is `auto`, and {what} has no record to choose it from. Give a number, "
                f"such as the one that `neural-mhe estimate` or {type(self).__name__}.for_record finds."
            )

    def _stated_groups(self, start: Array | None) -> np.ndarray:
        """For each field and lump: whether its start is the user's, and not worked out from the first sample."""
        is_own = np.array([isinstance(each.start, Term) for each in self.plant.system.groups])
        return is_own | [each is not None for each in self._given_starts(start)]

    def _is_stated(self, start: Array | None) -> bool:
        return bool(self._stated_groups(start).all())

    def _misses_at_ends(self, start: Array | None, inputs: Array, group: int = 0) -> Array:
        """How far the user's start of a field is from each end that is set. `inputs` are the first sample's."""
        plant, field, given = self.plant, self.plant.system.fields[group], self._given_starts(start)[group]
        ends, first = (
            np.array(field.set),
            first_variables(plant.resolver, dict(zip(plant.inputs, inputs, strict=False))),
        )
        if not self._stated_groups(start)[group]:
            return 0 * ends
        own = (
            plant.stated_start(ends, np.zeros(0), inputs, None, group)
            if given is None
            else np.where(ends, given[-1], given[0])
        )
        laws = [field.ends[end].expression for end in field.set]
        values = [
            law.evaluate(first | {"x": end}) if law.names <= {"x", *first} else np.nan
            for end, law in zip(ends, laws, strict=True)
        ]
        return np.nan_to_num(np.asarray(own) - values)

    def _is_settled_start(self, start: Array | None) -> bool:
        """Whether the start is taken as an estimate that has already used the first sample."""
        return self.doubt is None and self._is_stated(start)

    def innovations(
        self, start: ArrayLike | None, Y: Signals, U: Signals, *, times: ArrayLike | None = None
    ) -> tuple[Array, float]:
        """Each reading's error of prediction, over its standard deviation; and the record's log-likelihood.

        `reject` takes no part, so a wild reading shows.
        """
        self._require_levels("a likelihood")
        samples = read_samples(self.plant, Y, U, times, self.dt)
        ungated = self.rejecting(None) if self.reject else self
        found = ungated._outputs(self._optional_start(start), samples, [], False, None)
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
        asked = Asked(plant, self.x if at is None else at, flux_at)
        mhe = self._with_levels(self._levels, first, samples) if self._has_auto else self
        found = mhe._outputs(first, samples, asked.readings, smooth, progress)
        if self._is_settled_start(first):
            _check_start(np.abs(found.innovations).max(axis=1, initial=0))
        names = list(plant.unknown)
        if names and len(samples):
            prior = found.unknown_doubts**2 + mhe._levels.walks**2 * samples.times[-1]
            for name in unseen_unknowns(names, prior, found.unknown_covariance):
                found.std[:, names.index(name) - len(names)] = np.inf
        return asked.track(found.values, found.std, samples.U)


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
