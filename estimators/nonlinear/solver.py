"""The compiled moving horizon, as an object: its memory, its failures, and what it leaves for the smoother."""

from math import isfinite
from typing import NamedTuple

import numpy as np

from ...common import Array
from ...numerics import layout as at
from ...numerics.layout import Window
from ...plants import Reading
from ...plants.discrete.stepper import Stepper
from ...plants.signals import cubics
from ..bias import BiasField
from ..gate import LONGEST_BURST, believed_run
from ..levels import AllLevels
from ..smoothing import Links, link
from ..state_files import State
from ..tracks import Samples

# The arrays of a window that last from sample to sample: those that it has once, and those with a slot for each sample.
WHOLE = ("counters", "runs", "reach")
SLOTTED = ("rows", "substeps", "vectors", "process_noise", "readings", "squares", "roots", "gains")
STORED_AS = {"process_noise": "pushes"}  # in a state file


class InitialEstimate(NamedTuple):
    """It may leave out the states of a bias, of which nothing is known then."""

    state: Array
    covariance: Array  # in heat coordinates
    unknown_stds: Array
    reads_first_sample: bool


class Readout(NamedTuple):
    readings: list[Reading]
    weights: Array  # the stepper's, for those


class Solution(NamedTuple):
    """One row a sample."""

    values: Array
    variances: Array
    log_spreads: Array  # the sum of the logarithms of the innovations' standard deviations
    innovations: Array  # whitened
    shortfalls: Array  # what the cost might still have fallen by

    def at_rows(self, kept: np.ndarray | slice) -> "Solution":
        return Solution(*(each[kept] for each in self))


def in_pieces(stepper: Stepper, samples: Samples) -> tuple[Samples, np.ndarray | slice]:
    """With rows that have no readings wherever a formula of t needs them; and the places of the record's own rows."""
    rows = np.column_stack([samples.times, samples.U])
    if not (cuts := stepper.cuts(rows)):
        return samples, slice(None)
    rows = cuts.rows(rows, cubics(rows, stepper.between))
    return Samples(rows[:, 0], cuts.readings(samples.Y), rows[:, 1:]), cuts.kept


