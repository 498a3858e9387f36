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
        f"first {FIRST_SAMPLES} samples",
        f"{MISSING_SHARE:.0%} missing",
        "outside",
        f"distance from {MHE}",
    ]
    rows = []
    for name, entry in (metrics["models"] | metrics["references"]).items():
        errors = [as_figure(entry[key]) for key in ("settled", "first", "missing", "outside", "from_mhe")]
        rows.append([name, *errors, f"{entry['held']:.1%}", entry["step_seconds"] and duration(entry["step_seconds"])])
    return Table([*header, "95% band held", "time per step"], rows)


def _rollouts(metrics: Metrics) -> Table:
    rows = []
    for name, entry in metrics["models"].items():
        found = entry["rollouts"]
        errors = [as_figure(found[key]) for key in ("earlier", "settled", "worst_plant", "worst_sample")]
        rows.append([name, found["plants"], *errors, found["failed_simulations"]])
    return Table(["model", "plants", "earlier", "settled", "worst plant", "worst sample", "failed simulations"], rows)


def _costs(metrics: Metrics) -> Table:
    rows = []
    for name, entry in metrics["models"].items():
        errors = [as_figure(entry["splits"][split]["settled"]) for split in ("validation", "test")]
        rows.append([name, entry["parameters"], duration(entry["training_seconds"]), *errors])
    return Table(
        ["model", "parameters", "training time", "settled error, all validation plants", "all test plants"], rows
    )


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
        verdict += f" The 95% confidence interval of that ratio is {paired.low:.2f} to {paired.high:.2f}"
        verdict += ", so the difference is within chance." if paired.low <= 1 <= paired.high else "."
    if (own := models[best]["stream_seconds"]) and (filters := references[EKF]["stream_seconds"]):
        verdict += (
            f" Fed one sample at a time, {best} takes {duration(own)} for each, and the EKF takes {duration(filters)}."
        )
    return verdict


def _tunings(metrics: Metrics) -> Table:
    rows = []
    for name, entry in metrics["references"].items():
        if name == MEAN_PROFILE:
            continue
        chosen = {key: value for key, value in entry["settings"].items() if value != Tuning._field_defaults[key]}
        rows.append([name, ", ".join(f"{key} = {value:g}" for key, value in chosen.items()) or "untuned was best"])
    return Table(["estimator", "settings"], rows)


def render(metrics: Metrics, pictures: Mapping[str, bytes]) -> str:
    plants = metrics["plants"]
    is_coupled = metrics["dataset"]["data"]["plant"]["kind"] == "coupled"
    method = (
        f"The errors are against the true state of {plants['test']:,} test plant(s), which had no part in training. "
        f"Each plant has one record of {metrics['samples']:,} samples, and the estimators are not told its initial "
        f"state. The truth is simulated on a grid and a step {FINER} times finer than any estimator's. The settled "
        f"error is that over the second half of a record. The column `outside` is for {plants['outside']:,} plant(s) "
        "beyond the training ranges. A model's time is for one sample at a time. A filter's time is its mean over a "
        "whole record that it gets in one call, which can be much faster than one sample at a time."
    )
    if is_coupled:
        method += " The error of each field and lump is divided by its standard deviation in the training records."
    rivals = (
        "Each rival knows the plant, its conditions, and examples of the initial state from the training records. The "
        "EKF and the MHEs treat an unknown that jumps as a random walk of the same variance. The mixture filter and "
        "any particle filter know the true distributions of the jumps and the spikes. With neither jumps nor spikes, "
        f"the mixture filter is a Kalman filter. The ensemble filter has {MEMBERS} members, which jump as the plant "
        "does; with `smooth_jumps` they take a random walk instead. The EKF, the MHEs and the ensemble skip a reading "
        "that is over `reject` standard deviations from its prediction, for at most `burst` readings in a row. The "
        "table lists the settings that tuning on validation plants changed. `disturbance`, `walk` and `noise` are "
        "factors on the true process noise, drift of the unknowns and measurement noise. The mean profile is the "
        "average state of the training records, and reads no sensor."
    )
    sections = [
        f"<p><strong>{html.escape(_verdict(metrics))}</strong></p>",
        image(pictures["cost"], "Error against cost"),
        answer(metrics).html(),
        f"<p>{html.escape(method)}</p>",
        image(pictures["fields"], "The truth and the errors over space and time, on a typical test plant"),
        section(
            "Settling",
            "The error at each sample, from an unknown initial state.",
            image(pictures["settling"], "The error at each sample"),
        ),
        section("The rivals", rivals, _tunings(metrics).html()),
        section(
            "Rollouts",
            f"Each model runs for {metrics['evaluation']['rollout_horizons']} horizons, and starts every window from "
            "its own previous estimate. The records are new ones of the test plants. The figures are RMS errors over "
            "the second half of a record. Only the column `earlier` is for the first half, without the record's first "
            "tenth. A simulation that blew up is left out, and counted in the last column.",
            _rollouts(metrics).html(),
        ),
        section(
            "Models and training curves",
            "These errors are over all plants of the dataset's splits, on its own stored records. The first table "
            "may use only some of the test plants, and simulates them more finely.",
            _costs(metrics).html(),
            image(pictures["training"], "Training curves"),
        ),
        section("Settings", "", f"<pre>{html.escape(json.dumps(metrics['dataset'], indent=2))}</pre>"),
    ]
    return document("neural-mhe report: the MHE of a plant file", sections)
