"""The optimal MHE, as the Kalman filter that it equals."""

import warnings

import numpy as np

from ...common import Array
from ...estimators import AccuracyWarning, OptimalMHE
from ...estimators.optimal.filter import SETTLED, Filter
from ...estimators.optimal.kalman import LONGEST_SETTLING
from ...estimators.optimal.linearisation import BROAD, first_deviations, reaches, start_errors
from ...estimators.optimal.model import SampledModel
from ...estimators.priors import CONTRADICTION, MEETS, nearness
from ...estimators.unknowns import first_guesses
from ...numerics.interpolation import gauss_rule
from ...numerics.panels import Panels
from ...plants.discrete.state_space import PANEL_ORDER
from ...plants.discrete.timed import FINEST_LEVEL, needed_level
from .formulas import write_drives
from .source import Source, affine_form, gate_notes

# A shape of the error is left out if its variance is below this share of the largest, in the state and in each reading.
SMALLEST_SHAPE = {True: 1e-8, False: 0.0}
PROBED_STEPS = 50_000


def _shapes(source: Source, name: str, covariance: Array, outputs: Array, comment: str) -> int:
    """Write rows whose outer products sum to the covariance. Row i begins with i zeros, which are left out."""
    sizes = np.sqrt(np.maximum(covariance.diagonal(), 0))
    sizes[sizes == 0] = 1  # the nodes and the unknowns differ in their units
    variances, directions = np.linalg.eigh(covariance / np.outer(sizes, sizes))
    shapes = (sizes[:, None] * directions * np.sqrt(np.maximum(variances, 0))).T
    effects = np.column_stack([variances, (shapes @ outputs.T) ** 2])
    kept = shapes[(effects > SMALLEST_SHAPE[source.single] * effects.max(axis=0)).any(axis=1)]
    triangle = np.asarray(np.linalg.qr(kept, mode="r"))
    source.table(name, triangle[np.triu_indices(len(kept), m=len(covariance))], comment)
    return len(kept)


def _write_covariances(source: Source, kalman: Filter) -> int:
    """Returns how many shapes the state must hold."""
    model = kalman.model
    outputs = kalman.on_state
    first = kalman.first_covariance(None)
    untapered = start_errors(model, np.ones(len(model.space.fixed)))
    counts = {
        "FIRST_SHAPES": _shapes(source, "first_shapes", first, outputs, "The error of a settled estimate."),
        "PUSH_SHAPES": _shapes(source, "push_shapes", kalman.process_noise(model.usual), outputs, "What a step adds."),
        "DOUBT_SHAPES": _shapes(source, "doubt_shapes", untapered, outputs, "A start's error of unit size."),
    }
    source.table(
        "settled_variances", kalman.covariance.diagonal(), "The state's error variances, once the filter has settled."
    )
    most = model.size + max(counts["PUSH_SHAPES"], counts["DOUBT_SHAPES"])
    source.sizes(**counts, MOST_SHAPES=most, LONGEST_SETTLING=LONGEST_SETTLING, DRIFTS=kalman.drifts)
    source.number("SETTLED", SETTLED)
    return most


