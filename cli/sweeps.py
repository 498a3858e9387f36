"""One comparison table for the jobs of a sweep."""

import json
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from ..common import as_csv_text, write_atomically
from ..common.csv_text import csv_rows
from ..evaluate.table import Table
from .jobs import JOB_FILE, failures

# The name of each pair of columns, with its split and what the error is measured against.
MEASURES = {"validation": ("validation", "vs_exact"), "test": ("test", "vs_exact"), "truth": ("test", "vs_state")}


def _measures(entry: dict[str, Any]) -> list[float | None]:
    if "along_x" in entry:  # a model of recordings
        return [entry["validation"], entry["rms"], entry.get("lost", entry["rms"])]
    if "from_mhe" in entry:  # a model of a plant file, whose target is the truth
        return [entry["splits"]["validation"]["settled"], entry["from_mhe"], entry["splits"]["test"]["settled"]]
    return [entry["splits"][split][against]["mean"] for split, against in MEASURES.values()]


def _read_jobs(folder: Path) -> list[tuple[list[str], dict[str, Any]]]:
    """The overrides and the metrics of each job that has finished."""
    jobs = []
    for path in sorted(folder.glob(f"*/{JOB_FILE}")):
        metrics = json.loads((path.parent / "report" / "metrics.json").read_bytes())
        jobs.append((json.loads(path.read_bytes()), metrics))
    return jobs


def _over_seeds(errors: list[list[float]]) -> list[Any]:
    """The mean and then the standard deviation of each measure."""
    means = np.mean(errors, axis=0).tolist()
    deviations = np.std(errors, axis=0, ddof=1).tolist() if len(errors) > 1 else ["-"] * len(means)
    return [figure for pair in zip(means, deviations, strict=True) for figure in pair]


def _has_recordings(jobs: list[tuple[list[str], dict[str, Any]]]) -> bool:
    return any("positions" in metrics["dataset"]["data"] for _, metrics in jobs)


def _table(jobs: list[tuple[list[str], dict[str, Any]]], failed: list[list[str]]) -> Table:
    """A row for each model and each choice of the settings that vary, apart from the seeds."""
    all_overrides = [set(overrides) for overrides, _ in jobs] + [set(overrides) for overrides in failed]
    common = set.intersection(*all_overrides) if all_overrides else set()

    def label(overrides: list[str], left_out: tuple[str, ...] = ()) -> str:
        varied = [word for word in overrides if word not in common and word.split("=")[0] not in left_out]
        return " ".join(varied) or "-"

    errors = defaultdict(list)
    for overrides, metrics in jobs:
        for name, entry in metrics["models"].items():
            means = [np.inf if mean is None else mean for mean in _measures(entry)]
            errors[label(overrides, ("seed", "data.seed", "model")), name].append(means)
    measures = ("validation", "test", "lost") if _has_recordings(jobs) else MEASURES
    figures = [f"{measure} {statistic}" for measure in measures for statistic in ("mean", "std")]
    rows = [[settings, name, len(each), *_over_seeds(each)] for (settings, name), each in errors.items()]
    rows += [[label(overrides), "failed", 0, *["-"] * len(figures)] for overrides in failed]
    return Table(["settings", "model", "seeds", *figures], rows)


def summarise_sweep(folder: Path) -> None:
    """Print and store the mean and the standard deviation, over seeds, of each model's mean error."""
    jobs = _read_jobs(folder)
    table = _table(jobs, [failure["overrides"] for failure in failures(folder).values()])
    as_text = [[as_csv_text(settings), *rest] for settings, *rest in table.rows]
    write_atomically(folder / "summary.csv", csv_rows([table.header, *as_text], "\r\n"))
    title = "Mean relative L2 error against the exact MHE, and against the truth on test plants"
    if _has_recordings(jobs):
        title = "RMS error: on the validation recordings, on the test recordings, and on those with sensors lost"
    elif any("plant" in metrics["dataset"]["data"] for _, metrics in jobs):
        title = (
            "Settled RMS error: on validation plants; and on test plants, against NonlinearMHE and against the true "
            "state"
        )
    print(f"\n{title}\n{table.text()}\n")
    print(f"Summary: {(folder / 'summary.csv').resolve()}")
