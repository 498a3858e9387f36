"""Transport towards x = 0 by Leonard's third-order upwind scheme, QUICKEST (1979), in LeVeque's wave form.

At a Courant number of 1 it is an exact shift. The sources take half a step on either side of it.
"""

import math

from ...common import Array
from ..layout import (
    D_KERNEL_FACTOR,
    D_RECIRCULATION,
    D_SOURCE,
    END,
    KERNEL_FACTOR,
    RATES,
    RECIRCULATION,
    SOURCE,
    VELOCITY,
    Model,
)
from .diffusion import FAILED
from .interpreter import add_scaled, copy, dot, fill, finite_or_zero, set_moment, set_state, tilt
from .jit import inner

LARGEST_GROWTH = 0.15  # a source's rate times a substep
# Rows of `Model.work`.
RATE, SLOPE, MOVED, COURANT, OWN, UPWIND, FIRST_BAND = range(2, 9)


@inner
def _sources(model: Model, u: Array, fraction: float) -> float:
    """Fills RATE and SLOPE, and returns the fastest rate at which they change u."""
    set_moment(model, fraction, u)
    set_state(model, u, RATES)
    registers, work, outlet, fastest = model.program.registers, model.work, dot(model.outlet, u), 0.0
    for node in range(len(u)):
        integral = dot(model.kernel[node], u) if len(model.kernel) else 0.0
        rate = registers[RECIRCULATION, node] * outlet + registers[KERNEL_FACTOR, node] * integral
        slope = registers[D_RECIRCULATION, node] * outlet + registers[D_KERNEL_FACTOR, node] * integral
        work[RATE, node] = registers[SOURCE, node] + rate
        work[SLOPE, node] = finite_or_zero(registers[D_SOURCE, node] + slope)
        fastest = max(fastest, abs(work[SLOPE, node]) + abs(registers[RECIRCULATION, node]) / 4)
    return fastest


@inner
def _source_tangents(model: Model, at: Array, base: Array, out: Array, time: float, dt: float, fraction: float) -> None:
    """out = base + time × the change of RATE along `at`."""
    registers, (nodes, shapes) = model.program.registers, model.shapes.shape
    for node in range(nodes):
        row = out[node]
        copy(base[node], row)
        add_scaled(row, time * model.work[SLOPE, node], at[node])
        add_scaled(row[nodes:], time / math.sqrt(dt), model.shapes[node])
        add_scaled(row[nodes + shapes :], time / math.sqrt(dt) * tilt(fraction), model.shapes[node])
        for other in range(min(max(node + 1, 4), nodes) if len(model.kernel) else min(4, nodes)):
            weight = registers[RECIRCULATION, node] * model.outlet[other]
            if len(model.kernel):
                weight += registers[KERNEL_FACTOR, node] * model.kernel[node, other]
            if weight != 0:
                add_scaled(row, time * weight, at[other])


@inner
def _corrections(model: Model, u: Array) -> None:
    """The flux that makes a cell third order, as weights on its own rise and on the rise upwind of it."""
    work, cells = model.work, len(u) - 1
    for cell in range(cells):
        courant = (work[COURANT, cell] + work[COURANT, cell + 1]) / 2
        own, upwind = ((2 - courant) / 3, (1 + courant) / 3) if cell < cells - 1 else (1.0, 0.0)
        if model.has_flow and cell < cells - 1:  # shocks form, so limit it
            rise, next_rise = u[cell + 1] - u[cell], u[cell + 2] - u[cell + 1]
            blend = abs(own * rise + upwind * next_rise)
            if rise * next_rise < 0:
                own, upwind = 0.0, 0.0
            elif blend > 2 * min(abs(rise), abs(next_rise)):
                own, upwind = (2.0, 0.0) if abs(rise) < abs(next_rise) else (0.0, 2.0)
        work[OWN, cell], work[UPWIND, cell] = own * courant * (1 - courant) / 2, upwind * courant * (1 - courant) / 2


