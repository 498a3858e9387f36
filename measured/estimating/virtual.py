"""Virtual sensors in service: a taught plant's regressions on its signals' exponential moving averages.

    prediction = offset + Σ weights · (signal, and its averages), over the service signals and the plant's own estimate
    reading = estimate + trust × (prediction − estimate)

One set of weights serves just after a fresh start, while the averages depend on the first row, and another later.
The trust is 1 within what the trial showed, and falls to 0 outside it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple, cast

import numpy as np

from ...common import Array
from ...estimators import Track
from ...numerics.expressions import largest_parts
from ...plants import Plant
from ...plants.order import in_alphabetical_order, in_order_of
from ...plants.parts.arguments import INPUT
from ..logs.reader import Log
from ..logs.signals import GAP_STEPS
from ..screening import rows_text
from .runs import Run
from .settled import Settled

SPANS = (2, 6, 18, 54, 162)  # the time constants of the averages, in steps of the trial's log
SETTLED_STAGE = 3  # from which the second set of weights serves: once the third average has run for its span
SAME_STEP = 0.1  # steps within this share of each other fade alike
MARGIN, FAR = 0.1, 1.0  # of a signal's taught range: beyond the first the trust falls, and at the second it is gone
WIDEST = 10.0  # the most by which the plant's error is taken to grow outside the trial
Means = dict[str, list[float]]  # by series: its averages at the latest row; and under BEGUN, when they began
BEGUN = "begun"


def stage_of(ages: Array, spans: Array) -> np.ndarray:
    """How many of the averages have run for their time constant since a fresh start."""
    return np.searchsorted(spans, ages * (1 + 1e-9), "right")


def moving_averages(values: Array, steps: Array, spans: Array, before: Array | None = None) -> Array:
    """(row, the value and then its mean over each span). `steps` lead to each row, from the means `before`."""
    from scipy.signal import lfilter  # takes a third of a second to import

    means = np.empty((len(values), 1 + len(spans)))
    means[:, 0] = values
    latest = np.full(len(spans), values[0]) if before is None else before
    kinds = np.round(np.log(steps / np.median(steps)) / (2 * SAME_STEP))
    for first, end in pairwise([0, *(np.flatnonzero(np.diff(kinds)) + 1).tolist(), len(values)]):
        for index, kept in enumerate(np.exp(-steps[first:end].mean() / spans), 1):
            carried = [kept * latest[index - 1]]
            means[first:end, index], _ = lfilter([1 - kept], [1, -kept], values[first:end], zi=carried)
        latest = means[end - 1, 1:]
    return means


def service_signals(run: Run, track: Track) -> dict[str, Array]:
    """The inputs, and the readings with the estimator's own in their gaps."""
    expected = track.expected or {}
    return {name: np.where(np.isnan(values), expected[name], values) for name, values in run.Y.items()} | dict(run.U)


def regressors(run: Run, signals: Mapping[str, Array], order: Mapping[str, object] | None = None) -> dict[str, Array]:
    """The service signals. A formula, such as a current times a voltage, replaces inputs that act only through it.

    The formulas are numbered as they come in the plant, once its keys are in this `order`, or else sorted.
    """
    plant = cast(Plant, run.estimator.plant)
    plant = in_alphabetical_order(plant) if order is None else in_order_of(plant, order)
    parts = largest_parts(
        [term.expression for term in plant.terms],
        lambda name: name.startswith(INPUT) or plant.resolver.is_known_parameter(name),
    )
    known = plant.resolver.values | {INPUT + name: values for name, values in run.U.items()}
    found = dict(signals)
    formulas = [part for part in parts if part.operation != "variable" and not plant.resolver.is_constant(part)]
    in_formulas = {name for part in formulas for name in part.names}
    direct = {part.payload for part in parts if part.operation == "variable"}
    for name in run.U:
        if INPUT + name in in_formulas - direct and name not in run.Y:
            del found[name]
    return found | {f"formula {number}": part.evaluate(known) for number, part in enumerate(formulas, 1)}


class VirtualSensor(NamedTuple):
    """The offset and the weights have a first axis for their two sets, and the last arrays have a value for each stage.

    A file of version 1 lacks the last two.
    """

    method: str
    offset: Array
    on_estimate: Array  # weights on the plant's own estimate of it, and on that estimate's averages
    on_signals: dict[str, Array]
    usual_std: float  # the estimator's own during the trial; what it has beyond that is added
    std: Array  # of its error
    plant_std: Array | None = None  # of the plant's error
    largest_correction: Array | None = None  # that the plant needed in the trial


def _excess(values: Array, taught_range: tuple[float, float]) -> Array:
    """How far they lie outside it and its margin."""
    low, high = taught_range
    margin = MARGIN * (high - low) + 1e-9 * max(abs(low), abs(high))
    return values - values.clip(low - margin, high + margin)


def _widths_outside(means: Array, taught_range: tuple[float, float]) -> Array:
    """At each row: how far the furthest of a signal and its averages is beyond the margin, in widths of the range."""
    excess = np.abs(_excess(means, taught_range)).max(axis=1)
    return excess / np.maximum(taught_range[1] - taught_range[0], excess / WIDEST + 1e-300)


