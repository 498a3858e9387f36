"""The moving horizon: take a sample, minimise the window's cost, and read the estimate.

The trajectory always obeys the plant, so the cost is a function of its first state and its disturbances alone. A
sample's derivatives and covariances are kept until its state has moved from where they were taken, its anchor.
"""

import math

from ...common import Array
from .. import layout as at
from ..layout import Model, Window
from .interpreter import add_scaled, copy, dot, fill
from .jit import entry, inner, multiply
from .outputs import read_outputs
from .references import by_reference
from .smoother import add_product, slot_of, solve_within_bounds, update_covariance
from .steps import advance, displace, linearise, observe, set_signals, update_ratios, widen

ITERATIONS = 40
HALVINGS = 10
STALE, FAR = 0.02, 0.1  # moves, as shares of the state's range
LINEAR_ENOUGH = 0.01  # the squared error of the linearised readings, in noise levels
NEGLIGIBLE = 1e-3  # a gain, as a share of the cost
LOG_SPREAD, SHORTFALL, FIRST_INNOVATION = range(3)  # the columns of a report


@inner
def _step_bias(window: Window, slot: int, dt: float, before: Array, after: Array, noise: Array) -> None:
    """It is linear, so its derivatives are the same along any trajectory."""
    decay = math.exp(-dt / window.bias_time)
    spread = math.sqrt(1 - decay**2)
    for back in range(1, window.bias_sensors.shape[1] + 1):
        after[-back] = decay * before[-back] + spread * noise[-back]
        window.squares[slot, at.TRANSITION, -back, -back] = decay
        window.roots[slot, -back, -back] = spread


@inner
def _add_bias(weights: Array, state: Array, values: Array, slopes: Array) -> None:
    first = len(state) - weights.shape[1]
    for index in range(len(weights)):
        values[index] += dot(weights[index], state[first:])
    for index in range(len(slopes)):
        copy(weights[index], slopes[index, first:])


@inner
def _step(
    model: Model, window: Window, sample: int, kind: int, process_noise: int, is_new: bool, linearises: bool
) -> bool:
    """From the sample before to this one, along the trajectory (kind STATE) or the trial (TRIAL_STATE)."""
    slot = slot_of(window, sample)
    last = slot_of(window, sample - 1)
    before = window.vectors[last, kind]
    after = window.vectors[slot, kind]
    dt = window.rows[slot, 0] - window.rows[last, 0]
    noise = window.process_noise[slot, process_noise]
    set_signals(model, window.rows[last], window.rows[slot], window.held)
    tried = window.counters[at.NEXT_SUBSTEPS] if is_new else window.substeps[slot]
    taken, wanted = advance(
        model, before, after, dt, noise, tried, reach=window.reach, adapts=is_new, with_tangents=linearises
    )
    _step_bias(window, slot, dt, before, after, noise)
    if not taken or not linearises:
        return taken > 0
    window.substeps[slot] = taken
    if is_new:
        window.counters[at.NEXT_SUBSTEPS] = wanted
    update_ratios(model)
    transition = window.squares[slot, at.TRANSITION]
    first_ratio = window.vectors[last, at.RATIO_NOW]
    linearise(model, dt, first_ratio, model.work[at.HEAT_RATIO], transition, window.roots[slot])
    return True


@inner
def _compare(model: Model, window: Window, slot: int, is_trial: bool) -> bool:
    """The readings' residuals. Unless it is a trial, their derivatives are taken too, and the sample is anchored."""
    vectors = window.vectors[slot]
    readings = window.readings[slot]
    state = vectors[at.TRIAL_STATE if is_trial else at.STATE]
    residuals = readings[at.TRIAL_RESIDUAL if is_trial else at.RESIDUAL]
    slopes = window.gains[slot, at.OUTPUTS, : 0 if is_trial else len(residuals)]
    observe(model, state, window.rows[slot], window.sensors, residuals, slopes)
    _add_bias(window.bias_sensors, state, residuals, slopes)
    is_finite = dot(residuals, residuals) < math.inf
    for index in range(len(residuals)):
        residuals[index] = (
            0.0 if math.isnan(readings[at.READING, index]) else readings[at.READING, index] - residuals[index]
        )
    if model.has_latent:
        copy(model.work[at.HEAT_RATIO], vectors[at.TRIAL_RATIO if is_trial else at.RATIO_NOW])
    if not is_trial:
        copy(state, vectors[at.ANCHOR])
        copy(vectors[at.RATIO_NOW], vectors[at.ANCHOR_RATIO])
    return is_finite


