"""Virtual sensors in service: a taught plant's regressions on the fading means of its signals. See docs/formats.md.

reading = offset + Σ weights · (signal, and its fading means), over the service signals and the plant's own estimate
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from ...common import Array, checks, require_format
from ...estimators import Track
from ...numerics.expressions import largest_parts
from ...plants import Plant
from ...plants.parts.arguments import INPUT
from ..logs.reader import Log
from ..screening import rows_text
from .runs import Run
from .settled import Settled

FORMAT, FORMAT_VERSION = "neural-mhe taught", 1
SPANS = (2, 6, 18, 54, 162)  # of the fading means, in steps of the trial's log
SAME_STEP = 0.1  # steps within this share of each other fade alike
MARGIN = 0.1  # of a signal's taught range, beyond which it gets a warning
Means = dict[str, list[float]]  # by series: its fading means at the latest row


def fading_means(values: Array, steps: Array, spans: Array, before: Array | None = None) -> Array:
    """(row, the value and then its mean over each span). `steps` lead to each row, from the means `before`."""
    from scipy.signal import lfilter  # takes a third of a second to import

    means = np.empty((len(values), 1 + len(spans)))
    means[:, 0], latest = values, np.full(len(spans), values[0]) if before is None else before
    kinds = np.round(np.log(steps / np.median(steps)) / (2 * SAME_STEP))
    for first, end in pairwise([0, *(np.flatnonzero(np.diff(kinds)) + 1).tolist(), len(values)]):
        for index, kept in enumerate(np.exp(-steps[first:end].mean() / spans), 1):
            means[first:end, index] = lfilter([1 - kept], [1, -kept], values[first:end], zi=[kept * latest[index - 1]])[
                0
            ]
        latest = means[end - 1, 1:]
    return means


def service_signals(run: Run, track: Track) -> dict[str, Array]:
    """The inputs, and the readings with the estimator's own in their gaps."""
    expected = track.expected or {}
    return {name: np.where(np.isnan(values), expected[name], values) for name, values in run.Y.items()} | dict(run.U)


def regressors(run: Run, signals: Mapping[str, Array]) -> dict[str, Array]:
    """The service signals. A formula, such as a current times a voltage, replaces inputs that act only through it."""
    plant = cast(Plant, run.estimator.plant)
    parts = largest_parts(
        [term.expression for term in plant.terms],
        lambda name: name.startswith(INPUT) or plant.resolver.is_known_parameter(name),
    )
    known, found = plant.resolver.values | {INPUT + name: values for name, values in run.U.items()}, dict(signals)
    formulas = [part for part in parts if part.operation != "variable" and not plant.resolver.is_constant(part)]
    in_formulas = {name for part in formulas for name in part.names}
    direct = {part.payload for part in parts if part.operation == "variable"}
    for name in run.U:
        if INPUT + name in in_formulas - direct and name not in run.Y:
            del found[name]
    return found | {f"formula {number}": part.evaluate(known) for number, part in enumerate(formulas, 1)}


class VirtualSensor(NamedTuple):
    method: str
    offset: float
    on_estimate: Array  # weights on the plant's own estimate of it, and its fading means
    on_signals: dict[str, Array]
    std: float  # of its error
    usual_std: float  # the estimator's own during the trial; what it has beyond that is added


