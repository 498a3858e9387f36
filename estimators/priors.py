"""The prior: what a filter assumes of the state before its first reading.

One rule serves every estimator. What differs between a linear plant and any other, the first guess and the size of its
error, comes from a `Linearisation`.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..common import Array, checks
from ..numerics import gaussian_covariance
from ..plants import Plant
from ..plants.parts.arguments import PARAMETER, Term
from ..plants.parts.starts import first_variables
from .levels import AllLevels
from .tracks import Samples

CONTRADICTION = 8.0  # standard deviations, beyond which a first reading contradicts the start
MEETS = 0.02  # of the prior's standard deviation: a start that is this near a Dirichlet end's value satisfies it
LATER_ROWS = 200  # which show the uncertainty of a start in the middle of a record
Starts = Sequence[Array | None]  # for each field and lump: values from end to end, or None


class Prior(NamedTuple):
    """`covariance` comes on top of that of a settled filter. `stds` are its sizes, for each field and lump.

    Without them, `mean` counts as an estimate that has already used the first sample.
    """

    mean: Array
    covariance: Array | None = None
    stds: Array | None = None


class Linearisation(Protocol):
    """A plant on a grid. Its state holds the fields and lumps, and then the unknowns."""

    plant: Plant
    first_unknown: int

    def first_guess(self, starts: Starts, samples: Samples) -> Array:
        """From `starts`, the plant's own start, or the first readings and inputs."""
        ...

    def from_examples(self, points: int) -> Array:
        """The matrix from a change of each field at so many even points, the lumps and the unknowns, to the state's."""
        ...

    def unit_covariance(self, group: int, at_ends: Array | None = None) -> Array:
        """Of the state, if this field or lump has an error of unit size. `at_ends` is as for `smooth_errors`."""
        ...

    def first_stds(self, state: Array, samples: Samples, noise: Array) -> Array:
        """The error of `state` in each field and lump, as far as the first sample tells: a stream has no more."""
        ...

    def record_stds(self, state: Array, samples: Samples) -> Array:
        """The same, from how far the signals go on to vary."""
        ...

    def first_innovations(self, state: Array, samples: Samples, levels: AllLevels, is_guessed: np.ndarray) -> Array:
        """In the standard deviations that a settled filter would give them.

        It is 0 for a reading that is missing, or that depends on an unknown or on a field which `is_guessed`.
        """
        ...


def nearness(x: Array, length: float, end: float) -> Array:
    return np.exp(-4 * np.abs(x - end) / length)


def smooth_errors(x: Array, length: float, fixed: list[float], at_ends: Array | None = None) -> Array:
    """The covariance of smooth profiles of unit size that shrink at the `fixed` ends: to `at_ends`, or to nothing."""
    taper = np.ones(len(x))
    for end, size in zip(fixed, np.zeros(len(fixed)) if at_ends is None else at_ends, strict=True):
        taper *= 1 - (1 - size) * nearness(x, length, end)
    return gaussian_covariance(x, length / 4) * np.outer(taper, taper)


def sizes_at_ends(residuals: Array, std: float) -> Array:
    """A start that violates a Dirichlet condition is as wrong next to that end, up to its `std`."""
    return np.where(np.abs(residuals) > MEETS * std, np.minimum(np.abs(residuals) / (std + 1e-300), 1), 0)


def given_starts(plant: Plant, points: int, start: Array | None) -> Starts:
    """From one row that holds each field at `points` and then the lumps, with NaN for those that are not given."""
    return [
        None if start is None or np.isnan(start[group.start]) else start[group] for group in plant.state_groups(points)
    ]


def checked_examples(plant: Plant, points: int, prior: ArrayLike) -> Array:
    examples = checks.finite_array("prior", prior).copy()
    width = plant.state_groups(points)[-1].stop + len(plant.unknown)
    if examples.ndim != 2 or examples.shape[1] != width or len(examples) < 2:
        raise ValueError(
            f"prior must have shape (examples, {width}), with at least 2 examples: each field at its {points} points, "
            f"and then any lumps and unknowns. It has shape {examples.shape}."
        )
    return examples


def stated_groups(plant: Plant) -> np.ndarray:
    """For each field and lump: whether the plant states its start, so that the first sample need not."""
    unknowns = {PARAMETER + name for name in plant.unknown}
    starts = [each.start for each in plant.system.groups]
    return np.array([isinstance(each, Term) and unknowns.isdisjoint(each.expression.names) for each in starts])


