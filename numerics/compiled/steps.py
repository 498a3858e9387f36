"""From one sample to the next, with as many substeps as that takes; what sensors read; and the derivatives of both.

Derivatives are in *heat coordinates*: a node's enthalpy over its sensible capacity, or u where there is no enthalpy.
In those, a small change stays small across a phase change.
"""

import math

import numpy as np

from ...common import Array
from .. import layout as at
from ..layout import (
    CHANGE,
    COLUMN,
    COUNT,
    ERROR,
    GREATEST,
    HEAT_RATIO,
    LEAST,
    MASS,
    NOISE_MEAN,
    NOISE_TILT,
    READINGS,
    ROW,
    SOURCE,
    SPAN,
    SQUARES,
    Model,
)
from .implicit import gather_storage, invert_storage, step_implicitly
from .interpreter import (
    FAILED,
    add_values,
    copy,
    dot,
    fill,
    finite_or_zero,
    listed,
    set_moment,
    set_state,
)
from .jit import entry, inner
from .references import by_reference
from .shifts import step_by_shifts

MOST_SUBSTEPS = 4096
MOST_SHIFTS = 1_000_000_000
MOST_RETRIES = 5  # doublings of the substeps, where they were settled before
ROUGH = 0.05  # an error of this share of the span is never accepted


@inner
def widen(model: Model, state: Array, reach: Array) -> None:
    """`reach` holds the least and the greatest value of each group."""
    for i in range(len(model.group)):
        group = model.group[i]
        if state[i] < reach[0, group]:
            reach[0, group] = state[i]
        if state[i] > reach[1, group]:
            reach[1, group] = state[i]


@inner
def clip(model: Model, state: Array) -> None:
    for i in range(len(model.group)):
        state[i] = min(max(state[i], model.low[i]), model.high[i])


@inner
def _widen_spans(model: Model, state: Array, reach: Array) -> None:
    spans = model.spans[SPAN]
    limits = model.spans[LEAST : GREATEST + 1]
    copy(reach[0], limits[0])
    copy(reach[1], limits[1])
    widen(model, state, limits)
    for group in range(len(spans)):
        spans[group] = max(spans[group], limits[1, group] - limits[0, group], 1e-6 * abs(limits[1, group]))


@inner
def _relative_error(model: Model) -> float:
    """The RMS of the worst group, over its span."""
    spans = model.spans
    worst = 0.0
    fill(spans[SQUARES], 0.0)
    fill(spans[COUNT], 0.0)
    for i in range(len(model.group)):
        spans[SQUARES, model.group[i]] += model.work[ERROR, i] ** 2
        spans[COUNT, model.group[i]] += 1
    for group in range(spans.shape[1]):
        worst = max(worst, math.sqrt(spans[SQUARES, group] / spans[COUNT, group]) / spans[SPAN, group])
    return worst


@inner
def _try(model: Model, before: Array, z: Array, dt: float, substeps: int, reach: Array, with_tangents: bool) -> float:
    copy(before, z)
    fill(model.spans[SPAN], 1e-100)
    _widen_spans(model, before, reach)
    copy(model.spans[SPAN], model.program.registers[3 * len(z) :])
    for i in range(len(z) if with_tangents else 0):
        fill(model.tangents[0, i], 0.0)
        model.tangents[0, i, i] = 1.0
    if model.moves:
        return step_by_shifts(model, z, dt, substeps, with_tangents)
    if step_implicitly(model, z, dt, substeps, with_tangents) == FAILED:
        return FAILED
    _widen_spans(model, z, reach)
    return _relative_error(model)


