"""The tables and the page of a plant file's report."""

import html
import json
from collections.abc import Mapping

from ..markup import document, image, section
from ..table import Table, duration
from .filters import EKF, ENSEMBLE, MEMBERS, MHE
from .study import FINER, FIRST_SAMPLES, MISSING_SHARE, Metrics


def _figure(value: float | None) -> str | float | None:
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
        errors = [_figure(entry[key]) for key in ("settled", "first", "missing", "outside", "from_mhe")]
        rows.append([name, *errors, f"{entry['held']:.1%}", entry["step_seconds"] and duration(entry["step_seconds"])])
    return Table([*header, "band held", "an estimate"], rows)


def _rollouts(metrics: Metrics) -> Table:
    rows = []
    for name, entry in metrics["models"].items():
        found = entry["rollouts"]
        errors = [_figure(found[key]) for key in ("settled", "worst_plant", "worst_sample")]
        rows.append([name, found["plants"], *errors, found["failed_simulations"]])
    return Table(["model", "plants", "RMS error", "worst plant", "worst sample", "truths that blew up"], rows)


def _costs(metrics: Metrics) -> Table:
    rows = []
    for name, entry in metrics["models"].items():
        errors = [_figure(entry["splits"][split]["settled"]) for split in ("validation", "test")]
        rows.append([name, entry["parameters"], duration(entry["training_seconds"]), *errors])
    return Table(["model", "parameters", "training", "settled error, all validation plants", "all test plants"], rows)


def _verdict(metrics: Metrics) -> str:
    models, references = metrics["models"], metrics["references"]
    best = min(models, key=lambda name: models[name]["settled"])
    rival = min(references, key=lambda name: references[name]["settled"])
    ratio = models[best]["settled"] / (references[rival]["settled"] + 1e-300)
    verdict = (
        f"Once settled, {best} has {ratio:.2f} times the error of the best estimator that needs no training, {rival}."
    )
    if (own := models[best]["window_seconds"]) and (exact := references[MHE]["window_seconds"]):
        verdict += f" It takes {duration(own)} for a window, and {MHE} takes {duration(exact)}."
    return verdict


def render(metrics: Metrics, pictures: Mapping[str, bytes]) -> str:
    references, plants = metrics["references"], metrics["plants"]
    method = (
        f"Against the true state, on {plants['test']:,} test plants that had no part in training, each with a record "
        f"of {metrics['samples']:,} samples and no known start, simulated on a grid and a step {FINER} times finer "
        f"than any estimator's. Settled is its second half. The {plants['outside']:,} "
        f"outside plants are beyond the ranges. {MHE} is the exact MHE here, over the same window. It and the filters "
        "know the plant, its levels, and the mean and covariance of the training records' starts. Validation plants "
        f"chose the EKF's disturbance ({references[EKF]['tuning']:g} times the true one) and the inflation of the "
        f"{MEMBERS} members ({references[ENSEMBLE]['tuning']:g}). The time of a filter, and of {MHE}, is that of one "
        "step along a record; the simulation's includes its band."
    )
    sections = [
        f"<p><strong>{html.escape(_verdict(metrics))}</strong></p>",
        image(pictures["cost"], "Error against cost"),
        answer(metrics).html(),
        f"<p>{html.escape(method)}</p>",
        image(pictures["fields"], "The truth and the errors over space and time, on a typical test plant"),
        section("From no start", "The error at each sample.", image(pictures["settling"], "The error at each sample")),
        section(
            "Rollouts",
            f"Each model on its own estimates for {metrics['evaluation']['rollout_horizons']} horizons, on new "
            "records of the test plants. The errors are over the second half.",
            _rollouts(metrics).html(),
        ),
        section(
            "Models and training curves", "", _costs(metrics).html(), image(pictures["training"], "Training curves")
        ),
        section("Settings", "", f"<pre>{html.escape(json.dumps(metrics['dataset'], indent=2))}</pre>"),
    ]
    return document("neural-mhe report: the MHE of a plant file", sections)
