"""The likelihood of a linear plant's levels."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...common import Array
from ...numerics import powers_applied
from ..levels import AllLevels, Likelihood, disturbance_unit, most_likely, stretches
from .filter import UNKNOWN_BREADTH, Filter
from .linearisation import first_guess, start_errors
from .model import Record, SampledModel

MOST_ROWS = 4000
MOST_IRREGULAR_ROWS = 600


class Levels(NamedTuple):
    noise: Array
    disturbance: float


def choose_levels(model: SampledModel, record: Record, noise: Array, disturbance: float | None) -> Levels:
    """The levels that are NaN or None, by maximum likelihood, for a plant with no unknowns."""
    given = AllLevels(noise, np.nan if disturbance is None else disturbance, np.zeros(0))
    return Levels(*most_likely(record.Y, given, partial(likelihood, model, record, None))[:2])


def likelihood(model: SampledModel, record: Record, start: tuple[Array, Array] | None, noise: Array) -> Likelihood:
    """`start` is a state and its covariance, where the plant states one."""
    outputs = model.outputs[:, : model.size] / noise[:, None]
    unit = disturbance_unit(outputs, model.usual.spread, 1e-12 * model.dt / noise.max() ** 2)
    first = Filter(model, noise, unit)
    if not model.plant.unknown:
        return Likelihood(_SteadyCost(model, _regular_stretch(record, model.dt), first), unit, np.zeros(0))

    parts = [record.part(*rows) for rows in stretches(len(record.W))]
    starts = [first_guess(model, part, first.used) for part in parts]
    starts[0] = start or starts[0]
    readings = sum(np.isfinite(part.Y).sum() for part in parts)

    def cost(levels: AllLevels) -> float:
        kalman = Filter(model, levels.noise, levels.disturbance, walks=levels.walks)
        total = 0.0
        kalman.unknown_doubts = first.unknown_doubts  # a prior that followed the noise would favour a low one
        for part, (state, doubt) in zip(parts, starts, strict=True):
            found = kalman.along(part, state, doubt, model.outputs[:0])
            total += found.log_spread + np.vdot(found.innovations, found.innovations) / 2
        return float(total) / max(readings, 1)

    return Likelihood(cost, unit, first.unknown_doubts / UNKNOWN_BREADTH / model.dt**0.5)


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


class _SteadyCost:
    """By the steady filter, which is fast. Whatever a wrong start could explain is taken out of the innovations."""

    def __init__(self, model: SampledModel, record: Record, first: Filter) -> None:
        self._model = model
        self._like = first
        start, doubt = first_guess(model, record, first.used)
        settling = record.part(0, max(2, min(len(record.W) // 10, 50)))
        everything = np.eye(model.size, model.outputs.shape[1])
        settled = first.along(settling, start, doubt, everything)
        self._start = settled.values[-1]
        self._record = record.part(len(settling.W) - 1, len(record.W))
        self._present = ~np.isnan(self._record.Y[1:])
        self._shapes = np.linalg.eigh(start_errors(model))[1][:, -min(5, 1 + len(self._present) // 20) :]

    def __call__(self, levels: AllLevels) -> float:
        model = self._model
        record = self._record
        kalman = Filter(model, levels.noise, levels.disturbance, like=self._like)
        found = kalman.along(record, self._start, None, model.outputs[:0])
        self._like = kalman
        steady = kalman.steady
        seen = steady.whitening @ kalman.on_state @ model.usual.transition
        effects = powers_applied(steady.transition.T, seen.T, len(self._present)).swapaxes(1, 2)
        effects = effects[self._present] @ self._shapes
        innovations = found.innovations[1:][self._present]
        innovations = innovations - effects @ np.linalg.lstsq(effects, innovations, rcond=1e-6)[0]
        return float(found.log_spread + innovations @ innovations / 2) / max(len(innovations), 1)
