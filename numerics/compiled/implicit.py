"""d STORED/dt = RATE, by Alexander's L-stable, two-stage SDIRK method (1977). It knows no physics.

A stage balances what each entry has stored against what has flowed in, so a step of any length conserves it.
"""

import math

from ...common import Array
from .. import layout as at
from ..layout import (
    ABOVE,
    BEFORE,
    BELOW,
    BY_BEFORE,
    BY_STATE,
    CARRIED_ERROR,
    CHANGE,
    COLUMN,
    ERROR,
    HEAT,
    KNOWN,
    LAST_CHANGE,
    LAW,
    MASS,
    MOVED,
    PLACE,
    RATE,
    ROW,
    SLACK,
    SOURCE,
    SPAN,
    STIFFNESS,
    STORED,
    TARGET,
    Model,
)
from .interpreter import (
    FAILED,
    add_changes,
    add_forcing,
    add_tangents,
    add_values,
    copy,
    dot,
    extremes,
    fill,
    finite_or_zero,
    listed,
    run,
    scale_rows,
    set_moment,
    set_state,
)
from .jit import inner
from .skyline import UPPER, factorise, solve, solve_rows

GAMMA = 1 - math.sqrt(0.5)
NEWTON_STEPS = 50
PLAIN_STEPS = 5
GENTLE, UNCHANGED = 0.02, 2e-3  # of a span; a step below the second leaves the derivatives as they were
DRIVEN = 1e-3  # of what the other groups could move a group by: changes below it are rounding, to that group


@inner
def gather_storage(model: Model) -> None:
    """HEAT, and its derivative by each entry's own value."""
    program = model.program
    heat = model.work[HEAT]
    mass = model.work[MASS]
    fill(heat, 0.0)
    add_values(program, STORED, 1.0, heat)
    fill(mass, 0.0)
    entries, weights = listed(program, STORED, BY_STATE)
    for i in range(len(weights) if model.has_latent else 0):
        if entries[i, ROW] == entries[i, COLUMN]:
            mass[entries[i, ROW]] += weights[i] * program.registers[entries[i, SOURCE]]


@inner
def invert_storage(model: Model, z: Array, accuracy: float) -> None:
    """Move each latent entry until it has gained the heat in CHANGE: Newton's method inside a bracket."""
    work = model.work
    for i in range(len(z)):
        if model.is_latent[i]:
            gain = work[CHANGE, i]
            work[TARGET, i] = work[HEAT, i] + gain
            work[SLACK, i] = accuracy * abs(gain) + 1e-13 * (abs(z[i]) * work[MASS, i] + model.sensible[i])
            work[BELOW, i] = z[i] if gain > 0 else -math.inf
            work[ABOVE, i] = math.inf if gain > 0 else z[i]
            z[i] += gain / work[MASS, i]
    for _ in range(60):
        set_state(model.program, z, at.STORAGE, at.STORAGE)
        gather_storage(model)
        is_done = True
        for i in range(len(z)):
            residual = work[HEAT, i] - work[TARGET, i]
            is_valid = work[MASS, i] > 0 and abs(residual) < math.inf
            if not model.is_latent[i] or (is_valid and abs(residual) <= work[SLACK, i]):
                continue
            is_done = False
            if (residual > 0) if is_valid else (work[CHANGE, i] > 0):
                work[ABOVE, i] = z[i]
            else:
                work[BELOW, i] = z[i]
            z[i] -= residual / work[MASS, i]
            if not work[BELOW, i] < z[i] < work[ABOVE, i]:
                z[i] = (work[BELOW, i] + work[ABOVE, i]) / 2
        if is_done:
            return


@inner
def _residual(model: Model, z: Array, weight: float) -> None:
    """Into CHANGE."""
    program = model.program
    work = model.work
    change = model.work[CHANGE]
    set_state(program, z, at.STORAGE, at.RATES)
    gather_storage(model)
    for i in range(len(z)):
        change[i] = -z[i] if model.is_dirichlet[i] else work[KNOWN, i] - work[HEAT, i]
    add_values(program, RATE, weight, change)
    add_values(program, LAW, 1.0, change)


