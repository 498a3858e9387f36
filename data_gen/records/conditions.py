"""Parameters, unknowns and inputs, drawn under a plant's `conditions`."""

import numpy as np
from numpy.random import Generator

from ...common import Array
from ...plants import Plant
from ...plants.parts.conditions import Conditions, InputRange, Range
from ..functions import log_uniform, pick

TONES, USUAL_SPAN = 24, 8.0  # the longest period over the shortest, where only that is given
BEYOND_PARAMETERS, BEYOND_INPUTS = 0.25, 0.1  # shares of a range, for the plants outside it
TOGETHER = 0.4  # the share of records whose inputs rise and fall together, as a current and its voltage do
DRIFT_HORIZONS = 200  # in which an unknown whose level is `auto` wanders across its range


def _beyond(span: Range, share: float) -> Range:
    """Widened, but not across zero."""
    low, high = span
    margin = share * (high - low)
    lower = max(low - margin, low / 2) if low >= 0 else low - margin
    higher = min(high + margin, high / 2) if high <= 0 else high + margin
    return lower, higher


def draw_parameters(conditions: Conditions, rng: Generator, outside: bool = False) -> dict[str, float]:
    """Outside the ranges, one of them is beyond its own."""
    drawn = {name: rng.uniform(*span) for name, span in conditions.parameters.items()}
    if outside and drawn:
        name = list(drawn)[rng.integers(len(drawn))]
        (low, high), (lower, higher) = (
            conditions.parameters[name],
            _beyond(conditions.parameters[name], BEYOND_PARAMETERS),
        )
        sides = [side for side in ((lower, low), (high, higher)) if side[0] < side[1]]
        drawn[name] = rng.uniform(*sides[rng.integers(len(sides))])
    return drawn


def unknown_levels(plant: Plant) -> Array:
    conditions, levels = plant.require_conditions(), []
    for name, level in plant.unknown.items():
        span = conditions.parameters.get(name, (0, 0))
        levels.append((span[1] - span[0]) / (DRIFT_HORIZONS * conditions.horizon) ** 0.5 if level is None else level)
    return np.array(levels, float)


def jump_chances(plant: Plant) -> Array:
    """For each unknown, in one step."""
    conditions = plant.require_conditions()
    return np.array([conditions.step / conditions.jumps.get(name, np.inf) for name in plant.unknown])


def draw_unknowns(plant: Plant, rng: Generator, samples: int) -> Array:
    """(sample, unknown): random walks from the plant's values, which turn back at their ranges' ends, and may jump."""
    conditions = plant.require_conditions()
    rises = unknown_levels(plant) * conditions.step**0.5 * rng.normal(size=(samples, len(plant.unknown)))
    paths = np.cumsum(rises, axis=0) - rises[0] + [plant.parameters[name] for name in plant.unknown]
    for path, name, chance in zip(paths.T, plant.unknown, jump_chances(plant), strict=True):
        if name not in conditions.parameters:
            continue
        span = conditions.parameters[name]
        low, high = min(span[0], path[0]), max(span[1], path[0])
        if chance:
            jumps = np.append(False, rng.random(samples - 1) < chance)
            shifts = np.append(0, rng.uniform(*span, jumps.sum()) - path[jumps])
            path += shifts[np.cumsum(jumps)]
        path[:] = high - np.abs((path - low) % (2 * (high - low)) - (high - low))
    return paths


def _shape(rng: Generator, t: Array, span: InputRange, step: float) -> Array:
    """Of about unit variance: many tones, one tone, or levels joined by ramps."""
    shortest = max(span.period, 2 * step)
    longest = max(span.longest or USUAL_SPAN * span.period, shortest)
    form = pick(rng, tones=0.7, tone=0.1, levels=0.2)
    if form == "tone":
        return 2**0.5 * np.sin(2 * np.pi * (t / log_uniform(rng, shortest, longest) + rng.random()))
    if form == "levels":
        usual = log_uniform(rng, shortest, longest) / 2
        holds = shortest / 2 + rng.exponential(usual, int(2 * np.ptp(t) / (usual + shortest / 2)) + 8)
        changes = t[0] + np.cumsum(holds) - holds[0] * (1 + rng.random())
        knots = np.column_stack([changes, changes + shortest / 2]).ravel()
        return np.interp(t, knots, np.repeat(rng.normal(size=len(holds) + 1), 2)[1:-1])
    periods = shortest * (longest / shortest) ** ((np.arange(TONES) + rng.random(TONES)) / TONES)
    amplitudes = rng.normal(size=TONES) * (periods / longest) ** rng.uniform(-0.2, 1)
    shape = np.zeros(len(t))
    for period, amplitude in zip(periods, amplitudes / np.sqrt(amplitudes @ amplitudes / 2), strict=True):
        shape += amplitude * np.sin(2 * np.pi * (t / period + rng.random()))
    return shape


def draw_inputs(plant: Plant, rng: Generator, t: Array, outside: bool = False) -> Array:
    """(sample, input). Each swings over a part of its range or all of it, and may rest at an end, as a flow does."""
    conditions, inputs = plant.require_conditions(), np.empty((len(t), len(plant.inputs)))
    spans = [conditions.inputs[name] for name in plant.inputs]
    shared = rng.uniform(0.8, 1) ** 0.25 if len(spans) > 1 and rng.random() < TOGETHER else 0.0
    common = _shape(rng, t, spans[rng.integers(len(spans))], conditions.step) if shared else 0.0
    for index, span in enumerate(spans):
        shape = rng.choice([-1, 1]) * shared * common + (1 - shared**2) ** 0.5 * _shape(rng, t, span, conditions.step)
        size = log_uniform(rng, 0.2, 0.8) if rng.random() < 0.8 else log_uniform(rng, 0.01, 0.2)
        share = np.clip(rng.uniform(-1, 1) * max(1 - size, 0.3) + size * shape, -1, 1)
        low, high = span.range
        if outside:
            is_bounded = plant.bounds[0] <= low and high <= plant.bounds[1]
            low, high = np.clip(_beyond(span.range, BEYOND_INPUTS), *(plant.bounds if is_bounded else (None, np.inf)))
        inputs[:, index] = (low + high) / 2 + (high - low) / 2 * share
    return inputs
