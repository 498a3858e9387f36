"""One comparison table for the jobs of a sweep."""

import csv
import io
import json
from collections import defaultdict
from pathlib import Path

import numpy as np

from ..common import as_csv_text, write_atomically
from ..evaluate.tables import Table
from .stages import JOB_FILE


def summarise_sweep(folder: Path) -> None:
    """Print and store the mean and the standard deviation, over seeds, of each model's mean error."""
    jobs = [
        (json.loads(path.read_bytes()), json.loads((path.parent / "report" / "metrics.json").read_bytes()))
        for path in sorted(folder.glob(f"*/{JOB_FILE}"))
    ]
    common = set.intersection(*(set(overrides) for overrides, _ in jobs)) if jobs else set()
    errors = defaultdict(list)
    for overrides, metrics in jobs:
        varied = [o for o in overrides if o not in common and o.split("=")[0] not in ("seed", "data.seed", "model")]
        for name, entry in metrics["models"].items():
            means = (entry["splits"][split]["vs_exact"]["mean"] for split in ("validation", "test"))
            errors[" ".join(varied) or "-", name].append([np.inf if mean is None else mean for mean in means])
    rows = []
    for (settings, name), values in errors.items():
        spread = np.std(values, axis=0, ddof=1).tolist() if len(values) > 1 else ["-", "-"]
        validation, test = np.mean(values, axis=0).tolist()
        rows.append([settings, name, len(values), validation, spread[0], test, spread[1]])
    table = Table(["settings", "model", "seeds", "validation mean", "validation std", "test mean", "test std"], rows)
    text = io.StringIO()
    csv.writer(text).writerows([table.header, *([as_csv_text(row[0]), *row[1:]] for row in rows)])
    write_atomically(folder / "summary.csv", text.getvalue())
    print(f"\nMean relative L2 error against the exact MHE\n{table.text()}\n")
    print(f"Summary: {(folder / 'summary.csv').resolve()}")
