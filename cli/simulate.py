"""`neural-mhe simulate`: a log drawn under a plant's conditions."""

import sys
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from ..common import Array, atomic_file
from ..common.csv_text import csv_chunks
from ..data_gen import draw_log
from ..plants import read_plant
from .flags import Parser, positions, require_separate_files


def build_parser() -> Parser:
    parser = Parser("neural-mhe simulate", description="Simulate a log of a plant, under its `conditions`.")
    add = parser.add_argument
    add("--plant", type=Path, required=True, metavar="FILE", help="a plant file, or a benchmark's name")
    add("--samples", type=int, required=True, metavar="N", help="the number of rows to simulate")
    add(
        "--out",
        type=Path,
        metavar="LOG.csv",
        help="where to write the log, whose times are the column `time` (default: standard output)",
    )
    add("--seed", type=int, default=0, metavar="N", help="the random seed (default: 0)")
    add(
        "--at",
        type=positions,
        default=[],
        metavar="X1,X2,...",
        help="the positions at which to write the true state too",
    )
    return parser


def log_chunks(log: Mapping[str, Array]) -> Iterator[str]:
    table = np.column_stack(list(log.values()))
    return csv_chunks(list(log), [f"{time:.12g}" for time in table[:, 0].tolist()], table[:, 1:])


def simulate_command(words: list[str]) -> None:
    flags = build_parser().parse(words)
    require_separate_files([flags.plant], [flags.out] if flags.out else [])
    chunks = log_chunks(draw_log(read_plant(flags.plant), flags.samples, flags.seed, flags.at))
    if flags.out is None:
        sys.stdout.writelines(chunks)
        return
    with atomic_file(flags.out) as file:
        file.writelines(chunk.encode() for chunk in chunks)
    print(f"Wrote {flags.out}")
