"""What a log alone says of its start, its noise and its disturbance."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ...common import Array
from ...numerics import powers_applied
from .filter import Filter
from .model import SampledModel, gaussian_covariance

MOST_ROWS, MOST_IRREGULAR_ROWS, FEWEST_ROWS = 4000, 600, 12
SEPARATE_LEVELS = 6  # more measurements than this keep their noise levels in proportion
QUIETEST = 1e-5  # noise, against a signal's own variation


@dataclass(frozen=True)
class Record:
    Y: Array  # (sample, measurement), with NaN in the gaps
    W: Array  # (sample, input), and a column of ones
    steps: Array  # from `SampledModel.rounded`

    def part(self, first: int, last: int) -> "Record":
        return replace(self, Y=self.Y[first:last], W=self.W[first:last], steps=self.steps[first : last - 1])


class Levels(NamedTuple):
    noise: Array
    disturbance: float


def _smooth_errors(model: SampledModel) -> Array:
    """The covariance of smooth profiles of unit size that agree with the ends."""
    space = model.space
    taper = np.prod([-np.expm1(-4 * np.abs(space.x - end) / space.length) for end in space.fixed], axis=0)
    return gaussian_covariance(space.x, space.length / 4) * np.outer(*2 * [taper * np.ones(model.size)])


def first_guess(
    model: SampledModel, record: Record, used: list[int], level: float | None = None
) -> tuple[Array, Array]:
    """The state at rest under the first inputs, or else a flat `level`; and a broad covariance for it."""
    space, size = model.space, model.size
    if level is None:
        scale = np.abs(space.generator).max(axis=1)
        state = np.linalg.lstsq(space.generator / scale[:, None], -space.drive @ record.W[0] / scale, rcond=1e-11)[0]
    else:
        state = np.full(size, level)
    shapes, early = _smooth_errors(model), record.part(0, MOST_ROWS)
    ends = early.W @ space.rows("value", np.array(space.fixed))[:, size:].T
    sizes = [0.0, *ends.std(axis=0)]
    for row, readings in zip(model.outputs[used], early.Y.T[used], strict=True):
        reach = float(np.sqrt(max(row[:size] @ shapes @ row[:size], 0)))
        if (known := readings[~np.isnan(readings)]).size and reach > 1e-6 * np.abs(row[:size]).max():
            sizes.append(np.hypot(known[0] - row @ np.append(state, record.W[0]), known.std()) / reach)
    return state, max(sizes) ** 2 * shapes


def _stretch(record: Record, dt: float) -> Record:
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


def _roughness(readings: Array) -> tuple[float, float]:
    """A first guess at the noise, from second differences, and the least that it may be."""
    known = readings[~np.isnan(readings)]
    least = QUIETEST * (known.std() or np.abs(known).max() or 1.0)
    return max(float(np.sqrt(np.mean(np.diff(known[:50_000], 2) ** 2) / 6)), 3 * least), least


def choose_levels(model: SampledModel, record: Record, noise: Array, disturbance: float | None) -> Levels:
    """The levels that are NaN or None, by maximum likelihood on a stretch of the record."""
    unknown = np.isnan(noise)
    if disturbance is not None and not unknown.any():
        return Levels(noise, disturbance)
    if (~np.isnan(record.Y)).sum(axis=0).min() < FEWEST_ROWS:
        raise ValueError(
            f"A measurement has fewer than {FEWEST_ROWS} readings, too few to choose the noise levels from; give "
            "--noise and --disturbance."
        )
    rough, least = np.array([_roughness(readings) for readings in record.Y.T]).T
    noise, on_state = np.where(unknown, rough, noise), model.outputs[:, : model.size]
    # The disturbance that moves a measurement by its noise in one step.
    reach = np.einsum("ij,jk,ik->i", on_state, model.usual.spread, on_state) / noise**2
    unit = float(max(reach.max(), 1e-12 * model.dt / noise.max() ** 2)) ** -0.5
    likelihood = _Likelihood(model, _stretch(record, model.dt), Filter(model, noise, unit))

    groups = np.eye(len(noise))[unknown] if unknown.sum() <= SEPARATE_LEVELS else 1.0 * unknown[None]

    def levels(logs: Array) -> Levels:
        chosen = np.where(unknown, np.maximum(noise * np.exp(logs[:-1] @ groups), least), noise)
        return Levels(chosen, unit * float(np.exp(logs[-1])) if disturbance is None else disturbance)

    scan = [np.append(np.zeros(len(groups)), power) for power in (range(-9, 6, 2) if disturbance is None else [0])]
    best = min(scan, key=lambda logs: likelihood(levels(logs)))
    bounds = [(-5, 8)] * len(groups) + [(-12, 9) if disturbance is None else (0, 0)]
    options = {"eps": 1e-3, "ftol": 1e-5, "maxfun": 40 * len(best)}
    return levels(
        minimize(lambda logs: likelihood(levels(logs)), best, method="L-BFGS-B", bounds=bounds, options=options).x
    )


class _Likelihood:
    """Minus the log-likelihood, for each reading. Whatever a wrong start could explain is taken out first."""

    def __init__(self, model: SampledModel, record: Record, first: Filter) -> None:
        self._model, self._record, self._like = model, record, first
        start, doubt = first_guess(model, record, first.used)
        settling = record.part(0, max(2, min(len(record.W) // 10, 50)))
        everything = np.eye(model.size, model.outputs.shape[1])
        self._start = first.run(start, settling.Y, settling.W, everything, settling.steps, doubt).values[-1]
        self._record = record.part(len(settling.W) - 1, len(record.W))
        self._present = ~np.isnan(self._record.Y[1:])
        self._shapes = np.linalg.eigh(_smooth_errors(model))[1][:, -min(5, 1 + len(self._present) // 20) :]

    def __call__(self, levels: Levels) -> float:
        model, record = self._model, self._record
        try:
            owner = Filter(model, *levels, like=self._like)
            found = owner.run(self._start, record.Y, record.W, model.outputs[:0], record.steps)
        except ValueError:
            return 1e6
        self._like = owner
        seen = owner.whitening @ owner.on_state @ model.usual.transition
        effects = (
            powers_applied(owner.transition.T, seen.T, len(self._present)).swapaxes(1, 2)[self._present] @ self._shapes
        )
        innovations = found.innovations[1:][self._present]
        innovations = innovations - effects @ np.linalg.lstsq(effects, innovations, rcond=1e-6)[0]
        return float(found.log_spread + innovations @ innovations / 2) / max(len(innovations), 1)
