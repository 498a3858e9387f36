"""Work in pieces that each take a moment, since Ctrl-C is heard only between the calls of a compiled kernel."""

import time
from collections.abc import Iterator

MOMENT, FIRST_ROWS = 0.1, 8  # seconds


def paced(total: int, most: int) -> Iterator[slice]:
    """Slices of `total` rows, each sized by the time that the last one took. No result may depend on them."""
    first = 0
    rows = FIRST_ROWS
    while first < total:
        began = time.perf_counter()
        yield slice(first, first + rows)
        growth = min(MOMENT / (time.perf_counter() - began + 1e-9), 32)
        first = first + rows
        rows = min(max(int(rows * growth), 1), most)
