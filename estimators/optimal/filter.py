"""The Kalman filter: steady while samples are regular, and with a covariance that follows where they are not."""

from dataclasses import dataclass
from math import log

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotrf, dtrtrs  # pyright: ignore[reportAttributeAccessIssue]

from ...common import Array
from ...numerics import propagate
from ..streams import overflow_error
from .model import SampledModel, Step
from .riccati import NEUTRAL, modes_beyond, stabilising_gain, steady_covariance, unseen_growth, unseen_mode

CHUNK_ROWS = 8192
SETTLED = 0.01  # a variance this close to the steady one is taken for it
NEAR = 0.1  # a step this close to the usual one keeps the steady gain
LONGEST_SETTLING = 20_000  # regular rows
LEAK = 1e-7


@dataclass(frozen=True)
class Pass:
    """Along a record, one row a sample."""

    values: Array
    variances: Array | None
    innovations: Array  # whitened; zero where a reading is missing
    log_spread: float  # the sum of the logarithms of their standard deviations


class Filter:
    """For the measurements with the indices `used`. Each is divided by its noise, so that all have unit variance.

    Attributes:
        covariance: of the settled estimate. It is finite, but has no meaning where `drifts`.
        drifts: whether a neutral mode goes unseen, so that the error grows without bound.
    """

    def __init__(
        self,
        model: SampledModel,
        noise: Array,
        disturbance: float,
        used: list[int] | None = None,
        like: "Filter | None" = None,
    ) -> None:
        """`like` differs only in its levels, and spares this filter most of its set-up."""
        self.model, self.intensity = model, disturbance**2
        self.used = list(range(len(noise))) if used is None else used
        self.noise = noise[self.used]
        self.on_state, self.on_inputs = np.hsplit(model.outputs[self.used] / self.noise[:, None], [model.size])
        self.on_state = np.ascontiguousarray(self.on_state)
        transition, self.identity = model.usual.transition, np.eye(len(self.used))
        if like is not None:
            self.drifts, gain = like.drifts, like.gain * self.noise / like.noise
        else:
            lasting = modes_beyond(transition, 1 - NEUTRAL)
            if (growth := unseen_growth(lasting, self.on_state)) is not None and growth > 1 + NEUTRAL:
                raise unseen_mode(growth, model.dt)
            self.drifts = growth is not None
            lasting = modes_beyond((1 - LEAK) * transition, 1) if self.drifts else lasting
            gain = stabilising_gain(lasting, self.on_state)
        leaky = (1 - LEAK) * transition if self.drifts else transition
        with np.errstate(all="ignore"):
            prior = steady_covariance(leaky, self.on_state, self.intensity * model.usual.spread, gain)
        if not np.isfinite(prior).all():
            raise _too_precise()
        cross = self.on_state @ prior
        root, failed = dpotrf(cross @ self.on_state.T + self.identity, 1) if self.used else (self.identity, 0)
        if failed:
            raise _too_precise()
        self.whitening = solve_triangular(root, self.identity, lower=True) if self.used else root
        self.log_spread = float(np.log(root.diagonal()).sum())
        self.gain = (self.whitening @ cross).T @ self.whitening
        kept = np.eye(model.size) - self.gain @ self.on_state
        self.covariance = kept @ prior @ kept.T + self.gain @ self.gain.T
        self.transition = kept @ transition
        # z[i] = transition @ z[i - 1] + on_samples @ (w[i - 1], w[i], y[i])
        self.on_samples = np.hstack([kept @ model.usual.drive, self.gain / self.noise])
        self.on_samples[:, self.on_inputs.shape[1] : 2 * self.on_inputs.shape[1]] -= self.gain @ self.on_inputs

    def variances(self, rows: Array, covariance: Array | None = None) -> Array:
        rows = rows[:, : self.model.size]
        return np.einsum("ij,ij->i", rows.dot(self.covariance if covariance is None else covariance), rows)

    def deviations(self, variances: Array) -> Array:
        deviations = np.sqrt(np.maximum(variances, 0))
        return np.where(deviations > 1e-9 * deviations.max(initial=0), np.inf, 0.0) if self.drifts else deviations

    def run(
        self,
        start: Array,
        Y: Array,
        W: Array,
        rows: Array,
        steps: Array | None = None,
        doubt: Array | None = None,
        variances: bool = False,
    ) -> Pass:
        """Filter Y (sample, measurement) under W (sample, input), and read the states with `rows`.

        `start` is the estimate at sample 0. With `doubt`, it is instead a guess with that much more covariance than a
        settled estimate, and sample 0 corrects it. `steps` are from `SampledModel.rounded`.
        """
        total, size = len(W), self.model.size
        steps = np.full(max(total - 1, 0), self.model.dt) if steps is None else steps
        cursor = Cursor(self, start, follows=variances or bool(self.used))
        values, innovations = np.empty((total, len(rows))), np.zeros((total, len(self.used)))
        spread = np.tile(self.variances(rows), (total, 1)) if variances else None
        measured = Y[:, self.used] / self.noise - W @ self.on_inputs.T
        present = ~np.isnan(measured)
        measured[~present] = 0
        with np.errstate(all="ignore"):
            if doubt is not None and total:
                innovations[0] = cursor.begin(doubt, measured[0], present[0])
                if spread is not None:
                    spread[0] = self.variances(rows, cursor.covariance)
            values[:1] = np.hstack([cursor.state[None][:total], W[:1]]) @ rows.T
            for first in range(1, total, CHUNK_ROWS):
                now = slice(first, min(first + CHUNK_ROWS, total))
                before = slice(first - 1, now.stop - 1)
                chunk = _Chunk(steps[before], np.hstack([W[before], W[now]]), measured[now], present[now])
                states = self._advance(cursor, chunk, innovations[now], rows, None if spread is None else spread[now])
                values[now] = states @ rows[:, :size].T + W[now] @ rows[:, size:].T
        if not np.isfinite(values).all():
            raise overflow_error()
        return Pass(values, spread, innovations, cursor.log_spread + float(present[1:].sum(0) @ np.log(self.noise)))

    def _advance(
        self, cursor: "Cursor", chunk: "_Chunk", innovations: Array, rows: Array, spread: Array | None
    ) -> Array:
        model, count = self.model, len(chunk.steps)
        forcing, complete = chunk.inputs @ model.usual.drive.T, np.asarray(chunk.present.all(axis=1))
        for dt in np.unique(chunk.steps[chunk.steps != model.dt]):
            forcing[chunk.steps == dt] = chunk.inputs[chunk.steps == dt] @ model.step(dt).drive.T
        surprise = chunk.measured - forcing @ self.on_state.T
        steady = forcing + surprise @ self.gain.T
        irregular = np.append(np.flatnonzero(~complete | (chunk.steps != model.dt)), count)
        next_irregular = irregular[np.searchsorted(irregular, np.arange(count))].tolist()
        near = (complete & (np.abs(chunk.steps / model.dt - 1) <= NEAR)).tolist()
        states, was_steady, row = np.empty((count + 1, model.size)), np.zeros(count, bool), 0
        states[0] = cursor.state
        while row < count:
            if cursor.covariance is None and (end := next_irregular[row]) > row:
                states[row + 1 : end + 1] = propagate(self.transition, cursor.state, steady[row:end])
                was_steady[row:end], cursor.state, row = True, states[end], end
                continue
            mask = None if complete[row] else chunk.present[row]
            step = model.step(chunk.steps[row])
            innovations[row] = cursor.advance(step, forcing[row], chunk.measured[row], mask, near[row])
            if spread is not None and cursor.covariance is not None:
                spread[row] = self.variances(rows, cursor.covariance)
            row += 1
            states[row] = cursor.state
        expected = states[:-1] @ (self.on_state @ model.usual.transition).T
        innovations[was_steady] = (surprise - expected)[was_steady] @ self.whitening.T
        cursor.log_spread += was_steady.sum() * self.log_spread
        return states[1:]


