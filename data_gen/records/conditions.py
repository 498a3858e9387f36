"""Parameters, unknowns and inputs, drawn under a plant's `conditions`."""

import numpy as np
from numpy.random import Generator

from ...common import Array
from ...plants import Plant
from ...plants.parts.conditions import Conditions, InputRange, Range, widened
from ..functions import log_uniform, pick

TONES, USUAL_SPAN = 24, 8.0  # the longest period over the shortest, where only that is given
BEYOND_PARAMETERS, BEYOND_INPUTS = 0.25, 0.1  # shares of a range, for the plants outside it
TOGETHER = 0.4  # the share of records whose inputs rise and fall together, as a current and its voltage do


def draw_parameters(conditions: Conditions, rng: Generator, outside: bool = False) -> dict[str, float]:
    """Outside the ranges, one of them is beyond its own."""
    drawn = {name: rng.uniform(*span) for name, span in conditions.parameters.items()}
    if outside and drawn:
        name = list(drawn)[rng.integers(len(drawn))]
        low, high = conditions.parameters[name]
        lower, higher = widened((low, high), BEYOND_PARAMETERS)
        sides = [(first, last) for first, last in ((lower, low), (high, higher)) if first < last]
        drawn[name] = rng.uniform(*sides[rng.integers(len(sides))])
    return drawn


def jump_chances(plant: Plant) -> Array:
    """For each unknown, in one step."""
    conditions = plant.require_conditions()
    return np.array([conditions.step / conditions.jumps.get(name, np.inf) for name in plant.unknown])


def draw_unknowns(plant: Plant, rng: Generator, samples: int) -> Array:
    """(sample, unknown): random walks from the plant's values, which turn back at their ranges' ends, and may jump."""
    conditions = plant.require_conditions()
    rises = conditions.walks(plant.unknown) * conditions.step**0.5 * rng.normal(size=(samples, len(plant.unknown)))
    paths = np.cumsum(rises, axis=0) - rises[0] + [plant.parameters[name] for name in plant.unknown]
    for path, name, chance in zip(paths.T, plant.unknown, jump_chances(plant), strict=True):
        if name not in conditions.parameters:
            continue
        span = conditions.parameters[name]
        low, high = min(span[0], path[0]), max(span[1], path[0])
        if chance:
            jumps = np.insert(rng.random(samples - 1) < chance, 0, values=False)
            shifts = np.append(0, rng.uniform(*span, jumps.sum()) - path[jumps])
            path += shifts[np.cumsum(jumps)]
        path[:] = high - np.abs((path - low) % (2 * (high - low)) - (high - low))
    return paths


def _levels_and_ramps(rng: Generator, t: Array, shortest: float, longest: float) -> Array:
    """Random levels, each held for a random time, and joined by ramps of half the shortest period."""
    ramp = shortest / 2
    usual_hold = log_uniform(rng, shortest, longest) / 2
    enough_holds = int(2 * np.ptp(t) / (usual_hold + ramp)) + 8
    holds = ramp + rng.exponential(usual_hold, enough_holds)
    changes = t[0] + np.cumsum(holds) - holds[0] * (1 + rng.random())
    knots = np.column_stack([changes, changes + ramp]).ravel()
    levels = rng.normal(size=len(holds) + 1)
    return np.interp(t, knots, np.repeat(levels, 2)[1:-1])


def _many_tones(rng: Generator, t: Array, shortest: float, longest: float) -> Array:
    """Σ a sin(2π (t / period + phase)), with periods spread evenly in their logarithm, and a random spectral slope."""
    places = (np.arange(TONES) + rng.random(TONES)) / TONES
    periods = shortest * (longest / shortest) ** places
    amplitudes = rng.normal(size=TONES) * (periods / longest) ** rng.uniform(-0.2, 1)
    amplitudes /= np.sqrt(amplitudes @ amplitudes / 2)
    shape = np.zeros(len(t))
    for period, amplitude in zip(periods, amplitudes, strict=True):
        shape += amplitude * np.sin(2 * np.pi * (t / period + rng.random()))
    return shape


def _shape(rng: Generator, t: Array, span: InputRange, step: float) -> Array:
    """Of about unit variance: many tones, one tone, or levels joined by ramps."""
    shortest = max(span.period, 2 * step)
    longest = max(span.longest or USUAL_SPAN * span.period, shortest)
    form = pick(rng, tones=0.7, tone=0.1, levels=0.2)
    if form == "tone":
        period = log_uniform(rng, shortest, longest)
        return 2**0.5 * np.sin(2 * np.pi * (t / period + rng.random()))
    return (_levels_and_ramps if form == "levels" else _many_tones)(rng, t, shortest, longest)


def _widened_input(plant: Plant, span: Range) -> Range:
    """An input that keeps to the plant's bounds, as an end's value must, still does."""
    low, high = widened(span, BEYOND_INPUTS)
    if plant.bounds[0] <= span[0] and span[1] <= plant.bounds[1]:
        return max(low, plant.bounds[0]), min(high, plant.bounds[1])
    return low, high


def draw_inputs(plant: Plant, rng: Generator, t: Array, outside: bool = False) -> Array:
    """(sample, input). Each swings over a part of its range or all of it, and may rest at an end, as a flow does."""
    conditions = plant.require_conditions()
    inputs = np.empty((len(t), len(plant.inputs)))
    spans = [conditions.inputs[name] for name in plant.inputs]
    correlation = 0.0
    common = 0.0
    if len(spans) > 1 and rng.random() < TOGETHER:
        correlation = rng.uniform(0.8, 1) ** 0.25
        common = _shape(rng, t, spans[rng.integers(len(spans))], conditions.step)
    for index, span in enumerate(spans):
        shared_part = rng.choice([-1, 1]) * correlation * common
        shape = shared_part + (1 - correlation**2) ** 0.5 * _shape(rng, t, span, conditions.step)
        is_lively = rng.random() < 0.8
        swing = log_uniform(rng, 0.2, 0.8) if is_lively else log_uniform(rng, 0.01, 0.2)
        centre = rng.uniform(-1, 1) * max(1 - swing, 0.3)
        low, high = _widened_input(plant, span.range) if outside else span.range
        inputs[:, index] = (low + high) / 2 + (high - low) / 2 * np.clip(centre + swing * shape, -1, 1)
    return inputs