def plant_digest(plant: Plant) -> str:
    described = json.loads(json.dumps(plant.identity()), parse_int=float)
    return "sha256:" + hashlib.sha256(json.dumps(described, sort_keys=True).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Taught:
    settled: Settled
    spans: Array  # in the plant's unit of time
    ranges: dict[str, tuple[float, float]]  # of the service signals during the trial
    sensors: dict[str, VirtualSensor]

    def applied(
        self, track: Track, run: Run, log: Log, since: float | None = None, before: Means | None = None
    ) -> tuple[Track, Means]:
        """The track with the virtual sensors' readings as expected. It goes on from the means `before`, at `since`."""
        signals, expected, spread = (
            service_signals(run, track),
            dict(track.expected or {}),
            dict(track.expected_std or {}),
        )
        if lacking := [name for name in self.ranges if name not in signals]:
            raise ValueError(f"The virtual sensors were taught with {lacking[0]}; give the flags that `teach` had.")
        self._warn_beyond_ranges(signals, log)
        steps = np.diff(run.times, prepend=2 * run.times[0] - run.times[1] if since is None else since)
        found, latest = {name: np.full(len(steps), sensor.offset) for name, sensor in self.sensors.items()}, {}

        def means_of(key: str, values: Array) -> Array:
            means = fading_means(values, steps, self.spans, np.array(before[key]) if before else None)
            latest[key] = means[-1, 1:].tolist()
            return means

        for signal, values in regressors(run, signals).items():
            means = means_of(f"signal {signal}", values)
            for name, sensor in self.sensors.items():
                if sensor.on_signals and signal not in sensor.on_signals:
                    raise _damaged(f"{name} has no weights on {signal}")
                found[name] += means @ sensor.on_signals[signal] if sensor.on_signals else 0
        for name, sensor in self.sensors.items():
            found[name] += means_of(f"estimate {name}", expected[name]) @ sensor.on_estimate
            beyond = np.maximum(spread[name] ** 2 - sensor.usual_std**2, 0) if np.isfinite(spread[name]).all() else 0
            spread[name] = np.sqrt(sensor.std**2 + beyond + np.zeros(len(steps)))
        return replace(track, expected=expected | found, expected_std=spread), latest

    def _warn_beyond_ranges(self, signals: Mapping[str, Array], log: Log) -> None:
        for name, (low, high) in self.ranges.items():
            is_beyond = np.abs(signals[name] - signals[name].clip(low, high)) > MARGIN * (high - low) + 1e-9 * abs(high)
            if is_beyond.any():
                log.notes.append(
                    f"Warning: {name} is outside what was taught, [{low:.4g}, {high:.4g}], in "
                    f"{rows_text(log, is_beyond)}. The virtual sensors and their bands may be wrong there; `teach` on "
                    "a log that covers it."
                )

    def plain(self, plant: Plant) -> dict[str, Any]:
        """As a plant's `taught`."""
        sensors = {
            name: sensor._asdict()
            | {"on_estimate": sensor.on_estimate.tolist()}
            | {"on_signals": {signal: weights.tolist() for signal, weights in sensor.on_signals.items()}}
            for name, sensor in self.sensors.items()
        }
        header = {"format": FORMAT, "format_version": FORMAT_VERSION, "plant": plant_digest(plant)}
        ranges = {name: list(span) for name, span in self.ranges.items()}
        return header | {
            "estimator": self.settled.plain(),
            "spans": self.spans.tolist(),
            "ranges": ranges,
            "sensors": sensors,
        }


def read_taught(plant: Plant) -> Taught | None:
    try:
        stored = plant.description_of("taught")
        if not stored:
            return None
        version = checks.number("format_version", stored.get("format_version"))
    except (TypeError, ValueError):
        raise _damaged("it has no format_version") from None
    require_format(Path("The plant's `taught`"), stored | {"format_version": int(version)}, FORMAT, FORMAT_VERSION)
    if stored.get("plant") != plant_digest(plant):
        raise ValueError(
            "The plant has changed since its virtual sensors were taught, so they no longer fit it. `teach` it again, "
            "or remove `taught` from its file."
        )
    try:
        spans = np.array([checks.positive("spans", each) for each in stored["spans"]])
        ranges = {name: (float(low), float(high)) for name, (low, high) in stored["ranges"].items()}
        sensors = {name: _sensor(entry, 1 + len(spans)) for name, entry in stored["sensors"].items()}
        return Taught(Settled.from_plain(stored["estimator"]), spans, ranges, sensors)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise _damaged(f"it lacks {error}" if isinstance(error, KeyError) else str(error)) from None


def _sensor(entry: Mapping[str, Any], count: int) -> VirtualSensor:
    def weights(given: Any) -> Array:
        return checks.finite_array("weights", given).reshape(count)

    on_signals = {name: weights(each) for name, each in entry["on_signals"].items()}
    offset, std, usual_std = (checks.number(name, entry[name]) for name in ("offset", "std", "usual_std"))
    return VirtualSensor(entry["method"], offset, weights(entry["on_estimate"]), on_signals, std, usual_std)


def _damaged(cause: str) -> ValueError:
    return ValueError(f"The plant's `taught` is cut short or damaged ({cause.rstrip('.')}); `teach` it again.")
