"""A table, as text or HTML."""

import html
import math
from dataclasses import dataclass
from typing import Any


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
    return f"{value:,}" if isinstance(value, int) else "-" if value is None else str(value)


def duration(seconds: float) -> str:
    unit, size = next(((u, s) for u, s in (("min", 60), ("s", 1), ("ms", 1e-3)) if seconds >= s), ("µs", 1e-6))
    return f"{seconds / size:.0f} {unit}" if seconds >= 10 * size else f"{seconds / size:.1f} {unit}"
