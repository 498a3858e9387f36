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
        f"Relative L2 distances, over {metrics['dataset']['data']['windows']} windows of each of "
        f"{metrics['plants']['test']:,} test plants, which had no part in training. A window holds a start, which "
        "may be wrong, the measurement Y and the input U. Where the exact MHE errs, so does a faithful model."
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
        f"Closest to the true state: {best.name}, with a mean error of {best.mean:.2g}, at "
        f"{tables.duration(best.window_seconds)} a window."
    )
    if best is not exact:
        verdict += f" The exact MHE has {exact.mean:.2g}, at {tables.duration(exact.window_seconds)}."
    method = (
        f"Relative L2 errors over {data['windows']} windows of each of {metrics['truth']['plants']:,} test plants, "
        f"which had no part in training. Horizon {data['horizon']:g}, {data['points']} points, {data['samples']} "
        "samples. Most windows have a wrong start or a noisy Y. A model whose target is the exact MHE's estimate "
        "shares its errors. The optimal MHE trusts the start; validation plants chose its levels, for all windows or, "
        "where it is told the noise, for each level. They also chose the one matrix's broad prior on the start. "
        "Bayesian least squares averages over priors that were written with the data's generator in view."
    )
    if data.get("inputs") == "held":
        method += " The input is held between samples, and every estimator is told so unless its name says otherwise."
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
        f"In the rollouts, the bound for {name} had a median of {result['bound']['median']:.1e}, and the error "
        f"reached at most {result['error_over_bound']['worst']:.1%} of its bound."
        for name, result in linear.items()
    )
    return section(
        "Stability of linear models",
        "Computed for each plant, not sampled; metrics.json lists every plant. The radius is that of the start-to-end "
        "map A, and Δ is the model's matrix minus the exact matrix M. With gain = Σ ‖A^j Δ‖, the RMS distance from the "
        f"exact MHE never passes gain × the largest input, in a rollout of any length. {checked}",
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
            "Against the true state, on the same windows. Noise is a share of the RMS of Y. The second table is for "
            "other shapes on the same plants: sums of three tones and triangle waves, from starts that are mirrored or "
            "have a bump, a hat, a box or a parabola added.",
            tables.by_condition(metrics, "test").html(),
            tables.by_condition(metrics, "other").html(),
        ),
        section(
            "Models and training curves",
            "A model trained on exact matrices or kernels has seen each training plant's whole operator, which is more "
            "than the windows show. Times are from the machine that made this report, under whatever load it had.",
            tables.costs(metrics).html(),
            image(figures["training"], "Training curves"),
        ),
        section(
            "Error against the exact MHE",
            f"Plants: {', '.join(f'{count:,} {split}' for split, count in plants.items())}. Outside plants come from "
            "another family. Written plants are zero, constants, ramps, bumps and Chebyshev cosines.",
            tables.split_table(metrics["models"], "vs_exact").html(),
            image(figures["instability"], "Error against the plant's growth rate"),
        ),
        section(
            "Error against the true state, on all plants",
            "The same windows as in the section above. The trivial baseline returns the start unchanged.",
            tables.against_state(metrics).html(),
        ),
        section(
            "Rollouts",
            f"Each estimator is fed its own estimates for {study['rollout_horizons']} horizons from a wrong start, on "
            f"{min(study['rollout_plants'], data['test'])} test plants in bounded, periodic motion. The noise is "
            f"{study['noise']:.0%} of the RMS of Y. Errors are relative to the trajectory's RMS size, but for the "
            "instantaneous one. The error against the true state is over the second half.",
            tables.rollouts(metrics).html(),
            image(figures["rollouts"], "Rollout error against the true state"),
        ),
        _stability(metrics),
        section(
            "Other grids",
            "Against the exact MHE on the same grid, with windows drawn on it. A model cannot see noise that is finer "
            "than its own grid.",
            tables.grids(metrics).html(),
        ),
        section(
            "Baselines",
            f"The same signals for all, on up to {study['baseline_plants']} stable and as many unstable test plants, "
            f"over {study['baseline_horizons']} horizons from a wrong start. The error is against the true state, over "
            f"the last quarter. The noise is {study['noise']:.0%} of the RMS of Y. The disturbance is a random source "
            f"with q = {study['disturbance']:g}, and feedback keeps a disturbed plant bounded. Any observers use "
            "dx = 0.005. The Kalman filter and the optimal MHE know the exact model and both levels; the optimal MHE's "
            f"are raised to at least {LEAST_NOISE:g} and {LEAST_DISTURBANCE:g}, since with none its steady gain would "
            "never correct a wrong start. Disturbed "
            "records are simulated on the optimal MHE's own grid, which favours it where the feedback is rough.",
            tables.baselines(metrics).html(),
        ),
        section("Settings", "", f"<pre>{html.escape(json.dumps(metrics['dataset'], indent=2))}</pre>"),
    ]
    return document(title, sections)