@inner
def _first_moved(model: Model, window: Window, share: float) -> int:
    """The first sample whose state has left its anchor; one past the newest if none has."""
    size = len(model.group)
    reach = window.reach
    for sample in range(window.counters[at.OLDEST], window.counters[at.TAKEN]):
        vectors = window.vectors[slot_of(window, sample)]
        for index in range(size + len(model.levels)):
            value = vectors[at.STATE, index]
            ratio = vectors[at.RATIO_NOW, index] / vectors[at.ANCHOR_RATIO, index]
            if index < size:
                span = reach[1, model.group[index]] - reach[0, model.group[index]]
            else:
                span = abs(value) + 0.01 * model.unknown_sizes[index - size]
            if abs(value - vectors[at.ANCHOR, index]) > share * span or max(ratio, 1 / ratio) > 1 + 10 * share:
                return sample
    return window.counters[at.TAKEN]


@inner
def _linearise_from(model: Model, window: Window, first: int) -> bool:
    for sample in range(first, window.counters[at.TAKEN]):
        if sample > window.counters[at.OLDEST] and not _step(
            model, window, sample, at.STATE, process_noise=at.NOISE, is_new=False, linearises=True
        ):
            return False
        _compare(model, window, slot_of(window, sample), is_trial=False)
        update_covariance(window, sample)
    return True


@inner
def _cost(window: Window, share: float, residuals: int) -> float:
    """After this share of the step, with these residuals. The bounds enter through their multipliers."""
    oldest = window.counters[at.OLDEST]
    adjoint = window.scratch[0]
    arrival = window.scratch[1]
    total = 0.0
    for sample in range(oldest, window.counters[at.TAKEN]):
        slot = slot_of(window, sample)
        vectors = window.vectors[slot]
        process_noise = window.process_noise[slot]
        total += dot(window.readings[slot, residuals], window.readings[slot, residuals])
        total -= 2 * share * dot(vectors[at.FORCE], vectors[at.MOVE])
        for index in range(process_noise.shape[1] if sample > oldest else 0):
            total += ((1 - share) * process_noise[at.NOISE, index] + share * process_noise[at.NEW_NOISE, index]) ** 2
    slot = slot_of(window, oldest)
    _blend(window.vectors[slot, at.ADJOINT], window.vectors[slot, at.NEW_ADJOINT], share, adjoint)
    fill(arrival, 0.0)
    add_product(arrival, 1.0, window.squares[slot, at.PRIOR], adjoint)
    return total + dot(arrival, adjoint)


@inner
def _blend(old: Array, new: Array, share: float, blended: Array) -> None:
    for index in range(len(old)):
        blended[index] = old[index] + share * (new[index] - old[index])


@inner
def _try_step(model: Model, window: Window, share: float) -> bool:
    """Simulate the trial. False if the plant has no solution along it."""
    for sample in range(window.counters[at.OLDEST], window.counters[at.TAKEN]):
        slot = slot_of(window, sample)
        vectors = window.vectors[slot]
        process_noise = window.process_noise[slot]
        _blend(process_noise[at.NOISE], process_noise[at.NEW_NOISE], share, process_noise[at.TRIAL_NOISE])
        if sample == window.counters[at.OLDEST]:
            fill(window.scratch[0], 0.0)
            add_scaled(window.scratch[0], share, vectors[at.MOVE])
            displace(model, vectors[at.STATE], window.rows[slot], window.scratch[0], vectors[at.TRIAL_STATE])
        elif not _step(
            model, window, sample, at.TRIAL_STATE, process_noise=at.TRIAL_NOISE, is_new=False, linearises=False
        ):
            return False
        if not _compare(model, window, slot, is_trial=True):
            return False
    return True


