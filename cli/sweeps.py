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
    if "from_mhe" in entry:  # a model of a plant file, whose target is the truth
        return [entry["splits"]["validation"]["settled"], entry["from_mhe"], entry["splits"]["test"]["settled"]]
    return [entry["splits"][split][against]["mean"] for split, against in MEASURES.values()]


def summarise_sweep(folder: Path) -> None:
    """Print and store the mean and the standard deviation, over seeds, of each model's mean error."""
    jobs = [
        (json.loads(path.read_bytes()), json.loads((path.parent / "report" / "metrics.json").read_bytes()))
        for path in sorted(folder.glob(f"*/{JOB_FILE}"))
    ]
    failed = [failure["overrides"] for failure in failures(folder).values()]
    every = [set(overrides) for overrides in [*(overrides for overrides, _ in jobs), *failed]]
    common = set.intersection(*every) if every else set()
    errors = defaultdict(list)
    for overrides, metrics in jobs:
        varied = [o for o in overrides if o not in common and o.split("=")[0] not in ("seed", "data.seed", "model")]
        for name, entry in metrics["models"].items():
            means = _measures(entry)
            errors[" ".join(varied) or "-", name].append([np.inf if mean is None else mean for mean in means])
    rows = []
    for (settings, name), values in errors.items():
        spread = np.std(values, axis=0, ddof=1).tolist() if len(values) > 1 else ["-"] * len(MEASURES)
        pairs = zip(np.mean(values, axis=0).tolist(), spread, strict=True)
        rows.append([settings, name, len(values), *(figure for pair in pairs for figure in pair)])
    for overrides in failed:
        rows.append([" ".join(o for o in overrides if o not in common) or "-", "failed", 0, *"--" * len(MEASURES)])
    table = Table(["settings", "model", "seeds", *(f"{m} {s}" for m in MEASURES for s in ("mean", "std"))], rows)
    cells = [table.header, *([as_csv_text(row[0]), *row[1:]] for row in rows)]
    write_atomically(folder / "summary.csv", csv_rows(cells, "\r\n"))
    title = "Mean relative L2 error against the exact MHE, and against the truth on test plants"
    if any("plant" in metrics["dataset"]["data"] for _, metrics in jobs):
        title = "Settled RMS error: on validation plants, from NonlinearMHE on test plants, and from their truth"
    print(f"\n{title}\n{table.text()}\n")
    print(f"Summary: {(folder / 'summary.csv').resolve()}")
