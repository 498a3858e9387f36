"""A plant with a MOVE: each substep shifts it, exactly so at a Courant number of 1, between two halves of its RATE."""

import math

from ...common import Array
from .. import layout as at
from ..layout import BY_STATE, LAW, MOVE_GRAPH, RATE, Model
from .interpreter import (
    FAILED,
    add_forcing,
    add_tangents,
    add_values,
    copy,
    dot,
    extremes,
    fill,
    scale_rows,
    set_moment,
    set_state,
)
from .jit import inner

MOST_MOVES = 100_000
TRANSITS = 2  # after so many, a plant that forgets has forgotten


@inner
def _add_change(
    model: Model, graph: int, factor: float, fraction: float, dt: float, along: Array, base: Array, target: Array
) -> None:
    scale_rows(base, 1.0, target)
    add_tangents(model.program, graph, BY_STATE, factor, along, target)
    add_forcing(model, graph, factor, fraction, dt, target)


@inner
def _impose_dirichlet(model: Model, z: Array, dt: float, fraction: float, tangents: Array, with_tangents: bool) -> None:
    for i in range(len(z)):
        if model.is_dirichlet[i]:
            z[i] = 0.0
            fill(tangents[i], 0.0)
    add_values(model.program, LAW, 1.0, z)
    if with_tangents:
        add_forcing(model, LAW, 1.0, fraction, dt, tangents)


@inner
def _least_travel(model: Model, z: Array, dt: float, fraction: float) -> float:
    """In cells, over the whole step, at the speeds of this moment. The GUARD is the Courant number."""
    set_moment(model, fraction, z, dt)
    set_state(model.program, z, at.MOVES, at.MOVES)
    return extremes(model.program, at.GUARD)[0]


@inner
def _remembered_share(model: Model, z: Array, dt: float) -> float:
    """The last share of the step, in which all that was there before is flushed out."""
    share = 1.0
    last = _least_travel(model, z, dt, 1.0)
    while share * (last + _least_travel(model, z, dt, 1 - share / 2)) / 4 > TRANSITS * len(z):
        share /= 2
    return share


@inner
def step_by_shifts(model: Model, z: Array, dt: float, substeps: int, with_tangents: bool) -> float:
    """Step z in place. Returns the number of substeps that it needs over those that it had, or FAILED."""
    program = model.program
    moved = model.work[at.SHIFTED]
    time = dt / substeps
    need = 0.0
    tangents = model.tangents[0]
    half = model.tangents[1]
    shifted = model.tangents[2]
    of_rates, of_moves = (at.TANGENTS, at.MOVE_SLOPES) if with_tangents else (at.RATES, at.MOVES)
    share = _remembered_share(model, z, dt) if model.forgets and substeps > 2 * TRANSITS * len(z) else 1.0
    if share * substeps > MOST_MOVES:
        return FAILED
    for substep in range(substeps - math.ceil(share * substeps), substeps):
        begins = substep / substeps
        middle = (substep + 0.5) / substeps
        ends = (substep + 1) / substeps
        set_moment(model, begins, z, time)
        set_state(program, z, at.STORAGE, of_rates)
        add_values(program, RATE, time / 2, z)
        if with_tangents:
            _add_change(model, RATE, time / 2, begins, dt, tangents, base=tangents, target=half)

        set_moment(model, middle, z, time)
        set_state(program, z, at.MOVES, of_moves)
        if not extremes(program, at.GUARD)[0] > -1e-9:
            return FAILED
        need = max(need, extremes(program, at.PACE)[1])
        if need > 1 + 1e-6:
            return need
        add_values(program, MOVE_GRAPH, 1.0, z)
        if with_tangents:
            _add_change(model, MOVE_GRAPH, 1.0, middle, dt, half, base=half, target=shifted)

        # The second half is implicit, as in the trapezoidal rule. Two sweeps keep its order.
        set_moment(model, ends, z, time)
        _impose_dirichlet(model, z, dt, ends, shifted, with_tangents)
        copy(z, moved)
        for sweep in range(2):
            set_state(program, z, at.STORAGE, of_rates)
            copy(moved, z)
            add_values(program, RATE, time / 2, z)
            swept = tangents if sweep else half
            if with_tangents:
                _add_change(
                    model, RATE, time / 2, ends, dt, along=half if sweep else shifted, base=shifted, target=swept
                )
            _impose_dirichlet(model, z, dt, ends, swept, with_tangents)
        if not dot(z, z) < 1e200:
            return FAILED
    return need
