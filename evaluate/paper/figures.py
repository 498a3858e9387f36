"""The report's figures."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from ...common import Array
from ...numerics import uniform
from .accuracy import EXACT, HOLD, SplitErrors
from .rollouts import CONDITIONS
from .tables import Contender, duration


@dataclass(frozen=True)
class Case:
    """One window: the true state at its end, and each estimator's profile."""

    title: str
    state: Array
    profiles: dict[str, Array]


def _style(names: list[str], name: str) -> dict:
    label = name.replace("$", r"\$")
    return {"color": "black" if name == EXACT else f"C{names.index(name)}", "label": label}


def answer_figure(contenders: list[Contender], names: list[str]) -> Figure:
    """Side by side for each estimator: its error against the truth, and its time."""
    figure = Figure(figsize=(11, 1.1 + 0.38 * len(contenders)), layout="constrained")
    errors, times = figure.subplots(1, 2, sharey=True, width_ratios=[3, 2])
    for row, each in enumerate(contenders):
        color = f"C{names.index(each.name)}" if each.name in names else "grey"
        mean = min(each.mean, 1e3)
        errors.bar_label(errors.barh(row, mean, 0.6, color=color), [f"{each.mean:.2g}"], padding=4)
        times.plot(each.window_seconds, row, "o", color=color)
        times.annotate(duration(each.window_seconds), (each.window_seconds, row), (7, -3), textcoords="offset points")
    errors.set_yticks(range(len(contenders)), [each.name for each in contenders], parse_math=False)
    errors.set(xlabel="mean relative error against the true state", ylim=(len(contenders) - 0.4, -0.6))
    errors.margins(x=0.12)
    times.set(xscale="log", xlabel="seconds for one window")
    times.margins(x=0.35)
    return figure


def training_figure(entries: Mapping[str, Mapping]) -> Figure:
    figure = Figure(figsize=(11, 3.4), layout="constrained")
    names = list(entries)
    titles = {"loss": "training loss (each model's own)", "validation_error": "validation error against the target"}
    for axes, (key, title) in zip(figure.subplots(1, 2), titles.items(), strict=True):
        for name, entry in entries.items():
            points = np.array([[point["seconds"], point[key]] for point in entry["history"]]).reshape(-1, 2)
            axes.plot(*points.T, ".-", **_style(names, name))
        axes.set(title=title, xlabel="seconds of training")
        values = [point[key] for entry in entries.values() for point in entry["history"]]
        axes.set_yscale("log" if values and min(values) > 0 else "linear")
    figure.axes[1].legend()
    return figure


def cases_figure(cases: list[Case], names: list[str]) -> Figure:
    figure = Figure(figsize=(11, 5.6), layout="constrained")
    for case, (top, bottom) in zip(cases, figure.subplots(2, len(cases), sharex=True, squeeze=False).T, strict=True):
        x = uniform(len(case.state))
        exact = case.profiles[EXACT]
        top.plot(x, case.profiles[HOLD], ":", color="grey", label="start")
        top.plot(x, case.state, color="silver", linewidth=5, label="true state")
        top.plot(x, exact, **_style(names, EXACT))
        for name in names:
            top.plot(x, case.profiles[name], "--", **_style(names, name))
            distance = np.abs(case.profiles[name] - exact) / np.sqrt(np.mean(exact**2))
            bottom.semilogy(x, np.maximum(distance, 1e-9), **_style(names, name))
        top.set_title(case.title, fontsize=9)
        bottom.set_xlabel("x")
    figure.axes[0].set_ylabel("profile at the end of the window")
    figure.axes[len(cases)].set_ylabel("|model − exact MHE| / its RMS")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=8, frameon=False)
    return figure


def instability_figure(test: SplitErrors, outside: SplitErrors, names: list[str]) -> Figure:
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    splits = {"test plants": test, "plants outside the family": outside}
    for axes, (title, errors) in zip(figure.subplots(1, 2, sharey=True), splits.items(), strict=True):
        for name in names:
            axes.semilogy(errors.growth, errors.vs_exact[name].mean(axis=1), ".", markersize=4, **_style(names, name))
        axes.axvline(0, color="grey", linewidth=0.8)
        axes.set(title=title, xlabel="open-loop growth rate (unstable to the right of 0)")
    figure.axes[0].set_ylabel("mean error against the exact MHE")
    figure.axes[0].legend(markerscale=3)
    return figure


def rollout_figure(curves: Mapping[str, Array], names: list[str]) -> Figure:
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    for index, (axes, condition) in enumerate(zip(figure.subplots(1, 2), CONDITIONS, strict=True)):
        for name, errors in curves.items():
            mean = np.clip(errors[:, index].mean(axis=0), 1e-16, 1e6)
            axes.semilogy(np.arange(1, len(mean) + 1), mean, ":" if name == EXACT else "-", **_style(names, name))
        axes.set(title=f"{condition} Y", xlabel="horizons")
    figure.axes[0].set_ylabel("mean error against the true state")
    figure.axes[1].legend()
    return figure
