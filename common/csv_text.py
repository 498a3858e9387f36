"""Tables as CSV text."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from .messages import as_csv_text

CHUNK_VALUES = 200_000


def csv_rows(rows: Iterable[Sequence[Any]], ending: str = "\n") -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator=ending).writerows(rows)
    return text.getvalue()


def csv_chunks(header: Sequence[str], labels: Sequence[str], numbers: np.ndarray, style: str = "%.9g") -> Iterator[str]:
    """Each row is its label, and then its numbers. NaN is an empty cell."""
    yield csv_rows([list(map(as_csv_text, header))])
    line = "%s" + f",{style}" * numbers.shape[1] + "\n"
    rows = max(1, CHUNK_VALUES // len(header))
    for first in range(0, len(numbers), rows):
        block = np.empty((len(numbers[first : first + rows]), len(header)), object)
        block[:, 0] = labels[first : first + rows]
        block[:, 1:] = numbers[first : first + rows]
        yield (line * len(block) % tuple(block.ravel().tolist())).replace(",nan", ",")
