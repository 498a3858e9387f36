"""Fresh training windows for `Adaptive`: sums of a plant's solutions, with wrong starts of many shapes.

The stored windows are few and of one family. A network that saw only those would lean on that family.
"""

import zlib

import numpy as np
import torch
from torch import Tensor

from ..numerics import chebyshev_interpolation, frequency_response, march, uniform
from ..plants import Plant
from .base import Batch
from .problem import Problem

NODES, TONES, FREE_MODES, CORNERED, SHAPES = 41, 12, 6, 5, 20
FASTEST = 30.0  # rad a window


def _own_rng(plant: Plant) -> np.random.Generator:
    """The same, in whatever order the plants come."""
    return np.random.default_rng(zlib.crc32(plant.sensors().tobytes()))


def exponential_solutions(plant: Plant, problem: Problem) -> np.ndarray:
    """Complex rows (s, Y, U, profile): solutions that go like exp(s t). First tones, then the slowest free modes."""
    model = plant.unit_collocation(NODES)
    fastest = min(FASTEST, 0.3 * (problem.samples - 1)) / problem.horizon
    rng = _own_rng(plant)
    frequencies = fastest * ((np.arange(TONES) + rng.random(TONES)) / TONES) ** 3
    rates, vectors = np.linalg.eig(model.generator[np.ix_(model.free, model.free)])
    slowest = np.argsort(-np.real(rates))[:FREE_MODES]
    free = np.zeros((FREE_MODES, NODES), complex)
    free[:, model.free] = vectors[:, slowest].T
    nodal = np.vstack([frequency_response(model, frequencies), free])
    nodal /= np.abs(nodal).max(axis=1, keepdims=True)
    # A mode that the nodes do not resolve belongs to the discretisation, not to the plant.
    series = np.abs(np.fft.rfft(np.real(np.hstack([nodal, nodal[:, -2:0:-1]])))) / NODES
    nodal[series[:, -4:].max(axis=1) > 1e-4] = 0
    profiles = nodal @ chebyshev_interpolation(NODES, uniform(problem.points)).T
    rates = np.append(1j * frequencies, rates[slowest]) * nodal.any(axis=1)
    return np.column_stack([rates, nodal @ model.output, nodal[:, model.driven[0]], profiles])


def cornered_solutions(plant: Plant, problem: Problem, horizons: int) -> np.ndarray:
    """Rows (solution, horizon + 1, Y and U and state) under inputs made of ramps and steps.

    They are zero for a transport, which would carry a corner on, past what the nodes resolve.
    """
    model, rng, lag = plant.unit_collocation(NODES), _own_rng(plant), problem.samples - 1
    steps = np.arange((horizons + 2) * lag + 1)
    inputs = np.zeros((len(steps), CORNERED, 1))
    for signal in inputs.T[0] if not plant.has_delay else ():
        knots = np.unique(np.append(0, rng.choice(steps, rng.integers(3, 20))))
        values = rng.normal(size=len(knots)) * (knots > 0)
        if rng.random() < 0.35:  # hold each value until just before the next
            knots, values = np.append(knots, knots[1:] - rng.integers(1, 8) + 0.5), np.append(values, values[:-1])
        signal[:] = np.interp(steps, np.sort(knots), values[np.argsort(knots)])
    free, driven = model.free, model.driven[:1]
    nodal = np.zeros((len(steps), CORNERED, NODES))
    system = model.generator[np.ix_(free, free)], model.generator[np.ix_(free, driven)]
    nodal[..., free] = march(*system, nodal[0][:, free], inputs, problem.horizon / lag, "linear")
    nodal[..., driven] = inputs
    windows = lag * np.arange(1, horizons + 2)[:, None] + np.arange(problem.samples)
    states = nodal[windows[:, 0]] @ chebyshev_interpolation(NODES, uniform(problem.points)).T
    signals = [signal[windows].swapaxes(1, 2) for signal in (nodal @ model.output, inputs[..., 0])]
    sizes = np.abs(nodal[lag : 3 * lag]).max(axis=(0, 2))[:, None] + 1e-3
    return (np.concatenate([*signals, states], axis=-1) / sizes).swapaxes(0, 1)


