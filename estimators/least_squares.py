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
from ..numerics.scoring import IMPOSSIBLE, Misfit
from ..plants import Plant, Reading, Signals, columns, require_plant
from ..plants.order import in_alphabetical_order, in_order_of
from ..plants.parts.conditions import noise_by_name
from ..plants.parts.starts import starts_by_name
from .bias import BIAS_ARGUMENTS, BiasLevels, read_bias
from .estimator import SETTINGS
from .gate import checked_burst, checked_reject
from .level_choice import most_likely
from .levels import AllLevels, Likelihood, neighbour_correlation
from .named import NamedEstimator, refuse_left
from .outliers import find_outliers
from .outputs import Asked, Outputs
from .priors import CONTRADICTION, Linearisation, PriorRule, checked_examples
from .recursion import Progress
from .state_files import Identity
from .tracks import Samples, Track, read_samples
from .unknowns import require_estimable_unknowns, unseen_unknowns

FIRST_READINGS = 5
START_ROWS = 1000  # on which a start is judged
DOUBT_FACTORS = (1 / 3, 1 / 10, 1 / 30, 1 / 100)
DECISIVE = 12.5  # a gain in log-likelihood: that of one reading which is 5 standard deviations off
MOST_COUNTED_CORRELATION = 0.9
LEVELS = ("noise", "disturbance", "correlation", "inputs", "doubt", "nodes", "reject")
START_IS_A_GUESS = (
    "The readings contradict the plant's `start`, so it was taken as a guess, which the readings correct. Mend the "
    "start, leave it out, or give `doubt` (--doubt), the size of its error. If the start is right, check the "
    "readings' units and the plant's boundary conditions."
)
Noise = float | Mapping[str, float]
Level = float | Mapping[str, float]


def noise_levels(plant: Plant, noise: Noise | None) -> dict[str, float]:
    """The levels that are given, by measurement."""
    return noise_by_name(list(plant.measurements), noise)


