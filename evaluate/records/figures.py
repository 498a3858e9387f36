"""The figures of a plant file's report."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...common import Array
from .filters import EKF, ENSEMBLE, MEAN_PROFILE, MHE, MIXTURE, OPTIMAL, PARTICLES, SIMULATION
from .study import FIRST_SAMPLES, Metrics, Shown

REFERENCES = {
    MHE: ("black", "s", "-"),
    OPTIMAL: ("black", "D", ":"),
    EKF: ("dimgrey", "^", "--"),
    MIXTURE: ("teal", "h", "-"),
    ENSEMBLE: ("darkgrey", "v", "-."),
    PARTICLES: ("saddlebrown", "*", "--"),
    SIMULATION: ("silver", "X", ":"),
    MEAN_PROFILE: ("tan", "P", ":"),
}


def _style(metrics: Metrics, name: str) -> tuple[str, str, str]:
    """A colour, a marker and a line."""
    return REFERENCES.get(name) or (f"C{list(metrics['models']).index(name)}", "o", "-")


def cost_figure(metrics: Metrics) -> Figure:
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    titles = {
        "settled": "settled RMS error",
        "first": f"RMS error of the first {FIRST_SAMPLES} samples",
        "held": "share within the 95% band",
    }
    for axes, (key, title) in zip(figure.subplots(1, 3), titles.items(), strict=True):
        for name, entry in (metrics["models"] | metrics["references"]).items():
            color, marker, _ = _style(metrics, name)
            if entry["step_seconds"] and name != SIMULATION:  # its error would flatten the others'
                axes.plot(entry["step_seconds"], entry[key], marker, color=color, ms=8, label=name.replace("$", r"\$"))
        axes.set(xscale="log", xlabel="seconds for one estimate", title=title)
        axes.tick_params("x", which="minor", labelbottom=False)
        if key == "held":
            axes.axhline(0.95, color="grey", lw=0.8, zorder=-1)
        else:
            axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=6, frameon=False)
    return figure


def settling_figure(metrics: Metrics, shown: Shown) -> Figure:
    figure = Figure(figsize=(11, 3.4), layout="constrained")
    axes = figure.subplots()
    for name, curve in shown.curves.items():
        color, _, line = _style(metrics, name)
        axes.plot(shown.t, curve, line, color=color, lw=1.2, label=name.replace("$", r"\$"))
    axes.set(xlabel="t", ylabel="RMS error over the test plants", ylim=(0, None))
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return figure


def fields_figure(shown: Shown) -> Figure:
    """For each field: the truth over x and t, and each estimator's error on one scale."""
    rows = -(-(1 + len(shown.estimates)) // 4)
    points = len(shown.x)
    figure = Figure(figsize=(11, (0.3 + 2.3 * rows) * len(shown.fields)), layout="constrained")
    panels = figure.subplots(rows * len(shown.fields), 4, sharex=True, sharey=True, squeeze=False)
    for index, (field, own) in enumerate(zip(shown.fields, panels.reshape(len(shown.fields), -1), strict=True)):
        columns = slice(index * points, (index + 1) * points)
        title = field if len(shown.fields) > 1 else "state"
        truth = shown.truth[:, columns]
        errors = {name: np.nan_to_num(each[:, columns] - truth, posinf=0) for name, each in shown.estimates.items()}
        _one_field(figure, list(own), shown, f"the true {title}", truth, errors)
    figure.supxlabel("t", fontsize=10)
    return figure


def _one_field(
    figure: Figure, panels: list[Axes], shown: Shown, title: str, truth: Array, errors: Mapping[str, Array]
) -> None:
    first, *others = panels
    figure.colorbar(first.pcolormesh(shown.t, shown.x, truth.T, shading="gouraud", rasterized=True), ax=first)
    first.set(title=title, ylabel="x")
    limit = 1.5 * float(np.percentile(np.abs(errors[MHE]), 99)) or 1.0
    for axes, (name, error) in zip(others, errors.items(), strict=False):
        mesh = axes.pcolormesh(shown.t, shown.x, error.T, shading="gouraud", cmap="RdBu_r", vmin=-limit, vmax=limit)
        axes.set_title(f"{name}: error", parse_math=False, fontsize=10)
        if axes is others[len(errors) - 1]:
            figure.colorbar(mesh, ax=axes)
    for axes in others[len(errors) :]:
        axes.set_axis_off()
