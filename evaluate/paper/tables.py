"""Tables of a report's metrics, as text or HTML."""

from typing import Any, NamedTuple

from ..table import Table, duration
from .rollouts import BASELINE_CONDITIONS, CONDITIONS
from .truth import TOLD, UNTOLD

Metrics = dict[str, Any]
STATISTICS = ("mean", "median", "p99", "worst")


def _statistics(summary: dict[str, float]) -> list[float]:
    return [summary[name] for name in STATISTICS]


def _estimators(metrics: Metrics) -> Metrics:
    return {**metrics["models"], **metrics["references"]}


class Contender(NamedTuple):
    name: str
    mean: float
    median: float
    window_seconds: float
    set_up_seconds: float


def contenders(metrics: Metrics) -> list[Contender]:
    """Every estimator, the closest to the truth first."""
    found = []
    entries = _estimators(metrics)
    truth = metrics["truth"]
    for name, errors in truth["test"].items():
        if name in truth.get("costs", {}):
            window = truth["costs"][name]["window_seconds"]
            set_up = truth["costs"][name]["set_up_seconds"]
        elif name in (TOLD, UNTOLD):
            window = truth["optimal_latency_seconds"]
            set_up = metrics["baselines"][UNTOLD]["set_up_seconds"]
        else:
            window = entries[name]["latency_seconds"]
            set_up = metrics["baselines"][name]["set_up_seconds"]
        found.append(Contender(name, errors["mean"], errors["median"], window, set_up))
    return sorted(found, key=lambda each: each.mean)


def answer(metrics: Metrics) -> Table:
    rows = [[*each[:3], duration(each.window_seconds), duration(each.set_up_seconds)] for each in contenders(metrics)]
    return Table(["against the true state", "mean error", "median", "time per window", "set-up for a plant"], rows)


def by_condition(metrics: Metrics, windows: str) -> Table:
    entries = metrics["truth"][windows]
    first = next(iter(entries.values()))
    header = [
        "mean error",
        "all",
        *(f"noise {n}" for n in first["by_noise"]),
        *(f"start {n}" for n in first["by_start"]),
    ]
    rows = [
        [name, e["mean"], *e["by_noise"].values(), *e["by_start"].values(), e["true_start_and_clean"]]
        for name, e in entries.items()
    ]
    return Table([*(name.replace("noise clean", "no noise") for name in header), "true start, no noise"], rows)


def headline(metrics: Metrics) -> Table:
    rows = []
    for name, entry in _estimators(metrics).items():
        test = entry["splits"]["test"]
        window = entry.get("latency_seconds")
        rows.append(
            [name, *_statistics(test["vs_exact"]), test["vs_state"]["median"], duration(window) if window else "-"]
        )
    return Table(
        ["test plants", "mean vs exact", "median", "p99", "worst", "median vs true state", "time per window"], rows
    )


def split_table(entries: Metrics, against: str) -> Table:
    splits = next(iter(entries.values()))["splits"]
    rows = [[split, name, *_statistics(e["splits"][split][against])] for split in splits for name, e in entries.items()]
    return Table(["plants", "estimator", *STATISTICS], rows)


def against_state(metrics: Metrics) -> Table:
    return split_table(_estimators(metrics), "vs_state")


def costs(metrics: Metrics) -> Table:
    rows = [
        [
            name,
            e["trained_on"],
            e.get("target", "estimate"),
            e["parameters"],
            *map(duration, (e["training_seconds"], e["latency_seconds"])),
        ]
        for name, e in metrics["models"].items()
    ]
    return Table(["model", "trained on", "target", "parameters", "training time", "time per window"], rows)


def rollouts(metrics: Metrics) -> Table:
    rows = []
    for condition in CONDITIONS:
        for name, entry in _estimators(metrics).items():
            if result := entry.get("rollouts", {}).get(condition):
                exact = result["vs_exact"]
                instant = result["vs_exact_instant"]
                state = result["vs_state"]
                rows.append(
                    [condition, name, exact["mean"], exact["worst"], instant["worst"], state["mean"], state["worst"]]
                )
    return Table(
        [
            "Y",
            "estimator",
            "mean vs exact",
            "worst vs exact",
            "worst vs exact, instantaneous",
            "mean vs true state",
            "worst vs true state",
        ],
        rows,
    )


def stability(metrics: Metrics) -> Table:
    rows = []
    for name, entry in metrics["models"].items():
        for split, result in entry.get("stability", {}).items():
            figures = (
                result[key][stat] for key in ("relative_operator_error", "rollout_gain") for stat in ("median", "worst")
            )
            rows.append([name, split, f"{result['spectral_radius']['worst']:.4f}", result["unstable_plants"], *figures])
    header = [
        "largest spectral radius",
        "plants with radius ≥ 1",
        "‖Δ‖/‖M‖, median",
        "‖Δ‖/‖M‖, worst",
        "gain, median",
        "gain, worst",
    ]
    return Table(["model", "plants", *header], rows)


def grids(metrics: Metrics) -> Table:
    rows = [[name, grid, *_statistics(s)] for name, e in metrics["models"].items() for grid, s in e["grids"].items()]
    return Table(["model", "points × samples", *STATISTICS], rows)


def baselines(metrics: Metrics) -> Table:
    rows = [
        [
            group,
            name,
            *(entry[group][condition] for condition in BASELINE_CONDITIONS),
            *map(duration, (entry["set_up_seconds"], entry["window_seconds"])),
        ]
        for group in ("stable", "unstable")
        for name, entry in metrics["baselines"].items()
        if group in entry
    ]
    return Table(
        ["plants", "estimator", "error, clean Y", "noisy Y", "noisy and disturbed", "set-up", "time per window"], rows
    )
