"""The figure of `neural-mhe fit --plot`."""

from matplotlib.figure import Figure

from ...common import Array
from ...estimators.tracks import BAND
from ..estimating.plot import mark_skipped, shown_rows, stacked_panels, time_axis
from ..logs.reader import Log

MOST_PANELS = 12


def fit_figure(
    log: Log, names: list[str], measured: Array, predicted: Array, drift: list[tuple[list[int], str, Array]]
) -> Figure:
    """Each drifting parameter, from its rows and its (value, std); then each measurement, its fit and its residual."""
    (time, label) = time_axis(log)
    shown = shown_rows(len(measured))
    drift = drift[:MOST_PANELS]
    figure, panels = stacked_panels([*[1.5] * len(drift), *[1.5, 0.7] * len(names)])
    for panel, (rows, name, found) in zip(panels, drift, strict=False):
        panel.errorbar(
            time[rows], found[:, 0], BAND * found[:, 1].clip(max=1e300), fmt="o-", ms=3, lw=1, elinewidth=0.6
        )
        panel.set_title(f"{name}, with 95% intervals", fontsize=9, parse_math=False)
    for index, name in enumerate(names):
        top, bottom = panels[len(drift) + 2 * index :][:2]
        top.plot(time[shown], measured[shown, index], color="silver", lw=2.5, label="measured")
        top.plot(time[shown], predicted[shown, index], color=f"C{index}", lw=0.8, label="fit")
        if name in log.skipped:
            mark_skipped(top, time, log.columns[name], log.skipped[name])
        top.set_title(name, fontsize=9, parse_math=False)
        top.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8, frameon=False)
        bottom.axhline(0, color="grey", lw=0.5)
        bottom.plot(time[shown], (measured - predicted)[shown, index], color=f"C{index}", lw=0.6)
        bottom.set_ylabel("residual")
    panels[-1].set_xlabel(label)
    return figure
