"""The report as one self-contained HTML page."""

import html
import json
from collections.abc import Mapping

from matplotlib.figure import Figure

from ..markup import document, image, section
from . import tables
from .accuracy import EXACT
from .baselines import LEAST_DISTURBANCE, LEAST_NOISE
from .tables import Metrics


def _nearness(metrics: Metrics, picture: str) -> str:
    """The question of a run whose target is the exact MHE's estimate."""
    errors = {name: entry["splits"]["test"]["vs_exact"]["mean"] for name, entry in metrics["models"].items()}
    ranked = ", ".join(f"{name} {errors[name]:.1e}" for name in sorted(errors, key=errors.__getitem__))
    method = (
        f"These are relative L2 distances from the exact MHE's estimate, over {metrics['dataset']['data']['windows']} "
        f"windows of each of {metrics['plants']['test']:,} test plants. No test plant had a part in training. A "
        "window holds an initial guess, called the start, and the measurement Y and the input U over one horizon. The "
        "start may be wrong, and then the exact MHE is off the true state. A model that copies it well is off by as "
        "much."
    )
    return (
        f"<h2>How near is each model to the exact MHE?</h2><p><strong>Mean distance: {html.escape(ranked)}.</strong>"
        f"</p>{tables.headline(metrics).html()}{picture}<p>{html.escape(method)}</p>"
    )


def _answer(metrics: Metrics, picture: str) -> str:
    (best, *_) = (ranked := tables.contenders(metrics))
    data = metrics["dataset"]["data"]
    exact = next(each for each in ranked if each.name == EXACT)
    verdict = (
        f"Closest to the true state: {best.name}, with a mean error of {best.mean:.2g}. It takes "
        f"{tables.duration(best.window_seconds)} for a window."
    )
    if best is not exact:
        verdict += (
            f" The exact MHE has a mean error of {exact.mean:.2g}, and takes {tables.duration(exact.window_seconds)}."
        )
    method = (
        f"These are relative L2 errors over {data['windows']} windows of each of {metrics['truth']['plants']:,} test "
        f"plants, which had no part in training. The horizon is {data['horizon']:g}, with {data['points']} points and "
        f"{data['samples']} samples. Most windows have a wrong start or a noisy Y. A model that learns the exact "
        "MHE's estimate also has that estimate's errors. The optimal MHE takes the start to be as good as its own "
        "steady-state estimate. Its noise levels were tuned on validation plants: once for all windows, and, in the "
        "row that is told the noise, once for each size of noise. Least squares with one matrix takes the start as "
        "uncertain, by an amount that was tuned on the same plants. Bayesian least squares averages over many priors, "
        "which were designed to match how the data are generated."
    )
    if data.get("inputs") == "held":
        method += (
            " The input is held between samples. Every estimator knows that, except the exact MHE for smooth inputs."
        )
    for name, entry in metrics["models"].items():
        if "formula" in entry["trained_on"]:
            method += f" {name} is the explicit formula, with its kernels as a series that is fitted by least squares."
    table = tables.answer(metrics).html()
    question = "<h2>How near is each estimator to the true state?</h2>"
    return f"{question}<p><strong>{html.escape(verdict)}</strong></p>{picture}{table}<p>{html.escape(method)}</p>"


def _stability(metrics: Metrics) -> str:
    linear = {name: entry["rollouts"] for name, entry in metrics["models"].items() if "stability" in entry}
    if not linear:
        return ""
    checked = " ".join(
        f"In the rollouts of {name}, the gain times s had a median of {result['bound']['median']:.1e}, and the actual "
        f"distance reached at most {result['error_over_bound']['worst']:.1%} of it."
        for name, result in linear.items()
    )
    return section(
        "Stability of linear models",
        "A linear model is one matrix for each plant, so its stability can be computed exactly; metrics.json lists "
        "every plant. Let A be the part of that matrix which acts on the start. The model is stable if the spectral "
        "radius of A is below 1. Let M be the exact MHE's matrix, and Δ the model's matrix minus M. The gain is the "
        "sum of ‖A^j Δ‖ over j = 0, 1, 2, ... It bounds the error in a rollout of any length: the RMS distance from "
        "the exact MHE is at most the gain times s. Here s² is the largest value that rms(start)² + rms(Y)² + rms(U)² "
        f"takes in any window. {checked}",
        tables.stability(metrics).html(),
    )


