"""What a plant is expected to meet: the family that `run plant=FILE` trains on, and that `simulate` draws from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...common import Array, checks, duration, shown, suggestion
from .arguments import Resolver, is_true, require_keys

KEYS = ("step", "horizon", "noise", "disturbance", "correlation", "missing", "parameters", "inputs", "start")
KEYS += ("jumps", "spikes", "stuck", "held")
MAX_WINDOW_STEPS = 1000
USUAL_WINDOW_STEPS = 25
MOST_FAULTY = 0.9  # of the readings
DRIFT_HORIZONS = 200  # in which an unknown whose level is `auto` wanders across its range
Range = tuple[float, float]


class InputRange(NamedTuple):
    range: Range
    period: float  # the shortest that matters
    longest: float | None = None  # the slowest swing


class Spikes(NamedTuple):
    share: float  # of the readings
    size: dict[str, float]  # the standard deviation of their noise, by measurement


@dataclass(frozen=True)
class Conditions:
    """docs/learning.md describes the keys. `noise` is by measurement, and `inputs` by column."""

    step: float
    horizon: float
    noise: dict[str, float]
    disturbance: Any  # a number; for a coupled plant also a mapping by field
    correlation: float | None
    missing: float
    parameters: dict[str, Range]
    inputs: dict[str, InputRange]
    start: Range | None
    jumps: dict[str, float] = field(default_factory=dict)  # by unknown: the mean time between two
    spikes: Spikes | None = None
    stuck: float = 0.0
    held: bool = False  # whether the inputs stand still between samples
    starts: dict[str, Range] = field(default_factory=dict)  # by field and lump; `start` is that of the only one

    @property
    def between(self) -> str:
        """What the inputs do between samples."""
        return "held" if self.held else "linear"

    @property
    def samples(self) -> int:
        return round(self.horizon / self.step) + 1

    def walks(self, unknown: Mapping[str, float | None]) -> Array:
        """The level of each unknown's random walk."""
        return np.array([self._usual_drift(name) if level is None else level for name, level in unknown.items()], float)

    def _usual_drift(self, unknown: str) -> float:
        """Where its level is `auto`; 0 if it has no range."""
        low, high = self.parameters.get(unknown, (0, 0))
        return (high - low) / (DRIFT_HORIZONS * self.horizon) ** 0.5


def widened(span: Range, share: float) -> Range:
    """By this share of its width on each side, but not across zero."""
    low, high = span
    margin = share * (high - low)
    lower = max(low - margin, low / 2) if low >= 0 else low - margin
    higher = min(high + margin, high / 2) if high <= 0 else high + margin
    return lower, higher


def noise_by_name(measurements: Sequence[str], noise: Any, key: str = "noise") -> dict[str, float]:
    """The levels that are given, by measurement."""
    if not isinstance(noise, Mapping):
        return {} if noise is None else dict.fromkeys(measurements, checks.positive(key, noise))
    if "" in noise:  # the level of all the others
        noise = dict.fromkeys(measurements, noise[""]) | {name: noise[name] for name in noise if name}
    for name in noise:
        if name not in measurements:
            raise ValueError(f"{key}: {name!r} is no measurement of the plant. {suggestion(str(name), measurements)}")
    return {name: checks.positive(f"{key} of {name}", level) for name, level in noise.items()}


def levels_by_name(fields: Sequence[str], lumps: Sequence[str], given: Any, key: str, of_lumps: bool = False) -> Array:
    """For each field and lump. A number is for every field, and if it is `of_lumps` for those too."""
    names = [*fields, *lumps]
    if not isinstance(given, Mapping):
        level = checks.non_negative(key, given)
        return np.array([level] * len(fields) + [level * of_lumps] * len(lumps))
    if "" in given:  # the level of all the other fields
        given = dict.fromkeys(fields, given[""]) | {name: given[name] for name in given if name}
    for name in given:
        if name not in names:
            raise ValueError(f"{key}: {shown(name)} is no field or lump of the plant. {suggestion(str(name), names)}")
    return np.array([checks.non_negative(f"{key} of {name}", given.get(name, 0.0)) for name in names])


