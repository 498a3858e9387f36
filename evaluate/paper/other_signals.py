"""Test windows whose signals and wrong starts have other shapes than a dataset's."""

import numpy as np
from numpy.random import Generator

from ...common import Array
from ...data_gen.functions import log_uniform
from ...data_gen.paper.pairs import draw_windows
from ...estimators import ExactMHE
from ...numerics import Collocation, frequency_response, integrate, uniform


def _tones(model: Collocation, rng: Generator, records: int, t: Array, horizon: float) -> Array:
    """Three equal tones in U, of 0.1 to 12 rad a window."""
    motions = []
    for frequencies in 0.1 * 120 ** rng.random((records, 3)) / horizon:
        phasors = np.exp(1j * (np.outer(t, frequencies) + 2 * np.pi * rng.random(3)))
        motions.append((phasors @ frequency_response(model, frequencies)).real)
    return np.stack(motions, axis=1)


def _ramps(model: Collocation, rng: Generator, records: int, t: Array, horizon: float) -> Array:
    """A triangle wave in U, corners and all, from a bump that is already there."""
    periods = horizon * 0.6 * 8 ** rng.random(records)
    inputs = np.zeros((len(t), records, len(model.driven)))
    inputs[..., 0] = 2 / np.pi * np.arcsin(np.sin(2 * np.pi * t[:, None] / periods))
    bumps = np.exp(-(((model.x - rng.uniform(0.3, 0.7, (records, 1))) / 0.15) ** 2)) * np.sin(np.pi * model.x) ** 2
    return integrate(model, rng.normal(0, 2, (records, 1)) * bumps, inputs, t[1])


def _wrong_start(rng: Generator, truth: Array, size: float) -> Array:
    """The truth, the truth mirrored, or the truth with a bump, a hat, a box or a parabola added."""
    x, form = uniform(len(truth)), rng.integers(8)
    if form < 3:
        return truth[::-1] if form == 2 else truth
    distance = np.abs(x - rng.random()) / rng.uniform(0.1, 0.5)
    shapes = [np.exp(-(distance**2)), np.maximum(1 - distance, 0), 1.0 * (distance < 1), 4 * x * (1 - x), (1 - x) ** 2]
    return truth + size * rng.choice([-1, 1]) * log_uniform(rng, 0.1, 8) * shapes[form - 3]


def other_windows(mhe: ExactMHE, rng: Generator, windows: int, noise: float) -> dict[str, np.ndarray]:
    return draw_windows(mhe, rng, windows, noise, (_tones, _ramps), _wrong_start)
