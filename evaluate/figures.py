"""The report's figures."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from ..common import Array
from ..exact.numerics import uniform
from .accuracy import EXACT, HOLD, SplitErrors
from .rollouts import CONDITIONS


@dataclass(frozen=True)
class Case:
    """One window: the true state at its end, and each estimator's profile."""

    title: str
    state: Array
    profiles: dict[str, Array]


def _style(names: list[str], name: str) -> dict:
    label = name.replace("$", r"\$")
    return {"color": "black" if name == EXACT else f"C{names.index(name)}", "label": label}


def cases_figure(cases: list[Case], names: list[str]) -> Figure:
    figure = Figure(figsize=(11, 5.6), layout="constrained")
    for case, (top, bottom) in zip(cases, figure.subplots(2, len(cases), sharex=True, squeeze=False).T, strict=True):
        x, exact = uniform(len(case.state)), case.profiles[EXACT]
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
