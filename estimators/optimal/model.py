"""A plant from one sample to the next, exactly: its inputs and its disturbance are integrated over the step."""

from functools import cached_property

import numpy as np
from scipy.linalg import expm

from ...common import Array, checks
from ...numerics import sampled_step
from ...plants import Plant, StateSpace

KEPT_BYTES = 300e6
MAX_GROWTH_IN_A_STEP = 1e6


def gaussian_covariance(x: Array, correlation: float) -> Array:
    return np.exp(np.maximum(-0.5 * ((x[:, None] - x) / correlation) ** 2, -100))


class Step:
    """z[i] = transition @ z[i - 1] + drive @ (w[i - 1], w[i]) + noise, whose covariance is q² `spread`."""

    def __init__(self, space: StateSpace, dt: float, inputs: str, correlation: float) -> None:
        self._space, self._dt, self._correlation = space, dt, correlation
        with np.errstate(all="ignore"):
            self.transition, *weights = sampled_step(space.generator, space.drive, dt, inputs)
        self.drive = np.hstack(weights)
        if not np.abs(self.transition).max() < MAX_GROWTH_IN_A_STEP:
            raise ValueError(
                f"The plant grows over a millionfold in a step of {dt:g}; sample faster, or check the units."
            )

    @cached_property
    def spread(self) -> Array:
        """Van Loan's integral over a step too short to overflow, then doubled up to the whole."""
        generator, size = self._space.generator, len(self._space.x)
        doublings = max(0, int(np.ceil(np.log2(self._dt * np.abs(generator).sum(axis=1).max() + 1e-300))))
        short = self._dt / 2**doublings
        source = gaussian_covariance(self._space.x, self._correlation)
        blocks = np.asarray(expm(np.block([[short * generator, source], [0 * source, -short * generator.T]])))
        transition = blocks[:size, :size]
        spread = short * blocks[:size, size:] @ transition.T
        for _ in range(doublings):
            spread, transition = spread + transition @ spread @ transition.T, transition @ transition
        return (spread + spread.T) / 2


class SampledModel:
    """A plant, sampled about `dt` apart. `outputs` holds a row for each measurement."""

    def __init__(self, plant: Plant, dt: float, correlation: float | None = None, inputs: str = "linear") -> None:
        if inputs not in ("linear", "held"):
            raise ValueError(f'inputs must be "linear" or "held", got {inputs!r}.')
        self.plant, self.dt, self.inputs = plant, dt, inputs
        self.correlation = checks.positive("correlation", plant.length / 5 if correlation is None else correlation)
        self.space = plant.state_space(dt, self.correlation)
        self.size, self.outputs = len(self.space.x), self.space.read(plant.measurements.values())
        self.usual = Step(self.space, dt, inputs, self.correlation)
        self._steps: dict[float, Step] = {}

    def step(self, dt: float) -> Step:
        if abs(dt / self.dt - 1) < 1e-9:
            return self.usual
        if dt not in self._steps:
            if 2 * len(self._steps) * self.usual.transition.nbytes > KEPT_BYTES:
                self._steps.clear()
            self._steps[dt] = Step(self.space, dt, self.inputs, self.correlation)
        return self._steps[dt]

    def rounded(self, times: Array) -> Array:
        """The steps between `times`. Those within 0.2% of each other become their mean, and so share matrices."""
        steps = np.diff(times)
        _, group = np.unique(np.round(np.log(steps / self.dt) / 2e-3), return_inverse=True)
        means = np.bincount(group, steps) / np.bincount(group)
        return np.where(np.abs(means / self.dt - 1) < 1e-6, self.dt, means)[group]