def render(metrics: Metrics, figures: Mapping[str, Figure | bytes]) -> str:
    data = metrics["dataset"]["data"]
    study = metrics["evaluation"]
    plants = metrics["plants"]
    title = f"neural-mhe report: {data['kind']} plants"
    questions = [
        _nearness(
            metrics, image(figures["cases"], "Profiles at the median window, the worst, and the paper's example")
        ),
        _answer(metrics, image(figures["answer"], "Each estimator's error and time")),
    ]
    learns_state = any(entry["target"] == "state" for entry in metrics["models"].values())
    sections = [
        *(reversed(questions) if learns_state else questions),
        section(
            "By noise and by start",
            "These are errors against the true state, on the same windows. The noise is given as a share of the RMS "
            "of Y, and each window counts in only one column of noise. The second table has the same plants with "
            "other signals: sums of three sines, and triangle waves. Its starts are mirrored, or have a bump, a hat, "
            "a box or a parabola added.",
            tables.by_condition(metrics, "test").html(),
            tables.by_condition(metrics, "other").html(),
        ),
        section(
            "Models and training curves",
            "A model that is trained on exact matrices or kernels is given each training plant's whole estimator. "
            "That is more information than sample windows hold. The times are from the machine that made this report, "
            "and depend on what else it was running.",
            tables.costs(metrics).html(),
            image(figures["training"], "Training curves"),
        ),
        section(
            "Error against the exact MHE",
            f"The numbers of plants are: {', '.join(f'{count:,} {split}' for split, count in plants.items())}. "
            "Outside plants come from another family than the training plants. Written plants are given by simple "
            "formulas: zero, constants, ramps, bumps and Chebyshev cosines.",
            tables.split_table(metrics["models"], "vs_exact").html(),
            image(figures["instability"], "Error against the plant's growth rate"),
        ),
        section(
            "Error against the true state, on all plants",
            "These are the same windows as in the section above. The first table against the true state may use fewer "
            "plants, so its figures can differ. The trivial baseline returns the start unchanged.",
            tables.against_state(metrics).html(),
        ),
        section(
            "Rollouts",
            "In a rollout, each window starts from the estimator's own previous estimate. These rollouts begin from a "
            f"wrong start, and last {study['rollout_horizons']} horizons. They use "
            f"{min(study['rollout_plants'], data['test'])} test plants in bounded, periodic motion. The noise is "
            f"{study['noise']:.0%} of the RMS of Y. An error is divided by the RMS size of the whole trajectory; the "
            "instantaneous error is divided by the size of the profile at that time. The error against the true state "
            "is taken over the second half.",
            tables.rollouts(metrics).html(),
            image(figures["rollouts"], "Rollout error against the true state"),
        ),
        _stability(metrics),
        section(
            "Other grids",
            "Here a model runs on other grids than it was trained on. The windows are drawn on each grid, and the "
            "error is against the exact MHE on that grid. A model cannot see noise that is finer than its own grid.",
            tables.grids(metrics).html(),
        ),
        section(
            "Baselines",
            f"All estimators get the same signals, over {study['baseline_horizons']} horizons from a wrong start. "
            f"There are up to {study['baseline_plants']} stable test plant(s), and as many unstable ones. The error "
            f"is against the true state, over the last quarter of the record. The noise is {study['noise']:.0%} of "
            "the RMS of Y. The disturbance is a random source in the equation, of strength q = "
            f"{study['disturbance']:g}, and feedback keeps a disturbed plant bounded. The observer PDEs use dx = "
            "0.005. The Kalman filter and the optimal MHE know the exact plant, the noise and the disturbance. On "
            "smooth signals the Kalman filter is the more accurate, because it joins the input's samples by "
            "polynomials, and the optimal MHE by straight lines. For the optimal MHE the noise is raised to at least "
            f"{LEAST_NOISE:g} and the disturbance to at least {LEAST_DISTURBANCE:g}, because with zero levels its "
            "steady gain would never correct a wrong start. Disturbed records are simulated on the optimal MHE's own "
            "grid. That favours it where the feedback's command is not smooth. These times are means along the "
            "records, and the other tables give the best time of a repeated call.",
            tables.baselines(metrics).html(),
        ),
        section("Settings", "", f"<pre>{html.escape(json.dumps(metrics['dataset'], indent=2))}</pre>"),
    ]
    return document(title, sections)