class HorizonSolver:
    """`stepper` has a unit disturbance. The outputs are those of `readout`, and then the unknowns.

    For smoothing, it keeps the `spare` samples that last left the window.
    """

    def __init__(
        self,
        stepper: Stepper,
        levels: AllLevels,
        samples: int,
        initial: InitialEstimate,
        readout: Readout,
        spare: int = 0,
        reject: float | None = None,
        burst: int = LONGEST_BURST,
        shapes: Array | None = None,
    ) -> None:
        """`shapes` take the place of the stepper's disturbance, and hold their levels."""
        from ...numerics.compiled.horizon import solve_along  # numba loads only once it is needed

        self._solve_along = solve_along
        self._remembered: list[tuple[Array, Array]] = []
        self._stepper = stepper
        self._noise = levels.noise
        self.initial = initial
        model = stepper.own_model(levels.disturbance, levels.walks, shapes)
        self._model = model._replace(unknown_sizes=initial.unknown_stds)
        bias = BiasField(stepper.plant, levels.bias)
        nodes = stepper.size
        unknowns = len(levels.walks)
        size = nodes + unknowns + bias.count
        outputs = len(readout.weights) + unknowns
        self._unread_variances = bias.unread_variances(readout.readings, unknowns)
        slots = samples + spare + 1
        noises = 2 * self._model.shapes.shape[1] + unknowns + bias.count
        self.window = window = Window(
            samples=samples,
            held=stepper.between == "held",
            reject=reject or np.inf,
            burst=burst,
            believed_run=believed_run(burst),
            counters=np.array([0, 0, 1], np.int64),
            runs=np.zeros(len(levels.noise), np.int64),
            reach=stepper.no_reach(),
            noise=levels.noise,
            sensors=stepper.measurement_weights() / levels.noise[:, None],
            readout=np.ascontiguousarray(readout.weights),
            bias_time=float(bias.levels.time),
            bias_sensors=bias.on_sensors / levels.noise[:, None],
            bias_readout=bias.weights(readout.readings),
            scratch=np.zeros((4 + outputs, size)),
            product=np.zeros((size, size)),
            rows=np.zeros((slots, 1 + len(stepper.plant.inputs))),
            substeps=np.ones(slots, np.int64),
            vectors=np.zeros((slots, at.FORCE + 1, size)),
            process_noise=np.zeros((slots, at.NEW_NOISE + 1, noises)),
            readings=np.zeros((slots, at.EXPECTED_RESIDUAL + 1, len(levels.noise))),
            squares=np.zeros((slots, at.POSTERIOR + 1, size, size)),
            roots=np.zeros((slots, size, noises)),
            gains=np.zeros((slots, at.CROSS + 1, len(levels.noise), size)),
            outputs=np.zeros((slots, outputs)),
            slopes=np.zeros((slots, outputs, size)),
        )
        window.vectors[:, [at.RATIO_NOW, at.TRIAL_RATIO, at.ANCHOR_RATIO]] = 1
        window.slopes[:, len(readout.weights) :, nodes : nodes + unknowns] = np.eye(unknowns)
        given = slice(len(initial.state))
        window.vectors[0, at.STATE, given] = initial.state
        window.squares[0, at.PRIOR] = np.eye(size)
        window.squares[0, at.PRIOR, given, given] = initial.covariance

    @property
    def taken(self) -> int:
        return int(self.window.counters[at.TAKEN])

    @property
    def newest(self) -> int:
        """Its slot."""
        return (self.taken - 1) % len(self.window.rows)

    def take(self, rows: Array, Y: Array, with_variances: bool = True, rereads: bool = False) -> Solution:
        """`rows` hold t and then the inputs."""
        readings = np.ascontiguousarray(Y / self._noise)
        outputs = self.window.outputs.shape[1]
        if not self.taken and not self.initial.reads_first_sample:
            readings[:1] = np.nan
        values = np.empty((len(rows), outputs))
        variances = np.empty((len(rows), outputs if with_variances else 0))
        report = np.empty((len(rows), 2 + len(self._noise)))
        rows = np.ascontiguousarray(rows)
        done = self._solve_along(self._model, self.window, rows, readings, values, variances, report, rereads)
        if done == len(rows) and not isfinite(np.vdot(values, values) + np.vdot(variances, variances)):
            done = int(np.isfinite(np.hstack([values, variances])).all(axis=1).argmin())
        if done < len(rows):
            state = self.window.vectors[self.newest if self.taken else 0, at.STATE]
            raise self._stepper.failure(rows[done, 0], state, self._model)
        if with_variances:
            variances += self._unread_variances
        return Solution(values, variances, report[:, 0], report[:, 2:], report[:, 1])

    def latest_outputs(self) -> Array:
        """At the newest sample, which is read again."""
        self.take(self.window.rows[:0], np.zeros((0, len(self._noise))), rereads=True)
        return self.window.outputs[self.newest].copy()

    def latest_variances(self) -> Array:
        """Of the outputs at the newest sample, for a caller that took it without them."""
        window = self.window
        self.latest_outputs()
        slopes = window.slopes[self.newest]
        return (
            np.einsum("os,os->o", slopes @ window.squares[self.newest, at.POSTERIOR], slopes) + self._unread_variances
        )

    def _slots(self, first: int, last: int) -> np.ndarray:
        return np.arange(first, last) % len(self.window.rows)

    def _held_slots(self) -> np.ndarray:
        return self._slots(self.window.counters[at.OLDEST], max(self.taken, 1))

    def saved(self) -> State:
        """All that `restore` needs to come back to this sample, also in a solver with another readout."""
        window = self.window
        slots = self._held_slots()
        whole = {name: getattr(window, name).copy() for name in WHOLE}
        return whole | {STORED_AS.get(name, name): getattr(window, name)[slots] for name in SLOTTED}

    def restore(self, saved: State) -> None:
        for name in WHOLE:
            getattr(self.window, name)[:] = saved[name]
        for name in SLOTTED:
            getattr(self.window, name)[self._held_slots()] = saved[STORED_AS.get(name, name)]

    def remember(self) -> None:
        """For `undo`. It costs a fraction of `saved`, since it neither allocates nor picks the slots."""
        if not self._remembered:
            arrays = [getattr(self.window, name) for name in (*WHOLE, *SLOTTED)]
            self._remembered = [(array, array.copy()) for array in arrays]
        for array, kept in self._remembered:
            kept[...] = array

    def undo(self) -> None:
        for array, kept in self._remembered:
            array[...] = kept

    def links(self, first: int, last: int) -> tuple[Links, Array, Array]:
        """Of the linear filter about these samples' final states; and that filter's outputs and their variances."""
        window = self.window
        slots = self._slots(first, last)
        outputs = window.gains[slots, at.OUTPUTS]
        cross = window.gains[slots, at.CROSS]
        precisions = window.readings[slots, at.PRECISION]
        innovations = window.readings[slots, at.INNOVATION]
        for index in range(outputs.shape[1]):  # each reading is whitened against those before it
            overlaps = np.einsum("rs,rms->rm", outputs[:, index], cross[:, :index])
            outputs[:, index] -= np.einsum("rm,rms->rs", overlaps, outputs[:, :index])
            outputs[:, index] *= precisions[:, index, None]
        predicted = -np.einsum("rij,rj->ri", window.squares[slots, at.PRIOR], window.vectors[slots, at.ADJOINT])
        filtered = predicted + np.einsum("rm,rms->rs", innovations, cross)
        slopes = window.slopes[slots]
        shown = slopes @ window.squares[slots, at.POSTERIOR]
        return (
            link(first, window.squares[slots, at.TRANSITION], outputs, cross, shown, innovations),
            window.outputs[slots] + np.einsum("ros,rs->ro", slopes, filtered),
            np.einsum("ros,ros->ro", shown, slopes) + self._unread_variances,
        )