@inner
def _accept(window: Window, share: float) -> float:
    """Make the trial the trajectory. Returns the squared error of the linearised readings."""
    error = 0.0
    for sample in range(window.counters[at.OLDEST], window.counters[at.TAKEN]):
        slot = slot_of(window, sample)
        vectors = window.vectors[slot]
        readings = window.readings[slot]
        copy(vectors[at.TRIAL_STATE], vectors[at.STATE])
        copy(vectors[at.TRIAL_RATIO], vectors[at.RATIO_NOW])
        copy(window.process_noise[slot, at.TRIAL_NOISE], window.process_noise[slot, at.NOISE])
        copy(readings[at.TRIAL_RESIDUAL], readings[at.RESIDUAL])
        _blend(vectors[at.ADJOINT], vectors[at.NEW_ADJOINT], share, vectors[at.ADJOINT])
        for index in range(readings.shape[1]):
            error += (readings[at.RESIDUAL, index] - readings[at.EXPECTED_RESIDUAL, index]) ** 2
    return error


@inner
def _minimise(model: Model, window: Window) -> float:
    """Returns what the cost might still fall by: 0 if it has converged, and NaN if the plant has no solution."""
    oldest = window.counters[at.OLDEST]
    taken = window.counters[at.TAKEN]
    first_stale = _first_moved(model, window, STALE)
    promised = 0.0
    for _ in range(ITERATIONS):
        if not _linearise_from(model, window, first_stale):
            return math.nan
        solve_within_bounds(model, window)
        for sample in range(oldest, taken):
            slot = slot_of(window, sample)
            readings = window.readings[slot]
            for index in range(readings.shape[1]):
                moved = dot(window.gains[slot, at.OUTPUTS, index], window.vectors[slot, at.MOVE])
                is_read = readings[at.PRECISION, index] > 0
                readings[at.EXPECTED_RESIDUAL, index] = readings[at.RESIDUAL, index] - moved if is_read else 0.0
        cost = _cost(window, 0.0, at.RESIDUAL)
        promised = cost - _cost(window, 1.0, at.EXPECTED_RESIDUAL)
        share = 1.0
        gained = -1.0
        for _ in range(HALVINGS):
            gained = cost - _cost(window, share, at.TRIAL_RESIDUAL) if _try_step(model, window, share) else -math.inf
            # The slack lets through the small steps that derivatives from a nearby anchor cannot rank.
            if gained > 0.05 * share * promised - LINEAR_ENOUGH:
                break
            share = share / 2
            gained = -math.inf
        if gained == -math.inf:
            if first_stale == oldest:
                return promised
            first_stale = oldest
            continue
        is_linear = _accept(window, share) < LINEAR_ENOUGH and share == 1
        if is_linear and _first_moved(model, window, FAR) == taken:
            return 0.0
        if first_stale == oldest and gained < LINEAR_ENOUGH + NEGLIGIBLE * cost:  # at a kink, no step is ever linear
            return 0.0
        first_stale = oldest
    return promised


@inner
def _gate(window: Window, slot: int) -> bool:
    """Drop the readings that are too far from their prediction, as estimators/gate.py does. Says if it did."""
    readings = window.readings[slot]
    cross = window.scratch[0]
    has_dropped = False
    for index in range(len(window.runs)):
        if math.isnan(readings[at.READING, index]):
            continue
        output = window.gains[slot, at.OUTPUTS, index]
        fill(cross, 0.0)
        add_product(cross, 1.0, window.squares[slot, at.PRIOR], output)
        is_far = readings[at.RESIDUAL, index] ** 2 > window.reject**2 * (1 + dot(cross, output))
        run = window.runs[index]
        if is_far:
            window.runs[index] = run + 1 if run < window.burst else window.believed_run
        else:
            window.runs[index] = run - 1 if run - 1 > window.burst else 0
        if 0 < window.runs[index] <= window.burst:
            readings[at.READING, index] = math.nan
            readings[at.RESIDUAL, index] = 0.0
            has_dropped = True
    return has_dropped