@dataclass(frozen=True)
class _Chunk:
    steps: Array
    inputs: Array  # w before and after each step
    measured: Array  # scaled, without what the inputs feed through, and zero where missing
    present: np.ndarray


def _too_precise() -> ValueError:
    return ValueError(
        "noise is too small beside the state's uncertainty to resolve in float64. Raise it or lower the disturbance; "
        "for an unstable plant, also cut out any long gap in the readings."
    )


class Cursor:
    """The filter's state at one sample. `covariance` is None while it is the steady one."""

    def __init__(self, owner: Filter, state: Array, follows: bool = True) -> None:
        self.filter, self.state, self.log_spread = owner, state, 0.0
        self.covariance: Array | None = None
        self._follows, self._regular_rows = follows, 0
        self._steady = owner.covariance.diagonal()
        self._tolerance = SETTLED * self._steady

    def begin(self, doubt: Array, measured: Array, present: np.ndarray) -> Array:
        self._tolerance = self._tolerance + 1e-10 * doubt.max()
        return (
            self._update(self.state, self.filter.covariance + doubt, measured, present) if self._follows else measured
        )

    def advance(self, step: Step, forcing: Array, measured: Array, present: np.ndarray | None, near: bool) -> Array:
        """One step. `present` is None if every reading is; `near` says that the step, too, is about as usual."""
        owner, transition = self.filter, step.transition
        predicted = transition.dot(self.state)
        predicted += forcing
        if self.covariance is None and (near or not self._follows):
            surprise = measured - owner.on_state.dot(predicted)
            self.state = predicted + owner.gain.dot(surprise)
            self.log_spread += owner.log_spread
            return owner.whitening.dot(surprise)
        prior = transition.dot(owner.covariance if self.covariance is None else self.covariance).dot(transition.T)
        prior = prior + prior.T  # rounding must not make it drift from symmetry
        prior *= 0.5
        prior += owner.intensity * step.spread
        innovation = self._update(predicted, prior, measured, present)
        self._regular_rows = self._regular_rows + 1 if near else 0
        if near and (
            self._regular_rows > LONGEST_SETTLING or (np.abs(prior.diagonal() - self._steady) <= self._tolerance).all()
        ):
            self.covariance = None
        return innovation

    def _update(self, predicted: Array, prior: Array, measured: Array, present: np.ndarray | None) -> Array:
        """It turns `prior` into the new covariance, in place."""
        self.state, self.covariance = predicted, prior
        if not len(measured) or (present is not None and not present.any()):
            return 0 * measured
        outputs = self.filter.on_state if present is None else self.filter.on_state * present[:, None]
        cross = outputs.dot(prior)
        root, failed = dpotrf(cross.dot(outputs.T) + self.filter.identity, 1)
        if failed:
            raise _too_precise()
        cross, innovation = dtrtrs(root, cross, 1)[0], dtrtrs(root, measured - outputs.dot(predicted), 1)[0]
        self.state = predicted + innovation.dot(cross)
        prior -= cross.T.dot(cross)
        self.log_spread += sum(map(log, root.diagonal().tolist()))
        return innovation
