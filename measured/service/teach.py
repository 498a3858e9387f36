"""From a trial's log, which has more sensors than the plant will have in service, to virtual sensors."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from ...common import Array, write_atomically
from ...estimators import Track
from ...estimators.least_squares import LeastSquaresMHE
from ...plants import Plant, require_plant
from ..estimating.bands import Calibration
from ..estimating.held_out import with_held_out
from ..estimating.options import Options
from ..estimating.request import Request
from ..estimating.runs import Run
from ..estimating.settled import Settled
from ..estimating.steps import check_bands, screened_run, working
from ..estimating.taught_files import taught_block
from ..estimating.virtual import SETTLED_STAGE, SPANS, Taught, VirtualSensor, service_signals, stage_of
from ..estimators import NONLINEAR, OPTIMAL
from ..logs.reader import Log, LogSource
from ..logs.signals import typical_step
from ..screening import Screening
from ..separate_runs import joined_log, read_runs
from ..wiring import Wired, as_plant
from .regression import Examples, Regression, is_clearly_lower, regress, rms_by_block
from .trial_runs import FRESH_STARTS, Lessons, TrialRun, fresh_runs, lessons

METHODS = PLANT, REGRESSION, BOTH = "the plant alone", "regression alone", "plant and regression"
FEWEST_ROWS = 100
NOT_FOR_TEACHING = ("at", "flux_at", "std", "decay", "points", "sensors", "score_after", "smooth")


@dataclass(frozen=True)
class Teaching:
    """What `teach` returns.

    Attributes:
        plant: the taught plant, for `estimate`.
        errors: `errors[sensor][method]` is an RMS error from nested cross-validation. The methods are "the plant
            alone", "regression alone" and "plant and regression". The error gives equal weight to one unbroken run of
            the estimator, and to runs that start afresh at several times of the trial.
        chosen: the method that was kept for each virtual sensor.
    """

    plant: Plant
    errors: dict[str, dict[str, float]]
    chosen: dict[str, str]
    log: Log = field(repr=False)

    def save(self, path: str | PathLike) -> None:
        """Write the taught plant as a plant file."""
        from ...plants.files.yaml_text import as_yaml

        described = {key: value for key, value in self.plant.description().items() if value is not None}
        write_atomically(Path(path), as_yaml(described))

    def summary(self) -> str:
        """The log's notes, and each virtual sensor's errors."""
        lines = [
            *self.log.notes,
            f"Taught on {len(self.log.rows):,} rows. Cross-validated RMS errors, including the rows just after a "
            "start:",
        ]
        for name, errors in self.errors.items():
            listed = ", ".join(f"{method} {error:.3g}" for method, error in errors.items())
            lines.append(f"  {name}: {listed}. Kept: {self.chosen[name]}.")
            if (least := min(errors, key=errors.__getitem__)) != self.chosen[name]:
                lines[-1] += (
                    f" The advantage of {least} is not steady from one block of time to the next, so it may be chance."
                )
        lines.append(
            "A virtual sensor predicts that sensor, with its offset. It does not correct the rest of the profile."
        )
        return "\n".join(lines)


def teach(
    log: LogSource, plant: Plant | str | PathLike, *, hold_out: str | Sequence[str] = (), **options: Any
) -> Teaching:
    """Learn virtual sensors: predict the measurements in `hold_out` from the other signals of a trial's log.

    `hold_out` must name at least one. For each, cross-validation on blocks of time chooses among three methods. The
    first is the ordinary estimate from the plant's equation. The second is a ridge regression on the signals and their
    moving averages. The third is that estimate, corrected by such a regression. A regression is kept only if it is
    clearly better.

    `options` are those of `estimate` that say how to read the log, and any noise levels. If the log has separate runs,
    as for `fit`, all use the levels that are chosen on the longest.
    """
    if refused := [name for name in NOT_FOR_TEACHING if name in options]:
        raise ValueError(f"{refused[0]} is for `estimate`; leave it out here.")
    if options.get("model") not in (None, OPTIMAL, NONLINEAR):
        raise ValueError("teach runs the optimal or the nonlinear MHE; leave out --model, or give one of those.")
    whole = require_plant(as_plant(plant)).replace(taught=None)
    request = Request(whole, Options.from_keywords(options | {"hold_out": hold_out}), must_carry=True)
    if not request.held_out:
        raise ValueError("Name the measurements that the plant will lack in service, with --hold-out NAME,...")
    trials = read_runs(log, request.read)
    _require_readings({name: joined_log(trials).columns[name] for name in request.held_out})
    longest = max(trials, key=lambda each: len(each.log.rows))
    first = _followed(request, longest)
    settled = Settled.of(cast(LeastSquaresMHE, first.run.estimator), first.calibration)
    later = request.settled_as(settled)
    followed = [
        first if each is longest else _followed(later, replace(each, plant=later.plant), first.calibration)
        for each in trials
    ]
    targets = {name: np.concatenate([each.targets[name] for each in followed]) for name in request.held_out}
    _require_readings(targets)

    runs = []
    fresh = []
    rows = sum(len(each.run.times) for each in followed)
    starts = rows * np.arange(1, FRESH_STARTS) // FRESH_STARTS
    with working(request, longest, "start afresh", len(starts)) as bar:
        for each in followed:
            offset = sum(len(run.times) for run in runs)
            runs.append(TrialRun.of(offset, each.run, each.track))
            fresh += fresh_runs(each.run, each.watching, offset, starts, bar.update)

    spans = typical_step(longest.log) * np.array(SPANS, float)
    sensors = {}
    errors = {}
    for name, readings in targets.items():
        usual_std = float(np.median((first.track.expected_std or {})[name]))
        learned = lessons(runs, fresh, name, readings, spans)
        sensors[name], errors[name] = _virtual_sensor(learned, list(runs[0].signals), spans, usual_std)
    signals = [service_signals(each.run, each.track) | run.signals for each, run in zip(followed, runs, strict=True)]
    joined = {name: np.concatenate([each[name] for each in signals]) for name in signals[0]}
    ranges = {name: (float(values.min()), float(values.max())) for name, values in joined.items()}
    taught = Taught(settled, spans, ranges, sensors)
    chosen = {name: sensor.method for name, sensor in sensors.items()}
    return Teaching(whole.replace(taught=taught_block(taught, whole)), errors, chosen, joined_log(trials))


class _Followed(NamedTuple):
    """One run of the trial. `watching` also says what the virtual sensors should read, and `targets` what they did."""

    run: Run
    watching: Run
    track: Track
    targets: dict[str, Array]
    calibration: Calibration | None


def _followed(request: Request, wired: Wired, calibration: Calibration | None = None) -> _Followed:
    wired, run = screened_run(request, wired)
    watching = with_held_out(run, request.whole, request.held_out, wired.log)
    with working(request, wired, "estimate", len(run.times)) as bar:
        track = watching.track(request.at, request.flux_at, progress=bar.update)
    targets = _targets(request, wired, track)
    calibration = calibration or check_bands(request, wired, run, track).calibration
    return _Followed(
        run, watching, calibration.applied(track, request.whole) if calibration else track, targets, calibration
    )


def _require_readings(targets: dict[str, Array]) -> None:
    for name, readings in targets.items():
        if (count := int(np.isfinite(readings).sum())) < FEWEST_ROWS:
            raise ValueError(
                f"teach needs {FEWEST_ROWS} rows with a reading of {name}, and the log has {count}; give a longer one."
            )


def _targets(request: Request, wired: Wired, track: Track) -> dict[str, Array]:
    """The readings of the virtual sensors, screened as the others were."""
    targets = {name: wired.log.columns[name] for name in request.held_out}
    if not request.options.keep_all:
        labels = wired.labels | {name: name for name in targets}
        screening = Screening(replace(wired, plant=request.whole, readings=targets, labels=labels))
        screening.judge(track.expected or {})
        targets = screening.finished(checks_inputs=False).readings
    return targets


def _candidates(examples: Examples, own_features: int) -> dict[str, Regression]:
    """By method: the prediction of the sensor. The first `own_features` are of the plant's estimate."""
    just_the_estimate = np.eye(examples.features.shape[1])[0]
    found = {PLANT: Regression(0.0, just_the_estimate, -examples.target)}
    if examples.features.shape[1] > own_features:
        readings = examples.target + examples.features[:, 0]
        alone = regress(examples._replace(features=examples.features[:, own_features:], target=readings))
        found[REGRESSION] = alone._replace(weights=np.append(np.zeros(own_features), alone.weights))
    both = regress(examples)
    return found | {BOTH: both._replace(weights=both.weights + just_the_estimate)}


