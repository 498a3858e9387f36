"""The tables and the page of a report on recordings."""

import html
import json
from collections.abc import Mapping

from ..markup import document, image, section
from ..records.intervals import paired_ratio
from ..records.page import as_figure
from ..records.study import Metrics
from ..table import Table, duration
from .figures import best_of

RIVALS = (
    "Each was fitted on the training recordings, and the validation recordings chose these settings. All read only the "
    "present and earlier samples. `patience` is the samples for which a lost reading is held, before its neighbours "
    "stand in; `rate` that of a moving average; `lags` the samples that it reads, and `slow` whether it also reads "
    "three slow averages. The trees learn the errors of the rival that they correct, from the four nearest sensors. "
    "A Kalman filter's settings are factors on the levels that make the training readings most likely. The mean "
    "profile reads nothing."
)
SOUND_BANDS = (0.88, 0.99)  # shares that a 95% band may hold without a remark


def _everyone(metrics: Metrics) -> Metrics:
    return metrics["models"] | metrics["references"]


def verdict(metrics: Metrics) -> str:
    best = best_of(metrics["models"])
    rival = best_of(metrics["references"])
    own = metrics["models"][best]
    other = metrics["references"][rival]
    if other["rms"] <= own["rms"]:
        text = f"A rival wins: {rival}, with an RMS error of {other['rms']:#.3g} against {own['rms']:#.3g} for {best}."
    else:
        text = f"{best} has the least RMS error, {own['rms']:#.3g}. The best rival, {rival}, has {other['rms']:#.3g}."
    if paired := paired_ratio(own["each_block"], other["each_block"]):
        text += f" The ratio of {best} to it, with its 95% interval, is {paired.text()}"
        text += ", which is within chance." if paired.low <= 1 <= paired.high else "."
    if len(own["by_group"]) > 1:
        text += " These errors are shares of each field's and lump's standard deviation."
    if own["held"] is not None and not SOUND_BANDS[0] <= own["held"] <= SOUND_BANDS[1]:
        text += (
            f" Its 95% band held {own['held']:.1%}, so the validation recordings, which calibrate it, are unlike the "
            "test recordings."
        )
    return text


def answer(metrics: Metrics) -> Table:
    groups = list(next(iter(metrics["models"].values()))["by_group"])
    groups = groups if len(groups) > 1 else []
    lost = [f"{len(metrics['lost'])} sensor(s) lost"] if metrics["lost"] else []
    rows = []
    for name, entry in _everyone(metrics).items():
        errors = [entry["rms"], *(entry["by_group"][group] for group in groups), entry["mean_rms"]]
        errors += [entry["lost"]] if lost else []
        held = None if entry["held"] is None else f"{entry['held']:.1%}"
        rows.append([name, *map(as_figure, (*errors, entry["validation"])), held])
    return Table(["RMS error", "test", *groups, "mean of the recordings", *lost, "validation", "95% band held"], rows)


def _method(metrics: Metrics) -> str:
    data = metrics["dataset"]["data"]
    samples = data["known_samples"]
    text = (
        f"Against the known state in {data['test']:,} test recording(s) with {samples['test']:,} samples, each from no "
        f"start. The models learned from {samples['train']:,} other samples, and {samples['validation']:,} more chose "
        "their weights and calibrated their bands. The interval comes from a paired bootstrap over blocks of the test "
        "recordings."
    )
    if metrics["lost"]:
        text += f" The lost sensors are {', '.join(metrics['lost'])}; nobody was told, or fitted again."
    if len(next(iter(metrics["models"].values()))["by_group"]) > 1:
        text += (
            " Each field's and lump's own error is in its units. In the other columns, an error is a share of its "
            "field's or lump's standard deviation about the mean profile."
        )
    return text


def _settings(metrics: Metrics) -> Table:
    rows = []
    for name, entry in metrics["references"].items():
        shown = {key: f"{at:.3g}" if isinstance(at, float) else at for key, at in entry.get("settings", {}).items()}
        rows.append([name, ", ".join(f"{key} = {value}" for key, value in shown.items()) or None])
    return Table(["rival", "settings"], rows)


def _costs(metrics: Metrics) -> Table:
    rows = [
        [name, entry["parameters"], duration(entry["training_seconds"]), duration(entry["step_seconds"])]
        for name, entry in metrics["models"].items()
    ]
    return Table(["model", "parameters", "training", "a step of its stream"], rows)


def render(metrics: Metrics, pictures: Mapping[str, bytes]) -> str:
    data = {key: value for key, value in metrics["dataset"]["data"].items() if key != "positions"}
    sections = [
        f"<p><strong>{html.escape(verdict(metrics))}</strong></p>",
        answer(metrics).html(),
        f"<p>{html.escape(_method(metrics))}</p>",
        image(pictures["fields"], "The truth, the estimates and their errors, on the first test recording"),
        image(pictures["along_x"], "The RMS error at each position"),
        section("The rivals", RIVALS, _settings(metrics).html()),
        section(
            "Models and training curves", "", _costs(metrics).html(), image(pictures["training"], "Training curves")
        ),
        section("Settings", "", f"<pre>{html.escape(json.dumps(data, indent=2))}</pre>"),
    ]
    return document("neural-mhe report: learning from recordings", sections)