class PriorRule:
    """From a user's start, or from none, to a `Prior`.

    `stds` are the user's `doubt`, for each field and lump. Without them a start that is stated is trusted, unless the
    first sample contradicts it. `examples` are the user's `prior`, which stands in for a start that is not given.

    Attributes:
        deviations: (example, state), each example less their mean; or None.
    """

    def __init__(
        self, form: Linearisation, points: int, stds: Array | None, has_gate: bool, examples: Array | None = None
    ) -> None:
        self.form = form
        self._plant = form.plant
        self._points = points
        self._stds = stds
        self._has_gate = has_gate
        self._is_own = stated_groups(form.plant) & (examples is None)
        self._examples = examples
        self.deviations = None
        if examples is not None:
            self.deviations = (examples - examples.mean(axis=0)) @ form.from_examples(points).T

    @cached_property
    def unknown_stds(self) -> Array | None:
        """By the examples, if there are any."""
        if self._examples is None:
            return None
        return self._examples.std(axis=0)[self._plant.state_groups(self._points)[-1].stop :]

    def _from_examples(self, examples: Array, deviations: Array, samples: Samples) -> Prior:
        groups = self._plant.state_groups(self._points)
        profiles, unknowns = np.split(examples.mean(axis=0), [groups[-1].stop])
        mean = self.first_guess(profiles, samples)
        covariance = deviations.T @ deviations / len(deviations)
        of_unknowns = self.form.first_unknown + np.arange(len(unknowns))
        mean[of_unknowns] = unknowns
        covariance[of_unknowns, of_unknowns] = 0  # every filter adds `unknown_stds` itself
        variances = examples.var(axis=0)
        return Prior(mean, covariance, np.sqrt([variances[group].mean() for group in groups]))

    def __call__(self, start: Array | None, samples: Samples, levels: AllLevels) -> Prior:
        if start is None and self._examples is not None and self.deviations is not None:
            return self._from_examples(self._examples, self.deviations, samples)
        mean = self.first_guess(start, samples)
        is_later = samples.times[0] > 0
        if is_later:
            stds = self.form.record_stds(mean, samples.part(0, LATER_ROWS))
        elif self._stds is not None:
            stds = self._stds
        elif self.is_contradicted(start, samples, levels):
            stds = self.form.first_stds(mean, samples, levels.noise)
        elif not self.is_stated(start).all():
            stds = self.form.first_stds(mean, samples, levels.noise) * ~self.is_stated(start)
        else:
            return Prior(mean)
        residuals = None if is_later else self._residuals_at_ends(start, samples.U[0])
        return Prior(mean, self.covariance(stds, residuals), stds)

    def first_guess(self, start: Array | None, samples: Samples) -> Array:
        return self.form.first_guess(given_starts(self._plant, self._points, start), samples)

    def covariance(self, stds: Array, residuals: Sequence[Array] | None = None) -> Array:
        """`residuals` say how far each field's start is from its Dirichlet ends."""
        parts = []
        for group, std in enumerate(stds.tolist()):
            at_ends = sizes_at_ends(residuals[group], std) if residuals and group < len(residuals) else None
            parts.append(np.square(std) * self.form.unit_covariance(group, at_ends))
        return np.sum(parts, axis=0)

    def usual_covariance(self, state: Array, samples: Samples) -> Array:
        """Of an error as large as the plant's variation over these samples."""
        return self.covariance(self.form.record_stds(state, samples))

    def is_given(self, start: Array | None) -> np.ndarray:
        return np.array([each is not None for each in given_starts(self._plant, self._points, start)])

    def is_stated(self, start: Array | None) -> np.ndarray:
        """For each field and lump: whether its start is the user's, and not worked out from the first sample."""
        return self._is_own | self.is_given(start)

    def is_settled(self, start: Array | None) -> bool:
        """Whether the start is taken as an estimate that has already used the first sample."""
        return self._stds is None and bool(self.is_stated(start).all())

    def is_contradicted(self, start: Array | None, samples: Samples, levels: AllLevels) -> bool:
        """Whether the first sample shows that the plant's own `start` is only a guess.

        A start that is passed in may be an earlier estimate, and under a gate such a reading counts as an outlier.
        """
        if start is not None or self._stds is not None or self._has_gate or not self._is_own.any() or not len(samples):
            return False
        innovations = self.form.first_innovations(self.first_guess(None, samples), samples, levels, ~self._is_own)
        return bool((np.abs(innovations) > CONTRADICTION).any())

    def _residuals_at_ends(self, start: Array | None, inputs: Array) -> list[Array]:
        """For each field: how far the user's start is from each Dirichlet end, under the first sample's inputs."""
        plant = self._plant
        first = first_variables(plant.resolver, dict(zip(plant.inputs, inputs, strict=True)))
        starts = given_starts(plant, self._points, start)
        residuals = []
        for group, field in enumerate(plant.system.fields):
            ends = np.array(field.set)
            if (given := starts[group]) is not None:
                own = np.where(ends, given[-1], given[0])
            elif self._is_own[group]:
                own = np.asarray(plant.stated_start(ends, np.zeros(0), inputs, None, group))
            else:
                own = np.full(len(ends), np.nan)
            laws = [field.ends[end].expression for end in field.set]
            values = [
                law.evaluate(first | {"x": end}) if law.names <= {"x", *first} else np.nan
                for end, law in zip(ends, laws, strict=True)
            ]
            residuals.append(np.nan_to_num(own - values))
        return residuals
