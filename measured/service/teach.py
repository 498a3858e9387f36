"""From a trial's log, which has more sensors than the plant will have in service, to virtual sensors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, cast

import numpy as np

from ...common import Array, write_atomically
from ...estimators import Track
from ...estimators.least_squares import LeastSquaresMHE
from ...plants import Plant
from ..estimating.estimate import complete_options
from ..estimating.held_out import with_held_out
from ..estimating.request import Request
from ..estimating.settled import Settled
from ..estimating.steps import check_bands, choose_run, working
from ..estimating.virtual import SPANS, Taught, VirtualSensor, fading_means, regressors, service_signals
from ..estimators import NONLINEAR, OPTIMAL
from ..logs.reader import Log, LogSource
from ..logs.signals import typical_step
from ..screening import screen_column, screened
from ..wiring import Wired, as_plant

METHODS = PLANT, REGRESSION, BOTH = "the plant alone", "regression alone", "plant and regression"
FEWEST_ROWS, MOST_ROWS = 100, 20_000
NOT_FOR_TEACHING = ("at", "flux_at", "std", "decay", "points", "sensors", "score_after", "smooth")


@dataclass(frozen=True)
class Teaching:
    """What `teach` returns.

    Attributes:
        plant: the taught plant, for `estimate`.
        errors: by virtual sensor and method, the cross-validated RMS error.
        chosen: the method of each virtual sensor.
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
        lines = [*self.log.notes, f"Taught on {len(self.log.rows):,} rows. Cross-validated RMS errors:"]
        for name, errors in self.errors.items():
            listed = ", ".join(f"{method} {error:.3g}" for method, error in errors.items())
            lines.append(f"  {name}: {listed}. Kept: {self.chosen[name]}.")
        lines.append(
            "A virtual sensor predicts that sensor, with its offset. It does not correct the rest of the profile."
        )
        return "\n".join(lines)


def teach(
    log: LogSource, plant: Plant | str | PathLike, *, hold_out: str | Sequence[str] = (), **options: Any
) -> Teaching:
    """Learn to predict the measurements in `hold_out` from the other signals of a trial's log.

    For each, cross-validation on blocks of time chooses among the plant's estimate, a ridge regression on the signals
    and their fading means, and such a regression on the estimate's error. A regression is kept only if it is clearly
    better. `options` are those of `estimate` that say how to read the log, and any levels.
    """
    if refused := [name for name in NOT_FOR_TEACHING if name in options]:
        raise ValueError(f"{refused[0]} is for `estimate`; leave it out here.")
    if options.get("model") not in (None, OPTIMAL, NONLINEAR):
        raise ValueError("teach runs the optimal or the nonlinear MHE; leave out --model, or give one of those.")
    whole = as_plant(plant).replace(taught=None)
    request = Request(whole, complete_options(options | {"hold_out": hold_out}), must_carry=True)
    if not request.held_out:
        raise ValueError("Name the measurements that the plant will lack in service, with --hold-out NAME,...")
    wired = request.read(log)
    targets = _targets(request, wired)
    wired = wired if request.options["keep_all"] else screened(wired)

    run = choose_run(request, wired)
    with working(request, wired, "estimate", len(run.times)) as bar:
        track = with_held_out(run, whole, request.held_out, wired.log).track(
            request.at, request.flux_at, progress=bar.update
        )
    calibration = check_bands(request, wired, run, track).calibration
    track = calibration.applied(track, whole) if calibration else track

    spans, signals = typical_step(wired.log) * np.array(SPANS, float), service_signals(run, track)
    sensors, errors = _virtual_sensors(targets, regressors(run, signals), track, run.times, spans)
    ranges = {name: (float(values.min()), float(values.max())) for name, values in signals.items()}
    taught = Taught(Settled.of(cast(LeastSquaresMHE, run.estimator), calibration), spans, ranges, sensors)
    chosen = {name: sensor.method for name, sensor in sensors.items()}
    return Teaching(whole.replace(taught=taught.plain(whole)), errors, chosen, wired.log)


def _targets(request: Request, wired: Wired) -> dict[str, Array]:
    targets = {}
    for name in request.held_out:
        is_skipped = False if request.options["keep_all"] else screen_column(wired, name)
        targets[name] = np.where(is_skipped, np.nan, wired.log.columns[name])
        if (count := int(np.isfinite(targets[name]).sum())) < FEWEST_ROWS:
            raise ValueError(
                f"teach needs {FEWEST_ROWS} rows with a reading of {name}, and the log has {count}; give a longer one."
            )
    return targets


def _virtual_sensors(
    targets: Mapping[str, Array], signals: Mapping[str, Array], track: Track, times: Array, spans: Array
) -> tuple[dict[str, VirtualSensor], dict[str, dict[str, float]]]:
    from .regression import Regression, block_errors, is_clearly_lower, regress  # scikit-learn is slow to import

    steps, sensors, errors = np.diff(times, prepend=2 * times[0] - times[1]), {}, {}
    for name, target in targets.items():
        rows = np.flatnonzero(np.isfinite(target))
        rows = rows[:: -(-len(rows) // MOST_ROWS)]
        estimate, usual_std = (track.expected or {})[name], float(np.median((track.expected_std or {})[name]))
        own, *others = (fading_means(values, steps, spans)[rows] for values in (estimate, *signals.values()))
        misses, just_the_estimate = (target - estimate)[rows], np.eye(own.shape[1] * (1 + len(others)))[0]

        found = {PLANT: Regression(0.0, just_the_estimate, block_errors(misses))}
        if others:
            alone = regress(np.hstack(others), target[rows])
            found[REGRESSION] = alone._replace(weights=np.append(0 * own[0], alone.weights))
        both = regress(np.hstack([own, *others]), misses)
        found[BOTH] = both._replace(weights=both.weights + just_the_estimate)

        method = PLANT
        for other in (BOTH, REGRESSION):  # the further from the plant, the worse it carries beyond the trial
            if other in found and is_clearly_lower(found[other].block_errors, found[method].block_errors):
                method = other
        on_estimate, *on_signals = found[method].weights.reshape(1 + len(others), -1)
        sensors[name] = VirtualSensor(
            method,
            found[method].offset,
            on_estimate,
            {} if method == PLANT else dict(zip(signals, on_signals, strict=True)),
            float(np.sqrt(found[method].block_errors.max())),  # a later period is one more block, and may be the worst
            usual_std if np.isfinite(usual_std) else 0.0,
        )
        errors[name] = {each: float(np.sqrt(result.block_errors.mean())) for each, result in found.items()}
    return sensors, errors
