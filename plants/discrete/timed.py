"""Formulas of t between the rows of a record. They are known there, so no wave or pulse need be lost."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...common import Array
from ...numerics.expressions import ZERO, Expression, number
from ...numerics.interpolation import gauss_rule
from ...numerics.panels import Panels, TooFastError, curved_parts, smooth_panels, straight_cuts
from ..parts.arguments import INPUT, PARAMETER, Resolver, Term
from ..parts.integrals import integrals_in
from ..parts.linear_terms import LinearTerms
from ..signals import cubics, within_steps
from .state_space import PANEL_ORDER, StateSpace

BATCH_STEPS = 2048
PROBED_STEPS = 256
FINEST_LEVEL = 6
PROBED_POSITIONS = (0.0, 0.43, 1.0)  # of the length


def _variables(resolver: Resolver, inputs: Sequence[str], polynomials: Array, steps: np.ndarray, at: Array) -> Any:
    signals = np.moveaxis(within_steps(polynomials[steps], at), -1, 0)
    return resolver.values | dict(zip(["t", *(INPUT + name for name in inputs)], signals, strict=True))


@contextmanager
def _naming(key: str) -> Iterator[None]:
    try:
        yield
    except TooFastError as error:
        raise ValueError(f"{key}: {error}. Check the unit of time, or write the formula's mean.") from None


def needed_level(linear: LinearTerms, dt: float, steps: int = PROBED_STEPS) -> int:
    """How often a step must be halved for a polynomial to hold each formula of t, over the first `steps`."""
    if not linear.timed:
        return 0
    rows = np.ones((steps + 1, 1 + len(linear.inputs)))
    rows[:, 0] = dt * np.arange(steps + 1)
    variables = partial(_variables, linear.resolver, linear.inputs, cubics(rows, "linear"))
    try:
        found = [smooth_panels(linear.drives[each].expression, "t", steps, variables) for each in linear.timed]
    except TooFastError:
        return FINEST_LEVEL + 1
    return max(int(panels.level.max()) for panels in found)


def mesh_step(linear: LinearTerms, dt: float) -> float:
    """The step that a mesh must resolve: `dt`, or less where a formula of t is much faster."""
    return dt * 0.5 ** min(max(needed_level(linear, dt) - 2, 0), FINEST_LEVEL)


class TimedForcing:
    """What a linear plant's formulas of t add to each step's state, beyond a straight line over the step.

    A slice of it is an array (step, state), padded to `size`. `polynomials` are from `cubics`, and `lines` holds each
    formula's line as (step, start or end, formula).
    """

    def __init__(
        self, space: StateSpace, linear: LinearTerms, polynomials: Array, steps: Array, lines: Array, size: int
    ) -> None:
        self._space = space
        self._linear = linear
        self._size = size
        self._polynomials = polynomials
        self._steps = steps
        self._lines = lines

    def __getitem__(self, rows: slice) -> Array:
        wanted = np.arange(*rows.indices(len(self._steps)))
        forcing = np.zeros((len(wanted), self._size))
        for first in range(0, len(wanted), BATCH_STEPS):
            batch = wanted[first : first + BATCH_STEPS]
            for formula, drive in enumerate(self._linear.timed):
                self._add(forcing[first : first + BATCH_STEPS], batch, formula, drive)
        return forcing

    def _add(self, forcing: Array, batch: np.ndarray, formula: int, drive: int) -> None:
        linear = self._linear
        steps = self._steps[batch]
        key = linear.drives[drive].key
        expression = linear.drives[drive].expression
        variables = partial(_variables, linear.resolver, linear.inputs, self._polynomials[batch])
        with _naming(key):
            panels = smooth_panels(expression, "t", len(batch), variables)
        fractions = panels.begins + gauss_rule(PANEL_ORDER)[0][:, None] * panels.widths
        known = variables(panels.interval, fractions)
        values = expression.evaluate(known)
        if not np.isfinite(values).all():
            time = known["t"][~np.isfinite(values)].min()
            raise ValueError(f"{key} is NaN or infinite at t = {time:g}; guard the formula, as with max(..., 0).")
        start, end = self._lines[batch[panels.interval], :, formula].T
        excess = (values - start - fractions * (end - start)).T
        for dt in np.unique(steps).tolist():
            is_own = steps == dt
            is_chosen = steps[panels.interval] == dt
            own = Panels(np.cumsum(is_own)[panels.interval] - 1, panels.level, panels.place).take(is_chosen)
            response = self._space.forced_response(dt, len(linear.resolver.unknown) + drive, own, excess[is_chosen])
            forcing[is_own, : response.shape[1]] += response


class Cuts(NamedTuple):
    """A record's steps in pieces: the step of each piece, and the fractions of that step where it begins and ends."""

    step: np.ndarray
    begins: Array
    ends: Array

    @property
    def kept(self) -> np.ndarray:
        """Where the record's own rows stand among those of the pieces."""
        return np.append(0, 1 + np.flatnonzero(self.ends == 1))

    def rows(self, rows: Array, polynomials: Array) -> Array:
        found = np.vstack([rows[:1], within_steps(polynomials[self.step], self.ends)])
        found[self.kept] = rows
        return found

    def readings(self, Y: Array) -> Array:
        found = np.full((len(self.step) + 1, Y.shape[1]), np.nan)
        found[self.kept] = Y
        return found

    def polynomials(self, polynomials: Array) -> Array:
        nodes = np.linspace(0, 1, 4)
        values = within_steps(polynomials[self.step], self.begins + nodes[:, None] * (self.ends - self.begins))
        found = np.einsum("pn,nsk->spk", np.linalg.inv(np.vander(nodes, increasing=True)), values - values[0])
        found[:, 0] = values[0]
        return np.ascontiguousarray(found)