def read_conditions(
    given: Any,
    resolver: Resolver,
    inputs: Sequence[str],
    measurements: Sequence[str],
    fields: Sequence[str] = ("u",),
    lumps: Sequence[str] = (),
) -> Conditions:
    given = require_keys("conditions", given, KEYS, "{step: 0.02, horizon: 0.5, noise: 0.03}")
    for key in ("step", *(["noise"] if measurements else [])):
        if key not in given:
            raise ValueError(f"conditions lacks `{key}`; add it, or write them with `estimate --save-conditions`.")
    step = read_time("conditions: step", given["step"])
    horizon = read_time("conditions: horizon", given.get("horizon", USUAL_WINDOW_STEPS * step))
    steps = horizon / step
    if not 1 <= round(min(steps, 1e9)) <= MAX_WINDOW_STEPS or abs(steps - round(steps)) > 1e-6 * steps:
        raise ValueError(
            f"conditions: horizon is {steps:.6g} steps; make it a whole number of them, from 1 to {MAX_WINDOW_STEPS:,}."
        )
    noise = noise_by_name(measurements, given.get("noise"), "conditions: noise")
    if lacking := [name for name in measurements if name not in noise]:
        raise ValueError(f"conditions: noise lacks {', '.join(lacking)}; give every level, or one number.")
    correlation = given.get("correlation")
    parameters = _named("parameters", given, {name: name for name in resolver.parameters})
    signals = _named("inputs", given, {name: name for name in inputs} | resolver.aliases)
    if lacking := [name for name in inputs if name not in signals]:
        raise ValueError(
            f"conditions: inputs lacks a range for {lacking[0]!r}; give it as {{range: [0, 1], period: 2}}."
        )
    disturbance = given.get("disturbance", 0.0)
    levels = levels_by_name(fields, lumps, disturbance, "conditions: disturbance")
    starts = _starts(given["start"], [*fields, *lumps]) if "start" in given else {}
    return Conditions(
        step,
        horizon,
        {name: noise[name] for name in measurements},
        dict(disturbance) if isinstance(disturbance, Mapping) and len(levels) > 1 else float(levels[0]),
        correlation=None if correlation is None else checks.positive("conditions: correlation", correlation),
        missing=_share("conditions: missing", given.get("missing", 0.0)),
        parameters={name: _range(f"conditions: parameters: {name}", value) for name, value in parameters.items()},
        inputs={name: _input(f"conditions: inputs: {name}", signals[name], horizon) for name in inputs},
        start=starts.get(fields[0]) if len(levels) == 1 else None,
        jumps=read_jumps("conditions: jumps", given.get("jumps", {}), resolver, parameters, step),
        spikes=read_spikes("conditions: spikes", given["spikes"], measurements) if "spikes" in given else None,
        stuck=_share("conditions: stuck", given.get("stuck", 0.0)),
        held=is_true("conditions: held", given.get("held", False)),
        starts=starts,
    )


def _starts(given: Any, names: Sequence[str]) -> dict[str, Range]:
    key = "conditions: start"
    if not isinstance(given, Mapping):
        if len(names) > 1:
            raise ValueError(f"{key} needs a range for each field or lump by name, as in {{{names[0]}: [0, 1]}}.")
        return {names[0]: _range(key, given)}
    given = require_keys(key, given, names, f"{{{names[0]}: [0, 1]}}")
    return {name: _range(f"{key}: {name}", given[name]) for name in names if name in given}


class _NotGiven(str):
    """A default that can be told from the same word, given by the user."""


LINEAR_UNLESS_HELD = _NotGiven("linear")
SMOOTH_UNLESS_HELD = _NotGiven("smooth")


