"""Halve intervals until a formula is smooth on each, so that no pulse or jump lies unseen between its samples."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..common import Array
from .collocation import chebyshev_nodes
from .expressions import Expression
from .ranges import Range, value_ranges

SAMPLES = 9
DEEPEST = 30  # halvings, which place a jump to a billionth of its interval
MAX_PANELS = 4_000_000
BATCH_VALUES = 2_000_000
HIDDEN = 0.05  # of a part's size: how far its range may pass what the samples show
ROUNDING = 1e-14
MILD, LONGEST_STREAK = 1e-2, 6  # a misfit this small that so many halvings leave in both halves is only rounding
# From the indices of intervals and (sample, panel) fractions of them, to the formula's variables there.
Variables = Callable[[np.ndarray, Array], Mapping[str, Any]]


class TooFastError(ValueError):
    """A formula needs more than the limit of panels."""


class Smoothness(NamedTuple):
    """A polynomial of this degree must hold each part of the formula, to this share of the part's size."""

    degree: int
    tolerance: float


POLYNOMIAL = Smoothness(6, 1e-6)
STRAIGHT = Smoothness(1, 2e-3)


class Panels(NamedTuple):
    """Panel i is the `place[i]`th of the 2^`level[i]` equal parts of the interval `interval[i]`."""

    interval: np.ndarray
    level: np.ndarray
    place: np.ndarray

    @property
    def widths(self) -> Array:
        return 0.5**self.level

    @property
    def begins(self) -> Array:
        return self.place * self.widths

    def take(self, chosen: Any) -> "Panels":
        return Panels(*(each[chosen] for each in self))

    def halves(self) -> "Panels":
        sides = np.tile([0, 1], len(self.place))
        return Panels(self.interval.repeat(2), self.level.repeat(2) + 1, 2 * self.place.repeat(2) + sides)


@cache
def _to_misfit(degree: int) -> Array:
    basis = chebyshev.chebvander(2 * chebyshev_nodes(SAMPLES) - 1, degree)
    return np.eye(SAMPLES) - basis @ np.linalg.pinv(basis)


def curved_parts(expression: Expression, name: str) -> list[Expression]:
    """Those that are more than a sum or a multiple of their operands, as the variable `name` changes."""

    def is_curved(part: Expression) -> bool:
        if part.operation in ("variable", "add", "subtract", "negative"):
            return False
        if part.operation == "multiply":
            return all(name in each.names for each in part.operands)
        return name in part.operands[1].names if part.operation == "divide" else True

    return [part for part in expression.parts if name in part.names and is_curved(part)]


def _sampled_range(values: Any) -> Range:
    return (values.min(axis=0), values.max(axis=0)) if np.ndim(values) == 2 else (values, values)


def _roundings(expression: Expression, values: Mapping[Expression, Any]) -> dict[Expression, Any]:
    """About the most that rounding adds to each part, which is far above its own size where terms cancel."""
    found: dict[Expression, Any] = {}
    sizes = {part: _sampled_range(np.abs(each))[1] for part, each in values.items()}
    for part in expression.parts:
        found[part] = ROUNDING * sizes[part]
        if part.operation in ("add", "subtract", "negative", "abs", "minimum", "maximum"):
            found[part] = sum(found[each] for each in part.operands)
        elif part.operation == "multiply":
            first, second = part.operands
            found[part] = found[first] * sizes[second] + sizes[first] * found[second]
        elif part.operation in ("power", "divide"):
            found[part] = sizes[part] * np.fmin(found[part.operands[0]] / sizes[part.operands[0]], 1)
    return found


