"""Training pairs of one plant: windows cut from its trajectories, labelled by the exact MHE."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from ...common import Array
from ...estimators import ExactMHE
from ...estimators.held_inputs import HELD
from ...numerics import uniform
from ..functions import log_uniform, pick, random_field, unit_peak
from .dynamics import Dynamics, dynamics_of
from .signals import observe, open_loop_motion, periodic_motion, with_jumps

RECORD_HORIZONS = 2
Motion = Callable[[Dynamics, Generator, int, Array, float], Array]


def rms(values: Array) -> Array:
    return np.sqrt(np.mean(np.square(values), axis=-1))


def draw_start(rng: Generator, truth: Array, size: float) -> Array:
    """The true state, or a wrong one. Most wrong ones break the boundary values."""
    form = pick(rng, true=0.25, perturbed=0.45, rough=0.1, constant=0.1, zero=0.1)
    if form == "true":
        return truth
    if form in ("constant", "zero"):
        return np.full(len(truth), 0.0 if form == "zero" else size * rng.normal(0, 2))
    if form == "rough":
        return truth + size * log_uniform(rng, 1e-2, 0.5) * rng.normal(size=len(truth))
    x = uniform(len(truth))
    error = random_field(rng, x, log_uniform(rng, 0.5, 15)) * (np.sin(np.pi * x) if rng.random() < 0.4 else 1)
    return truth + size * log_uniform(rng, 3e-2, 5) * unit_peak(error)


def draw_windows(
    mhe: ExactMHE,
    rng: Generator,
    windows: int,
    noise: float = 1.0,
    motions: tuple[Motion, Motion] = (periodic_motion, open_loop_motion),
    wrong_start: Callable[[Generator, Array, float], Array] = draw_start,
) -> dict[str, np.ndarray]:
    """Windows on the unit domain, as float32: start, Y, U, label, state, true_start and noise.

    Half come from periodic motion and half from open-loop motion. A quarter have a clean Y. In the rest the noise is
    white, and its standard deviation (`noise` in the result) is from 0.001 `noise` to `noise` times the RMS of Y.
    """
    plant = mhe.plant
    lag = mhe.samples - 1
    horizon = mhe.horizon / plant.time_scale
    model = dynamics_of(plant, horizon / lag, mhe.inputs == HELD)
    t = horizon / lag * np.arange(RECORD_HORIZONS * lag + 1)
    records = min(3, -(-windows // 2))
    nodal = np.concatenate([motion(model, rng, records, t, horizon) for motion in motions], axis=1)
    if mhe.inputs == HELD:
        nodal = with_jumps(nodal, model, rng, t)
    outputs = (nodal @ model.output).T
    inputs = nodal[..., model.driven[0]].T

    record = rng.permutation(2 * records)[np.arange(windows) % (2 * records)]
    first = rng.integers(len(t) - lag, size=windows)
    span = first[:, None] + np.arange(mhe.samples)
    true_start, state = observe(model, nodal[np.stack([first, first + lag]), record], mhe.points).state.swapaxes(0, 1)
    # Each window is scaled to order 1, however far its trajectory has run away.
    scale = np.exp(rng.uniform(-1, 1, (windows, 1))) / np.hypot(rms(true_start), rms(state))[:, None]
    true_start = scale * true_start
    state = scale * state
    Y = scale * outputs[record[:, None], span]
    U = scale * inputs[record[:, None], span]

    deviation = noise * rms(Y) * 10 ** rng.uniform(-3, 0, windows) * (rng.random(windows) > 0.25)
    Y += deviation[:, None] * rng.normal(size=Y.shape)
    sizes = np.maximum(rms(true_start), 0.1 * rms(state))
    start = np.array([wrong_start(rng, truth, size) for truth, size in zip(true_start, sizes, strict=True)])
    start, Y, U = (values.astype(np.float32) for values in (start, Y, U))
    label = mhe(start, Y.astype(float) / plant.output_scale, U)
    arrays = {"start": start, "Y": Y, "U": U, "label": label, "state": state, "true_start": true_start}
    return {name: values.astype(np.float32) for name, values in {**arrays, "noise": deviation}.items()}
