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
    "Each rival was fitted on the training recordings, and its settings were tuned on the validation recordings. All "
    "read only the present and earlier samples. `patience` is the number of samples for which a missing reading is "
    "replaced by the last one; after that, the neighbouring sensors stand in. `rate` is the weight of the newest "
    "sample in a moving average of the estimate. `lags` is the number of recent samples that a rival reads, and "
    "`slow` says whether it also reads three slow moving averages. The boosted trees read the four nearest sensors, "
    "and learn the errors of the rival that they correct. The Kalman filter's settings are factors on the "
    "maximum-likelihood noise levels of the training readings. The mean profile reads no sensor."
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
        text += f" The error of {best} divided by that rival's, with its 95% confidence interval, is {paired.text()}"
        text += ", which is within chance." if paired.low <= 1 <= paired.high else "."
    if len(own["by_group"]) > 1:
        text += " The error of each field and lump is divided by its standard deviation."
    if own["held"] is not None and not SOUND_BANDS[0] <= own["held"] <= SOUND_BANDS[1]:
        text += (
            f" The model's 95% band held {own['held']:.1%} of the true values. The band is calibrated on the "
            "validation recordings, so those must be unlike the test recordings."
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
        f"The errors are against the known state in {data['test']:,} test recording(s), with {samples['test']:,} "
        "samples in all. Each recording is estimated with no initial guess. The models learned from "
        f"{samples['train']:,} other samples. Another {samples['validation']:,} validation samples served to choose "
        "the best checkpoint and to calibrate the bands. The confidence interval comes from a paired bootstrap over "
        "blocks of the test recordings."
    )
    if metrics["lost"]:
        text += (
            f" For the column on lost sensors, the readings of {', '.join(metrics['lost'])} are removed, and no "
            "estimator is fitted again."
        )
    if len(next(iter(metrics["models"].values()))["by_group"]) > 1:
        text += (
            " The column of a field or a lump is in its own units. In the other columns, each one's error is divided "
            "by its standard deviation about the mean profile."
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
    return Table(["model", "parameters", "training time", "time per step"], rows)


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