def _write_start(source: Source, mhe: OptimalMHE) -> None:
    model = mhe.model
    measurements = len(mhe.plant.measurements)
    drives = len(mhe.plant.linear.drives)

    def first_state(sample: Array) -> Array:
        return mhe.form.own_start(sample[None, :measurements], np.append(sample[measurements:], 1))[: model.nodes]

    form = affine_form(first_state, np.ones(measurements + drives), np.ones(measurements + drives))
    on_readings, on_drives = np.hsplit(np.zeros((0, 0)) if form is None else form, [measurements])
    reads = bool(on_readings.any())
    source.sizes(
        HAS_OWN_START=form is not None,
        OWN_START_READS=reads,
        DOUBTS_OWN_START=not mhe.prior_rule.is_settled(None),
        HAS_DOUBT=mhe.doubt is not None,
    )
    source.number("DOUBT", mhe.doubt or 0.0)
    source.number("BROAD", BROAD)
    is_excused = mhe.kalman.on_state[:, model.unknowns].any(axis=1) | bool(mhe.reject)
    limits = np.where(is_excused, np.inf, CONTRADICTION * first_deviations(mhe.kalman))
    source.table(
        "contradictions",
        limits,
        "If a first reading is further than this from the plant's start, the start is taken as a guess.",
    )
    source.band("from_start", mhe.form.from_start, "From a start to the nodes.")
    source.table("start_on_readings", on_readings.T if reads else (), "The nodes' own start, from the first y")
    source.table("start_on_drives", on_drives.T, "and from the first drives.")
    source.table("first_guesses", first_guesses(mhe.plant), "The initial guesses of the unknowns.")
    source.table(
        "doubt_per_miss", mhe.levels.noise / reaches(model), "From a reading's innovation to the start's error."
    )
    if form is None:
        source.notes.append("This plant's own start is not linear in its signals, so NULL is refused: pass a start.")
    else:
        needs = (
            " That needs every reading of the first sample; a first sample with a missing reading is refused." * reads
        )
        source.notes.append(f"With NULL for the start, it begins at the plant's `start`, or else at rest.{needs}")


def _write_ends(source: Source, mhe: OptimalMHE) -> None:
    space = mhe.model.space
    inputs = len(mhe.plant.inputs)
    values = mhe.model.value_rows(np.array(space.fixed))[:, mhe.model.size :]

    def stated(drives: Array) -> Array:
        return np.asarray(mhe.plant.stated_start(np.array(space.fixed), np.zeros(0), drives[:inputs]))

    ones = np.ones(values.shape[1] - 1)
    own = affine_form(stated, ones, ones) if space.fixed and mhe.prior_rule.is_stated(None).all() else None
    source.sizes(ENDS=len(space.fixed), FIRST_END=0 not in space.fixed)
    source.number("MEETS", MEETS)
    source.table("end_values", values.T, "The Dirichlet boundary values, from the drives;")
    source.table(
        "own_misses", (0 * values if own is None else own - values).T, "how far the plant's start is from them;"
    )
    source.table("nearness", [nearness(space.x, space.length, end) for end in space.fixed], "and each node's nearness.")
    source.state("start_ends", 2)


def _write_between(source: Source, model: SampledModel) -> None:
    """The formulas of t are read at the Gauss nodes of equal panels, as many as the first steps call for."""
    linear = model.plant.linear
    level = min(needed := needed_level(linear, model.dt, PROBED_STEPS), FINEST_LEVEL)
    panels = 2**level if linear.timed else 0
    fractions = (np.arange(panels)[:, None] + gauss_rule(PANEL_ORDER)[0]).ravel() / 2**level
    count = panels * PANEL_ORDER
    each = Panels(np.arange(count).repeat(panels), np.full(count * panels, level), np.tile(np.arange(panels), count))
    columns = [len(model.plant.unknown) + drive for drive in linear.timed]
    units = np.eye(count).reshape(-1, PANEL_ORDER)
    weights = np.reshape(
        [model.space.forced_response(model.dt, column, each, units) for column in columns], (-1, model.nodes)
    )
    source.sizes(TIMED=len(columns), FRACTIONS=count, IS_HELD=model.inputs == "held")
    source.table("fractions", fractions, "The times within a step at which the formulas of t are read,")
    source.table("between", np.pad(weights, ((0, 0), (0, model.size - model.nodes))), "and what they add from there.")
    source.definitions.append(f"static const int timed[] = {{{', '.join(map(str, linear.timed or [0]))}}};")
    if count:
        source.notes.append(
            f"It reads the formulas of t at {count} times in each step, as its first {PROBED_STEPS:,} steps need."
        )
    if needed > FINEST_LEVEL:
        warnings.warn(
            f"A formula of t jumps or oscillates within a step. The C file reads it {count} times a step, so it may "
            f"misplace a jump by {model.dt / count:.2g}, or miss a shorter pulse. Export a shorter step.",
            AccuracyWarning,
            stacklevel=5,
        )


