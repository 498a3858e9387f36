"""The figure of `neural-mhe estimate --plot`."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...common import Array
from ...estimators.tracks import BAND
from ..logs.reader import Log
from .sensors import Score

MOST_ROWS = 20_000
MOST_CURVES = 12
MOST_FIELD_ROWS = 2000
MOST_VECTOR_ROWS = 500  # of a band in an SVG or a PDF file, which keeps all the corners of a filled shape
Curves = tuple[Array, Array, Array | None]  # positions, values (row, position), and their standard deviations


def time_axis(log: Log) -> tuple[Array, str]:
    time = log.elapsed
    if not log.dated or time[-1] <= 7200:
        return time, f"time since {log.times[0]}"
    unit, seconds = ("days", 86400) if time[-1] > 3 * 86400 else ("hours", 3600)
    return time / seconds, f"{unit} since {log.times[0]}"


def shown_rows(count: int) -> slice:
    return slice(None, None, -(-count // MOST_ROWS))


def stacked_panels(heights: list[float]) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(10, 1.2 + 1.1 * sum(heights)), layout="constrained")
    return figure, list(figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0])


def _band(panel: Axes, time: Array, values: Array, std: Array | None, color: object) -> None:
    if std is not None and np.isfinite(std).all():
        low = values - BAND * std
        high = values + BAND * std
        is_long = len(time) > MOST_VECTOR_ROWS
        panel.fill_between(time, low, high, color=color, alpha=0.25, lw=0, zorder=-2, rasterized=is_long)


def _curves(panel: Axes, label: str, time: Array, shown: slice, curves: Curves) -> None:
    at, values, std = curves
    chosen = np.unique(np.linspace(0, len(at) - 1, MOST_CURVES).round().astype(int))
    for index, shade in zip(chosen, np.linspace(0, 0.9, len(chosen)), strict=True):
        color = colormaps["viridis"](shade)
        panel.plot(time, values[shown, index], color=color, lw=0.8, label=f"x = {at[index]:.4g}", zorder=-shade)
        _band(panel, time, values[shown, index], None if std is None else std[shown, index], color)
    panel.set_ylabel(label if std is None else f"{label}, with 95% bands")
    if std is not None and np.isfinite(std).all():  # the broad bands of the first rows must not flatten the curves
        margin = max(
            0.1 * np.ptp(values), 1.2 * BAND * np.median(std[shown], axis=0).max(), 1e-9 * np.abs(values).max()
        )
        panel.set_ylim(values.min() - (margin or 1), values.max() + (margin or 1))


def _unknown(panel: Axes, name: str, time: Array, values: Array, std: Array | None) -> None:
    panel.plot(time, values, color="C3", lw=1, label="estimate")
    if std is None:
        panel.set_title(name, fontsize=9, parse_math=False)
        return
    _band(panel, time, values, std, "C3")
    band = "with its 95% band" if np.isfinite(std).all() else "which no sensor sees"
    panel.set_title(f"{name}, {band}", fontsize=9, parse_math=False)
    if np.isfinite(std).all():  # the first rows know nothing of it yet
        settled = values[std <= 3 * np.median(std)]
        margin = 0.1 * np.ptp(settled) + 1.5 * BAND * np.median(std) + 1e-300
        panel.set_ylim(settled.min() - margin, settled.max() + margin)


def _field(panel: Axes, time: Array, at: Array, values: Array, label: str) -> None:
    rows = slice(None, None, -(-len(time) // MOST_FIELD_ROWS))
    order = np.argsort(at)
    mesh = panel.pcolormesh(time[rows], at[order], values[rows, order].T, shading="gouraud", cmap="RdYlBu_r")
    mesh.set_rasterized(True)  # as vectors, each cell would be four shaded triangles
    panel.figure.colorbar(mesh, cax=panel.inset_axes((1.02, 0, 0.02, 1)), label=label)
    panel.set(ylabel="x", ylim=(at.max(), at.min()))


def mark_skipped(panel: Axes, time: Array, readings: Array, is_skipped: np.ndarray) -> None:
    """One that lies beyond the panel is drawn at its edge."""
    rows = np.flatnonzero(is_skipped)[shown_rows(int(is_skipped.sum()))]
    (low, high) = panel.get_ylim()
    panel.plot(time[rows], readings[rows].clip(low, high), "x", color="C3", ms=4, label="skipped", clip_on=False)
    panel.set_ylim(low, high)


def _skipped(panel: Axes, time: Array, name: str, log: Log) -> None:
    readings = log.columns[name]
    is_skipped = log.skipped[name]
    shown = shown_rows(len(time))
    panel.plot(time[shown], np.where(is_skipped, np.nan, readings)[shown], color="grey", lw=0.8, label="used")
    mark_skipped(panel, time, readings, is_skipped)
    panel.set_title(f"{name}: {is_skipped.sum():,} outlying or stuck readings", fontsize=9, parse_math=False)


def _sensor(panel: Axes, time: Array, score: Score, color: str) -> None:
    shown = shown_rows(len(time))
    sensor = score.sensor
    panel.plot(time[shown], score.measured[shown], color="silver", lw=2.5, label="measured", zorder=-3)
    panel.plot(time[shown], score.estimated[shown], color=color, lw=0.8, label="estimate")
    panel.set_ylim(panel.get_ylim())  # the first rows' broad band must not flatten the curves
    _band(panel, time[shown], score.estimated[shown], None if score.std is None else score.std[shown], color)
    title = f"{sensor.column} at x = {sensor.position:g}: RMS error {score.rms:.3g}"
    panel.set_title(title, fontsize=9, parse_math=False)


def _sensor_errors(panel: Axes, time: Array, scores: list[Score]) -> None:
    shown = shown_rows(len(time))
    for index, score in enumerate(scores):
        errors = score.estimated - score.measured
        panel.plot(time[shown], errors[shown], color=f"C{index}", lw=0.6, label=f"x = {score.sensor.position:g}")
    panel.set_ylabel("estimate − measured")


def estimate_figure(
    log: Log,
    at: Array,
    estimates: Array,
    scores: list[Score],
    std: Array | None = None,
    flux: Curves | None = None,
    unknowns: Mapping[str, tuple[Array, Array | None]] | None = None,
    whole: tuple[Array, Array] | None = None,
    fields: Sequence[str] = (),
) -> Figure:
    """Any skipped readings; the whole field, the estimates, the fluxes and the `unknowns`; then the held-out sensors.

    A coupled plant's `fields` each get the first two.
    """
    time, label = time_axis(log)
    shown = shown_rows(len(time))

    def of_field(values: Any, index: int) -> Any:
        return values[:, index] if fields and values is not None else values

    parts: list[tuple[float, Callable[[Axes], None]]] = []  # each panel's height, and what draws it
    for name in list(log.skipped)[:MOST_CURVES]:
        parts.append((1.2, partial(_skipped, time=time, name=name, log=log)))
    named_fields = list(enumerate(fields or ["estimate"]))
    if whole and len(whole[0]) > 1:
        for index, name in named_fields:
            parts.append((1.8, partial(_field, time=time, at=whole[0], values=of_field(whole[1], index), label=name)))
    curves = {name: (at, of_field(estimates, index), of_field(std, index)) for index, name in named_fields}
    for name, each in (curves | ({"flux": flux} if flux else {})).items():
        if len(each[0]):
            parts.append((2.2, partial(_curves, label=name, time=time[shown], shown=shown, curves=each)))
    for name, (values, deviations) in (unknowns or {}).items():
        band = None if deviations is None else deviations[shown]
        parts.append((1.6, partial(_unknown, name=name, time=time[shown], values=values[shown], std=band)))
    for index, score in enumerate(scores):
        parts.append((1.2, partial(_sensor, time=time, score=score, color=f"C{index}")))
    if scores:
        parts.append((1.6, partial(_sensor_errors, time=time, scores=scores)))

    figure, panels = stacked_panels([height for height, _ in parts])
    for panel, (_, draw) in zip(panels, parts, strict=True):
        draw(panel)
        if panel.get_legend_handles_labels()[0]:
            panel.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8, frameon=False)
    panels[-1].set_xlabel(label)
    return figure