class _Judge:
    def __init__(
        self, expression: Expression, name: str, count: int, variables: Variables, smoothness: Smoothness
    ) -> None:
        self._expression = expression
        self._variables = variables
        self._smoothness = smoothness
        self._parts = curved_parts(expression, name)
        self._sizes = np.zeros((len(self._parts), count))  # the largest value so far, on each interval

    def __call__(self, panels: Panels) -> tuple[np.ndarray, np.ndarray]:
        """Which panels are rough, and which are plainly so. One on which a part is NaN is left to the caller."""
        variables = self._variables(panels.interval, panels.begins + chebyshev_nodes(SAMPLES)[:, None] * panels.widths)
        values = self._expression.evaluate_parts(variables)
        sampled = {part: _sampled_range(values[part]) for part in values if part.operation == "function"}
        known = {name: _sampled_range(variables[name]) for name in self._expression.names}
        ranges = value_ranges(self._expression, known, sampled)
        is_rough, is_plain = np.zeros((2, len(panels.place)), bool)
        roundings = _roundings(self._expression, values)
        for part, sizes in zip(self._parts, self._sizes, strict=True):
            low, high = _sampled_range(values[part])
            np.fmax.at(sizes, panels.interval, np.maximum(-low, high))
            size = np.fmax(sizes[panels.interval], roundings[part] / self._smoothness.tolerance) + 1e-290
            misfit = np.abs(_to_misfit(self._smoothness.degree) @ values[part]).max(axis=0)
            is_rough |= misfit > self._smoothness.tolerance * size
            is_plain |= misfit > MILD * size
            if part.operation != "multiply":
                excess = np.maximum(ranges[part][1] - high, low - ranges[part][0])
                is_rough |= excess > high - low + HIDDEN * size
        return is_rough, is_plain


def smooth_panels(
    expression: Expression,
    name: str,
    count: int,
    variables: Variables,
    smoothness: Smoothness = POLYNOMIAL,
    most: int | None = None,
) -> Panels:
    """Panels that tile `count` intervals of the variable `name`, in order.

    Samples alone would miss a narrow pulse, so each part of the formula is also bounded by interval arithmetic. An
    interval's panels do not depend on the other intervals. Past `most` panels, or MAX_PANELS, it raises `TooFastError`.
    """
    panels = Panels(np.arange(count), np.zeros(count, int), np.zeros(count, int))
    if not count or not curved_parts(expression, name):
        return panels
    judge = _Judge(expression, name, count, variables, smoothness)
    streaks = np.zeros(count, int)
    done = []
    total = 0
    batch = max(BATCH_VALUES // (SAMPLES * len(expression.parts)), 2)
    for level in range(DEEPEST):
        with np.errstate(all="ignore"):
            verdicts = [judge(panels.take(slice(first, first + batch))) for first in range(0, len(streaks), batch)]
        is_rough, is_plain = np.hstack(verdicts)
        if level:
            both_mild = (is_rough & ~is_plain).reshape(-1, 2).all(axis=1).repeat(2)
            streaks = np.where(both_mild, streaks + 1, 0)
            is_rough &= streaks < LONGEST_STREAK
        done.append(panels.take(~is_rough))
        if not is_rough.any():
            break
        panels = panels.take(is_rough).halves()
        streaks = streaks[is_rough].repeat(2)
        total += len(streaks) // 2
        if total > (most or MAX_PANELS):
            raise TooFastError(f"it oscillates too often to be resolved within the limit of {MAX_PANELS:,} pieces")
    else:
        done.append(panels)
    joined = Panels(*map(np.concatenate, zip(*done, strict=True)))
    return joined.take(np.lexsort((joined.begins, joined.interval))) if len(done) > 1 else joined


def straight_cuts(expression: Expression, name: str, count: int, variables: Variables) -> tuple[np.ndarray, Array]:
    """The intervals, and the fractions of them, at which to cut so that the formula is nearly straight between cuts.

    An interval that would only be halved stays whole, and so does a run of panels that lie on one line.
    """
    panels = smooth_panels(expression, name, count, variables, STRAIGHT)
    panels = panels.take(np.bincount(panels.interval, minlength=count)[panels.interval] > 2)
    inner = np.flatnonzero(panels.place > 0)
    if not inner.size:
        return inner, np.zeros(0)
    cuts = panels.begins[inner]
    before = panels.widths[inner - 1]
    after = panels.widths[inner]
    is_needed = np.zeros(len(inner), bool)
    with np.errstate(all="ignore"):
        values = expression.evaluate_parts(
            variables(panels.interval[inner], cuts + np.array([-before, 0 * cuts, after]))
        )
        for first, middle, last in (values[part] for part in curved_parts(expression, name)):
            bend = middle - (after * first + before * last) / (before + after)
            is_needed |= ~(np.abs(bend) < 1e-12 * np.abs(middle) + 1e-290)
    return panels.interval[inner][is_needed], cuts[is_needed]
