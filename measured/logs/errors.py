"""An error in some rows of a log, which a job that follows the log may skip."""

from collections.abc import Iterable


class RowError(ValueError):
    """Its message names the first of the `rows`."""

    def __init__(self, rows: Iterable[int], problem: str) -> None:
        self.rows = [int(row) for row in rows]
        joint = " " if problem.startswith("has ") else ": "
        super().__init__(f"row {self.rows[0]}{joint}{problem}")


class SharedColumnError(ValueError):
    """Two files have one column at the same times."""
