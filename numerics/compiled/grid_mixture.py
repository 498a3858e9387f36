"""The Gaussian-sum filter of any plant on a grid. Each hypothesis is an extended Kalman filter.

Their offsets are in heat coordinates. Each is stepped by the plant itself, but those that lie close together share one
Jacobian, which is the costly part of a step.
"""

import math

from ...common import Array
from .. import layout as at
from ..layout import Faults, GridRoom, Mixture, Model
from .gaussian_sum import add_jumps, correct, merge_surplus, move, recentre, take_moments
from .implicit import gather_storage
from .interpreter import copy, dot, set_state
from .jit import entry, inner, multiply
from .outputs import read_outputs
from .references import by_reference
from .steps import advance, clip, displace, linearise, observe, set_signals, stand_at, update_ratios, widen

NEAR = 0.1  # the RMS distance within which a Jacobian is shared, as a share of each field's range so far
RESTART_WEIGHT = 1e-7
NO_LENDER = -1


@inner
def _state_at(model: Model, room: GridRoom, centre: Array, row: Array, offset: Array, state: Array) -> None:
    displace(model, centre, row, offset, state)
    clip(model, state)
    nodes = len(model.group)
    for unknown in range(len(room.walks)):
        state[nodes + unknown] = min(max(state[nodes + unknown], room.low[unknown]), room.high[unknown])


@inner
def _offset_of(model: Model, centre: Array, row: Array, state: Array, offset: Array) -> None:
    """The inverse of `displace`."""
    for index in range(len(state)):
        offset[index] = state[index] - centre[index]
    if model.has_latent:
        stand_at(model, centre, row)
        set_state(model.program, state[: len(model.group)], at.STORAGE, at.STORAGE)
        gather_storage(model)
        for node in range(len(model.group)):
            if model.is_latent[node]:
                offset[node] = model.work[at.HEAT, node] / model.sensible[node]


@inner
def _are_near(model: Model, room: GridRoom, first: Array, second: Array) -> bool:
    """Of two offsets."""
    total = 0.0
    for node in range(len(model.group)):
        span = room.reach[1, model.group[node]] - room.reach[0, model.group[node]]
        if first[node] != second[node]:
            total += ((first[node] - second[node]) / span) ** 2
    return total <= NEAR**2 * len(model.group)


@inner
def _linearise_step(model: Model, room: GridRoom, each: int, dt: float, first_ratio: Array) -> None:
    """After `advance`, whose model has unit levels for the unknowns."""
    root = room.root
    first_walk = root.shape[1] - len(room.walks)
    update_ratios(model)
    linearise(model, dt, first_ratio, model.work[at.HEAT_RATIO], room.transitions[each], root)
    for unknown in range(len(room.walks)):
        for index in range(len(root)):
            if each == 0:
                room.on_rises[unknown, index] = root[index, first_walk + unknown] / math.sqrt(dt)
            root[index, first_walk + unknown] *= room.walks[unknown]
    if root.shape[1]:
        multiply(root, root.T, room.process_noises[each])


@inner
def _step_one(model: Model, mixture: Mixture, room: GridRoom, each: int, last_row: Array, row: Array) -> bool:
    """Its state into `after`, and its derivatives if no earlier hypothesis can lend them."""
    lender = each
    for other in range(each - 1, -1, -1):
        if room.lenders[other] == other and _are_near(model, room, mixture.offsets[each], mixture.offsets[other]):
            lender = other
    before = room.before[each]
    _state_at(model, room, mixture.centre, last_row, mixture.offsets[each], before)
    first_ratio = room.scratch[0]
    stand_at(model, before, last_row)
    copy(model.work[at.HEAT_RATIO], first_ratio)
    set_signals(model, last_row, row, room.held)
    dt = row[0] - last_row[0]
    taken, wanted = advance(
        model,
        before,
        room.after[each],
        dt,
        noise=room.no_noise,
        substeps=room.substeps[0],
        reach=room.reach,
        adapts=each == 0,
        with_tangents=lender == each,
    )
    if taken and each == 0:
        room.substeps[0] = wanted
    if taken and lender == each:
        _linearise_step(model, room, each, dt, first_ratio)
    room.lenders[each] = lender if taken else NO_LENDER
    return taken > 0


@inner
def _put_heaviest_first(mixture: Mixture) -> None:
    heaviest = 0
    for each in range(mixture.used[0]):
        if mixture.weights[each] > mixture.weights[heaviest]:
            heaviest = each
    if heaviest:
        spare = len(mixture.weights) - 1
        move(mixture, 0, spare)
        move(mixture, heaviest, 0)
        move(mixture, spare, heaviest)