def draw_records(solutions: Tensor, cornered: Tensor, problem: Problem, records: int, horizons: int) -> Batch:
    """For each plant: noisy `Y` and `U` (record, horizon, sample), `state` (record, horizon + 1, point) and `start`."""
    solutions = torch.view_as_complex(solutions)
    shape, like = (len(solutions), records), solutions.real

    def chance(*trailing: int) -> Tensor:
        return torch.rand(*shape, *trailing, device=like.device)

    order = torch.arange(TONES + FREE_MODES, device=like.device)
    is_tone = order < TONES
    heard = chance(len(order)) < torch.where(is_tone, 0.1 + 0.6 * chance(1), 1.0 * (chance(1) < 0.35))
    heard &= ~is_tone | (order < TONES * (0.45 + 0.75 * chance(1)))  # most records have no very fast tone
    heard &= ~is_tone | (chance(1) > 0.06) | ~heard[..., TONES : TONES + 1]  # some are left alone, with U = 0
    heard |= (order == (7 * chance(1)).long()) & ~heard.any(dim=-1, keepdim=True)
    weights = heard * torch.where(is_tone, 1.0, (order - TONES + 1.0).clamp_min(1) ** (-2 * chance(1)))
    amplitudes = weights * torch.randn(*shape, len(order), dtype=solutions.dtype, device=like.device)

    def advanced(times: Tensor) -> Tensor:
        exponents = solutions[..., :1] * times
        return torch.where(exponents.real > -30, exponents.exp(), 0)  # no subnormal numbers, which are slow

    ends = advanced(problem.horizon * torch.arange(horizons + 1).to(like))
    amplitudes = (amplitudes[:, :, None] * ends.mT[:, None]).flatten(1, 2)
    within = advanced(torch.linspace(0, problem.horizon, problem.samples).to(like))
    outputs = torch.cat([solutions[..., 1:2] * within, solutions[..., 2:3] * within, solutions[..., 3:]], dim=-1)
    joined = torch.cat([amplitudes.real, -amplitudes.imag], dim=-1) @ torch.cat([outputs.real, outputs.imag], dim=1)
    with_corners = (order[:CORNERED] == (CORNERED * chance(1) / 0.35).long()) * cornered.flatten(2).any(-1)[:, None]
    share = torch.where(with_corners.any(-1, keepdim=True), chance(1) ** 3, 1.0)
    joined = share * joined.reshape(*shape, -1) + with_corners.to(like) @ cornered.flatten(2)
    Y, U, state = joined.unflatten(2, (horizons + 1, -1)).split(
        [problem.samples, problem.samples, problem.points], dim=-1
    )
    Y, U, kind = Y[:, :, :-1], U[:, :, :-1], chance(1, 1)
    share = torch.where(kind < 0.45, 10 ** (-3 * chance(1, 1)), (kind < 0.8) * (0.1 + 0.5 * chance(1, 1)))
    Y = Y + share * _rms(Y) * torch.randn_like(Y)
    return {"Y": Y, "U": U, "state": state, "start": _wrong_starts(state[:, :, 0], _rms(state[:, :, :2].flatten(2)))}


def _rms(values: Tensor) -> Tensor:
    return values.square().mean(dim=-1, keepdim=True).sqrt()


def _wrong_starts(truth: Tensor, size: Tensor) -> Tensor:
    """A multiple of the truth, plus cosines, sines, a step or white noise."""

    def chance() -> Tensor:
        return torch.rand_like(size)

    x, order = torch.linspace(0, 1, truth.shape[-1]).to(truth), torch.arange(SHAPES).to(truth)
    peak, breadth = 10 * chance() ** 3, 0.2 * 30 ** chance()
    spectrum = (-0.5 * ((order - peak.round()) / breadth).square()).clamp_min(-20).exp()
    series = spectrum * torch.randn(*size.shape[:-1], SHAPES, device=truth.device)
    form, angles = chance(), torch.pi * order[:, None] * x
    error = torch.where(form < 0.4, series @ angles.cos(), series @ (angles + torch.pi * x).sin())
    error = torch.where(form > 0.75, torch.randn_like(size) + torch.randn_like(size) * (x - chance()), error)
    error = torch.where(form > 0.83, torch.randn_like(size) / 2 + torch.tanh((x - chance()) * 300 ** chance()), error)
    error = torch.where(form > 0.94, torch.randn_like(truth), error)
    kept = chance()
    kept = torch.where(kept < 0.6, 1.0, (kept < 0.72) * (3 * chance() - 1))
    amount = torch.where(kept == 1, 0.01 * 800 ** chance(), 0.2 * 30 ** chance()) * (chance() > 0.15)
    return kept * truth + size * amount * error / _rms(error).clamp_min(1e-12)
