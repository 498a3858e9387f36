"""A plant from one sample to the next, exactly: its inputs and its disturbance are integrated over the step."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...common import Array, checks
from ...numerics import gaussian_covariance
from ...plants import Plant, Reading, StateSpace
from ...plants.discrete.timed import TimedForcing, mesh_step
from ...plants.one_field import as_linear
from ...plants.signals import cubics
from ..tracks import Samples

KEPT_BYTES = 300e6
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


class Step:
    """z[i] = transition @ z[i - 1] + drive @ (w[i - 1], w[i]) + on_rises @ rises + noise.

    z holds the nodes and then the unknowns, which rise along straight lines. The noise's covariance is q² `spread`.
    """

    def __init__(self, space: StateSpace, dt: float, inputs: str, correlation: float, unknowns: int = 0) -> None:
        self._space = space
        self.dt = dt
        self._correlation = correlation
        self._unknowns = unknowns
        with np.errstate(all="ignore"):
            transition, before, after = space.step(dt)
        if not np.abs(transition).max() < MAX_GROWTH_IN_A_STEP:
            raise ValueError(
                f"The plant grows over a millionfold in a step of {dt:g}; sample faster, or check the units."
            )
        nodes = len(transition)
        level = before + after
        self.transition = np.eye(nodes + unknowns)
        self.transition[:nodes] = np.hstack([transition, level[:, :unknowns]])
        self.on_rises = np.vstack([after[:, :unknowns], np.eye(unknowns)])
        ends = (0 * level, level) if inputs == "held" else (before, after)
        self.drive = np.pad(np.hstack([weights[:, unknowns:] for weights in ends]), ((0, unknowns), (0, 0)))

    @cached_property
    def spread(self) -> Array:
        spread = self._space.spread(self.dt, gaussian_covariance(self._space.x, self._correlation))
        return np.pad(spread, (0, self._unknowns))


class SampledModel:
    """A plant, sampled about `dt` apart. `outputs` holds a row for each measurement."""

    def __init__(
        self, plant: Plant, dt: float, correlation: float | None = None, inputs: str = "linear", sharp: bool = True
    ) -> None:
        """`sharp` keeps a held input's jumps, on cells whose number jumps with the speed; a fit cannot have that."""
        if inputs not in ("linear", "held"):
            raise ValueError(f'inputs must be "linear" or "held", got {inputs!r}.')
        plant = as_linear(plant)
        self.plant = plant
        self.dt = dt
        self.inputs = inputs
        self.correlation = checks.positive("correlation", plant.length / 5 if correlation is None else correlation)
        jumps = plant.jump_space(dt) if sharp and inputs == "held" else None
        self.space = jumps or plant.state_space(mesh_step(plant.linear, dt), self.correlation)
        self.nodes = len(self.space.x)
        self.outputs = plant.output_rows(self.space)
        self.size = self.nodes + len(plant.unknown)
        self.usual = Step(self.space, dt, inputs, self.correlation, len(plant.unknown))
        self._steps: dict[float, Step] = {}

    def output_rows(self, readings: list[Reading]) -> Array:
        """Of these readings, then of the measurements, and then of the unknowns."""
        unknowns = np.eye(self.outputs.shape[1])[self.nodes : self.size]
        return np.vstack([self.space.read(readings), self.outputs, unknowns])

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
            if 2 * len(self._steps) * self.usual.transition.nbytes > KEPT_BYTES:
                self._steps.clear()
            found = self._steps[dt] = Step(self.space, dt, self.inputs, self.correlation, len(self.plant.unknown))
        return found

    def rounded(self, times: Array) -> Array:
        """The steps between `times`. Those within 0.2% of each other become their mean, and so share matrices."""
        steps = np.diff(times)
        if np.abs(steps / self.dt - 1).max(initial=0) < 1e-6:
            return np.full(len(steps), self.dt)
        _, group = np.unique(np.round(np.log(steps / self.dt) / 2e-3), return_inverse=True)
        means = np.bincount(group, steps) / np.bincount(group)
        return np.where(np.abs(means / self.dt - 1) < 1e-6, self.dt, means)[group]