@inner
def _drop(mixture: Mixture, each: int) -> None:
    mixture.used[0] -= 1
    move(mixture, mixture.used[0], each)
    total = 0.0
    for other in range(mixture.used[0]):
        total += mixture.weights[other]
    for other in range(mixture.used[0]):
        mixture.weights[other] /= total


@inner
def _predict(model: Model, mixture: Mixture, room: GridRoom, last_row: Array, row: Array) -> bool:
    """A hypothesis whose step has no solution is dropped. False if none is left."""
    _put_heaviest_first(mixture)
    each = 0
    while each < mixture.used[0]:
        if _step_one(model, mixture, room, each, last_row, row):
            each += 1
        else:
            _drop(mixture, each)
    size = len(mixture.centre)
    half = mixture.products[0, :size]
    whole = mixture.products[1, :size]
    copy(room.after[0], mixture.centre)
    for each in range(mixture.used[0]):
        _offset_of(model, mixture.centre, row, room.after[each], mixture.offsets[each])
        transition = room.transitions[room.lenders[each]]
        process_noise = room.process_noises[room.lenders[each]]
        covariance = mixture.covariances[each]
        multiply(transition, covariance, half)
        multiply(half, transition.T, whole)
        for first in range(size):
            for second in range(first + 1):
                value = whole[first, second] + process_noise[first, second]
                covariance[first, second] = value
                covariance[second, first] = value
    return mixture.used[0] > 0


@inner
def _add_restart(model: Model, mixture: Mixture, room: GridRoom, row: Array) -> None:
    """One unlikely hypothesis, that the track is lost and the plant is in the next of the `restarts`."""
    if not len(room.restarts):
        return
    new = mixture.used[0]
    room.turn[0] = (room.turn[0] + 1) % len(room.restarts)
    _offset_of(model, mixture.centre, row, room.restarts[room.turn[0]], mixture.offsets[new])
    for index in range(len(mixture.centre)):
        copy(room.restart_covariance[index], mixture.covariances[new, index])
    mixture.weights[new] = RESTART_WEIGHT
    mixture.used[0] = new + 1


@inner
def _compare(model: Model, mixture: Mixture, room: GridRoom, row: Array, readings: Array) -> None:
    """Each hypothesis's residuals and their slopes. One that has no finite reading is dropped."""
    state = room.scratch[0]
    each = 0
    while each < mixture.used[0]:
        residuals = mixture.residuals[each]
        displace(model, mixture.centre, row, mixture.offsets[each], state)
        clip(model, state)
        observe(model, state, row, room.sensors, residuals, mixture.slopes[each])
        if not dot(residuals, residuals) < math.inf:
            _drop(mixture, each)
            continue
        _offset_of(model, mixture.centre, row, state, mixture.offsets[each])
        for sensor in range(len(readings)):
            residuals[sensor] = readings[sensor] - residuals[sensor]
        each += 1


@inner
def _read(model: Model, mixture: Mixture, room: GridRoom, row: Array, values: Array, variances: Array) -> None:
    read_outputs(
        model,
        mixture.centre,
        mixture.covariance,
        row=row,
        readout=room.readout,
        outputs=values,
        slopes=room.slopes[: len(room.readout) if len(variances) else 0],
        scratch=room.scratch,
    )
    if len(variances):
        shown = room.scratch[4:]
        multiply(room.slopes, mixture.covariance, shown)
        for output in range(len(shown)):
            variances[output] = dot(shown[output], room.slopes[output])


@entry
def filter_on_grid(
    whole_model: Model,
    whole_mixture: Mixture,
    whole_faults: Faults,
    whole_room: GridRoom,
    rows: Array,
    readings: Array,
    values: Array,
    variances: Array,
) -> int:
    """Take the samples after the first of `rows`. Returns how many it took: all, unless the plant had no solution.

    A row at the time of the one before it only corrects. `variances` may have no columns.
    """
    model = by_reference(whole_model)
    mixture = by_reference(whole_mixture)
    faults = by_reference(whole_faults)
    room = by_reference(whole_room)
    for sample in range(len(readings)):
        row = rows[sample + 1]
        dt = row[0] - rows[sample, 0]
        if dt > 0:
            if not _predict(model, mixture, room, rows[sample], row):
                return sample
            add_jumps(mixture, faults, dt, room.on_rises)
            _add_restart(model, mixture, room, row)
        _compare(model, mixture, room, row, readings[sample])
        if not mixture.used[0]:
            return sample
        correct(mixture, faults)
        take_moments(mixture)
        merge_surplus(mixture)
        displace(model, mixture.centre, row, mixture.mean, room.scratch[0])
        copy(room.scratch[0], mixture.centre)
        recentre(mixture)
        widen(model, mixture.centre, room.reach)
        _read(model, mixture, room, row, values[sample], variances[sample])
    return len(readings)
