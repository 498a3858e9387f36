"""The Gaussian-sum filter of a nonlinear or coupled plant."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...common import Array
from ...numerics.layout import Faults, GridRoom, Model
from ...plants.discrete.pacing import paced
from ..nonlinear import NonlinearMHE
from ..nonlinear.records import CHUNK_ROWS, readout_with_measurements
from ..nonlinear.solver import in_pieces
from ..nonlinear.threads import one_blas_thread
from ..outputs import Asked
from ..recursion import Progress, Sample
from ..state_files import State
from ..tracks import Samples, Track
from .assumptions import Assumptions
from .first_states import clusters_of, on_the_way_to_rest
from .hypotheses import ARRAYS, Hypotheses, MixtureRecursion

WIDE_WEIGHT = 0.1  # of the one wide Gaussian, beside the narrow ones of a start
START_VARIANCE = 0.5  # of each of those, as a share of the wide one's
RESTART_VARIANCE = 0.03  # of each restart, as a share of the variance among them
TAIL_SHARE, TAIL_WIDTH = 0.01, 10.0  # the width is in noise levels
CARRIED = ("reach", "substeps", "turn")


def _with_heavy_tails(faults: Faults) -> Faults:
    """A linearised hypothesis errs more than it knows, as when a front is about to pass a sensor.

    So even sensors that never spike get rare wide errors. Otherwise every hypothesis would bend to such a reading at
    once, and none would be left to explain it rightly a few samples later.
    """
    if faults.spike_share:
        return faults
    return faults._replace(spike_share=TAIL_SHARE, spike_variances=TAIL_WIDTH**2 * faults.noise_variances)


class GridMixture(MixtureRecursion):
    _parts = 4  # a nonlinear plant may answer to one part of a range, and hardly at all to its middle
    _tempering = 0.3  # and a hypothesis may need many samples to show that it is right

    def __init__(self, gaussian: NonlinearMHE, assumptions: Assumptions, hypotheses: int) -> None:
        super().__init__(gaussian, assumptions, hypotheses)
        self._gaussian = gaussian
        self._stepper = gaussian.form.stepper
        self._sensors = self._stepper.measurement_weights()
        self._readout = readout_with_measurements(self._stepper, self._asked.readings)
        self._to_profile = self._stepper.value_weights(self.x)
        self._bounds = self.plant.bounds_of(self._asked.states)
        self._restarts, self._restart_covariance = self._usual_states()
        self._new_in_a_step += 1
        self._faults = _with_heavy_tails(self._faults)

    def _usual_states(self) -> tuple[Array, Array]:
        """Some that the plant passes through in the middle of its inputs' ranges, and a covariance for each of them."""
        size = self._stepper.size + len(self.plant.unknown)
        conditions = self.plant.conditions
        if conditions and self._assumptions.jump_rates.any() and self._kept > 1:
            inputs = [np.mean(conditions.inputs[name].range) for name in self.plant.inputs]
            sample = Samples(np.zeros(1), np.full((1, len(self._sensors)), np.nan), np.array([inputs], float))
            with suppress(ValueError):  # the plant need not work there
                guess = self._prior.first_guess(None, sample)
                deviations = on_the_way_to_rest(self._stepper, guess, sample.rows[0], self._assumptions, self._parts)
                if len(deviations):
                    covariance = RESTART_VARIANCE * np.cov(deviations.T)
                    covariance = self._gaussian.form.in_heat_coordinates(guess, covariance, sample.rows[0])
                    return guess + deviations, covariance
        return np.zeros((0, size)), np.zeros((size, size))

    def _in_own_coordinates(self, state: Hypotheses, covariance: Array) -> Array:
        return self._gaussian.form.in_heat_coordinates(state.centre, covariance, state.row)

    def _room(self, model: Model, state: Hypotheses, slots: int, readout: Array) -> GridRoom:
        size = len(state.centre)
        unknowns = len(self.plant.unknown)
        outputs = len(readout) + unknowns
        noises = 2 * model.shapes.shape[1] + unknowns
        slopes = np.zeros((outputs, size))
        slopes[len(readout) :, size - unknowns :] = np.eye(unknowns)
        return GridRoom(
            held=self._stepper.between == "held",
            walks=self._assumptions.walks,
            low=self._assumptions.limits[0],
            high=self._assumptions.limits[1],
            sensors=self._sensors,
            readout=readout,
            reach=state.carried["reach"].copy(),
            substeps=state.carried["substeps"].copy(),
            restarts=self._restarts,
            restart_covariance=self._restart_covariance,
            turn=state.carried["turn"].copy(),
            lenders=np.zeros(slots, np.int64),
            before=np.zeros((slots, size)),
            after=np.zeros((slots, size)),
            transitions=np.zeros((slots, size, size)),
            process_noises=np.zeros((slots, size, size)),
            root=np.zeros((size, noises)),
            no_noise=np.zeros(noises),
            on_rises=np.zeros((unknowns, size)),
            slopes=slopes,
            scratch=np.zeros((4 + outputs, size)),
        )

    def _several(self, single: Hypotheses, guess: Array | None) -> Hypotheses:
        """In place of a start that was only guessed: narrower Gaussians, around states that the plant may be in."""
        stepper = self._stepper
        if guess is not None or self._kept == 1:
            return single
        if self._prior.deviations is not None:
            weights, deviations = clusters_of(stepper, self._prior.deviations, self._kept)
        else:
            deviations = on_the_way_to_rest(stepper, single.centre, single.row, self._assumptions, self._parts)
            deviations[:, : stepper.size] *= ~self._prior.is_stated(None)[stepper.grid.group]
            weights = np.full(len(deviations), 1 / max(len(deviations), 1))
        if not len(weights):
            return single
        nodes = single.centre[: stepper.size]
        for deviation in deviations[:, : stepper.size]:
            deviation *= stepper.heat_ratio(nodes, nodes + deviation, single.row)
        return replace(
            single,
            weights=np.append(WIDE_WEIGHT, (1 - WIDE_WEIGHT) * weights),
            offsets=np.vstack([single.offsets, deviations]),
            covariances=single.covariances * np.append(1, np.full(len(weights), START_VARIANCE))[:, None, None],
        )

    def _first(self, guess: Array | None, samples: Samples) -> tuple[Hypotheses, Samples]:
        """The prior, and the record after one more row at the time of its first."""
        initial = self._gaussian.initial_estimate(guess, samples, self._gaussian.levels)
        carried = {"reach": self._stepper.no_reach(), "substeps": np.ones(1, np.int64), "turn": np.zeros(1, np.int64)}
        state = Hypotheses.single(initial.state, initial.covariance, samples, carried)
        if initial.reads_first_sample:
            state = self._several(state, guess)
        samples = samples.after(samples.times[0], samples.U[0])
        if not initial.reads_first_sample:
            samples.Y[1] = np.nan
        return state, samples

    def _filter(
        self,
        state: Hypotheses,
        samples: Samples,
        readout: Array,
        with_variances: bool,
        progress: Progress | None = None,
    ) -> tuple[Hypotheses, Array, Array]:
        """The new state, and the outputs and their variances at the samples after the first."""
        from ...numerics.compiled.grid_mixture import filter_on_grid  # numba loads only once it is needed

        stepper = self._stepper
        model = stepper.own_model(self._gaussian.levels.disturbance, np.ones(len(self.plant.unknown)))
        mixture = self._workspace(state)
        room = self._room(model, state, len(mixture.weights), readout)
        standing = int(samples.times[1] == samples.times[0])  # a row that only corrects cannot be cut into pieces
        pieces, kept = in_pieces(stepper, samples.part(standing, len(samples)))
        rows = np.vstack([samples.rows[:standing], pieces.rows])
        readings = np.ascontiguousarray(pieces.Y[1 - standing :])
        values = np.empty((len(readings), len(room.slopes)))
        variances = np.empty((len(readings), len(room.slopes) * with_variances))
        with one_blas_thread:
            for part in paced(len(readings), CHUNK_ROWS):
                own_rows = rows[part.start : part.stop + 1]
                done = filter_on_grid(
                    model, mixture, self._faults, room, own_rows, readings[part], values[part], variances[part]
                )
                is_sound = np.isfinite(values[part][:done].sum(axis=1) + variances[part][:done].sum(axis=1))
                if (failed := done if is_sound.all() else int(is_sound.argmin())) < len(own_rows) - 1:
                    raise stepper.failure(own_rows[failed + 1, 0], room.before[0], model)
                if progress:
                    progress(round(done * len(samples) / len(rows)))
        own = np.arange(len(pieces))[kept][1 - standing :] - (1 - standing)
        carried = {name: getattr(room, name) for name in CARRIED}
        return Hypotheses.of(mixture, rows[-1], carried), values[own], variances[own]

    def start(self, guess: Array | None, sample: Sample) -> Hypotheses:
        return self._filter(*self._first(guess, sample.as_record()), self._readout[:0], with_variances=False)[0]

    def step(self, state: Hypotheses, sample: Sample) -> Hypotheses:
        samples = sample.as_record().after(state.row[0], state.row[1:])
        return self._filter(state, samples, self._readout[:0], with_variances=False)[0]

    def along(
        self, guess: Array | None, state: Hypotheses | None, samples: Samples, asked: Asked, progress: Progress | None
    ) -> tuple[Hypotheses, Track]:
        if state is None:
            state, samples = self._first(guess, samples)
        readout = readout_with_measurements(self._stepper, asked.readings)
        state, values, variances = self._filter(state, samples, readout, with_variances=True, progress=progress)
        self.plant.clip_readings(values, asked.readings)
        return state, asked.track(values, np.sqrt(np.maximum(variances, 0)), samples.U[1:])

    def estimate(self, state: Hypotheses) -> Array:
        grid = self._stepper.grid
        profile = self._to_profile @ state.centre[: grid.size].clip(grid.low, grid.high)
        return self.plant.shaped(profile.clip(*self._bounds))[0]

    def read(self, state: Hypotheses) -> Track:
        unread = np.full((2, len(self.plant.measurements)), np.nan)
        again = Samples(state.row[0].repeat(2), unread, np.tile(state.row[1:], (2, 1)))
        _, values, variances = self._filter(state, again, self._readout, with_variances=True)
        self.plant.clip_readings(values, self._asked.readings)
        return self._asked.shaped(values, np.sqrt(np.maximum(variances, 0)))

    def restored(self, arrays: State) -> Hypotheses:
        return Hypotheses(**{name: arrays[name] for name in ARRAYS}, carried={name: arrays[name] for name in CARRIED})
