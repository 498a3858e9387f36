"""A plant from one sample to the next, exactly: its inputs and its disturbance are integrated over the step."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np

from ...common import Array, checks
from ...numerics import gaussian_covariance
from ...plants import Plant, Reading, StateSpace
from ...plants.discrete.timed import TimedForcing, mesh_step
from ...plants.one_field import as_linear
from ...plants.signals import cubics
from ..bias import BiasField, BiasLevels
from ..tracks import Samples
from ..unknowns import first_guesses

KEPT_BYTES = 300e6
KEPT_CORRELATIONS = 2  # as a search for them needs
MAX_GROWTH_IN_A_STEP = 1e6


@dataclass(frozen=True)
class Record:
    Y: Array  # (sample, measurement), with NaN in the gaps
    W: Array  # (sample, drive), and a column of ones
    steps: Array  # from `SampledModel.rounded`
    pushes: Array | TimedForcing | None = None  # (step, state), from the formulas of t

    def part(self, first: int, last: int) -> "Record":
        rows = slice(first, last)
        steps = slice(first, last - 1)
        return Record(
            self.Y[rows], self.W[rows], self.steps[steps], None if self.pushes is None else self.pushes[steps]
        )


class _PlantStep:
    """What a step does to the nodes. It is the same for any model of the errors."""

    def __init__(self, space: StateSpace, dt: float) -> None:
        self.dt = dt
        with np.errstate(all="ignore"):
            self.transition, self.before, self.after = space.step(dt)
        if not np.abs(self.transition).max() < MAX_GROWTH_IN_A_STEP:
            raise ValueError(
                f"The plant grows over a millionfold in a step of {dt:g}; sample faster, or check the units."
            )
        self.spread = lru_cache(KEPT_CORRELATIONS)(partial(_spread, space, dt))


def _spread(space: StateSpace, dt: float, correlation: float) -> Array:
    return space.spread(dt, gaussian_covariance(space.x, correlation))


class Step:
    """z[i] = transition @ z[i - 1] + drive @ (w[i - 1], w[i]) + on_rises @ rises + noise.

    z holds the nodes; the unknowns, which rise along straight lines; and the states of the bias. The noise's covariance
    is q² `spread`, and the diagonal `bias_variances`.
    """

    def __init__(self, of_plant: _PlantStep, inputs: str, correlation: float, unknowns: int, bias: BiasField) -> None:
        self._of_plant = of_plant
        self.dt = of_plant.dt
        self._correlation = correlation
        nodes = len(of_plant.transition)
        level = of_plant.before + of_plant.after
        decay = np.append(np.ones(nodes + unknowns), np.full(bias.count, bias.decay(self.dt)))
        self.bias_variances = 1 - decay**2
        self.transition = np.diag(decay)
        self.transition[:nodes, : nodes + unknowns] = np.hstack([of_plant.transition, level[:, :unknowns]])
        self.on_rises = np.vstack([of_plant.after[:, :unknowns], np.eye(unknowns + bias.count, unknowns)])
        ends = (0 * level, level) if inputs == "held" else (of_plant.before, of_plant.after)
        drive = np.hstack([weights[:, unknowns:] for weights in ends])
        self.drive = np.vstack([drive, np.zeros((unknowns + bias.count, drive.shape[1]))])

    @cached_property
    def spread(self) -> Array:
        spread = self._of_plant.spread(self._correlation)
        return np.pad(spread, (0, len(self.transition) - len(spread)))


class SampledModel:
    """A plant, sampled about `dt` apart. `outputs` holds a row for each measurement.

    Attributes:
        nodes, unknowns, size: the number of the first entries of the state, the place of the next, and its length.
    """

    def __init__(
        self,
        plant: Plant,
        dt: float,
        correlation: float | None = None,
        inputs: str = "linear",
        sharp: bool = True,
        bias: BiasLevels | None = None,
    ) -> None:
        """`sharp` keeps a held input's jumps, on cells whose number jumps with the speed; a fit cannot have that."""
        if inputs not in ("linear", "held"):
            raise ValueError(f'inputs must be "linear" or "held", got {inputs!r}.')
        plant = as_linear(plant)
        self.plant = plant
        self.dt = dt
        self.inputs = inputs
        correlation = checks.positive("correlation", plant.length / 5 if correlation is None else correlation)
        jumps = plant.jump_space(dt) if sharp and inputs == "held" else None
        self.space = jumps or plant.state_space(mesh_step(plant.linear, dt), correlation)
        self.nodes = len(self.space.x)
        self.unknowns = slice(self.nodes, self.nodes + len(plant.unknown))
        self._sensor_rows = plant.output_rows(self.space)
        self._plant_steps = {dt: _PlantStep(self.space, dt)}
        self._set_errors(correlation, bias)

    def _set_errors(self, correlation: float, bias: BiasLevels | None) -> None:
        self.correlation = correlation
        self.bias = BiasField(self.plant, bias)
        self.size = self.unknowns.stop + self.bias.count
        self.outputs = self._with_bias(self._sensor_rows, self.bias.on_sensors)
        self._steps: dict[float, Step] = {}
        self.usual = self._new_step(self.dt)

    def with_errors(self, correlation: float, bias: BiasLevels | None) -> "SampledModel":
        """On the same nodes, which spares most of the work."""
        model = copy(self)
        model._set_errors(correlation, bias)
        return model

    def _with_bias(self, rows: Array, weights: Array) -> Array:
        on_plant, on_drives = np.hsplit(rows, [self.unknowns.stop])
        return np.hstack([on_plant, weights, on_drives])

    def reading_rows(self, readings: list[Reading]) -> Array:
        return self._with_bias(self.plant.reading_rows(self.space, readings), self.bias.weights(readings))

    def value_rows(self, at: Array) -> Array:
        return self.reading_rows(self.plant.state_readings(at))

    def output_rows(self, readings: list[Reading]) -> Array:
        """Of these readings, then of the measurements, and then of the unknowns."""
        unknowns = np.eye(self.outputs.shape[1])[self.unknowns]
        return np.vstack([self.reading_rows(readings), self.outputs, unknowns])

    def unread_variances(self, readings: list[Reading]) -> Array:
        """What the bias adds to the variances of `output_rows`, beyond its states."""
        return self.bias.unread_variances(readings, len(self.outputs) + len(self.plant.unknown))

    def first_state(self, nodes: Array) -> Array:
        """With the unknowns at their first guesses, and no bias."""
        return np.concatenate([nodes, first_guesses(self.plant), np.zeros(self.bias.count)])

    def record(self, samples: Samples) -> Record:
        W = self.plant.linear.driving(samples.U, samples.times)
        steps = self.rounded(samples.times)
        return Record(samples.Y, W, steps, self.pushes(samples.times, W, steps))

    def pushes(self, times: Array, W: Array, steps: Array) -> TimedForcing | None:
        """What the formulas of t add to each step, beyond what `Step.drive` makes of their samples."""
        linear = self.plant.linear
        if not linear.timed or len(W) < 2:
            return None
        rows = np.column_stack([times, W[:, : len(linear.inputs)]])
        sampled = W[:, linear.timed]
        lines = np.stack([sampled[1:] if self.inputs == "held" else sampled[:-1], sampled[1:]], axis=1)
        return TimedForcing(self.space, linear, cubics(rows, self.inputs), steps, lines, self.size)

    def forcing(self, record: Record, steps: slice) -> Array:
        """What the drives add to the state in these steps of a record."""
        forcing = self.driven(np.hstack([record.W[:-1][steps], record.W[1:][steps]]), record.steps[steps])
        return forcing if record.pushes is None else forcing + record.pushes[steps]

    def driven(self, drives: Array, lengths: Array) -> Array:
        """By the drives at both ends of steps of these lengths."""
        forcing = drives @ self.usual.drive.T
        for dt in np.unique(lengths[lengths != self.dt]):
            forcing[lengths == dt] = drives[lengths == dt] @ self.step(dt).drive.T
        return forcing

    def step(self, dt: float) -> Step:
        if abs(dt / self.dt - 1) < 1e-9:
            return self.usual
        if (found := self._steps.get(dt)) is None:
            found = self._steps[dt] = self._new_step(dt)
        return found

    def _new_step(self, dt: float) -> Step:
        if 4 * len(self._plant_steps) * 8 * self.size**2 > KEPT_BYTES:
            self._plant_steps.clear()
            self._steps.clear()
        if dt not in self._plant_steps:
            self._plant_steps[dt] = _PlantStep(self.space, dt)
        return Step(self._plant_steps[dt], self.inputs, self.correlation, len(self.plant.unknown), self.bias)

    def rounded(self, times: Array) -> Array:
        """The steps between `times`. Those within 0.2% of each other become their mean, and so share matrices."""
        steps = np.diff(times)
        if np.abs(steps / self.dt - 1).max(initial=0) < 1e-6:
            return np.full(len(steps), self.dt)
        _, group = np.unique(np.round(np.log(steps / self.dt) / 2e-3), return_inverse=True)
        means = np.bincount(group, steps) / np.bincount(group)
        return np.where(np.abs(means / self.dt - 1) < 1e-6, self.dt, means)[group]
