"""The tables and the page of a plant file's report."""

import html
import json
from collections.abc import Mapping

from ..markup import document, image, section
from ..table import Table, duration
from .filters import EKF, MEAN_PROFILE, MEMBERS, MHE, Tuning
from .intervals import paired_ratio
from .study import FINER, FIRST_SAMPLES, MISSING_SHARE, Metrics


def as_figure(value: float | None) -> str | float | None:
    return f"{value:#.3g}" if value is not None and value < float("inf") else value


def answer(metrics: Metrics) -> Table:
    header = [
        "RMS error",
        "settled",
        f"first {FIRST_SAMPLES}",
        f"{MISSING_SHARE:.0%} missing",
        "outside",
        f"from {MHE}",
    ]
    rows = []
    for name, entry in (metrics["models"] | metrics["references"]).items():
        errors = [as_figure(entry[key]) for key in ("settled", "first", "missing", "outside", "from_mhe")]
        rows.append([name, *errors, f"{entry['held']:.1%}", entry["step_seconds"] and duration(entry["step_seconds"])])
    return Table([*header, "band held", "an estimate"], rows)


def _rollouts(metrics: Metrics) -> Table:
    rows = []
    for name, entry in metrics["models"].items():
        found = entry["rollouts"]
        errors = [as_figure(found[key]) for key in ("earlier", "settled", "worst_plant", "worst_sample")]
        rows.append([name, found["plants"], *errors, found["failed_simulations"]])
    return Table(
        ["model", "plants", "earlier", "RMS error", "worst plant", "worst sample", "truths that blew up"], rows
    )


def _costs(metrics: Metrics) -> Table:
    rows = []
    for name, entry in metrics["models"].items():
        errors = [as_figure(entry["splits"][split]["settled"]) for split in ("validation", "test")]
        rows.append([name, entry["parameters"], duration(entry["training_seconds"]), *errors])
    return Table(["model", "parameters", "training", "settled error, all validation plants", "all test plants"], rows)


def _verdict(metrics: Metrics) -> str:
    models = metrics["models"]
    references = metrics["references"]
    best = min(models, key=lambda name: models[name]["settled"])
    rival = min(references, key=lambda name: references[name]["settled"])
    ratio = models[best]["settled"] / (references[rival]["settled"] + 1e-300)
    verdict = (
        f"Once settled, {best} has {ratio:.2f} times the error of the best estimator that needs no training, {rival}."
    )
    if paired := paired_ratio(models[best]["each_record"]["settled"], references[rival]["each_record"]["settled"]):
        verdict += f" Over the test records, its 95% interval is {paired.low:.2f} to {paired.high:.2f}"
        verdict += ", so the difference is within chance." if paired.low <= 1 <= paired.high else "."
    if (own := models[best]["stream_seconds"]) and (filters := references[EKF]["stream_seconds"]):
        verdict += f" A step of its stream takes {duration(own)}, and one of the EKF's {duration(filters)}."
    return verdict


def _tunings(metrics: Metrics) -> Table:
    rows = []
    for name, entry in metrics["references"].items():
        if name == MEAN_PROFILE:
            continue
        chosen = {key: value for key, value in entry["settings"].items() if value != Tuning._field_defaults[key]}
        rows.append([name, ", ".join(f"{key} = {value:g}" for key, value in chosen.items()) or "as the conditions are"])
    return Table(["estimator", "settings"], rows)


def render(metrics: Metrics, pictures: Mapping[str, bytes]) -> str:
    plants = metrics["plants"]
    is_coupled = metrics["dataset"]["data"]["plant"]["kind"] == "coupled"
    method = (
        f"Against the true state, on {plants['test']:,} test plants that had no part in training, each with a record "
        f"of {metrics['samples']:,} samples and no known start, simulated on a grid and a step {FINER} times finer "
        f"than any estimator's. Settled is its second half. The {plants['outside']:,} outside plants are beyond the "
        "ranges. A filter's time is that of one step along a record, and a model's that of one step of a stream."
    )
    if is_coupled:
        method += " An error is a share of its field's or lump's standard deviation in the training records."
    rivals = (
        "Each knows the plant, its conditions, and examples of the training records' starts. For an "
        f"unknown that jumps, the EKF and the MHEs take a random walk of the same variance. The {MEMBERS} members of "
        "the ensemble, the mixture filter and any particles know the law of the jumps. The last two know that of the "
        "spikes, and the others have a gate. With neither jumps nor spikes, the mixture is a Kalman filter. "
        "Validation plants chose these settings; `disturbance`, `walk` and `noise` are factors. The mean profile is "
        "that of the training records, and reads nothing."
    )
    sections = [
        f"<p><strong>{html.escape(_verdict(metrics))}</strong></p>",
        image(pictures["cost"], "Error against cost"),
        answer(metrics).html(),
        f"<p>{html.escape(method)}</p>",
        image(pictures["fields"], "The truth and the errors over space and time, on a typical test plant"),
        section("From no start", "The error at each sample.", image(pictures["settling"], "The error at each sample")),
        section("The rivals", rivals, _tunings(metrics).html()),
        section(
            "Rollouts",
            f"Each model on its own estimates for {metrics['evaluation']['rollout_horizons']} horizons, on new "
            "records of the test plants. The errors are over the second half, and the earlier one is from the first.",
            _rollouts(metrics).html(),
        ),
        section(
            "Models and training curves", "", _costs(metrics).html(), image(pictures["training"], "Training curves")
        ),
        section("Settings", "", f"<pre>{html.escape(json.dumps(metrics['dataset'], indent=2))}</pre>"),
    ]
    return document("neural-mhe report: the MHE of a plant file", sections)