@inner
def _derive(model: Model, weight: float) -> None:
    """Minus the residual's derivative, into the matrix."""
    program = model.program
    matrix = model.matrix
    run(program, at.SLOPES, at.SLOPES)
    fill(matrix, 0.0)
    for i in range(len(model.group)):
        if model.is_dirichlet[i]:
            matrix[model.envelope[i, UPPER] + i] = 1.0
    for graph in range(LAW + 1):
        factor = 1.0 if graph == STORED else -weight if graph == RATE else -1.0
        entries, weights = listed(program, graph, BY_STATE)
        for i in range(len(weights)):
            matrix[entries[i, PLACE]] += factor * weights[i] * finite_or_zero(program.registers[entries[i, SOURCE]])


@inner
def _widen_spans(model: Model, weight: float) -> None:
    """A group that is at rest has no span of its own, and would take the others' rounding for its errors."""
    spans = model.spans[SPAN]
    (entries, weights) = listed(model.program, RATE, BY_STATE)
    for i in range(len(weights)):
        row = entries[i, ROW]
        driven = model.group[row]
        driver = model.group[entries[i, COLUMN]]
        if driven != driver:
            slope = weight * weights[i] * model.program.registers[entries[i, SOURCE]]
            effect = finite_or_zero(slope / model.matrix[model.envelope[row, UPPER] + row])
            spans[driven] = max(spans[driven], DRIVEN * abs(effect) * spans[driver])


@inner
def _is_converged(model: Model, z: Array) -> bool:
    work = model.work
    moved = model.spans[MOVED]
    copy(model.spans[SPAN], moved)
    for i in range(len(z)):
        if abs(z[i] - work[BEFORE, i]) > moved[model.group[i]]:
            moved[model.group[i]] = abs(z[i] - work[BEFORE, i])
    for i in range(len(z)):
        # The error after this step is about its square, but only about its size at an enthalpy's kink.
        allowed = 1e-8 * model.sensible[i] / work[MASS, i] if model.is_latent[i] else 1e-5
        if not abs(work[CHANGE, i]) <= allowed * moved[model.group[i]] + 1e-12 * abs(z[i]):
            return False
    return True


@inner
def _stiffen(model: Model, iteration: int) -> None:
    """An entry that swings to and fro across a kink, or a root's zero, gets a heavier diagonal until it rests there."""
    work = model.work
    for i in range(len(model.group)):
        change = work[CHANGE, i]
        last = work[LAST_CHANGE, i]
        swings = change * last < 0 and abs(change) > 0.3 * abs(last) and not model.is_latent[i]
        work[STIFFNESS, i] = 1.0 if iteration < PLAIN_STEPS else max(work[STIFFNESS, i] * (4 if swings else 0.7), 1.0)
        work[LAST_CHANGE, i] = change


@inner
def _is_near(model: Model, z: Array, share: float) -> bool:
    """Whether Newton's last step was this small."""
    is_near = True
    for i in range(len(z)):
        is_near &= abs(model.work[CHANGE, i]) <= share * model.spans[SPAN, model.group[i]]
    return is_near


