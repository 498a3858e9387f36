"""Records of a plant under its `conditions`, with a random disturbance. Nothing is rescaled or added together."""

import itertools
import logging
from copy import copy
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from ...common import Array, checks
from ...estimators.nonlinear.first_guess import first_state
from ...estimators.optimal import SampledModel
from ...estimators.optimal.linearisation import at_rest
from ...estimators.tracks import Samples
from ...numerics import interpolation_matrix, propagate, uniform
from ...plants import Plant, positions, require_plant
from ...plants.discrete.grid import MAX_NODES
from ...plants.discrete.stepper import QUICK, Stepper
from ...plants.parts.arguments import Term
from ...plants.parts.faults import draw_gaps, draw_readings
from ...plants.parts.fields import Lump
from ...plants.parts.starts import first_values, first_variables
from ..functions import log_uniform, random_field, unit_peak
from ..settings import SPLITS, RecordSettings
from .conditions import draw_inputs, draw_parameters, draw_unknowns

log = logging.getLogger(__name__)
MOST_FAILED, FEWEST_FAILURES = 0.2, 8  # beyond this share of failed draws, what is left is no longer the family
OUTSIDE_ATTEMPTS = 4
MAX_LOG_SAMPLES = 5_000_000
LOG_NODES = 65
LARGEST = 1e12
STATED_SHARE = 0.25  # of the records, which begin at the plant's own `start`


class Record(NamedTuple):
    """One row a sample. `Y` is `clean` with noise and faults, and with NaN where a reading was lost.

    The plant's outputs, if it has any, are the last columns of `state`.
    """

    t: Array
    Y: Array
    U: Array
    clean: Array
    state: Array
    unknown: Array


def _random_start(plant: Plant, rng: Generator, x: Array, inputs: Array, group: int = 0) -> Array | None:
    """Of a field or a lump, within `conditions: start`. A profile is smooth, and bends to meet the ends."""
    own = plant.system.groups[group]
    if (span := plant.require_conditions().starts.get(own.name)) is None:
        return None
    if isinstance(own, Lump):
        return rng.uniform(*span, 1).clip(*own.bounds)
    size = rng.uniform(0, 1)
    shape = rng.uniform(-1, 1) * (1 - size) + size * unit_peak(
        random_field(rng, x / plant.length, log_uniform(rng, 1, 4))
    )
    profile = np.mean(span) + np.ptp(span) / 2 * shape
    first = dict(zip(plant.inputs, inputs, strict=True))
    for end, term in own.ends.items():
        if not term.expression.names <= {"x", *first_variables(plant.resolver, first)}:  # it follows another field
            continue
        value = first_values(term, plant.resolver, np.array([end]), first)
        distance = np.abs(x - end) / plant.length
        profile += (value - profile[distance.argmin()]) * (1 - distance) ** rng.uniform(1, 6)
    return profile.clip(*own.bounds)


def _first_state(stepper: Stepper, rng: Generator, samples: Samples, stated: bool) -> Array:
    """What has no range of starts begins as an estimator would guess."""
    plant = stepper.plant
    groups = range(len(plant.system.groups))
    profiles = [None if stated else _random_start(plant, rng, stepper.x, samples.U[0], group) for group in groups]
    if all(each is None for each in profiles):
        return first_state(stepper, None, samples)
    is_whole = all(each is not None for each in profiles)
    state = np.zeros(stepper.size) if is_whole else first_state(stepper, None, samples)[: stepper.size]
    for group, profile in enumerate(profiles):
        if profile is not None:
            state[stepper.grid.entries(group)] = profile
    return stepper.first_state(state, samples.rows[0])


def _step_of(samples: Samples) -> float:
    return float(samples.times[1])


def _between_rows(values: Array, parts: int, held: bool = False) -> Array:
    """With each step cut into equal parts; along straight lines, unless the values are `held`."""
    if parts == 1 or held:
        return values.repeat(parts, axis=0)[parts - 1 :]
    return interpolation_matrix(len(values), uniform((len(values) - 1) * parts + 1), width=2) @ values


