"""The paper's plant on the unit domain: a `Collocation` under a smooth input, or a `HeldModel` under a held one."""

from functools import lru_cache

import numpy as np

from ...common import Array
from ...numerics import Collocation, chebyshev_interpolation, frequency_response, integrate, propagate, uniform
from ...plants.one_field import OneFieldPlant

NODES = 57


class HeldModel:
    """Its state is the values at the nodes `x`, of which the last is U. `step` is in scaled time."""

    def __init__(self, plant: OneFieldPlant, step: float) -> None:
        self.step = step
        self.space = space = plant.held_space(step * plant.time_scale)
        self.transition, before, after = space.step(step * plant.time_scale)
        self.drive = (before + after)[:, 0]
        self.x = np.append(space.x / plant.length, 1.0)
        self.output = plant.output_scale * plant.output_rows(space)[0, : len(self.x)]
        self.driven = [len(space.x)]


Dynamics = Collocation | HeldModel


def dynamics_of(plant: OneFieldPlant, step: float, held: bool) -> Dynamics:
    return HeldModel(plant, step) if held else plant.unit_collocation(NODES)


def tone_profiles(model: Dynamics, frequencies: Array) -> np.ndarray:
    """Complex states (frequency, node) of the solutions with U = exp(iωt). They are bounded for any plant."""
    if isinstance(model, Collocation):
        return frequency_response(model, frequencies)
    delays = np.exp(-1j * frequencies * model.step)[:, None, None]
    states = np.linalg.solve(np.eye(len(model.drive)) - delays * model.transition, model.drive[None, :, None])
    return np.column_stack([states[..., 0], np.ones(len(states))])


def response(model: Dynamics, starts: Array, inputs: Array, step: float) -> Array:
    """States (time, record, node) from `starts` (record, node), under the samples `inputs` (time, record)."""
    if isinstance(model, Collocation):
        signals = np.zeros((*inputs.shape, len(model.driven)))
        signals[..., 0] = inputs
        return integrate(model, starts, signals, step)
    first = starts[:, :-1]
    later = propagate(model.transition, first, inputs[1:, :, None] * model.drive)
    return np.concatenate([np.concatenate([first[None], later]), inputs[..., None]], axis=-1)


@lru_cache(maxsize=4)
def _to_uniform(nodes: int, points: int) -> Array:
    return chebyshev_interpolation(nodes, uniform(points)).T


def to_points(model: Dynamics, points: int) -> Array:
    """(node, point)."""
    if isinstance(model, Collocation):
        return _to_uniform(len(model.x), points)
    return model.space.rows("value", model.space.length * uniform(points))[:, : len(model.x)].T
