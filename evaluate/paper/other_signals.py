"""Test windows whose signals and wrong starts have other shapes than a dataset's."""

import numpy as np
from numpy.random import Generator

from ...common import Array
from ...data_gen.functions import log_uniform
from ...data_gen.paper.dynamics import Dynamics, response, tone_profiles
from ...data_gen.paper.pairs import draw_windows
from ...estimators import ExactMHE
from ...numerics import uniform

START_FORMS = ("true", "true", "mirrored", "bump", "hat", "box", "arch", "slope")


def _tones(model: Dynamics, rng: Generator, records: int, t: Array, horizon: float) -> Array:
    """Three equal tones in U, of 0.1 to 12 rad a window."""
    motions = []
    radians_a_window = 0.1 * 120 ** rng.random((records, 3))
    for frequencies in radians_a_window / horizon:
        phases = 2 * np.pi * rng.random(3)
        phasors = np.exp(1j * (np.outer(t, frequencies) + phases))
        motions.append((phasors @ tone_profiles(model, frequencies)).real)
    return np.stack(motions, axis=1)


def _ramps(model: Dynamics, rng: Generator, records: int, t: Array, horizon: float) -> Array:
    """A triangle wave in U, corners and all, from a bump that is already there."""
    periods = horizon * 0.6 * 8 ** rng.random(records)
    phases = 2 * np.pi * t[:, None] / periods
    inputs = 2 / np.pi * np.arcsin(np.sin(phases))

    centres = rng.uniform(0.3, 0.7, (records, 1))
    vanishing_at_ends = np.sin(np.pi * model.x) ** 2
    bumps = np.exp(-(((model.x - centres) / 0.15) ** 2)) * vanishing_at_ends
    heights = rng.normal(0, 2, (records, 1))
    return response(model, heights * bumps, inputs, t[1])


def _wrong_start(rng: Generator, truth: Array, size: float) -> Array:
    """The truth, the truth mirrored, or the truth with a shape added."""
    form = START_FORMS[rng.integers(len(START_FORMS))]
    if form == "true":
        return truth
    if form == "mirrored":
        return truth[::-1]
    x = uniform(len(truth))
    centre = rng.random()
    half_width = rng.uniform(0.1, 0.5)
    distance = np.abs(x - centre) / half_width
    shapes = {
        "bump": np.exp(-(distance**2)),
        "hat": np.maximum(1 - distance, 0),
        "box": 1.0 * (distance < 1),
        "arch": 4 * x * (1 - x),
        "slope": (1 - x) ** 2,
    }
    height = size * rng.choice([-1, 1]) * log_uniform(rng, 0.1, 8)
    return truth + height * shapes[form]


def other_windows(mhe: ExactMHE, rng: Generator, windows: int, noise: float) -> dict[str, np.ndarray]:
    return draw_windows(mhe, rng, windows, noise, (_tones, _ramps), _wrong_start)
