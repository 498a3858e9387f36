"""The figure of `neural-mhe estimate --plot`."""

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from ..common import Array
from .logs.reader import Log
from .sensors import Score

MOST_ROWS, MOST_CURVES = 20_000, 12


def estimate_figure(log: Log, at: Array, estimates: Array, scores: list[Score]) -> Figure:
    """The estimates over time, then a panel for each inner sensor, then their errors."""
    shown = slice(None, None, -(-len(log.elapsed) // MOST_ROWS))
    time, label = log.elapsed[shown], f"time since {log.times[0]}"
    if log.dated and time[-1] > 7200:
        unit, seconds = ("days", 86400) if time[-1] > 3 * 86400 else ("hours", 3600)
        time, label = time / seconds, f"{unit} since {log.times[0]}"
    heights = [2.2, *[1.2] * len(scores), *[1.6] * bool(scores)]
    figure = Figure(figsize=(10, 1.2 + 1.1 * sum(heights)), layout="constrained")
    panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]

    chosen = np.unique(np.linspace(0, len(at) - 1, MOST_CURVES).round().astype(int))
    for index, shade in zip(chosen, np.linspace(0, 0.9, len(chosen)), strict=True):
        panels[0].plot(
            time,
            estimates[shown, index],
            color=colormaps["viridis"](shade),
            lw=0.8,
            label=f"x = {at[index]:.4g}",
            zorder=-shade,
        )
    panels[0].set_ylabel("estimate")
    for index, (panel, score) in enumerate(zip(panels[1:], scores, strict=False)):
        place = f"x = {score.sensor.position:g}"
        panel.plot(time, score.measured[shown], color="silver", lw=2.5, label="measured")
        panel.plot(time, score.estimated[shown], color=f"C{index}", lw=0.8, label="estimate")
        panel.set_title(f"{score.sensor.column} at {place}: RMS error {score.rms:.3g}", fontsize=9, parse_math=False)
        panels[-1].plot(time, (score.estimated - score.measured)[shown], color=f"C{index}", lw=0.6, label=place)
        panels[-1].set_ylabel("estimate − measured")
    for panel in panels:
        panel.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8, frameon=False)
    panels[-1].set_xlabel(label)
    return figure
