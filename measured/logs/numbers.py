"""Columns of text as numbers, with either decimal mark. A gap becomes NaN."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from ...common import Array
from .errors import RowError

MISSING_WORDS = {"", "nan", "-nan", "na", "n/a", "#n/a", "#na", "<na>", "null", "none", "-", "--", "–", "—"}
MISSING_WORDS |= {"(null)", "<null>", "nil", "missing", "no data", "nodata", "n.a.", "\\n", "?", "---", "nat"}
NOISE = str.maketrans({"−": "-", "\u00a0": None, "\u202f": None, "’": None})
OTHER_MARK = {".": ",", ",": "."}
# Digits in threes, split by this mark, and perhaps decimals after the other one.
GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?") for mark, other in OTHER_MARK.items()
}


def _proves_decimal(mark: str, cells: Sequence[str]) -> bool:
    """Whether some cell has this mark where it cannot be separating thousands."""
    return mark in "".join(cells) and any(mark in cell and not GROUPED[mark].fullmatch(cell.strip()) for cell in cells)


def decimal_marks(columns: Mapping[str, Sequence[str]], rows: Sequence[int], delimiter: str) -> dict[str, str]:
    """Each column's decimal mark: from its own cells, else from the other columns', else from the delimiter."""
    proved = {name: [mark for mark in ".," if _proves_decimal(mark, cells)] for name, cells in columns.items()}
    elsewhere = {mark for marks in proved.values() for mark in marks}
    if not elsewhere and delimiter == ";" and any("," in "".join(cells) for cells in columns.values()):
        elsewhere = {","}  # semicolons are there because the comma is taken
    marks = {}
    for name, cells in columns.items():
        text = "".join(cells)
        if proved[name]:
            marks[name] = proved[name][0]
        elif "," not in text and ("." not in text or "," not in elsewhere):
            marks[name] = "."
        elif "." not in text and elsewhere == {","}:
            marks[name] = ","
        else:
            index = next(index for index, cell in enumerate(cells) if "," in cell or "." in cell)
            raise ValueError(
                f"row {rows[index]}: {cells[index]!r} in {name!r} could hold decimals or thousands; "
                "say which mark is the decimal one with --decimal point or --decimal comma."
            )
    return marks


def parse_numbers(name: str, cells: Sequence[str], rows: Sequence[int], mark: str) -> Array:
    values = _all_at_once(cells) if mark == "." else None
    values = _one_by_one(name, cells, rows, mark) if values is None else values
    return require_no_infinity(name, values, rows)


def unreadable(cells: Sequence[str], mark: str | None) -> set[str]:
    """The cells that are neither a finite number nor a gap. With no `mark`, the one that reads more cells is taken."""
    values = _all_at_once(cells) if mark != "," else None
    if values is not None and not np.isinf(values).any():
        return set()
    failures: dict[str, set[str]] = {each: set() for each in mark or OTHER_MARK}
    for cell in set(cells):
        for each, failed in failures.items():
            try:
                parse_numbers("", [cell], [0], each)
            except RowError:
                failed.add(cell)
    return min(failures.values(), key=lambda failed: sum(cell in failed for cell in cells))


def require_no_infinity(name: str, values: Array, rows: Sequence[int]) -> Array:
    if (infinite := np.flatnonzero(np.isinf(values))).size:
        raise RowError(np.asarray(rows)[infinite], f"{name!r} is infinite; mend it or leave it empty.")
    return values


def _all_at_once(cells: Sequence[str]) -> Array | None:
    try:
        return None if "_" in "".join(cells) else np.array([float(cell or "nan") for cell in cells])
    except ValueError:
        return None


def _one_by_one(name: str, cells: Sequence[str], rows: Sequence[int], mark: str) -> Array:
    other = OTHER_MARK[mark]
    values = np.empty(len(cells))
    for index, cell in enumerate(cells):
        if mark == "." and "_" not in cell:
            try:
                values[index] = float(cell)
                continue
            except ValueError:
                pass
        text = cell.translate(NOISE).strip()
        if other in text and GROUPED[other].fullmatch(text):
            text = text.replace(other, "")
        try:
            if other in text or "_" in text:
                raise ValueError
            values[index] = np.nan if text.lower() in MISSING_WORDS else float(text.replace(mark, "."))
        except ValueError:
            problem = f"{cell[:60]!r} in {name!r} is not a number; mend it or leave it empty."
            raise RowError([rows[index]], problem) from None
    return values