@dataclass(frozen=True)
class Taught:
    settled: Settled
    spans: Array  # in the plant's unit of time
    ranges: dict[str, tuple[float, float]]  # of the service signals and the formulas during the trial
    sensors: dict[str, VirtualSensor]
    version: int = 2

    @property
    def step(self) -> float:
        """Of the trial's log."""
        return float(self.spans[0] / SPANS[0])

    def applied(
        self, track: Track, run: Run, log: Log, since: float | None = None, before: Means | None = None
    ) -> tuple[Track, Means]:
        """The track with the virtual sensors' readings as expected. It goes on from the means `before`, at `since`."""
        signals = service_signals(run, track)
        regressed = regressors(run, signals, self._order_when_taught())
        series = signals | regressed
        needed = {*self.ranges, *(name for sensor in self.sensors.values() for name in sensor.on_signals)}
        if lacking := sorted(needed - set(series)):
            raise ValueError(f"The virtual sensors were taught with {lacking[0]}; give the flags that `teach` had.")
        for name, sensor in self.sensors.items():
            if sensor.on_signals and (lacking := sorted(set(regressed) - set(sensor.on_signals))):
                raise ValueError(f"The plant's `taught` has no weights of {name} on {lacking[0]}; `teach` it again.")
        steps = np.diff(run.times, prepend=2 * run.times[0] - run.times[1] if since is None else since)
        begun = self._begun(run.times, steps, before)
        stages = stage_of(run.times - begun, self.spans)
        latest: Means = {BEGUN: [float(begun[-1])]}

        def means_of(key: str, values: Array) -> Array:
            means = moving_averages(
                values, steps, self.spans, np.array(before[key]) if before and key in before else None
            )
            latest[key] = means[-1, 1:].tolist()
            return means

        expected = dict(track.expected or {})
        spread = dict(track.expected_std or {})
        predictions = {  # (row, set of weights)
            name: sensor.offset + means_of(f"estimate {name}", expected[name]) @ sensor.on_estimate.T
            for name, sensor in self.sensors.items()
        }
        outside = np.zeros(len(steps))
        for signal, values in series.items():
            means = means_of(f"signal {signal}", values)
            if signal in self.ranges:
                outside = np.maximum(outside, _widths_outside(means, self.ranges[signal]))
            for name, sensor in self.sensors.items():
                if signal in sensor.on_signals:
                    predictions[name] += means @ sensor.on_signals[signal].T

        self._note_ranges(signals, log)
        for name, sensor in self.sensors.items():
            fresh, settled = predictions[name].T
            correction = np.where(stages < SETTLED_STAGE, fresh, settled) - expected[name]
            trust = _trust(sensor, stages, outside / (FAR - MARGIN), correction)
            expected[name] = expected[name] + trust * correction
            spread[name] = _std(sensor, stages, trust, outside, spread[name])
            if (is_fallback := (trust < 0.5) & (correction != 0)).any():
                log.notes.append(
                    f"Warning: {name} falls back on the plant's own estimate, with a wider band, in "
                    f"{rows_text(log.rows, is_fallback)}: the trial had no rows like those."
                )
        return replace(track, expected=expected, expected_std=spread), latest

    def _order_when_taught(self) -> dict[str, object] | None:
        """Version 1 numbered the formulas in the plant file's order, which its levels show."""
        if self.version > 1:
            return None
        groups = self.settled.arguments["disturbance"]
        of_groups = dict.fromkeys(["fields", "lumps"], groups) if isinstance(groups, Mapping) else {}
        return {**of_groups, "measurements": self.settled.arguments.get("noise", {})}

    def _begun(self, times: Array, steps: Array, before: Means | None) -> Array:
        """At each row, the time of the latest fresh start. The end of a long gap counts as one."""
        first = times[0] if not before else before.get(BEGUN, [times[0] - self.spans[-1]])[0]
        usual = max(self.step, float(np.median(steps))) if len(steps) > 2 else self.step
        return np.maximum.accumulate(np.where(steps > GAP_STEPS * usual, times, first))

    def _note_ranges(self, signals: Mapping[str, Array], log: Log) -> None:
        if self.version == 1:
            log.notes.append(
                "An earlier release taught this plant, so its virtual sensors may be far off after a fresh start, "
                "and their bands too narrow. `teach` it again."
            )
        for name, values in signals.items():
            if name in self.ranges and (is_beyond := _excess(values, self.ranges[name]) != 0).any():
                low, high = self.ranges[name]
                log.notes.append(
                    f"Warning: {name} is outside what was taught, [{low:.4g}, {high:.4g}], in "
                    f"{rows_text(log.rows, is_beyond)}. The virtual sensors rely more on the plant's own estimate "
                    "there, with wider bands; `teach` on a log that covers it."
                )


def _trust(sensor: VirtualSensor, stages: np.ndarray, distance: Array, correction: Array) -> Array:
    """It is gone where a signal is FAR from its range; or where the correction passes the largest that the trial
    needed, by the plant's usual error. That catches signals which are each in range, but combine as never before."""
    if sensor.plant_std is not None and sensor.largest_correction is not None:
        too_large = np.abs(correction) - (1 + MARGIN) * sensor.largest_correction[stages]
        distance = np.maximum(distance, too_large / (sensor.plant_std[stages] + 1e-300))
    return (1 - distance).clip(0, 1)


def _std(sensor: VirtualSensor, stages: np.ndarray, trust: Array, outside: Array, own: Array) -> Array:
    """`own` is the estimator's. Outside the trial, all of it adds to the error that the plant had there.

    That error is taken to grow with a signal's distance from the middle of its range.
    """
    own = own if np.isfinite(own).all() else np.zeros(len(own))
    within = sensor.std[stages] ** 2 + np.maximum(own**2 - sensor.usual_std**2, 0)
    of_plant = sensor.std if sensor.plant_std is None else np.maximum(sensor.plant_std, sensor.std)
    grown = of_plant[stages] * np.minimum(1 + 2 * outside, WIDEST)
    return np.sqrt(trust * within + (1 - trust) * (grown**2 + own**2))
