"""Empty cells that are no gaps: a logger that writes a flow only while it runs, or a value only when it changes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...common import Array, finite

LAST = "last"
Blanks = Mapping[str, float | str]  # by column: what its empty cells mean


def checked_blanks(given: Any) -> dict[str, float | str]:
    if not isinstance(given, Mapping):
        raise ValueError(f'blank must map columns to a number or to "last", as in {{"flow": 0}}; got {given!r}.')
    blanks: dict[str, float | str] = {}
    for column, meaning in given.items():
        try:
            blanks[str(column)] = LAST if str(meaning).lower() == LAST else finite(str(meaning))
        except ValueError:
            raise ValueError(
                f"--blank {column}={meaning}: an empty cell stands for a number, as in {column}=0, or for the value "
                f"before it, as in {column}=last."
            ) from None
    return blanks


def blank_hint(column: str) -> str:
    return (
        f'If the logger writes it only when it is not 0, or only when it changes, give --blank "{column}=0" or '
        f'--blank "{column}=last".'
    )


def filled_blanks(name: str, values: Array, meaning: float | str, rows: Sequence[int], notes: list[str]) -> Array:
    """With `last`, the cells above the first value take that value."""
    is_blank = np.isnan(values)
    if meaning != LAST:
        return np.where(is_blank, float(meaning), values)
    if is_blank.all():
        return values
    first = int(is_blank.argmin())
    if first and rows[first] > 0:
        notes.append(f"Took {name!r} as {values[first]:g}, its first value, in the {first:,} row(s) before that.")
    return values[np.maximum.accumulate(np.where(is_blank, first, np.arange(len(values))))]
