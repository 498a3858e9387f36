"""`neural-mhe simulate`: a log drawn under a plant's conditions."""

import csv
import io
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..common import as_csv_text, atomic_file
from ..data_gen import draw_log
from ..plants import read_plant
from .flags import Parser, positions, require_separate_files

CHUNK_ROWS = 20_000


def _csv_chunks(log: dict[str, Any]) -> Iterator[str]:
    header, table = io.StringIO(), np.column_stack(list(log.values()))
    csv.writer(header, lineterminator="\n").writerow(map(as_csv_text, log))
    yield header.getvalue()
    line = "%.12g" + ",%.9g" * (len(log) - 1) + "\n"
    for first in range(0, len(table), CHUNK_ROWS):
        block = table[first : first + CHUNK_ROWS]
        yield (line * len(block) % tuple(block.ravel().tolist())).replace("nan", "")


def simulate_command(words: list[str]) -> None:
    parser = Parser("neural-mhe simulate", description="Draw a log of a plant, under its `conditions`.")
    add = parser.add_argument
    add("--plant", type=Path, required=True, metavar="FILE", help="a plant file; or traffic, reactor or freezing")
    add("--samples", type=int, required=True, metavar="N")
    add("--out", type=Path, metavar="LOG.csv", help="the log, whose time is the column `time` (standard output)")
    add("--seed", type=int, default=0, metavar="N")
    add("--at", type=positions, default=[], metavar="X1,X2,...", help="where to write the true state too")
    flags = parser.parse(words)
    require_separate_files([flags.plant], [flags.out] if flags.out else [])
    chunks = _csv_chunks(draw_log(read_plant(flags.plant), flags.samples, flags.seed, flags.at))
    if flags.out is None:
        sys.stdout.writelines(chunks)
        return
    with atomic_file(flags.out) as file:
        file.writelines(chunk.encode() for chunk in chunks)
    print(f"Wrote {flags.out}")
