"""The figures of a report on recordings."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from ...common import Array
from ..records.study import Metrics
from .study import KALMAN, LINES, MEAN_PROFILE, RIDGE, TREES, Shown

STYLES = {
    KALMAN: ("black", "-"),
    TREES: ("teal", "-."),
    RIDGE: ("saddlebrown", "--"),
    LINES: ("grey", "--"),
    MEAN_PROFILE: ("tan", ":"),
}


def best_of(entries: Metrics) -> str:
    return min(entries, key=lambda name: entries[name]["rms"])


def _edges(centres: Array) -> Array:
    if len(centres) == 1:
        return centres + np.array([-0.5, 0.5])
    return np.concatenate([centres[:1], (centres[1:] + centres[:-1]) / 2, centres[-1:]])


def _one_field(part: SubFigure, shown: Shown, title: str, group: slice, names: list[str]) -> None:
    """The truth and the estimates on one scale, and below each estimate its error."""
    is_recorded = ~np.isnan(shown.truth[:, group]).all(axis=0)
    if not is_recorded.any():
        part.suptitle(f"The first test recording does not hold {title}.", parse_math=False)
        return
    truth = shown.truth[:, group][:, is_recorded]
    edges = _edges(shown.t), _edges(shown.x[is_recorded])
    panels = part.subplots(2, 1 + len(names), sharex=True, sharey=True)

    def draw(axes: Axes, values: Array, label: str, colours: str, limits: Array) -> object:
        axes.set_title(label, fontsize=10, parse_math=False)
        shaded = np.ma.masked_invalid(values.T)
        return axes.pcolormesh(*edges, shaded, cmap=colours, vmin=limits[0], vmax=limits[1], rasterized=True)

    span = np.nanpercentile(truth, [0.2, 99.8])
    estimates = [shown.estimates[name][:, group][:, is_recorded] for name in names]
    limit = np.nanpercentile(np.abs(estimates[0] - truth), 99.5) * np.array([-1, 1])
    values = draw(panels[0, 0], truth, f"the true {title}", "viridis", span)
    errors = values
    for column, (name, estimate) in enumerate(zip(names, estimates, strict=True), 1):
        draw(panels[0, column], estimate, name, "viridis", span)
        errors = draw(panels[1, column], estimate - truth, f"{name}: error", "RdBu_r", limit)
        panels[1, column].set_xlabel("t")
    for mesh, row in zip((values, errors), panels, strict=True):
        part.colorbar(mesh, ax=row, pad=0.01)  # pyright: ignore[reportArgumentType]
    panels[1, 0].set_axis_off()
    panels[0, 0].set(xlabel="t", ylabel="x")
    panels[0, 0].tick_params(labelbottom=True)
    panels[1, 1].tick_params(labelleft=True)


def _one_lump(part: SubFigure, shown: Shown, title: str, group: slice, names: list[str]) -> None:
    axes = part.subplots()
    axes.plot(shown.t, shown.truth[:, group], ".-", color="silver", lw=2.5, ms=3, label="true")
    for name in names:
        axes.plot(shown.t, shown.estimates[name][:, group], lw=1, label=name.replace("$", r"\$"))
    axes.set_title(title, fontsize=10, parse_math=False)
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)


def fields_figure(metrics: Metrics, shown: Shown) -> Figure:
    """Of the best model and the best rival."""
    plant = shown.plant
    names = [best_of(metrics["models"]), best_of(metrics["references"])]
    heights = [4.8] * len(plant.fields) + [2.0] * len(plant.lumps)
    figure = Figure(figsize=(11, sum(heights)), layout="constrained")
    parts = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
    for part, name, group in zip(parts, (*plant.fields, *plant.lumps), plant.state_groups(len(shown.x)), strict=True):
        draw = _one_field if name in plant.fields else _one_lump
        draw(part, shown, name if plant.is_coupled else "state", group, names)
    return figure


def along_x_figure(metrics: Metrics, shown: Shown) -> Figure:
    plant = shown.plant
    figure = Figure(figsize=(11, 3.2 * len(plant.fields)), layout="constrained")
    for axes, field in zip(figure.subplots(len(plant.fields), squeeze=False)[:, 0], plant.fields, strict=True):
        tops = []
        for index, (name, entry) in enumerate((metrics["models"] | metrics["references"]).items()):
            errors = np.array(entry["along_x"][field])
            is_scored = np.isfinite(errors)
            color, line = STYLES.get(name, (f"C{index}", "-"))
            marker = "." if is_scored.sum() < 40 else ""
            label = name.replace("$", r"\$")
            axes.plot(shown.x[is_scored], errors[is_scored], ls=line, marker=marker, color=color, label=label)
            tops.append(errors[is_scored].max(initial=0))
        for reading in plant.measurements.values():
            if plant.group_of(reading) in (None, plant.fields.index(field)):
                axes.axvline(reading.position, color="black", lw=0.4, alpha=0.4)
        axes.set_ylabel(f"RMS error of {field}" if plant.is_coupled else "RMS error", parse_math=False)
        # The mean profile must not flatten the others.
        axes.set(xlabel="x; the thin lines are the sensors", ylim=(0, 1.1 * min(max(tops), 3 * np.median(tops)) or 1))
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return figure