@inner
def advance(
    model: Model,
    before: Array,
    after: Array,
    dt: float,
    noise: Array,
    substeps: int,
    reach: Array,
    adapts: bool,
    with_tangents: bool,
) -> tuple[int, int]:
    """One sample on, under `model.signals` and the disturbances `noise`, each of unit variance.

    Returns the substeps that it took, or 0 if it failed, and those that the next sample should try first. Unless it
    `adapts`, it takes more than `substeps` only where it must.
    """
    (size, shapes) = model.shapes.shape
    signals = model.signals
    unknowns = len(model.levels)
    for index in range(unknowns):
        rise = model.levels[index] * math.sqrt(dt) * noise[2 * shapes + index]
        after[size + index] = before[size + index] + rise
        signals[0, index - unknowns] = before[size + index]
        signals[1, index - unknowns] = rise
    for i in range(size):
        model.work[NOISE_MEAN, i] = dot(model.shapes[i], noise) / math.sqrt(dt)
        model.work[NOISE_TILT, i] = dot(model.shapes[i], noise[shapes:]) / math.sqrt(dt)

    failures = 0
    while substeps <= (MOST_SHIFTS if model.moves else MOST_SUBSTEPS):
        result = _try(model, before, after[:size], dt, substeps, reach, with_tangents=with_tangents)
        if result == FAILED:
            failures += 1
            if substeps >= MOST_SUBSTEPS or (failures > MOST_RETRIES and not adapts):
                break
            substeps = min(2 * substeps, MOST_SUBSTEPS)
        elif model.moves:
            needed = max(math.ceil(min(substeps * result, 2.0 * MOST_SHIFTS) - 1e-6), 1)
            if result <= 1 + 1e-6:
                return substeps, needed if needed < 4 * size else 1
            substeps = max(needed, substeps + 1 + substeps // 20 * (substeps > 4 * size))
        else:
            wanted = min(math.ceil(min(1.2 * substeps * result / model.tolerance, 1e6)), model.most_substeps)
            if result > ROUGH and substeps < MOST_SUBSTEPS:
                substeps = min(max(2 * substeps, wanted), MOST_SUBSTEPS)
            elif adapts and result > 2 * model.tolerance and wanted > substeps:
                substeps = min(wanted, 8 * substeps)
            else:
                return substeps, max(wanted, 1)
    return 0, 0


@inner
def linearise(model: Model, dt: float, first_ratio: Array, ratio: Array, transition: Array, root: Array) -> None:
    """After `advance` with tangents: the derivatives with respect to the state before, and to the disturbances.

    The ratios are those of heat coordinates to z, before and after the step.
    """
    (size, shapes) = model.shapes.shape
    unknowns = len(model.levels)
    tangents = model.tangents[0]
    for i in range(size):
        copy(tangents[i, :size], transition[i])
        for column in range(size if model.has_latent else 0):
            transition[i, column] *= ratio[i] / first_ratio[column]
        for column in range(2 * shapes):
            root[i, column] = ratio[i] * tangents[i, size + column]
    for index in range(unknowns):
        level = size + 2 * shapes + index
        spread = model.levels[index] * math.sqrt(dt)
        transition[size + index, size + index] = 1.0
        root[size + index, 2 * shapes + index] = spread
        for i in range(size):
            transition[i, size + index] = ratio[i] * tangents[i, level]
            root[i, 2 * shapes + index] = spread * ratio[i] * tangents[i, level + unknowns]


@inner
def set_signals(model: Model, before: Array, after: Array, held: bool) -> None:
    """The step between two rows of (t, inputs)."""
    for index in range(len(after)):
        stands = held and index > 0
        model.signals[0, index] = after[index] if stands else before[index]
        model.signals[1, index] = 0.0 if stands else after[index] - before[index]
        model.signals[2, index] = model.signals[3, index] = 0.0


@inner
def stand_at(model: Model, state: Array, row: Array) -> None:
    """Go to one sample, and work out the ratio of heat coordinates to z there."""
    size = len(model.group)
    unknowns = len(model.levels)
    set_signals(model, row, row, held=False)
    for index in range(unknowns):
        model.signals[0, index - unknowns] = state[size + index]
        model.signals[1, index - unknowns] = 0.0
    set_moment(model, 0.0, state, 0.0)
    if model.has_latent:
        set_state(model.program, state[:size], at.STORAGE, at.STORAGE)
        gather_storage(model)
        update_ratios(model)


@inner
def update_ratios(model: Model) -> None:
    for i in range(len(model.group) if model.has_latent else 0):
        model.work[HEAT_RATIO, i] = model.work[MASS, i] / model.sensible[i] if model.is_latent[i] else 1.0


@inner
def displace(model: Model, state: Array, row: Array, change: Array, moved: Array) -> None:
    """The state after a change in heat coordinates."""
    size = len(model.group)
    copy(state, moved)
    if model.has_latent:
        stand_at(model, state, row)
        for i in range(size):
            model.work[CHANGE, i] = change[i] * model.sensible[i]
        invert_storage(model, moved[:size], 1e-8)
    for i in range(len(state)):
        if i >= size or not model.is_latent[i]:
            moved[i] += change[i]


@inner
def observe(model: Model, state: Array, row: Array, weights: Array, values: Array, slopes: Array) -> None:
    """The readings, and their derivatives if `slopes` has room for them. `weights` act on z, and then on READINGS."""
    program = model.program
    size = len(model.group)
    extras = model.extras
    reads_formulas = weights.shape[1] > size
    if reads_formulas or model.has_latent:
        stand_at(model, state, row)
    if reads_formulas:
        set_state(program, state[:size], at.READS, at.READ_SLOPES if len(slopes) else at.READS)
        fill(extras, 0.0)
        add_values(program, READINGS, 1.0, extras)
    for index in range(len(weights)):
        values[index] = dot(state[:size], weights[index])
        for column in range(size, weights.shape[1]):
            if weights[index, column] != 0:
                values[index] += weights[index, column] * extras[column - size]
    for index in range(len(slopes)):
        slope = slopes[index]
        fill(slope, 0.0)
        copy(weights[index, :size], slope)
        for side in range(2 if reads_formulas else 0):
            entries, factors = listed(program, READINGS, at.BY_UNKNOWN if side else at.BY_STATE)
            for i in range(len(factors)):
                factor = weights[index, size + entries[i, ROW]] * factors[i]
                slope[side * size + entries[i, COLUMN]] += factor * finite_or_zero(
                    program.registers[entries[i, SOURCE]]
                )
        for i in range(size if model.has_latent else 0):
            slope[i] /= model.work[HEAT_RATIO, i]


@entry
def march(
    whole_model: Model,
    states: Array,
    rows: Array,
    cubics: Array,
    noise: Array,
    substeps: np.ndarray,
    adapts: bool,
    clips: bool,
    weights: Array,
    readings: Array,
    reach: Array,
    wanted: np.ndarray,
) -> int:
    """Fill `states` from the first. Returns the sample at which a step failed, or 0.

    `rows` hold (t, inputs) at the samples, and `cubics` (step, power, signal) between them. `substeps` holds those of
    each step, which are replaced if it `adapts`. `reach` holds the least and the greatest value so far, and
    `wanted` the substeps that the next step should try.
    """
    model = by_reference(whole_model)
    no_slopes = readings[:0]
    for sample in range(len(states)):
        if sample:
            step = sample - 1
            for power in range(4):
                copy(cubics[step, power], model.signals[power])
            dt = rows[sample, 0] - rows[step, 0]
            process_noise = noise[step % len(noise)]
            tried = wanted[0] if adapts else substeps[step]
            taken, wanted[0] = advance(
                model,
                states[step],
                states[sample],
                dt,
                process_noise,
                tried,
                reach=reach,
                adapts=adapts,
                with_tangents=False,
            )
            if not taken:
                return sample
            substeps[step] = taken
        if clips:
            clip(model, states[sample])
        widen(model, states[sample], reach)
        observe(model, states[sample], rows[sample], weights, readings[sample], no_slopes)
    return 0


@entry
def advance_each(
    whole_model: Model,
    states: Array,
    rows: Array,
    held: bool,
    noise: Array,
    substeps: np.ndarray,
    reach: Array,
    moved: Array,
) -> None:
    """Every state from the first of two `rows` to the second. A state whose step fails becomes NaN.

    `substeps` holds those that each state should try first, and is brought up to date.
    """
    model = by_reference(whole_model)
    dt = rows[1, 0] - rows[0, 0]
    for member in range(len(states)):
        set_signals(model, rows[0], rows[1], held)
        taken, wanted = advance(
            model,
            states[member],
            moved[member],
            dt,
            noise=noise[member],
            substeps=substeps[member],
            reach=reach,
            adapts=True,
            with_tangents=False,
        )
        substeps[member] = max(wanted, 1)
        if taken:
            clip(model, moved[member])
        else:
            fill(moved[member], math.nan)


@entry
def observe_each(whole_model: Model, states: Array, row: Array, weights: Array, readings: Array) -> None:
    model = by_reference(whole_model)
    for member in range(len(states)):
        observe(model, states[member], row, weights, readings[member], readings[:0])
