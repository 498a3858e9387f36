"""The likelihood of a linear plant's levels."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...common import Array
from ...numerics import powers_applied
from ...numerics.scoring import Misfit
from ..level_choice import most_likely
from ..levels import AllLevels, Likelihood, disturbance_unit, settled_rms, stretches
from ..tracks import Samples
from .filter import UNKNOWN_BREADTH, Filter, Pass
from .linearisation import first_guess, start_errors
from .model import Record, SampledModel

MOST_ROWS = 4000
MOST_IRREGULAR_ROWS = 600


class Levels(NamedTuple):
    noise: Array
    disturbance: float


def choose_levels(model: SampledModel, record: Record, noise: Array, disturbance: float | None) -> Levels:
    """The levels that are NaN or None, by maximum likelihood, for a plant with no unknowns."""
    level = np.nan if disturbance is None else disturbance
    given = AllLevels(noise, level, np.zeros(0), model.correlation, model.bias.levels)
    samples = Samples(np.append(0, np.cumsum(record.steps)), record.Y, record.W[:, : len(model.plant.inputs)])
    return Levels(*most_likely(model.plant, samples, given, partial(likelihood, model, record, None))[:2])


def likelihood(model: SampledModel, record: Record, start: tuple[Array, Array] | None, noise: Array) -> Likelihood:
    """`start` is a state and its covariance, where the plant states one."""
    model = model.with_errors(model.correlation, None)
    outputs = model.outputs[:, : model.size] / noise[:, None]
    unit = disturbance_unit(outputs, model.usual.spread, 1e-12 * model.dt / noise.max() ** 2)
    first = Filter(model, noise, unit)
    if model.plant.unknown:
        passes: _Passes = _WithUnknowns(first, record, start)
    else:
        passes = _Steady(first, _regular_stretch(record, model.dt))
    walks = first.unknown_doubts / UNKNOWN_BREADTH / model.dt**0.5
    return Likelihood(passes.misfit, unit, walks, passes.left_out_errors)


def _at_size(values: Array, size: int) -> Array:
    """A state or a covariance, for a model with a bias of another size, which begins at 0."""
    kept = values[(slice(size),) * values.ndim]
    return np.pad(kept, (0, size - len(kept)))


def _with_forcing(model: SampledModel, record: Record) -> Record:
    """The formulas of t are integrated once, and not in every pass."""
    return record if record.pushes is None else replace(record, pushes=record.pushes[:][:, : model.size])


def _for_model(record: Record, model: SampledModel) -> Record:
    if record.pushes is None:
        return record
    return replace(record, pushes=np.pad(record.pushes[:], ((0, 0), (0, model.bias.count))))


def _regular_stretch(record: Record, dt: float) -> Record:
    """The most regular stretch, short enough to filter a hundred times."""
    steps = np.append(dt, record.steps)
    present = ~np.isnan(record.Y)
    irregular = np.append(0, np.cumsum(~present.all(axis=1) | (steps != dt)))
    for rows in (MOST_ROWS, MOST_ROWS // 2, MOST_IRREGULAR_ROWS):
        rows = min(rows, len(steps))
        counts = irregular[rows:] - irregular[:-rows]
        if counts.min() <= rows // 200:
            return record.part(first := int(counts.argmin()), first + rows)
    seen = np.vstack([np.zeros(present.shape[1]), np.cumsum(present, axis=0)])
    first = int(np.log1p(seen[rows:] - seen[:-rows]).sum(axis=1).argmax())
    return record.part(first, first + rows)


class _Passes(ABC):
    """Of the filter over some parts of a record, each from a start of its own. `first` has no bias."""

    def __init__(self, first: Filter, parts: list[Record], starts: list[tuple[Array, Array]]) -> None:
        self._first = first
        self._parts = [_with_forcing(first.model, part) for part in parts]
        self._starts = starts

    def _filter(self, levels: AllLevels, used: list[int] | None = None, like: Filter | None = None) -> Filter:
        model = self._first.model.with_errors(levels.correlation, levels.bias)
        kalman = Filter(model, levels.noise, levels.disturbance, used, like, walks=levels.walks)
        kalman.unknown_doubts = self._first.unknown_doubts  # a prior that followed the noise would favour a low one
        return kalman

    def _passes(self, kalman: Filter, rows: Array) -> list[Pass]:
        model = kalman.model
        found = []
        for part, (state, doubt) in zip(self._parts, self._starts, strict=True):
            covariance = _at_size(doubt, model.size)
            covariance[model.unknowns.stop :, model.unknowns.stop :] = np.eye(model.bias.count)
            found.append(kalman.along(_for_model(part, model), _at_size(state, model.size), covariance, rows))
        return found

    @abstractmethod
    def misfit(self, levels: AllLevels) -> Misfit: ...

    def left_out_errors(self, levels: AllLevels) -> Array:
        """In units of the first guess at the noise."""
        errors = []
        sensors = range(len(levels.noise))
        for index in sensors:
            kalman = self._filter(levels, [other for other in sensors if other != index])
            found = self._passes(kalman, kalman.model.outputs[[index]])
            residuals = [each.values[:, 0] - part.Y[:, index] for each, part in zip(found, self._parts, strict=True)]
            errors.append(settled_rms(residuals))
        return np.array(errors) / self._first.noise


class _WithUnknowns(_Passes):
    def __init__(self, first: Filter, record: Record, start: tuple[Array, Array] | None) -> None:
        model = first.model
        parts = [record.part(*rows) for rows in stretches(len(record.W))]
        starts = [first_guess(model, part, first.used) for part in parts]
        if start is not None:
            starts[0] = _at_size(start[0], model.size), _at_size(start[1], model.size)
        super().__init__(first, parts, starts)

    def misfit(self, levels: AllLevels) -> Misfit:
        kalman = self._filter(levels)
        found = self._passes(kalman, kalman.model.outputs[:0])
        joined = np.concatenate([each.innovations.ravel() for each in found])
        return Misfit(sum(each.log_spread for each in found) + float(joined @ joined) / 2, joined)


class _Steady(_Passes):
    """By the steady filter, which is fast. Whatever a wrong start could explain is taken out of the innovations."""

    def __init__(self, first: Filter, record: Record) -> None:
        model = first.model
        start = first_guess(model, record, first.used)
        super().__init__(first, [record], [start])
        record = self._parts[0]
        self._like = first
        settling = record.part(0, max(2, min(len(record.W) // 10, 50)))
        everything = np.eye(model.size, model.outputs.shape[1])
        self._start = first.along(settling, *start, everything).values[-1]
        self._record = record.part(len(settling.W) - 1, len(record.W))
        self._present = ~np.isnan(self._record.Y[1:])
        self._shapes = np.linalg.eigh(start_errors(model))[1][:, -min(5, 1 + len(self._present) // 20) :]

    def misfit(self, levels: AllLevels) -> Misfit:
        try:
            kalman = self._filter(levels, like=self._like)
        except ValueError:  # the last filter's gain need not keep this one stable
            kalman = self._filter(levels, like=self._first)
        self._like = kalman
        model = kalman.model
        record = _for_model(self._record, model)
        found = kalman.along(record, _at_size(self._start, model.size), None, model.outputs[:0])
        steady = kalman.steady
        seen = steady.whitening @ kalman.on_state @ model.usual.transition
        effects = powers_applied(steady.transition.T, seen.T, len(self._present)).swapaxes(1, 2)[self._present]
        of_start = effects[:, : model.nodes] @ self._shapes
        rest = np.column_stack([found.innovations[1:][self._present], effects[:, model.nodes :]])
        rest -= of_start @ np.linalg.lstsq(of_start, rest, rcond=1e-6)[0]
        # The bias has a prior at the start, so its part is integrated out.
        innovations = rest[:, 0]
        of_bias = rest[:, 1:]
        information = np.eye(model.bias.count) + of_bias.T @ of_bias
        first_bias = np.linalg.solve(information, of_bias.T @ innovations)
        residuals = innovations - of_bias @ first_bias
        squares = residuals @ residuals + first_bias @ first_bias
        in_place = np.zeros(self._present.shape)
        in_place[self._present] = residuals
        return Misfit(found.log_spread + (squares + np.linalg.slogdet(information)[1]) / 2, in_place.ravel())
