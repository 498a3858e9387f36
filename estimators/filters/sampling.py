"""What the ensemble and the particle filter share: members that step as the plant does, and are read as a whole."""

import warnings
from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import PCG64, Generator

from ...common import Array
from ...numerics.backstepping import AccuracyWarning
from ..nonlinear import NonlinearMHE
from ..nonlinear.threads import one_blas_thread
from ..optimal import OptimalMHE
from ..outputs import Asked
from ..recursion import Progress, Recursion, Sample
from ..state_files import State
from ..streams import overflow_error
from ..tracks import Samples, Track
from .assumptions import Assumptions
from .dynamics import LARGEST, GridDynamics, LinearDynamics, centred_normals, root_of

MOST_SEED = 2**63 - 1
WORD = 2**64


@dataclass(frozen=True)
class Ensemble:
    """The state of a filter that samples. The counts are of the whole record so far."""

    members: Array  # (member, state and unknowns)
    weights: Array
    row: Array  # the latest time and inputs
    runs: np.ndarray  # of each sensor's readings that are far from their prediction
    is_skipped: np.ndarray  # of the latest readings
    generator: np.ndarray  # the state of the random numbers
    carried: State  # by the dynamics
    replaced: int = 0  # members that blew up
    recoveries: int = 0  # after the track was lost

    def taking(self, chosen: np.ndarray) -> "Ensemble":
        """With copies of the members at these indices."""
        carried = self.carried | ({"each": self.carried["each"][chosen]} if "each" in self.carried else {})
        return replace(self, members=self.members[chosen], weights=self.weights[chosen], carried=carried)


ARRAYS = ("members", "weights", "row", "runs", "is_skipped", "generator")
COUNTS = ("replaced", "recoveries")


def _as_words(rng: Generator) -> np.ndarray:
    state = rng.bit_generator.state
    parts = [*divmod(state["state"]["state"], WORD), *divmod(state["state"]["inc"], WORD)]
    return np.array([*parts, state["has_uint32"], state["uinteger"]], np.uint64)


def _generator_of(words: np.ndarray) -> Generator:
    high, low, high_increment, low_increment, has_half, half = words.tolist()
    bits = PCG64(0)
    bits.state = {
        "bit_generator": "PCG64",
        "state": {"state": high * WORD + low, "inc": high_increment * WORD + low_increment},
        "has_uint32": has_half,
        "uinteger": half,
    }
    return Generator(bits)


def kalman_update(members: Array, expected: Array, readings: Array, noise: Array, inflation: float = 1.0) -> Array:
    """The serial square-root update of Whitaker and Hamill (2002), of members with equal weights.

    `expected` is what each would read. Inflation makes up for what an update takes away, so it goes only with one.
    """
    used = np.flatnonzero(~np.isnan(readings))
    if not len(used):
        return members
    count, size = members.shape
    joined = np.hstack([members, expected])
    mean = joined.mean(axis=0)
    deviations = inflation * (joined - mean)
    for index in used:
        of_reading = deviations[:, size + index].copy()
        covariance = of_reading @ deviations / max(count - 1, 1)
        variance = covariance[size + index] + noise[index] ** 2
        gain = covariance / variance
        mean += gain * (readings[index] - mean[size + index])
        deviations -= np.outer(of_reading / (1 + noise[index] / np.sqrt(variance)), gain)
    return mean[:size] + deviations[:, :size]