def _bias_notes(mhe: OptimalMHE) -> list[str]:
    sizes, time, length = mhe.model.bias.levels
    return [f"The estimate holds a bias of size {sizes[0]:g}, time {time:g} and length {length:g}."] * bool(sizes[0])


def write_kalman(source: Source, mhe: OptimalMHE, at: Array | None) -> None:
    mhe.require_levels("a C file")
    if mhe.examples is not None:
        raise ValueError("A C file cannot begin from a `prior` of examples; give `doubt` in its place.")
    kalman = mhe.kalman
    model = mhe.model
    plant = mhe.plant
    width = kalman.on_inputs.shape[1]
    where = mhe.x if at is None else at
    rows = model.value_rows(where)
    source.sizes(NODES=model.nodes, SIZE=model.size, DRIVES=width, ECHOES_START=at is None and mhe.doubt is None)
    write_drives(source, plant, [drive.expression for drive in plant.linear.drives[len(plant.inputs) :]])
    change = model.usual.transition - np.eye(model.size)
    source.table("leak", change[:, : model.nodes].sum(axis=1), "A step's change of a flat profile of 1.")
    source.table("change", change.T, "A step's change of the state, from itself")
    source.table("forcing", model.usual.drive.T, "and from the drives before and after the step.")
    _write_between(source, model)
    source.table("noise", kalman.noise, "The noise's standard deviation, for each measurement.")
    source.band(
        "sensors", kalman.on_state if len(kalman.used) else np.zeros((1, 1)), "The readings, divided by their noise,"
    )
    source.table("feedthrough", kalman.on_inputs.T, "and what the drives add to them.")
    source.table("settled_gain", kalman.gain.T, "From the innovations to the state.")
    source.band("readout", rows[:, : model.size], "`estimate`, from the state")
    source.table("readout_on_drives", rows[:, model.size :].T, "and from the drives.")
    unread = model.bias.unread_variances(plant.state_readings(where))
    source.table("unread_variances", unread, "The variance of the bias, where no sensor reads it.")
    if readings := plant.outputs.readings:
        on_state, on_drives = np.hsplit(model.reading_rows(readings), [model.size])
        source.band("to_formulas", on_state, "The plant's outputs, from the state")
        source.table("formulas_on_drives", on_drives.T, "and from the drives.")
        source.table("formula_variances", model.bias.unread_variances(readings), "What the bias adds to theirs.")
    shapes = _write_covariances(source, kalman)
    _write_start(source, mhe)
    _write_ends(source, mhe)
    source.state("z", model.size)
    source.state("lost", model.size)
    source.state("drives", width)
    source.state("shapes", shapes, model.size)
    source.state("first_estimate", len(rows) if at is None else 0)
    source.state("slack")
    source.state("outside", len(kalman.used))
    source.sizes(LONGEST_BURST=mhe.burst)
    source.number("REJECT", mhe.reject or 0.0)
    source.table("settled_misses", kalman.steady.deviations, "The standard deviations of the innovations.")
    source.flags("has_start", "is_settled", "regular_steps")
    levels = ", ".join(f"{level:g}" for level in kalman.noise)
    cheap = model.size * (model.size + 2 * width + len(kalman.used))
    costly = 3 * model.size**2 * shapes
    source.notes += [
        f"The noise of y is {levels or 'none'}, the disturbance {mhe.disturbance:g}, and the inputs are {mhe.inputs} "
        "between samples.",
        *_bias_notes(mhe),
        "A missing reading (NaN in y) is skipped: the step goes on with the others, and the standard deviations grow.",
        *gate_notes(mhe.reject),
        f"Nothing iterates. A step takes at most about {costly:,} multiplications, with which it follows the error's "
        + (
            "covariance."
            if plant.unknown
            else f"covariance after a missing reading or an uncertain start. Once that has settled, it takes {cheap:,}."
        ),
    ]