def _by_matrices(plant: Plant, rng: Generator, samples: Samples, unknowns: Array, at: Array, stated: bool) -> Array:
    """The measurements, the values at `at`, and then the outputs."""
    conditions = plant.require_conditions()
    model = SampledModel(plant, _step_of(samples), conditions.correlation, conditions.between)
    record = model.record(samples)
    step = model.usual
    x = model.space.x
    profile = None if stated else _random_start(plant, rng, x, samples.U[0])
    profile = plant.stated_start(x, samples.Y, samples.U[0], model.space) if profile is None else profile
    state = at_rest(model, record) if profile is None else np.append(profile, unknowns[0])
    variances, shapes = np.linalg.eigh(step.spread)
    process_noise = rng.normal(size=(len(samples) - 1, model.size)) * np.sqrt(np.maximum(variances, 0)) @ shapes.T
    forcing = np.hstack([record.W[:-1], record.W[1:]]) @ step.drive.T + np.diff(unknowns, axis=0) @ step.on_rises.T
    if record.pushes is not None:
        forcing += record.pushes[:]
    with np.errstate(all="ignore"):
        states = np.vstack([state, propagate(step.transition, state, forcing + conditions.disturbance * process_noise)])
        rows = model.reading_rows([*plant.state_readings(at), *plant.outputs.readings])
        return np.hstack([states, record.W]) @ np.vstack([model.outputs, rows]).T


def _stepper_of(plant: Plant, nodes: int, finer: int = 1) -> Stepper:
    conditions = plant.require_conditions()
    nodes = min(finer * (nodes - 1) + 1, MAX_NODES)
    levels = conditions.disturbance, conditions.correlation
    stepper = Stepper(plant, nodes, conditions.step / finer, conditions.between, QUICK, *levels)
    stepper.model.levels[:] = 1  # so that the noise gives each rise of an unknown, and a jump too
    return stepper


def _on_grid(
    plant: Plant, rng: Generator, samples: Samples, unknowns: Array, at: Array, stated: bool, stepper: Stepper
) -> Array:
    stepper = copy(stepper)
    stepper.plant = plant
    stepper.guesses = unknowns[0]
    rows = np.column_stack([samples.times, samples.U])
    state = _first_state(stepper, rng, samples, stated)
    noise = rng.normal(size=(len(rows) - 1, stepper.noises))
    noise[:, stepper.noises - len(plant.unknown) :] = np.diff(unknowns, axis=0) / _step_of(samples) ** 0.5
    to_values = stepper.value_weights(at).T
    bounds = plant.bounds_of(plant.state_readings(at))
    parts = []
    weights = stepper.weights([*plant.measurements.values(), *plant.outputs.readings], with_offsets=True)
    for states, read in stepper.march(state, rows, weights, noise):
        readings, outputs = np.hsplit(read, [len(plant.measurements)])
        parts.append(np.hstack([readings, (states[:, : stepper.size] @ to_values).clip(*bounds), outputs]))
    return np.concatenate(parts)


def draw_record(
    plant: Plant,
    rng: Generator,
    count: int,
    at: Array,
    nodes: int,
    outside: bool = False,
    stated: bool = False,
    finer: int = 1,
    stepper: Stepper | None = None,
) -> Record:
    """With the plant's own parameters. It begins at its `start` if that is `stated`, and otherwise a while earlier.

    The simulation's cells and steps are `finer` times smaller than those of `nodes` and of the samples. Plants that
    differ only in their unknowns may share a `stepper`, which costs more to build than to run.
    """
    conditions = plant.require_conditions()
    measurements = len(plant.measurements)
    stated = stated and any(isinstance(each.start, Term) for each in plant.system.groups)
    if plant.start == "readings":
        plant = plant.replace(start=None)
    lead = 0 if stated or plant.is_timed else int(rng.integers(conditions.samples))  # t counts from the first row
    t = conditions.step * np.arange(lead + count)
    U = draw_inputs(plant, rng, t, outside)
    unknowns = draw_unknowns(plant, rng, len(t))
    times, walks = (_between_rows(each, finer) for each in (t, unknowns))
    inputs = _between_rows(U, finer, conditions.held)
    samples = Samples(times, np.full((len(times), measurements), np.nan), inputs)
    if plant.needs_nonlinear:
        found = _on_grid(plant, rng, samples, walks, at, stated, stepper=stepper or _stepper_of(plant, nodes, finer))[
            ::finer
        ]
    else:
        found = _by_matrices(plant, rng, samples, walks, at, stated)[::finer]
    if not np.abs(found).max(initial=0) < LARGEST:
        raise ValueError("The solution blows up: the plant is unstable, and no feedback holds it.")
    clean, state = np.hsplit(found[lead:], [measurements])
    noisy = draw_readings(conditions, rng, clean)
    Y = np.where(draw_gaps(rng, clean.shape, conditions.missing), np.nan, noisy)
    return Record(t[:count], Y, U[lead:], clean, state, unknowns[lead:])


