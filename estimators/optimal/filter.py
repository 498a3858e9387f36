"""The Kalman filter along a record: steady while samples are regular, and following its covariance where not."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...common import Array
from ...numerics import propagate
from ...plants.discrete.timed import TimedForcing
from ..gate import LONGEST_BURST, runs_inside
from ..smoothing import Links, Smoother, chunk_rows, link
from ..streams import overflow_error
from ..unknowns import prior_stds, unknown_effects
from .kalman import KalmanState, SteadyGain, Update, too_precise
from .model import Record, SampledModel, Step
from .riccati import NEUTRAL, modes_beyond, stabilising_gain, steady_covariance, unseen_growth, unseen_mode

CHUNK_ROWS = 8192
SETTLED, SETTLED_FOR_SMOOTHING = 0.01, 1e-7  # a variance this close to the steady one is taken for it
NEAR = 0.1  # a step this close to the usual one keeps the steady gain
LEAK = 1e-7
UNKNOWN_BREADTH = 300.0  # noise levels
KEPT_STEPS = 1000
GATED_ROWS = 256  # steady rows that are tried at once, up to the first that the gate stops


@dataclass(frozen=True)
class Pass:
    """Along a record, one row a sample."""

    values: Array
    variances: Array | None
    innovations: Array  # whitened; zero where a reading is missing
    log_spread: float  # the sum of the logarithms of their standard deviations
    covariance: Array | None = None  # at the last row
    cursor: KalmanState | None = None  # likewise


class _Chunk(NamedTuple):
    """Consecutive rows of a record, each with the step that leads to it."""

    first: int
    steps: Array
    inputs: Array  # w before and after each step
    measured: Array  # scaled, without what the inputs feed through, and zero where missing
    present: np.ndarray
    pushes: Array | None


class _Filtered(NamedTuple):
    states: Array
    variances: Array
    innovations: Array
    links: list[Links]


def _prior_of_the_bias(transition: Array, outputs: Array, noise: Array, nodes: int) -> Array:
    """The settled covariance of a plant that nothing disturbs: its nodes are then known."""
    prior = np.zeros(transition.shape)
    if len(prior) > nodes:
        bias = np.s_[nodes:, nodes:]
        outputs = outputs[:, nodes:]
        prior[bias] = steady_covariance(transition[bias], outputs, noise[bias], 0 * outputs.T)
    return prior


class Filter:
    """For the measurements with the indices `used`. `walks` are the levels of the unknowns, and `reject` is the gate.

    Attributes:
        steady: the settled filter, were the unknowns known. Its covariance is finite, but means nothing if it `drifts`.
        drifts: whether a neutral mode goes unseen, so that the error grows without bound.
        unknown_doubts: the standard deviations of the unknowns' first guesses.
    """

    def __init__(
        self,
        model: SampledModel,
        noise: Array,
        disturbance: float,
        used: list[int] | None = None,
        like: "Filter | None" = None,
        walks: Array | None = None,
        reject: float | None = None,
        burst: int = LONGEST_BURST,
    ) -> None:
        """`like` differs only in its levels, and spares this filter most of its set-up."""
        self.model = model
        self.intensity = disturbance**2
        self.reject = reject
        self.burst = burst
        self.walks = np.zeros(len(model.plant.unknown)) if walks is None else walks
        self.used = list(range(len(noise))) if used is None else used
        self.noise = noise[self.used]
        on_state, self.on_inputs = np.hsplit(model.outputs[self.used] / self.noise[:, None], [model.size])
        self.on_state = np.ascontiguousarray(on_state)
        self._known = np.delete(np.arange(model.size), model.unknowns)
        try:
            with np.errstate(all="ignore"):
                prior = np.zeros((model.size, model.size))
                prior[np.ix_(self._known, self._known)] = self._steady_prior(like)
        except np.linalg.LinAlgError:
            raise too_precise() from None
        if not np.isfinite(prior).all():
            raise too_precise()
        self.steady = SteadyGain(prior, self.on_state, model.usual.transition)
        self.covariance = self.steady.covariance
        self.gain = self.steady.gain
        self.transition = self.steady.transition
        self.unknown_doubts = np.zeros(0)
        if len(self.walks):
            own = slice(model.unknowns.stop)
            all_outputs = model.outputs[:, own] / noise[:, None]
            effects = unknown_effects(model.plant, model.usual.transition[own, own], all_outputs, model.dt)
            self.unknown_doubts = prior_stds(model.plant, effects, UNKNOWN_BREADTH)
        self._process_noises: dict[float, Array] = {}

    def _steady_prior(self, like: "Filter | None") -> Array:
        """Of the nodes and the bias."""
        model = self.model
        known = np.ix_(self._known, self._known)
        transition = model.usual.transition[known]
        outputs = self.on_state[:, self._known]
        noise = self._of_errors(model.usual)[known]
        if like is None:
            lasting = modes_beyond(transition, 1 - NEUTRAL)
            growth = unseen_growth(lasting, outputs)
            if growth is not None and growth > 1 + NEUTRAL:
                raise unseen_mode(growth, self.model.dt)
            self.drifts = growth is not None
            self._grows = bool((np.abs(np.linalg.eigvals(lasting.transition)) > 1 + NEUTRAL).any())
            if not (self.intensity or self._grows):
                return _prior_of_the_bias(transition, outputs, noise, model.nodes)
            gain = stabilising_gain(modes_beyond((1 - LEAK) * transition, 1) if self.drifts else lasting, outputs)
        else:
            self.drifts = like.drifts
            self._grows = like._grows
            if not (self.intensity or self._grows):
                return _prior_of_the_bias(transition, outputs, noise, model.nodes)
            gain = np.zeros(outputs.shape[::-1])
            shared = len(gain) if like.model.size == model.size else model.nodes
            gain[:shared] = like.gain[like._known[:shared]] * self.noise / like.noise
        leaky = (1 - LEAK) * transition if self.drifts else transition
        return steady_covariance(leaky, outputs, noise, gain)

    def _of_errors(self, step: Step) -> Array:
        return np.diag(step.bias_variances) + (self.intensity * step.spread if self.intensity else 0)

    def process_noise(self, step: Step) -> Array:
        if (found := self._process_noises.get(step.dt)) is None:
            if len(self._process_noises) > KEPT_STEPS:
                self._process_noises.clear()
            rises = step.on_rises * self.walks * step.dt**0.5
            found = rises @ rises.T + self._of_errors(step)
            self._process_noises[step.dt] = found
        return found

    def on_samples(self, gain: Array) -> Array:
        """The weights on (w[i - 1], w[i], y[i]) of an estimate that is made with this gain."""
        drive = self.model.usual.drive
        width = self.on_inputs.shape[1]
        weights = np.hstack([drive - gain @ (self.on_state @ drive), gain / self.noise])
        weights[:, width : 2 * width] -= gain @ self.on_inputs
        return weights

    def variances(self, rows: Array, covariance: Array | None = None) -> Array:
        rows = rows[:, : self.model.size]
        return np.einsum("ij,ij->i", rows.dot(self.covariance if covariance is None else covariance), rows)

    def deviations(self, variances: Array) -> Array:
        deviations = np.sqrt(np.maximum(variances, 0))
        return np.where(deviations > 1e-9 * deviations.max(initial=0), np.inf, 0.0) if self.drifts else deviations

    def measured(self, Y: Array, W: Array) -> tuple[Array, np.ndarray]:
        """The readings as a `KalmanState` takes them, and which are present."""
        measured = Y[..., self.used] / self.noise - W @ self.on_inputs.T
        present = ~np.isnan(measured)
        return np.where(present, measured, 0), present

    def first_covariance(self, doubt: Array | None) -> Array:
        covariance = self.covariance.copy()
        covariance[self.model.unknowns, self.model.unknowns] += np.diag(self.unknown_doubts**2)
        return covariance if doubt is None else covariance + doubt

    def begin(
        self, start: Array, doubt: Array | None, measured: Array, present: np.ndarray, settled: float = SETTLED
    ) -> tuple[KalmanState, Array]:
        """The state at sample 0, and that sample's innovation."""
        has_unknowns = bool(len(self.walks))
        covariance = self.first_covariance(doubt)
        tolerance = settled * (self.covariance.diagonal() + (0 if doubt is None else 1e-8 * doubt.max()))
        steady = None if has_unknowns else self.steady
        is_steady = doubt is None and not has_unknowns
        runs = np.zeros(len(self.used), int)
        current = KalmanState(self.on_state, start, covariance, is_steady, steady, tolerance, runs=runs)
        if doubt is None:
            return current, 0 * measured
        if self.reject:
            present = current.gated(start, covariance, measured, present, self.reject, self.burst)
        return current, current.correct(start, covariance, measured * present, self.on_state * present[:, None])[0]

    def advance(
        self, current: KalmanState, step: Step, forcing: Array, measured: Array, present: np.ndarray, is_regular: bool
    ) -> tuple[Array, Update, Array]:
        """One step with the covariance. Returns the innovation, the update, and the outputs that it used."""
        prior = step.transition.dot(current.covariance).dot(step.transition.T)
        prior = prior + prior.T  # rounding must not make it drift from symmetry
        prior *= 0.5
        prior += self.process_noise(step)
        predicted = step.transition.dot(current.state) + forcing
        outputs = self.on_state
        if self.reject:
            present = current.gated(predicted, prior, measured, present, self.reject, self.burst)
        if not present.all():
            measured = measured * present
            outputs = outputs * present[:, None]
            is_regular = False
        innovation, update = current.correct(predicted, prior, measured, outputs)
        if is_regular:
            current.settle(prior, step.transition)
        else:
            current.regular_rows = 0
        return innovation, update, outputs

    def take_steadily(self, current: KalmanState, step: Step, forcing: Array, measured: Array) -> Array | None:
        """One step with the steady gain, and its innovation; None if the filter is not steady, or the gate objects."""
        if current.steady is None or not current.is_steady:
            return None
        predicted = step.transition.dot(current.state) + forcing
        if self.reject:
            if (np.abs(measured - self.on_state.dot(predicted)) > self.reject * current.steady.deviations).any():
                return None
            current.runs = runs_inside(current.runs, 1, self.burst)
        return current.correct_steadily(current.steady, predicted, measured)

    def run(
        self,
        start: Array | KalmanState,
        Y: Array,
        W: Array,
        rows: Array,
        steps: Array | None = None,
        doubt: Array | None = None,
        variances: bool = False,
        smooth: bool = False,
        progress: Callable[[int], Any] | None = None,
        pushes: Array | TimedForcing | None = None,
    ) -> Pass:
        """Filter Y (sample, measurement) under W (sample, drive), and read the states with `rows`.

        `start` is the estimate at sample 0. With `doubt`, it is instead a guess with that much more covariance than a
        settled estimate, and sample 0 corrects it. A `KalmanState` goes on from where it stands.
        `steps` and `pushes` are a `Record`'s.
        """
        total = len(W)
        size = self.model.size
        steps = np.full(max(total - 1, 0), self.model.dt) if steps is None else steps
        on_state = np.ascontiguousarray(rows[:, :size])
        values = W @ rows[:, size:].T
        shown = on_state if variances or smooth else on_state[:0]
        spread = np.empty((total, len(shown)))
        innovations = np.zeros((total, len(self.used)))
        if not total:
            return Pass(values, spread if variances else None, innovations, 0.0, self.covariance)
        measured, present = self.measured(Y, W)
        settled = SETTLED_FOR_SMOOTHING if smooth else SETTLED
        with np.errstate(all="ignore"):
            if isinstance(start, KalmanState):
                current = copy(start)
            else:
                current, innovations[0] = self.begin(start, doubt, measured[0], present[0], settled)
            values[0] += on_state @ current.state
            spread[0] = self.variances(shown, current.covariance)
            smoother = Smoother(size)
            if smooth:
                unused = 0 * self.on_state[None]
                first_link = link(0, np.eye(size), unused, unused, (shown @ current.covariance)[None], innovations[:1])
                smoother.add([first_link], [first_link].copy)
            length = min(chunk_rows(size), CHUNK_ROWS) if smooth else CHUNK_ROWS
            for first in range(1, total, length):
                now = slice(first, min(first + length, total))
                before = slice(first - 1, now.stop - 1)
                inputs = np.hstack([W[before], W[now]])
                pushed = None if pushes is None else pushes[before]
                chunk = _Chunk(first, steps[before], inputs, measured[now], present[now], pushed)
                replay = partial(self._links_again, copy(current), chunk, shown)
                states, spread[now], innovations[now], links = self._filter_chunk(current, chunk, shown, smooth)
                values[now] += states @ on_state.T
                if smooth:
                    smoother.add(links, replay)
                if progress:
                    progress(len(states))
            smoother.correct(values, spread)
        if not np.isfinite(values).all():
            raise overflow_error()
        log_spread = current.log_spread + float(present[int(doubt is None) :].sum(axis=0) @ np.log(self.noise))
        return Pass(values, spread if variances else None, innovations, log_spread, current.covariance, current)

    def along(
        self,
        record: Record,
        start: Array | KalmanState,
        covariance: Array | None,
        rows: Array,
        *,
        variances: bool = False,
        smooth: bool = False,
        progress: Callable[[int], Any] | None = None,
    ) -> Pass:
        """`run`, on a `Record`."""
        return self.run(
            start,
            record.Y,
            record.W,
            rows,
            steps=record.steps,
            doubt=covariance,
            variances=variances,
            smooth=smooth,
            progress=progress,
            pushes=record.pushes,
        )

    def _links_again(self, current: KalmanState, chunk: _Chunk, shown: Array) -> list[Links]:
        return self._filter_chunk(current, chunk, shown, smooth=True).links

    def _filter_chunk(self, current: KalmanState, chunk: _Chunk, shown: Array, smooth: bool) -> _Filtered:
        """`shown` are the rows whose variances are wanted."""
        model = self.model
        count = len(chunk.steps)
        forcing = model.driven(chunk.inputs, chunk.steps)
        if chunk.pushes is not None:
            forcing += chunk.pushes
        is_complete = np.asarray(chunk.present.all(axis=1))
        is_usual = is_complete & (chunk.steps == model.dt)
        irregular = np.append(np.flatnonzero(~is_usual), count)
        next_irregular = irregular[np.searchsorted(irregular, np.arange(count))].tolist()
        # The smoother needs the true covariances, and so does the search for the steady gain of unknowns.
        is_exact = smooth or len(self.walks)
        is_regular = (is_usual if is_exact else is_complete & (np.abs(chunk.steps / model.dt - 1) <= NEAR)).tolist()
        needs_covariance = bool(len(shown) or self.used)

        found = _Filtered(np.empty((count, model.size)), np.empty((count, len(shown))), 0 * chunk.measured, [])
        pending: list[tuple[Array, ...]] = []  # the parts of `link`, for each row since the last steady one
        row = 0
        while row < count:
            end = min(next_irregular[row], row + GATED_ROWS) if self.reject else next_irregular[row]
            if current.steady is not None and current.is_steady and end > row:
                self._link_rows(found, pending, chunk.first, row)
                row += self._steady_rows(
                    current, current.steady, chunk, slice(row, end), forcing, shown, found=found, smooth=smooth
                )
                if row == end:
                    continue
            step = model.step(chunk.steps[row])
            measured = chunk.measured[row]
            innovation = None
            if not needs_covariance:
                current.state = step.transition.dot(current.state) + forcing[row]
                innovation = 0.0
            elif is_regular[row] and not is_usual[row]:
                innovation = self.take_steadily(current, step, forcing[row], measured)
            if innovation is None:
                innovation, update, outputs = self.advance(
                    current, step, forcing[row], measured, chunk.present[row], is_regular[row]
                )
                if smooth:
                    whitened = update.whitening.dot(outputs)
                    pending.append((step.transition, whitened, update.cross, shown.dot(current.covariance)))
            found.innovations[row] = innovation
            found.states[row] = current.state
            if len(shown):
                found.variances[row] = self.variances(shown, current.covariance)
            row += 1
        self._link_rows(found, pending, chunk.first, count)
        return found

    @staticmethod
    def _link_rows(found: _Filtered, pending: list[tuple[Array, ...]], first: int, end: int) -> None:
        if pending:
            begin = end - len(pending)
            transitions, outputs, cross, shown = map(np.array, zip(*pending, strict=True))
            found.links.append(link(first + begin, transitions, outputs, cross, shown, found.innovations[begin:end]))
            pending.clear()

    def _steady_rows(
        self,
        current: KalmanState,
        steady: SteadyGain,
        chunk: _Chunk,
        rows: slice,
        forcing: Array,
        shown: Array,
        found: _Filtered,
        smooth: bool,
    ) -> int:
        """Returns how many it took: all, or those before the first reading outside the gate."""
        transition = self.model.usual.transition
        residuals = chunk.measured[rows] - forcing[rows] @ self.on_state.T
        states = propagate(steady.transition, current.state, forcing[rows] + residuals @ steady.gain.T)
        residuals -= np.vstack([current.state, states[:-1]]) @ (self.on_state @ transition).T
        if self.reject:
            is_outside = np.any(np.abs(residuals) > self.reject * steady.deviations, axis=1)
            passed = int(is_outside.argmax()) if is_outside.any() else len(states)
            if not passed:
                return 0
            rows = slice(rows.start, rows.start + passed)
            states = states[:passed]
            residuals = residuals[:passed]
            current.runs = runs_inside(current.runs, passed, self.burst)
        found.states[rows] = states
        found.innovations[rows] = residuals @ steady.whitening.T
        found.variances[rows] = self.variances(shown, steady.covariance)
        current.state = states[-1]
        current.log_spread += len(states) * steady.log_spread
        if smooth:
            outputs = steady.whitening @ self.on_state
            cross = steady.cross
            shown = shown @ steady.covariance
            first = chunk.first + rows.start
            innovations = found.innovations[rows]
            found.links.append(link(first, transition, outputs[None], cross[None], shown[None], innovations))
        return len(states)
