"""The Gaussian-sum filter of a linear plant."""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from ...common import Array
from ...numerics.layout import LinearStep
from ..optimal import OptimalMHE
from ..optimal.linearisation import start_errors
from ..outputs import Asked
from ..recursion import Progress, Sample
from ..state_files import State
from ..streams import overflow_error
from ..tracks import Samples, Track
from .assumptions import Assumptions
from .basis import error_basis
from .hypotheses import ARRAYS, Hypotheses, MixtureRecursion

CHUNK_VALUES = 1_000_000
KEPT_STEPS = 256


class LinearMixture(MixtureRecursion):
    """The mean has the whole state, so that the inputs act exactly. The uncertainty has only the shapes of a basis."""

    def __init__(self, gaussian: OptimalMHE, assumptions: Assumptions, hypotheses: int) -> None:
        super().__init__(gaussian, assumptions, hypotheses)
        model = gaussian.model
        self._gaussian = gaussian
        self._model = model
        starts = [start_errors(model), start_errors(model, np.ones(len(model.space.fixed)))]
        if (deviations := self._prior.deviations) is not None:
            starts.append(deviations.T @ deviations)
        if self.plant.unknown:
            starts.append(np.diag(np.append(np.zeros(model.nodes), gaussian.kalman.unknown_doubts**2)))
        self._basis = error_basis(model, gaussian.levels.noise, gaussian.kalman.process_noise(model.usual), starts)
        self._outputs, self._feedthrough = map(np.ascontiguousarray, np.hsplit(model.outputs, [model.size]))
        self._slopes = self._outputs @ self._basis.T
        self._step = lru_cache(KEPT_STEPS)(self._new_step)
        self._rows = model.output_rows(self._asked.readings)

    def _new_step(self, dt: float) -> LinearStep:
        basis = self._basis
        step = self._model.step(dt or self.dt)
        walks = basis @ step.on_rises * self._assumptions.walks
        process_noise = self._gaussian.disturbance**2 * basis @ step.spread @ basis.T + dt * walks @ walks.T
        return LinearStep(
            dt=dt,
            whole_transition=step.transition,
            whole_outputs=self._outputs,
            basis=basis,
            transition=basis @ step.transition @ basis.T,
            process_noise=process_noise,
            on_rises=step.on_rises.T @ basis.T,
        )

    def _in_own_coordinates(self, state: Hypotheses | None, covariance: Array) -> Array:
        return self._basis @ covariance @ self._basis.T

    def _filter(
        self, guess: Array | None, state: Hypotheses | None, samples: Samples, rows: Array, progress: Progress | None
    ) -> tuple[Hypotheses, Array, Array]:
        """The new state, and the values and the variances that `rows` read at the new samples."""
        from ...numerics.compiled.linear_mixture import filter_linear  # numba loads only once it is needed

        model = self._model
        record = model.record(samples)
        readings = record.Y - record.W @ self._feedthrough.T
        steps = np.append(0.0, record.steps)  # that lead to each sample
        first = 0 if state is None else 1
        if state is None:
            prior = self._prior(guess, samples, self._gaussian.levels)
            covariance = self._in_own_coordinates(None, self._gaussian.kalman.first_covariance(prior.covariance))
            state = Hypotheses.single(prior.mean, covariance, samples, {})
            if prior.covariance is None:
                readings[0] = np.nan

        mixture = self._workspace(state, self._slopes)
        size = len(self._basis)
        on_basis = rows[:, : model.size] @ self._basis.T
        values = record.W @ rows[:, model.size :].T
        variances = np.empty_like(values)
        chunks = range(first, len(samples), max(CHUNK_VALUES // (size * (size + len(rows))), 1))
        changes = 1 + np.flatnonzero(np.diff(steps))
        edges = sorted({*chunks, *changes.tolist(), len(samples)})
        for begin, end in pairwise(edges):
            forcing = model.forcing(record, slice(begin - 1, end - 1)) if begin else np.zeros((1, model.size))
            centres = np.empty((end - begin, model.size))
            covariances = np.empty((end - begin, size, size))
            filter_linear(
                mixture,
                self._faults,
                self._step(float(steps[begin])),
                forcing,
                readings[begin:end],
                centres,
                covariances,
            )
            values[begin:end] += centres @ rows[:, : model.size].T
            variances[begin:end] = _variances(on_basis, covariances)
            if progress:
                progress(end - begin)
        if not np.isfinite(mixture.centre).all() or not np.isfinite(mixture.covariance).all():
            raise overflow_error()
        return Hypotheses.of(mixture, samples.rows[-1], {"drives": record.W[-1]}), values[first:], variances[first:]

    def start(self, guess: Array | None, sample: Sample) -> Hypotheses:
        return self._filter(guess, None, sample.as_record(), self._rows[:0], None)[0]

    def step(self, state: Hypotheses, sample: Sample) -> Hypotheses:
        samples = sample.as_record().after(sample.time - sample.dt, self.inputs(state))
        return self._filter(None, state, samples, self._rows[:0], None)[0]

    def along(
        self, guess: Array | None, state: Hypotheses | None, samples: Samples, asked: Asked, progress: Progress | None
    ) -> tuple[Hypotheses, Track]:
        rows = self._rows if asked.readings == self._asked.readings else self._model.output_rows(asked.readings)
        state, values, variances = self._filter(guess, state, samples, rows, progress)
        return state, asked.track(values, np.sqrt(np.maximum(variances, 0)), samples.U[-len(values) :])

    def estimate(self, state: Hypotheses) -> Array:
        return self._rows[: len(self.x)] @ np.append(state.centre, state.carried["drives"])

    def read(self, state: Hypotheses) -> Track:
        values = self._rows @ np.append(state.centre, state.carried["drives"])
        variances = _variances(self._rows[:, : self._model.size] @ self._basis.T, state.covariance()[None])
        return self._asked.shaped(values[None], np.sqrt(np.maximum(variances, 0)))

    def stored(self, state: Hypotheses) -> State:
        return super().stored(state) | {"basis": self._basis}

    def restored(self, arrays: State) -> Hypotheses:
        own = {name: arrays[name] for name in ARRAYS}
        if not np.array_equal(arrays["basis"], self._basis):  # another machine may turn its shapes another way
            turn = self._basis @ arrays["basis"].T
            own["offsets"] = arrays["offsets"] @ turn.T
            own["covariances"] = turn @ arrays["covariances"] @ turn.T
        return Hypotheses(**own, carried={"drives": arrays["drives"]})


def _variances(rows: Array, covariances: Array) -> Array:
    """(sample, row), from (sample, coordinate, coordinate)."""
    size = rows.shape[1]
    if len(covariances) < size:
        return np.einsum("rc,scr->sr", rows, covariances @ rows.T)
    pairs = np.einsum("ri,rj->ijr", rows, rows).reshape(size * size, len(rows))
    return covariances.reshape(len(covariances), size * size) @ pairs
