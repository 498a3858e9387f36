"""Fresh training windows for `Adaptive`: sums of a plant's solutions, with wrong starts of many shapes.

The stored windows are few and of one family. A network that saw only those would lean on that family.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from ..base import Batch
from ..problem import Problem

TONES, FREE_MODES, CORNERED = 12, 6, 5  # the solutions of each kind that a plant brings
SHAPES = 20  # cosines or sines in a start's error
Uniform = Callable[..., Tensor]  # uniform numbers (plant, record, ...) from the trailing sizes


def draw_records(solutions: Tensor, cornered: Tensor, problem: Problem, records: int, horizons: int) -> Batch:
    """For each plant: noisy `Y` and `U` (record, horizon, sample), `state` (record, horizon + 1, point) and `start`."""
    solutions = torch.view_as_complex(solutions)

    def uniform(*trailing: int) -> Tensor:
        return torch.rand(len(solutions), records, *trailing, device=solutions.device)

    smooth = _superposed(solutions, _amplitudes(uniform, solutions), problem, horizons)
    joined = _with_corners(uniform, smooth.unflatten(1, (records, -1)).flatten(2), cornered.flatten(2))
    Y, U, state = joined.unflatten(2, (horizons + 1, -1)).split([problem.samples, problem.samples, problem.points], -1)
    Y = _with_noise(uniform, Y[:, :, :-1])
    start = _wrong_starts(state[:, :, 0], _rms(state[:, :, :2].flatten(2)))
    return {"Y": Y, "U": U[:, :, :-1], "state": state, "start": start}


def _amplitudes(uniform: Uniform, solutions: Tensor) -> Tensor:
    """(plant, record, solution), most of them zero."""
    order = torch.arange(TONES + FREE_MODES, device=solutions.device)
    is_tone = order < TONES
    dice = uniform(len(order))
    tone_chance = 0.1 + 0.6 * uniform(1)
    has_free_modes = uniform(1) < 0.35
    present = dice < torch.where(is_tone, tone_chance, 1.0 * has_free_modes)

    too_fast = order >= TONES * (0.45 + 0.75 * uniform(1))  # most records have no very fast tone
    left_alone = (uniform(1) <= 0.06) & has_free_modes  # with U = 0
    present &= ~(is_tone & (too_fast | left_alone))
    is_silent = ~present.any(dim=-1, keepdim=True)
    present |= is_silent & (order == (7 * uniform(1)).long())

    mode_number = (order - TONES + 1.0).clamp_min(1)
    weights = present * torch.where(is_tone, 1.0, mode_number ** (-2 * uniform(1)))
    return weights * torch.randn(weights.shape, dtype=solutions.dtype, device=solutions.device)


def _superposed(solutions: Tensor, amplitudes: Tensor, problem: Problem, horizons: int) -> Tensor:
    """(plant, record and horizon, Y and U over it and the state at its start)."""
    rates, Y, U, profiles = solutions.split([1, 1, 1, problem.points], dim=-1)

    def growth(times: Tensor) -> Tensor:
        exponents = rates * times.to(rates.real)
        return torch.where(exponents.real > -30, exponents.exp(), 0)  # no subnormal numbers, which are slow

    at_window_starts = growth(problem.horizon * torch.arange(horizons + 1).to(rates.real))
    amplitudes = (amplitudes[:, :, None] * at_window_starts.mT[:, None]).flatten(1, 2)
    within_window = growth(torch.linspace(0, problem.horizon, problem.samples))
    outputs = torch.cat([Y * within_window, U * within_window, profiles], dim=-1)
    # The real part of amplitudes @ outputs, as one real product.
    return torch.cat([amplitudes.real, -amplitudes.imag], dim=-1) @ torch.cat([outputs.real, outputs.imag], dim=1)


def _with_corners(uniform: Uniform, smooth: Tensor, cornered: Tensor) -> Tensor:
    """About a third of the records take one cornered solution, and less of the smooth ones."""
    chosen = torch.arange(CORNERED, device=smooth.device) == (CORNERED * uniform(1) / 0.35).long()
    chosen = chosen & cornered.any(-1)[:, None]
    smooth_share = torch.where(chosen.any(-1, keepdim=True), uniform(1) ** 3, 1.0)
    return smooth_share * smooth + chosen.to(smooth) @ cornered


def _with_noise(uniform: Uniform, Y: Tensor) -> Tensor:
    """Noise over three decades, heavy noise, or none."""
    kind = uniform(1, 1)
    any_level = 10 ** (-3 * uniform(1, 1))
    heavy_level = 0.1 + 0.5 * uniform(1, 1)
    level = torch.where(kind < 0.45, any_level, torch.where(kind < 0.8, heavy_level, 0.0))
    return Y + level * _rms(Y) * torch.randn_like(Y)


def _rms(values: Tensor) -> Tensor:
    return values.square().mean(dim=-1, keepdim=True).sqrt()


def _error_shapes(truth: Tensor, size: Tensor) -> Tensor:
    """Cosines, sines, a line, a front or white noise, with an RMS of 1."""
    x = torch.linspace(0, 1, truth.shape[-1]).to(truth)
    order = torch.arange(SHAPES).to(truth)
    peak = (10 * torch.rand_like(size) ** 3).round()
    breadth = 0.2 * 30 ** torch.rand_like(size)
    spectrum = (-0.5 * ((order - peak) / breadth).square()).clamp_min(-20).exp()
    series = spectrum * torch.randn(*size.shape[:-1], SHAPES, device=truth.device)
    form = torch.rand_like(size)
    angles = torch.pi * order[:, None] * x

    cosines = series @ angles.cos()
    sines = series @ (angles + torch.pi * x).sin()
    line = torch.randn_like(size) + torch.randn_like(size) * (x - torch.rand_like(size))
    front = torch.randn_like(size) / 2 + torch.tanh((x - torch.rand_like(size)) * 300 ** torch.rand_like(size))
    error = cosines
    for chosen, shape in ((form >= 0.4, sines), (form > 0.75, line), (form > 0.83, front)):
        error = torch.where(chosen, shape, error)
    error = torch.where(form > 0.94, torch.randn_like(truth), error)
    return error / _rms(error).clamp_min(1e-12)


def _wrong_starts(truth: Tensor, size: Tensor) -> Tensor:
    """The truth, a multiple of it or nothing of it, and most often an error on top."""
    error = _error_shapes(truth, size)
    kind = torch.rand_like(size)
    multiple = 3 * torch.rand_like(size) - 1
    factor = torch.where(kind < 0.6, 1.0, torch.where(kind < 0.72, multiple, 0.0))
    any_amount = 0.01 * 800 ** torch.rand_like(size)
    large_amount = 0.2 * 30 ** torch.rand_like(size)
    has_error = torch.rand_like(size) > 0.15
    return factor * truth + size * torch.where(factor == 1, any_amount, large_amount) * has_error * error