class LeastSquaresMHE(NamedEstimator):
    """Minimises the weighted squares of the arrival error, the disturbance and the measurement errors."""

    _settings = SETTINGS | {*LEVELS, *BIAS_ARGUMENTS, "burst"}

    def _configure(self, arguments: dict[str, Any]) -> None:
        """`arguments` are all of the constructor's."""
        self.arguments = arguments
        self.plant = require_plant(arguments["plant"])
        noise, correlation, doubt = (arguments[name] for name in ("noise", "correlation", "doubt"))
        self.noise: Mapping[str, float] = ReadOnlyDict(noise_levels(self.plant, noise), "build a new estimator")
        if lacking := [name for name in self.plant.measurements if name not in self.noise]:
            raise ValueError(f"noise lacks {', '.join(lacking)}; give a level for every measurement, or one number.")
        self.disturbance: Any = self._checked_level("disturbance", arguments["disturbance"])
        self.correlation = checks.positive("correlation", self.plant.length / 5 if correlation is None else correlation)
        self.doubt: Any = None if doubt is None else self._checked_level("doubt", doubt)
        self.reject = checked_reject(arguments["reject"])
        self.burst = checked_burst(arguments["burst"], self.reject)
        self.examples = None
        if arguments["prior"] is not None:
            if doubt is not None:
                raise ValueError("prior and doubt both say how uncertain the start is; give one of them.")
            self.examples = checked_examples(self.plant, arguments["points"], arguments["prior"])
        self.inputs: str = arguments["inputs"]
        if self.inputs not in ("linear", "held"):
            raise ValueError(f'inputs must be "linear" or "held", got {self.inputs!r}.')
        bias = read_bias(self.plant, arguments, arguments["horizon"] / (arguments["samples"] - 1))
        self.bias: Any = self._checked_level("bias", arguments["bias"] or 0.0)
        self.bias_time = bias.time
        self.bias_length = bias.length
        self.levels = AllLevels(
            np.array([self.noise[name] for name in self.plant.measurements], float),
            self.plant.by_group(self.disturbance) if self.plant.is_coupled else self.disturbance,
            np.array([np.nan if level is None else level for level in self.plant.unknown.values()], float),
            self.correlation,
            bias,
        )
        self._has_auto = bool(np.isnan(self.levels.walks).any())

    def _use_form(self, form: Linearisation) -> None:
        stds = None if self.doubt is None else self.plant.by_group(self.doubt, "doubt", of_lumps=True)
        self.prior_rule = PriorRule(form, self.points, stds, has_gate=bool(self.reject), examples=self.examples)

    def _checked_level(self, key: str, given: Any) -> Any:
        """A number; or for a coupled plant, also a mapping by field and lump."""
        levels = self.plant.by_group(given if isinstance(given, Mapping) else checks.non_negative(key, given), key)
        if self.plant.is_coupled and isinstance(given, Mapping):
            return ReadOnlyDict(
                dict(zip((*self.plant.fields, *self.plant.lumps), levels.tolist(), strict=True)),
                "build a new estimator",
            )
        return float(levels[0])

    def bias_arguments(self) -> dict[str, Any]:
        """Its `bias`, `bias_time` and `bias_length` as a dict, which is empty if it has no bias."""
        return _bias_arguments(self.plant, self.levels.bias)

    def rejecting(self, reject: float | None) -> Self:
        return self.replace(reject=reject, burst=self.arguments["burst"] if reject else None)

    def over_one_step(self, **arguments: Any) -> Self:
        """A copy with a window of one step, which is the Kalman filter at the same levels.

        It is several times cheaper. On a linear plant it gives the same estimates, and on others about as good ones.
        """
        return self.replace(horizon=self.dt, samples=2, **arguments)

    def _identity(self) -> Identity:
        levels = {name: getattr(self, name, None) for name in LEVELS}
        plain = {name: dict(level) if isinstance(level, Mapping) else level for name, level in levels.items()}
        if self.arguments["burst"] is not None:
            plain["burst"] = self.burst
        plain |= self.bias_arguments()
        return Identity(self._described() | plain, np.zeros(0))

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **self.arguments), ()

    def _for_plant(self, plant: Plant) -> Self:
        """A resumed stream is past its start, so it needs no `prior`."""
        return self.replace(plant=plant, prior=None)

    def replace(self, **arguments: Any) -> Self:
        """A copy of this estimator with some arguments changed."""
        return type(self)(**self.arguments | arguments)

    @abstractmethod
    def _outputs(
        self, start: Array | None, samples: Samples, readings: list[Reading], smooth: bool, progress: Progress | None
    ) -> Outputs: ...

    @abstractmethod
    def _likelihood(self, start: Array | None, samples: Samples, noise: Array) -> Likelihood: ...

    @abstractmethod
    def _suited_to(self, start: Array | None, samples: Samples) -> dict[str, Any]:
        """The arguments, apart from the levels, that a record calls for. They trust the plant's own `start`."""

    @abstractmethod
    def _doubt_from_record(self, start: Array | None, samples: Samples) -> Any:
        """The `doubt` that a record calls for if no part of the start is trusted."""

    def _record_stds(self, start: Array | None, samples: Samples) -> Array:
        return self.prior_rule.form.record_stds(self.prior_rule.first_guess(start, samples), samples)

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
        """Build an estimator with the maximum-likelihood noise levels of a record.

        Levels that you give are kept. If you give neither `disturbance` nor `correlation`, it also chooses between a
        disturbance and a bias; `bias=0` prevents that. It chooses `doubt` and the size of the grid from the record too,
        unless those are among the further `arguments`. It trusts the plant's own `start`, unless the record contradicts
        that. `progress` is called with 1 for each set of levels that is tried.
        """
        require_estimable_unknowns(require_plant(plant))
        # Where a search ends depends on the order of its coordinates, so that must not be the plant file's.
        ordered = in_alphabetical_order(plant) if arguments.get("prior") is None else plant
        given = noise_levels(plant, noise)
        draft = cls(ordered, noise=dict.fromkeys(plant.measurements, 1.0) | given, disturbance=0.0, **arguments)  # pyright: ignore
        if plant.is_coupled and start is not None:
            start = starts_by_name(plant.fields, plant.lumps, start)  # pyright: ignore[reportAssignmentType]
        first = draft._optional_start(start)
        samples = read_samples(ordered, Y, U, times, draft.dt)
        suited = draft._suited_to(first, samples)
        if draft.examples is not None:
            suited.pop("doubt", None)
        draft = draft.replace(**{name: value for name, value in suited.items() if arguments.get(name) is None})
        if disturbance is None and not plant.measurements:
            disturbance = 0.0
        by_group = np.nan * ordered.by_group(1.0) if disturbance is None else ordered.by_group(disturbance)
        wanted = draft.levels._replace(
            noise=np.array([given.get(name, np.nan) for name in ordered.measurements], float),
            disturbance=by_group if plant.is_coupled else float(by_group[0]),
        )
        if disturbance is None and arguments.get("correlation") is None:
            wanted = wanted._replace(correlation=np.nan)
            if arguments.get("bias") is None and not plant.outputs.beyond_matrix:
                wanted = wanted._replace(bias=BiasLevels(np.nan * by_group, np.nan, np.nan))
        chosen = draft._with_levels(wanted, first, samples, progress)
        if arguments.get("doubt") is None and chosen.doubt is not None and chosen.bias_arguments():
            chosen = chosen._with_likeliest_doubt(first, samples)
        trusts_a_start = arguments.get("doubt") is None and first is None and draft.prior_rule.is_stated(None).any()
        if trusts_a_start and plant.measurements:
            chosen = chosen._or_with_uncertain_start(
                draft._doubt_from_record(None, samples), wanted, samples, draft, progress
            )
        noise = {name: chosen.noise[name] for name in plant.measurements}
        return chosen.replace(plant=in_order_of(chosen.plant, plant._arguments), noise=noise)

    def _with_likeliest_doubt(self, start: Array | None, samples: Samples) -> Self:
        """A broad prior would put the first of a bias down to the start, and spread it over the whole state."""
        early = self._without_outliers(samples.part(0, START_ROWS))
        best = self
        least = self._misfit_on(early, start).cost
        for factor in DOUBT_FACTORS:
            if isinstance(self.doubt, Mapping):
                trial = self.replace(doubt={name: factor * level for name, level in self.doubt.items()})
            else:
                trial = self.replace(doubt=factor * self.doubt)
            if not (cost := trial._misfit_on(early, start).cost) < least:
                break
            best = trial
            least = cost
        return best

    def _or_with_uncertain_start(
        self, doubt: Any, wanted: AllLevels, samples: Samples, draft: Self, progress: Progress | None
    ) -> Self:
        """This estimator, which trusts the plant's `start`; or one that does not, if the record is decisively for it.

        The levels that were chosen with a wrong start hide most of its error, so the other gets levels of its own.
        """
        early = self._without_outliers(samples.part(0, START_ROWS))
        # With a doubt, it reads the first sample.
        trusting = self.replace(doubt=self.doubt or 0.0)._misfit_on(early).cost
        if self.replace(doubt=doubt)._misfit_on(early).cost >= trusting:
            return self
        uncertain = draft.replace(doubt=doubt)._with_levels(wanted, None, samples, progress)
        cost, innovations = uncertain._misfit_on(early)
        # Innovations that a wrong plant leaves correlated hold fewer independent readings than a likelihood counts.
        correlation = np.clip(neighbour_correlation(innovations), 0, MOST_COUNTED_CORRELATION)
        margin = DECISIVE * (1 + correlation) / (1 - correlation)
        if self.bias_arguments() and not uncertain.bias_arguments():
            margin = 0.0
        if cost > trusting - margin:
            return self
        warnings.warn(START_IS_A_GUESS, AccuracyWarning, stacklevel=3)
        return uncertain

    def _misfit_on(self, samples: Samples, start: Array | None = None) -> Misfit:
        """Its cost lacks a constant. A start may be so wrong that a step has no solution."""
        try:
            with warnings.catch_warnings(action="ignore"):
                kalman = self.over_one_step(reject=None, burst=None)
                found = kalman._outputs(start, samples, [], smooth=False, progress=None)
        except ValueError:
            return IMPOSSIBLE
        return Misfit(float(found.log_spread + np.vdot(found.innovations, found.innovations) / 2), found.innovations)

    def _without_outliers(self, samples: Samples) -> Samples:
        """If it has a gate. A likelihood has none, and one outlier would rule it."""
        if not self.reject:
            return samples
        sound = [np.where(find_outliers(each), np.nan, each) for each in samples.Y.T]
        return Samples(samples.times, columns(sound, len(samples)), samples.U)

    def _with_levels(
        self, wanted: AllLevels, start: Array | None, samples: Samples, progress: Progress | None = None
    ) -> Self:
        samples = self._without_outliers(samples)
        levels = most_likely(self.plant, samples, wanted, partial(self._likelihood, start, samples), progress)
        plant = self.plant
        if self._has_auto:
            plant = plant.replace(unknown=dict(zip(plant.unknown, levels.walks.tolist(), strict=True)))
        noise = dict(zip(plant.measurements, levels.noise.tolist(), strict=True))
        disturbance = levels.disturbance
        if plant.is_coupled:
            disturbance = dict(zip((*plant.fields, *plant.lumps), disturbance.tolist(), strict=True))
        bias = dict.fromkeys(BIAS_ARGUMENTS) | _bias_arguments(plant, levels.bias)
        return self.replace(plant=plant, noise=noise, disturbance=disturbance, correlation=levels.correlation, **bias)

    def require_levels(self, what: str) -> None:
        if self._has_auto:
            name = next(name for name, level in self.plant.unknown.items() if level is None)
            raise ValueError(
                f"unknown: the level of {name} is `auto`, and {what} has no record to choose it from. Give a number, "
                f"such as the one that `neural-mhe estimate` or {type(self).__name__}.for_record finds."
            )

    def innovations(
        self, start: ArrayLike | None, Y: Signals, U: Signals, *, times: ArrayLike | None = None
    ) -> tuple[Array, float]:
        """The normalised innovations, of the shape (sample, measurement), and the record's log-likelihood.

        An innovation is a reading minus its prediction. Here each is divided by its standard deviation. `reject` is not
        applied, so an outlier shows.
        """
        self.require_levels("a likelihood")
        samples = read_samples(self.plant, Y, U, times, self.dt)
        ungated = self.rejecting(None) if self.reject else self
        found = ungated._outputs(self._optional_start(start), samples, [], smooth=False, progress=None)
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
        """Estimate along a record, with standard deviations, fluxes and unknowns.

        An unknown whose level is `auto` first gets a level from this record.

        Args:
            start: the initial guess. With None it is the `prior`, or else the plant's own `start`; with neither, the
                prior is broad.
            at: the positions at which to estimate; by default `x`.
            flux_at: the positions at which to estimate the flux.
            times: the time of each sample, which may be uneven; by default they are `dt` apart.
            smooth: whether each sample's estimate uses the later readings too.
            left: must be None; it is only for the paper's estimators.
            progress: a function that is called with the number of samples done since its last call.
        """
        refuse_left(left)
        plant = self.plant
        first = self._optional_start(start)
        require_estimable_unknowns(plant)
        samples = read_samples(plant, Y, U, times, self.dt)
        asked = Asked(plant, self.x if at is None else at, flux_at)
        mhe = self._with_levels(self.levels, first, samples) if self._has_auto else self
        found = mhe._outputs(first, samples, asked.readings, smooth, progress)
        if mhe.prior_rule.is_contradicted(first, samples, mhe.levels):
            warnings.warn(START_IS_A_GUESS, AccuracyWarning, stacklevel=2)
        elif self.doubt is None and self.prior_rule.is_stated(first).any():
            _check_start(found.innovations)
        names = list(plant.unknown)
        if names and len(samples):
            prior = found.unknown_stds**2 + mhe.levels.walks**2 * samples.times[-1]
            for name in unseen_unknowns(names, prior, found.unknown_covariance):
                found.std[:, names.index(name) - len(names)] = np.inf
        return asked.track(found.values, found.std, samples.U)


def _bias_arguments(plant: Plant, bias: BiasLevels | None) -> dict[str, Any]:
    if bias is None or not bias.sizes.any():
        return {}
    by_name = dict(zip((*plant.fields, *plant.lumps), bias.sizes.tolist(), strict=True))
    return {
        "bias": by_name if plant.is_coupled else bias.sizes.item(),
        "bias_time": bias.time,
        "bias_length": bias.length,
    }


def _check_start(innovations: Array) -> None:
    """Levels that are too low scatter all the innovations. A wrong start makes the first stand out, or shifts all."""
    read = innovations[innovations.any(axis=1)]
    first = np.abs(read[:FIRST_READINGS]).max(initial=0)
    later = read[max(len(read) // 2, 10 * FIRST_READINGS) :]
    scatter = np.median(np.abs(later - np.median(later, axis=0)).max(axis=1)) if len(later) else 1
    if first > CONTRADICTION * max(1, scatter):
        warnings.warn(
            f"The first readings contradict the start, by {first:.3g} standard deviations, so the early estimates and "
            "their bands are wrong. Give `doubt` (--doubt), the size of the start's error, or leave the start out.",
            AccuracyWarning,
            stacklevel=3,
        )