def _std_by_age(errors: Array, learned: Lessons, spans: Array) -> Array:
    """At least that of the unbroken run's worst block: a later period is one more block, and may be the worst."""
    worst = rms_by_block(errors[learned.is_unbroken], learned.examples.blocks[learned.is_unbroken]).max()
    stages = stage_of(learned.ages, spans)
    counts = np.bincount(stages, minlength=len(spans) + 1)
    return np.maximum(np.sqrt(np.bincount(stages, errors**2, len(counts)) / np.maximum(counts, 1)), worst)


def _virtual_sensor(
    learned: Lessons, signals: list[str], spans: Array, usual_std: float
) -> tuple[VirtualSensor, dict[str, float]]:
    """And each method's RMS error."""
    examples = learned.examples
    is_unbroken = learned.is_unbroken
    stages = stage_of(learned.ages, spans)
    is_settled = stages >= SETTLED_STAGE
    fresh = _candidates(examples, 1 + len(spans))  # the young examples alone would be too few
    settled = _candidates(examples.where(is_settled), 1 + len(spans))
    residuals = {method: each.held_out_errors.copy() for method, each in fresh.items()}
    for method, each in settled.items():
        residuals[method][is_settled] = each.held_out_errors
    errors = {method: float(np.sqrt(examples.shares @ each**2)) for method, each in residuals.items()}
    by_block = {
        method: rms_by_block(each[is_unbroken], examples.blocks[is_unbroken]) for method, each in residuals.items()
    }
    chosen = PLANT
    for other in (BOTH, REGRESSION):  # the further from the plant, the worse it carries beyond the trial
        if other in errors and errors[other] < errors[chosen] and is_clearly_lower(by_block[other], by_block[chosen]):
            chosen = other
    weights = np.array([fresh[chosen].weights, settled[chosen].weights])
    on_estimate, *on_signals = np.hsplit(weights, 1 + len(signals))
    largest = [np.abs(examples.target[is_unbroken | (stages >= stage)]).max() for stage in range(len(spans) + 1)]
    sensor = VirtualSensor(
        method=chosen,
        offset=np.array([fresh[chosen].offset, settled[chosen].offset]),
        on_estimate=on_estimate,
        on_signals={} if chosen == PLANT else dict(zip(signals, on_signals, strict=True)),
        std=_std_by_age(residuals[chosen], learned, spans),
        usual_std=usual_std if np.isfinite(usual_std) else 0.0,
        plant_std=_std_by_age(examples.target, learned, spans),
        largest_correction=np.array(largest),
    )
    return sensor, errors