class Cutter:
    """Cuts the steps over which a formula of t is far from straight, for a solver that only samples it."""

    def __init__(self, terms: Sequence[Term], resolver: Resolver, inputs: Sequence[str], length: float) -> None:
        self._resolver = resolver
        self._inputs = inputs
        timed = [term for term in terms if curved_parts(term.expression, "t") and not integrals_in(term.expression)]
        self._keys = ", ".join(dict.fromkeys(term.key for term in timed))
        kept = {"t", "x", *resolver.values, *(INPUT + name for name in inputs)}
        kept -= {PARAMETER + name for name in resolver.unknown}
        ones = {name: number(1.0) for term in timed for name in term.expression.names - kept}
        self._probe: Expression = ZERO
        for expression in (term.expression for term in timed):
            for share in PROBED_POSITIONS if "x" in expression.names else PROBED_POSITIONS[:1]:
                for part in _largest_curves(expression):
                    self._probe += part.substitute(ones | {"x": number(share * length)})

    def __call__(self, rows: Array, between: str) -> Cuts | None:
        """`rows` hold t and then the inputs. None if no step needs a cut."""
        if "t" not in self._probe.names or len(rows) < 2:
            return None
        polynomials = cubics(rows, between)
        steps = []
        cuts = []
        for first in range(0, len(polynomials), BATCH_STEPS):
            batch = polynomials[first : first + BATCH_STEPS]
            with _naming(self._keys):
                found = straight_cuts(
                    self._probe, "t", len(batch), partial(_variables, self._resolver, self._inputs, batch)
                )
            steps.append(first + found[0])
            cuts.append(found[1])
        step = np.concatenate(steps)
        ends = np.concatenate(cuts)
        times = rows[step, 0] + ends * polynomials[step, 1, 0]
        least = 1e-13 * np.abs(times)  # pieces that the clock cannot tell apart are one
        is_apart = (np.diff(times, prepend=-np.inf) > least) & (times - rows[step, 0] > least)
        is_apart &= rows[step + 1, 0] - times > least
        if not is_apart.any():
            return None
        step = np.append(step[is_apart], np.arange(len(polynomials)))
        ends = np.append(ends[is_apart], np.ones(len(polynomials)))
        order = np.lexsort((ends, step))
        return Cuts(step[order], np.append(0.0, ends[order][:-1] % 1), ends[order])


def _largest_curves(expression: Expression) -> Iterator[Expression]:
    """The factors and terms that hold t, so that none is lost by a factor that is zero where it is probed."""
    if expression.operation in ("add", "subtract", "negative", "multiply"):
        timed = [each for each in expression.operands if "t" in each.names]
        if expression.operation != "multiply" or len(timed) == 1:
            for each in timed:
                yield from _largest_curves(each)
            return
    yield expression