class SamplingRecursion(Recursion[Ensemble]):
    def __init__(self, gaussian: OptimalMHE | NonlinearMHE, assumptions: Assumptions, count: int, seed: int) -> None:
        super().__init__(gaussian.plant, gaussian.x, gaussian.dt)
        if isinstance(gaussian, OptimalMHE):
            self._dynamics = LinearDynamics(gaussian, assumptions)
        else:
            self._dynamics = GridDynamics(gaussian, assumptions)
        self._prior = gaussian.prior_rule
        self._noise = gaussian.levels.noise
        self._assumptions = assumptions
        self._count = count
        self._seed = seed
        self._asked = Asked(self.plant, self.x, ())
        self._readout = self._dynamics.readout(self._asked.readings)
        self._sensors = self._dynamics.readout([])
        self._bounds = self.plant.bounds_of(self._asked.states)

    @abstractmethod
    def _corrected(self, state: Ensemble, expected: Array, readings: Array, rng: Generator) -> Ensemble:
        """`expected` is what each member would read."""

    def _before_step(self, state: Ensemble, rng: Generator) -> Ensemble:
        return state

    def _first_deviations(self, guess: Array | None, covariance: Array, rng: Generator) -> Array:
        root = root_of(covariance)
        return centred_normals(rng, self._count, len(root)) @ root

    def _start(self, guess: Array | None, samples: Samples) -> Ensemble:
        rng = Generator(PCG64(self._seed))
        first = self._dynamics.first_gaussian(guess, samples)
        members = self._dynamics.within_limits(first.mean + self._first_deviations(guess, first.covariance, rng))
        state = Ensemble(
            members=members,
            weights=np.full(self._count, 1 / self._count),
            row=samples.rows[0],
            runs=np.zeros(len(self._noise), int),
            is_skipped=np.zeros(len(self._noise), bool),
            generator=_as_words(rng),
            carried=self._dynamics.first_carried(members),
        )
        return self._after_readings(state, samples.Y[0], rng) if first.reads_first_sample else state

    def _step(self, state: Ensemble, row: Array, readings: Array) -> Ensemble:
        rng = _generator_of(state.generator)
        state = self._before_step(state, rng)
        members, carried = self._dynamics.advance(state.members, state.carried, state.row, row, rng)
        return self._after_readings(replace(state, members=members, carried=carried, row=row), readings, rng)

    def _after_readings(self, state: Ensemble, readings: Array, rng: Generator) -> Ensemble:
        """A member that has blown up first becomes a copy of another."""
        expected = self._dynamics.read(state.members, state.row, self._sensors)
        has_failed = ~np.isfinite(state.members[:, 0] + expected.sum(axis=1))
        if has_failed.all():
            raise ValueError(
                f"No member has a finite reading at t = {state.row[0]:g}; check the measurements' formulas."
            )
        if has_failed.any():
            chosen = np.arange(self._count)
            chosen[has_failed] = rng.choice(np.flatnonzero(~has_failed), has_failed.sum())
            expected = expected[chosen]
            state = state.taking(chosen)
            weights = state.weights / np.bincount(chosen, minlength=self._count)[chosen] + 1e-300
            state = replace(state, weights=weights / weights.sum(), replaced=state.replaced + int(has_failed.sum()))
        state = self._corrected(state, expected, readings, rng)
        members = self._dynamics.within_limits(state.members)
        if not np.abs(state.weights @ members).max() < LARGEST:
            raise overflow_error()
        return replace(state, members=members, generator=_as_words(rng))

    def _warn_of_news(self, old: Ensemble | None, new: Ensemble) -> None:
        when = f"by t = {new.row[0]:g}"
        if replaced := new.replaced - (old.replaced if old else 0):
            warnings.warn(
                f"Replaced {replaced:,} member(s) that blew up {when}, by copies of others. If they are many, narrow "
                "the start's `doubt` or the unknowns' ranges, or give the plant `bounds`.",
                AccuracyWarning,
                stacklevel=5,
            )
        if recoveries := new.recoveries - (old.recoveries if old else 0):
            warnings.warn(
                f"Every particle lost the track {recoveries:,} time(s) {when}: none was near the readings, so the "
                "filter drew them anew. Do not trust the estimates just before those times. Check the plant and its "
                "`conditions`, or use more particles.",
                AccuracyWarning,
                stacklevel=5,
            )

    def start(self, guess: Array | None, sample: Sample) -> Ensemble:
        with np.errstate(all="ignore"):
            state = self._start(guess, sample.as_record())
        self._warn_of_news(None, state)
        return state

    def step(self, state: Ensemble, sample: Sample) -> Ensemble:
        with np.errstate(all="ignore"):
            new = self._step(state, np.array([sample.time, *sample.inputs]), np.array(sample.readings, float))
        self._warn_of_news(state, new)
        return new

    def _moments(self, state: Ensemble, readout: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation of what it reads, and of the unknowns."""
        members = state.members
        weights = state.weights
        if self._dynamics.is_linear(readout) and len(members) > 4 * members.shape[1]:
            # The covariance of so many members costs less than reading each of them.
            mean = weights @ members
            deviations = (members - mean) * np.sqrt(weights)[:, None]
            covariance = deviations.T @ deviations
            read = self._dynamics.read(np.vstack([0 * mean, np.eye(len(mean))]), state.row, readout)
            unknowns = np.eye(len(mean))[:, len(mean) - len(self.plant.unknown) :]
            slopes = np.hstack([read[1:] - read[0], unknowns])
            values = mean @ slopes + np.append(read[0], np.zeros(unknowns.shape[1]))
            return values, np.sqrt(np.maximum(np.einsum("so,so->o", covariance @ slopes, slopes), 0))
        unknowns = members[:, members.shape[1] - len(self.plant.unknown) :]
        read = np.hstack([self._dynamics.read(members, state.row, readout), unknowns])
        values = weights @ read
        return values, np.sqrt(weights @ (read - values) ** 2)

    def along(
        self, guess: Array | None, state: Ensemble | None, samples: Samples, asked: Asked, progress: Progress | None
    ) -> tuple[Ensemble, Track]:
        readout = self._dynamics.readout(asked.readings)
        old = state
        first = 0 if state is None else 1
        values, std = np.empty((2, len(samples), len(readout) + len(self.plant.unknown)))
        with one_blas_thread, np.errstate(all="ignore"):
            for index, row in list(enumerate(samples.rows))[first:]:
                state = self._start(guess, samples) if state is None else self._step(state, row, samples.Y[index])
                values[index], std[index] = self._moments(state, readout)
                if progress:
                    progress(1)
        assert state is not None
        self._warn_of_news(old, state)
        self.plant.clip_readings(values[first:], asked.readings)
        return state, asked.track(values[first:], std[first:], samples.U[first:])

    def estimate(self, state: Ensemble) -> Array:
        mean = state.weights @ state.members
        profile = self._dynamics.read(mean[None], state.row, self._readout[: len(self._asked.states)])[0]
        return self.plant.shaped(profile.clip(*self._bounds))[0]

    def read(self, state: Ensemble) -> Track:
        values, std = self._moments(state, self._readout)
        return self._asked.shaped(values[None], std[None])

    def _spread_by(self, state: Ensemble, covariance: Array, rng: Generator) -> Ensemble:
        root = root_of(covariance)
        members = state.members + centred_normals(rng, self._count, len(root)) @ root
        return replace(state, members=self._dynamics.within_limits(members))

    def widened(self, state: Ensemble, usual: Samples) -> Ensemble:
        rng = _generator_of(state.generator)
        state = self._spread_by(state, self._prior.usual_covariance(state.weights @ state.members, usual), rng)
        return replace(state, generator=_as_words(rng))

    def inputs(self, state: Ensemble) -> Array:
        return state.row[1:]

    def skipped(self, state: Ensemble) -> np.ndarray:
        return state.is_skipped

    def stored(self, state: Ensemble) -> State:
        return {name: np.array(getattr(state, name)) for name in (*ARRAYS, *COUNTS)} | state.carried

    def restored(self, arrays: State) -> Ensemble:
        carried = {name: arrays[name] for name in self._dynamics.first_carried(arrays["members"])}
        replaced, recoveries = (int(arrays[name]) for name in COUNTS)
        return Ensemble(
            **{name: arrays[name] for name in ARRAYS}, carried=carried, replaced=replaced, recoveries=recoveries
        )