@inner
def _stage(model: Model, z: Array, weight: float, widens: bool) -> bool:
    """Solve HEAT(z) = KNOWN + weight × RATE(z). With an enthalpy, Newton's steps are taken in it and not in z."""
    work = model.work
    change = model.work[CHANGE]
    keeps_matrix = False
    for iteration in range(NEWTON_STEPS):
        _residual(model, z, weight)
        if not keeps_matrix:
            _derive(model, weight)
            if widens and iteration == 0:
                _widen_spans(model, weight)
            for i in range(len(z) if iteration >= PLAIN_STEPS else 0):
                model.matrix[model.envelope[i, UPPER] + i] *= work[STIFFNESS, i]
            factorise(model.envelope, model.matrix)
        solve(model.envelope, model.matrix, change)
        if not dot(change, change) < 1e200:
            return False
        if iteration >= PLAIN_STEPS - 1:
            _stiffen(model, iteration)
        keeps_matrix = iteration < 3 and not (keeps_matrix or model.has_latent) and _is_near(model, z, UNCHANGED)

        is_converged = model.is_linear or _is_converged(model, z)
        if model.has_latent and not is_converged:
            damping = 1.0 if iteration < 8 or iteration % 3 == 0 else 0.5  # breaks a cycle across a kink
            for i in range(len(z)):
                change[i] *= damping * work[MASS, i] if model.is_latent[i] else 1.0
            invert_storage(model, z, 1e-2)
        for i in range(len(z)):
            if is_converged or not model.is_latent[i]:
                z[i] += change[i]
        if is_converged:
            add_changes(model.program, STORED, change, work[HEAT])
            return extremes(model.program, at.GUARD)[0] >= 0
    return False


@inner
def _stage_tangents(model: Model, stage: int, weight: float, fraction: float, dt: float) -> None:
    """The stage for small changes: of the state before the step, of the disturbances, and of the unknowns."""
    program = model.program
    before = model.tangents[0]
    known = model.tangents[2]
    run(program, at.TANGENTS, at.TANGENTS)
    if stage == 0:
        scale_rows(known, 0.0, known)
    add_tangents(program, STORED, BY_BEFORE, -1.0, before, known)
    add_forcing(model, STORED, -1.0, fraction, dt, known)
    solved = model.tangents[0 if stage else 1]
    scale_rows(known, 1.0, solved)
    add_forcing(model, RATE, weight, fraction, dt, solved)
    add_forcing(model, LAW, 1.0, fraction, dt, solved)
    solve_rows(model.envelope, model.matrix, solved)
    if stage == 0:
        carried = (1 - GAMMA) / GAMMA
        scale_rows(known, -carried, known)
        add_tangents(program, STORED, BY_STATE, carried, solved, known)


@inner
def _extrapolate(model: Model, z: Array) -> None:
    """A first guess at the second stage, which saves an iteration; but only where the first stage moved gently."""
    before = model.work[BEFORE]
    spans = model.spans[SPAN]
    for i in range(len(z)):
        if model.is_latent[i] or abs(z[i] - before[i]) > GENTLE * spans[model.group[i]]:
            return
    for i in range(len(z)):
        z[i] = before[i] + (z[i] - before[i]) / GAMMA


@inner
def step_implicitly(model: Model, z: Array, dt: float, substeps: int, with_tangents: bool) -> float:
    """Step z in place, and leave the error of the embedded first-order method in ERROR. Returns 0, or FAILED."""
    work = model.work
    weight = GAMMA * dt / substeps
    carried = (1 - GAMMA) / GAMMA
    error = work[ERROR]
    known = work[KNOWN]
    heat = work[HEAT]
    fill(error, 0.0)
    for substep in range(substeps):
        copy(z, work[BEFORE])
        fill(known, 0.0)
        for stage in range(2):
            fraction = (substep + (1.0 if stage else GAMMA)) / substeps
            set_moment(model, fraction, work[BEFORE], dt / substeps)
            if not _stage(model, z, weight, substep == stage == 0 and model.spans.shape[1] > 1):
                return FAILED
            if stage == 0:  # the error so far is carried on as heat
                fill(work[CARRIED_ERROR], 0.0)
                add_changes(model.program, STORED, error, work[CARRIED_ERROR])
            for i in range(len(z)):
                if stage == 0:
                    error[i] = work[CARRIED_ERROR, i] - heat[i]
                    known[i] = carried * heat[i]
                else:
                    error[i] += heat[i] - known[i]
            if with_tangents:
                _stage_tangents(model, stage, weight, fraction, dt)
            if stage == 0:
                _extrapolate(model, z)
        solve(model.envelope, model.matrix, error)
    return 0.0