def between_samples(conditions: Conditions | None, given: str | None, usual: str = "linear") -> str:
    """What the inputs do there: as is `given`; or else "held" if the conditions say so, and `usual` if not."""
    if given is not None and not isinstance(given, _NotGiven):
        return given
    return "held" if conditions and conditions.held else usual


def _share(key: str, value: Any) -> float:
    share = checks.number(key, value)
    if not 0 <= share <= MOST_FAULTY:
        raise ValueError(f"{key} is a share of the readings, from 0 to at most {MOST_FAULTY}; got {share:g}.")
    return share


def read_jumps(key: str, given: Any, resolver: Resolver, ranges: Mapping[str, Any], step: float) -> dict[str, float]:
    if not isinstance(given, Mapping):
        raise ValueError(f"{key} must map unknowns to times, as in {{q: 2h}}; got {shown(given)}.")
    jumps = {}
    for name, written in given.items():
        if name not in resolver.unknown:
            hint = "List it there." if name in resolver.parameters else suggestion(str(name), resolver.unknown)
            raise ValueError(f"{key}: {shown(name)} is not under `unknown`, so it cannot jump. {hint}")
        if name not in ranges:
            raise ValueError(f"{key}: {name} needs a range to jump in; give one under `conditions: parameters`.")
        jumps[name] = read_time(f"{key}: {name}", written)
        if jumps[name] < step:
            raise ValueError(
                f"{key}: {name} is the mean time between two jumps, and {jumps[name]:g} is less than a "
                f"step, {step:g}; give a longer one."
            )
    return jumps


def read_spikes(key: str, given: Any, measurements: Sequence[str]) -> Spikes:
    example = "{share: 0.02, size: 2.4}"
    given = require_keys(key, given, Spikes._fields, example)
    for part in Spikes._fields:
        if given.get(part) is None:
            raise ValueError(f"{key} lacks `{part}`; write it like {example}.")
    sizes = noise_by_name(measurements, given["size"], f"{key}: size")
    share = _share(f"{key}: share", given["share"])
    return Spikes(share, {name: sizes.get(name, 0.0) for name in measurements})


def read_time(key: str, value: Any) -> float:
    try:
        return checks.positive(key, duration(value) if isinstance(value, str) else value)
    except ValueError:
        raise ValueError(f"{key} must be a positive number, or a duration such as 15min; got {shown(value)}.") from None


def _named(key: str, conditions: Mapping[str, Any], known: Mapping[str, str]) -> dict[str, Any]:
    given = conditions.get(key, {})
    if not isinstance(given, Mapping):
        raise ValueError(f"conditions: {key} must map names to their ranges; got {shown(given)}.")
    for name in given:
        if name not in known:
            hint = suggestion(str(name), known) if known else "It has none."
            raise ValueError(f"conditions: {key}: the plant has no {key[:-1]} {shown(name)}. {hint}")
    return {known[name]: value for name, value in given.items()}


def _range(key: str, value: Any) -> Range:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(f"{key} must be a range, [low, high]; got {shown(value)}.")
    low, high = (checks.number(key, each) for each in value)
    if not low < high:
        raise ValueError(f"{key}: the range [{low:g}, {high:g}] is empty; give low, then high.")
    return low, high


def _input(key: str, given: Any, horizon: float) -> InputRange:
    given = require_keys(key, given, InputRange._fields, "{range: [0, 1], period: 2}")
    if "range" not in given:
        raise ValueError(f"{key} has no range; write it like {{range: [0, 1], period: 2}}.")
    period = read_time(f"{key}: period", given.get("period", horizon))
    longest = read_time(f"{key}: longest", given["longest"]) if "longest" in given else None
    if longest is not None and longest < period:
        raise ValueError(f"{key}: longest is below period; make it longer, or leave it out.")
    return InputRange(_range(f"{key}: range", given["range"]), period, longest)
