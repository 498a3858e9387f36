"""Tables of a report's metrics, as text or HTML."""

import html
import math
from dataclasses import dataclass
from typing import Any

from .rollouts import CONDITIONS

Metrics = dict[str, Any]
STATISTICS = ("mean", "median", "p99", "worst")


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[list[Any]]

    def _cells(self) -> list[list[str]]:
        return [self.header, *([_cell(value) for value in row] for row in self.rows)]

    def text(self) -> str:
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)

    def html(self) -> str:
        header, *rows = ([html.escape(cell) for cell in row] for row in self._cells())
        body = "".join(f"<tr><td>{'</td><td>'.join(row)}</td></tr>" for row in rows)
        return f"<table><tr><th>{'</th><th>'.join(header)}</th></tr>{body}</table>"


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.1e}" if math.isfinite(value) else "diverged"
    return f"{value:,}" if isinstance(value, int) else str(value)


def duration(seconds: float) -> str:
    unit, size = next(((u, s) for u, s in (("min", 60), ("s", 1), ("ms", 1e-3)) if seconds >= s), ("µs", 1e-6))
    return f"{seconds / size:.0f} {unit}" if seconds >= 10 * size else f"{seconds / size:.1f} {unit}"


def _statistics(summary: dict[str, float]) -> list[float]:
    return [summary[name] for name in STATISTICS]


def _estimators(metrics: Metrics) -> Metrics:
    return {**metrics["models"], **metrics["references"]}


def headline(metrics: Metrics) -> Table:
    rows = []
    for name, entry in _estimators(metrics).items():
        test, window = entry["splits"]["test"], entry.get("latency_seconds")
        rows.append(
            [name, *_statistics(test["vs_exact"]), test["vs_state"]["median"], duration(window) if window else "-"]
        )
    return Table(["test plants", "mean vs exact", "median", "p99", "worst", "median vs true state", "a window"], rows)


def split_table(entries: Metrics, against: str) -> Table:
    splits = next(iter(entries.values()))["splits"]
    rows = [[split, name, *_statistics(e["splits"][split][against])] for split in splits for name, e in entries.items()]
    return Table(["plants", "estimator", *STATISTICS], rows)


def against_state(metrics: Metrics) -> Table:
    return split_table(_estimators(metrics), "vs_state")


def costs(metrics: Metrics) -> Table:
    rows = [
        [name, e["trained_on"], e["parameters"], *map(duration, (e["training_seconds"], e["latency_seconds"]))]
        for name, e in metrics["models"].items()
    ]
    return Table(["model", "trained on", "parameters", "training", "a window"], rows)


def rollouts(metrics: Metrics) -> Table:
    rows = []
    for condition in CONDITIONS:
        for name, entry in _estimators(metrics).items():
            if result := entry.get("rollouts", {}).get(condition):
                exact, instant, state = result["vs_exact"], result["vs_exact_instant"], result["vs_state"]
                rows.append([condition, name, exact["mean"], exact["worst"], instant["worst"], state["mean"]])
    return Table(["Y", "estimator", "mean vs exact", "worst", "worst, instantaneous", "mean vs true state"], rows)


def stability(metrics: Metrics) -> Table:
    rows = []
    for name, entry in metrics["models"].items():
        for split, result in entry.get("stability", {}).items():
            figures = (
                result[key][stat] for key in ("relative_operator_error", "rollout_gain") for stat in ("median", "worst")
            )
            rows.append([name, split, f"{result['spectral_radius']['worst']:.4f}", result["unstable_plants"], *figures])
    header = ["largest radius", "radius ≥ 1", "‖Δ‖/‖M‖, median", "worst", "gain, median", "worst"]
    return Table(["model", "plants", *header], rows)


def grids(metrics: Metrics) -> Table:
    rows = [[name, grid, *_statistics(s)] for name, e in metrics["models"].items() for grid, s in e["grids"].items()]
    return Table(["model", "points × samples", *STATISTICS], rows)


def baselines(metrics: Metrics) -> Table:
    rows = [
        [
            name,
            *(entry[condition] for condition in CONDITIONS),
            *map(duration, (entry["set_up_seconds"], entry["window_seconds"])),
        ]
        for name, entry in metrics["baselines"].items()
    ]
    return Table(["estimator", "error, clean Y", "error, noisy Y", "set-up", "a window"], rows)
