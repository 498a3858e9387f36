"""Estimators fed their own estimates, horizon after horizon."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view

from ...common import Array
from ...data_gen import DataSettings
from ...data_gen.generation import plant_mhe
from ...data_gen.paper.dynamics import dynamics_of
from ...data_gen.paper.pairs import rms
from ...data_gen.paper.signals import observe, periodic_motion
from ...models.paper.linear import MatrixOperator
from ...plants.one_field import OneFieldPlant
from ..measures import summarise
from .accuracy import EXACT, Models
from .stability import certify

CONDITIONS = ("clean", "noisy")
BASELINE_CONDITIONS = (*CONDITIONS, "disturbed")


@dataclass(frozen=True)
class Record:
    """One plant's bounded trajectory, scaled to an RMS of 1, and a first guess that is wrong everywhere."""

    start: Array  # (points,)
    Y: Array  # (condition, horizon, sample)
    U: Array  # (horizon, sample)
    state: Array  # (horizon, point), at the end of each horizon
    deviation: Array  # (condition,), of the noise on Y


def draw_record(
    plant: OneFieldPlant, data: DataSettings, horizons: int, noise: float, rng: np.random.Generator
) -> Record:
    lag = data.samples - 1
    model = dynamics_of(plant, data.horizon / lag, data.held)
    t = data.horizon / lag * np.arange(horizons * lag + 1)
    state, Y, U = (values[0] for values in observe(model, periodic_motion(model, rng, 1, t, data.horizon), data.points))
    size = rms(state.ravel())
    deviation = np.array([0, noise * rms(Y)]) / size
    measured = Y / size + deviation[:, None] * rng.normal(size=len(t))
    Y, U = (sliding_window_view(signal, data.samples, axis=-1)[..., ::lag, :] for signal in (measured, U / size))
    return Record(np.full(data.points, 2.0), Y, U, state[lag::lag] / size, deviation)


def roll(advance: Callable[[Array, Array, Array], np.ndarray], start: Array, Y: Array, U: Array) -> Array:
    """Estimates (..., horizon, point) from windows (..., horizon, sample)."""
    ends = [start]
    for horizon in range(Y.shape[-2]):
        ends.append(advance(ends[-1], Y[..., horizon, :], U[..., horizon, :]))
    return np.stack(ends[1:], axis=-2).astype(float)


def rollouts(
    models: Models, data: DataSettings, plants: list[OneFieldPlant], records: list[Record]
) -> tuple[dict[str, Any], dict[str, Array]]:
    """Summaries by estimator, and the errors against the true state as (plant, condition, horizon).

    An error is relative to the RMS size of its trajectory, since a profile may pass through zero. `vs_exact_instant`
    divides by each profile's own size instead. `vs_state` leaves out the first half, while the wrong start fades.
    """
    Y = np.stack([record.Y for record in records])
    state = np.stack([record.state for record in records])[:, None]
    U = np.stack([np.broadcast_to(record.U, record.Y.shape) for record in records])
    start = np.broadcast_to(records[0].start, (*Y.shape[:2], data.points)).copy()
    sensors = np.stack([plant.encoding() for plant in plants])
    mhes = [plant_mhe(data, plant) for plant in plants]
    ends = {EXACT: np.stack([roll(mhe, *inputs) for mhe, *inputs in zip(mhes, start, Y, U, strict=True)])}
    for name, model in models.items():

        def advance(start: Array, Y: Array, U: Array, model: Any = model) -> np.ndarray:
            return model.estimate_windows({"plant": sensors, "start": start, "Y": Y.copy(), "U": U.copy()})

        ends[name] = roll(advance, start, Y, U)

    exact_starts = np.concatenate([start[:, :, None], ends[EXACT][:, :, :-1]], axis=2)
    largest_input = np.sqrt(rms(exact_starts) ** 2 + rms(Y) ** 2 + rms(U) ** 2).max(axis=-1)
    summaries = {}
    curves = {}
    for name, estimate in ends.items():
        with np.errstate(all="ignore"):
            distance = rms(estimate - ends[EXACT])
            curves[name] = rms(estimate - state)
        summaries[name] = {
            condition: {
                "vs_exact": summarise(distance[:, index]),
                "vs_exact_instant": summarise(distance[:, index] / rms(ends[EXACT][:, index])),
                "vs_state": summarise(curves[name][:, index, Y.shape[2] // 2 :]),
            }
            for index, condition in enumerate(CONDITIONS)
        }
        if isinstance(model := models.get(name), MatrixOperator):
            learned = model.matrices(torch.from_numpy(sensors).to(model.input_scale)).numpy(force=True)
            gains = np.array(
                [certify(matrix, mhe.matrix).rollout_gain for matrix, mhe in zip(learned, mhes, strict=True)]
            )
            bound = gains[:, None] * largest_input
            summaries[name]["bound"] = summarise(bound)
            summaries[name]["error_over_bound"] = summarise(distance.max(axis=-1) / bound)
    return summaries, curves