def _values_of(names: list[str], failed: Array) -> str:
    spans = [
        f"{name} from {values.min():.4g} to {values.max():.4g}" for name, values in zip(names, failed.T, strict=True)
    ]
    return " and ".join(spans) or "the plant's own parameters"


def build_records(settings: RecordSettings, split: str, shard: int) -> dict[str, np.ndarray]:
    """A shard's arrays. A draw that fails is drawn again, and its parameters are kept under `failed`."""
    family = settings.family()
    count = settings.samples
    numbers = settings.shard_plant_numbers(split, shard)
    conditions = family.require_conditions()
    drawn = []
    failed = []
    records = []
    is_shared = family.needs_nonlinear and set(conditions.parameters) <= set(family.unknown)
    shared = _stepper_of(family, settings.nodes) if is_shared else None
    for number in numbers:
        rng = np.random.default_rng([settings.seed, SPLITS.index(split), number])
        for attempt in itertools.count():
            # Where no plant beyond the ranges works, only the inputs go beyond theirs.
            parameters = draw_parameters(conditions, rng, split == "outside" and attempt < OUTSIDE_ATTEMPTS)
            try:
                plant = family.replace(parameters=parameters) if parameters else family
                at = plant.length * uniform(settings.points)
                stated = rng.random() < STATED_SHARE
                records.append(
                    draw_record(
                        plant,
                        rng,
                        count,
                        at,
                        nodes=settings.nodes,
                        outside=split == "outside",
                        stated=stated,
                        finer=1,
                        stepper=shared,
                    )
                )
                drawn.append(list(parameters.values()))
                break
            except ValueError as error:
                failed.append(list(parameters.values()))
                allowed = 20 if split == "outside" else MOST_FAILED / (1 - MOST_FAILED)
                if len(failed) > max(FEWEST_FAILURES, allowed * len(numbers)):
                    raise ValueError(
                        f"{len(failed)} of {len(failed) + len(records)} draws of the {split} plants failed, with "
                        f"{_values_of(list(parameters), np.array(failed))}. Narrow `conditions`. The last: {error}"
                    ) from None
    arrays = {name: np.array(values) for name, values in zip(Record._fields, zip(*records, strict=True), strict=True)}
    arrays["state"] = arrays["state"].astype(np.float32)
    width = len(conditions.parameters)
    return arrays | {
        "plant": np.reshape(drawn, (len(drawn), width)),
        "failed": np.reshape(failed, (len(failed), width)),
    }


def report_failures(settings: RecordSettings, failed: dict[str, Array]) -> None:
    names = list(settings.family().require_conditions().parameters)
    for split, values in failed.items():
        if len(values):
            log.warning(
                "Warning: %d draw(s) of the %d %s plants blew up or left the range of the plant's formulas, and were "
                "drawn again: those with %s. The family lacks such plants, so consider narrowing `conditions`.",
                len(values),
                getattr(settings, split),
                split,
                _values_of(names, values),
            )


def draw_log(plant: Plant, samples: int, seed: int = 0, at: ArrayLike = ()) -> dict[str, Any]:
    """Simulate a log of this plant, with its own parameters and random inputs within its `conditions`.

    The result is a dict of arrays, which `pandas.DataFrame` takes. It holds "time", the measurements, the inputs, the
    true state as "x=0.5" for each position in `at`, the true outputs, and the true unknowns.
    """
    count = checks.count("samples", samples, 2, MAX_LOG_SAMPLES)
    where = positions("at", at, require_plant(plant).length)
    states = plant.state_names(where)
    names = ["time", *plant.measurements, *plant.inputs, *states, *plant.outputs, *plant.unknown]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"The log would have two columns called {twice[0]!r}; rename one, or list a position once.")
    rng = np.random.default_rng(checks.count("seed", seed, 0))
    record = draw_record(plant, rng, count, where, LOG_NODES, stated=True)
    table = np.column_stack([record.t, record.Y, record.U, record.state, record.unknown])
    return dict(zip(names, table.T, strict=True))