@inner
def _take(model: Model, window: Window, row: Array, readings: Array) -> bool:
    """Extend the trajectory to a new sample, with no disturbance. If that fails, the window is as it was."""
    sample = window.counters[at.TAKEN]
    slot = slot_of(window, sample)
    copy(row, window.rows[slot])
    copy(readings, window.readings[slot, at.READING])
    fill(window.process_noise[slot, at.NOISE], 0.0)
    fill(window.readings[slot, at.INNOVATION], 0.0)
    fill(window.vectors[slot, at.ADJOINT], 0.0)
    fill(window.vectors[slot, at.FORCE], 0.0)
    if sample and not _step(model, window, sample, at.STATE, process_noise=at.NOISE, is_new=True, linearises=True):
        return False
    if not _compare(model, window, slot, is_trial=False):
        return False
    update_covariance(window, sample)
    if window.reject < math.inf and _gate(window, slot):
        update_covariance(window, sample)
    window.counters[at.TAKEN] = sample + 1
    window.counters[at.OLDEST] = max(sample + 1 - window.samples, 0)
    widen(model, window.vectors[slot, at.STATE], window.reach)
    return True


@inner
def _read(model: Model, window: Window, slot: int, with_slopes: bool) -> None:
    slopes = window.slopes[slot, : len(window.readout) if with_slopes else 0]
    read_outputs(
        model,
        window.vectors[slot, at.STATE],
        window.squares[slot, at.POSTERIOR],
        row=window.rows[slot],
        readout=window.readout,
        outputs=window.outputs[slot],
        slopes=slopes,
        scratch=window.scratch,
    )
    _add_bias(window.bias_readout, window.vectors[slot, at.STATE], window.outputs[slot], slopes)


@entry
def solve_along(
    whole_model: Model,
    whole_window: Window,
    rows: Array,
    readings: Array,
    values: Array,
    variances: Array,
    report: Array,
    rereads: bool,
) -> int:
    """Take the samples in turn. Returns how many it took, which is fewer than all if the plant had no solution.

    `variances` may have no columns. If it `rereads`, every sample that the window has held is read again at the end.
    """
    model = by_reference(whole_model)
    window = by_reference(whole_window)
    first_held = window.counters[at.OLDEST]
    with_slopes = variances.shape[1] > 0
    for index in range(len(rows)):
        if not _take(model, window, rows[index], readings[index]):
            return index
        slot = slot_of(window, window.counters[at.TAKEN] - 1)
        precisions = window.readings[slot, at.PRECISION]
        innovations = window.readings[slot, at.INNOVATION]
        report[index, SHORTFALL] = _minimise(model, window) if dot(precisions, precisions) > 0 else 0.0
        if math.isnan(report[index, SHORTFALL]):
            return index
        report[index, LOG_SPREAD] = 0.0
        copy(innovations, report[index, FIRST_INNOVATION:])
        for sensor in range(len(precisions)):
            if precisions[sensor] > 0:
                report[index, LOG_SPREAD] += math.log(window.noise[sensor] / precisions[sensor])
        _read(model, window, slot, with_slopes)
        copy(window.outputs[slot], values[index])
        if with_slopes:
            shown = window.scratch[4:]
            multiply(window.slopes[slot], window.squares[slot, at.POSTERIOR], shown)
            for output in range(len(shown)):
                variances[index, output] = dot(shown[output], window.slopes[slot, output])
    for sample in range(first_held, window.counters[at.TAKEN] if rereads else 0):
        _read(model, window, slot_of(window, sample), with_slopes)
    return len(rows)