@inner
def _bands(model: Model, u: Array) -> None:
    """A move, as each node's weights on the rises of the cells below it, at it and above it."""
    _corrections(model, u)
    work = model.work
    for node in range(len(u) - 1):
        courant = (work[COURANT, node] + work[COURANT, node + 1]) / 2
        below, own, above = 0.0, courant - work[OWN, node], -work[UPWIND, node]
        if not model.has_flow:  # a speed that varies with x carries u, and does not conserve it
            own -= courant * (work[COURANT, node + 1] - work[COURANT, node]) / 2
        if node:
            below, own = work[OWN, node - 1], own + work[UPWIND, node - 1]
        elif model.has_flow:
            own, above = courant, 0.0
        else:  # the cell below the outlet continues the two above it
            own, above = own + 2 * work[OWN, 0] + work[UPWIND, 0], above - work[OWN, 0]
        work[FIRST_BAND, node], work[FIRST_BAND + 1, node], work[FIRST_BAND + 2, node] = below, own, above


@inner
def _move_tangents(model: Model, source: Array, target: Array) -> None:
    work, last = model.work, len(source) - 1
    for node in range(last):
        copy(source[node], target[node])
        for band in range(3):
            cell = min(max(node + band - 1, 0), last - 1)
            add_scaled(target[node], work[FIRST_BAND + band, node], source[cell + 1])
            add_scaled(target[node], -work[FIRST_BAND + band, node], source[cell])
        if model.has_flow:  # the speed changes with u too
            steepening = (work[COURANT, node + 1] - work[COURANT, node]) / 2
            add_scaled(target[node], steepening, source[node])
            add_scaled(target[node], steepening, source[node + 1])


@inner
def transport(model: Model, u: Array, dt: float, substeps: int, with_tangents: bool) -> float:
    """Step u in place. Returns the number of substeps that it needs over those that it had, or FAILED."""
    registers, work, last = model.program.registers, model.work, len(u) - 1
    tangents, half, moved = model.tangents[0], model.tangents[1], model.tangents[2]
    time, need = dt / substeps, 0.0
    for substep in range(substeps):
        begins, ends = substep / substeps, (substep + 1) / substeps
        need = max(need, time * _sources(model, u, begins) / LARGEST_GROWTH)
        add_scaled(u, time / 2, work[RATE])
        if with_tangents:
            _source_tangents(model, tangents, tangents, half, time / 2, dt, begins)

        set_moment(model, (begins + ends) / 2, u)
        set_state(model, u, RATES)
        for node in range(last + 1):
            work[COURANT, node] = registers[VELOCITY, node] * time / model.cell_width[0]
            if not work[COURANT, node] > -1e-9:
                return FAILED
            need = max(need, work[COURANT, node])
        if need > 1 + 1e-6:
            return need
        _bands(model, u)
        for node in range(last):
            work[MOVED, node] = u[node]
            for band in range(3):
                cell = min(max(node + band - 1, 0), last - 1)
                work[MOVED, node] += work[FIRST_BAND + band, node] * (u[cell + 1] - u[cell])
        if with_tangents:
            _move_tangents(model, half, moved)

        # The second half is implicit, as in the trapezoidal rule. Two sweeps keep its order.
        set_moment(model, ends, u)
        inlet = registers[END, last]
        work[MOVED, last] = inlet
        fill(moved[last], 0.0)
        copy(work[MOVED], u)
        for sweep in range(2):
            _sources(model, u, ends)
            copy(work[MOVED], u)
            add_scaled(u, time / 2, work[RATE])
            u[last] = inlet
            if with_tangents:
                _source_tangents(
                    model, half if sweep else moved, moved, tangents if sweep else half, time / 2, dt, ends
                )
                fill((tangents if sweep else half)[last], 0.0)
        if not dot(u, u) < 1e200:
            return FAILED
    return need
