"""`neural-mhe teach`: virtual sensors from a trial's log."""

from pathlib import Path

from ..common import write_atomically
from ..measured import teach
from ..plants import read_plant
from ..plants.files.documents import plant_path, with_block
from .estimators import add_optimal_flags, optimal_arguments
from .flags import Parser, require_separate_files
from .log_flags import DURATIONS, add_log_flags, log_arguments


def build_parser() -> Parser:
    description = "Learn to predict the sensors in --hold-out, which the plant will lack in service."
    parser = Parser("neural-mhe teach", description=description, epilog=DURATIONS)
    add_log_flags(parser)
    parser.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="FILE.yaml",
        help="where to write the taught plant file, for `estimate`",
    )
    add_optimal_flags(parser)
    parser.add_argument(
        "--nodes", type=int, metavar="N", help="the size of the nonlinear solver's grid (default: as the log needs)"
    )
    return parser


def teach_command(words: list[str]) -> None:
    flags = build_parser().parse(words)
    require_separate_files([*flags.log, flags.plant], [flags.out])
    plant = read_plant(flags.plant)
    text = plant_path(flags.plant).read_bytes()
    result = teach(
        flags.log, plant, progress=True, nodes=flags.nodes, **optimal_arguments(flags), **log_arguments(flags)
    )
    write_atomically(flags.out, with_block(text, "taught", result.plant.description_of("taught")))
    print(result.summary(), f"Wrote {flags.out}", sep="\n")
