"""The flags that `estimate`, `fit` and `teach` share: the log, its columns, and how to read it."""

import argparse
import io
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ..common.files import write_together
from .flags import Parser, duration, finite

DURATIONS = (
    "A duration T is a number in the plant's unit of time. If that unit is the second, you may also write 90s, 15min, "
    "2h or 5d."
)
SIGNALS = {
    "y": "the measurement: u_x(L) if parabolic, u(0) if hyperbolic",
    "u": "the input, u(L)",
    "left": "u(0) of a parabolic plant, if it is not 0",
}
PASSED_ON = "time max_gap missing time_scale date_order zone sheet step start end long transpose hold_out keep_all"


def blank(text: str) -> tuple[str, str]:
    column, _, meaning = text.rpartition("=")
    if not column:
        raise argparse.ArgumentTypeError(f"give COL=0 or COL=last; got {text!r}")
    return column, meaning.strip()


def add_log_flags(parser: Parser) -> None:
    parser.add_argument(
        "log",
        type=Path,
        nargs="+",
        metavar="LOG",
        help=("one or more log files. With several, write FILE:COL wherever a column's name alone is ambiguous"),
    )
    parser.add_argument(
        "--plant", type=Path, required=True, metavar="FILE", help="the YAML file that describes the plant"
    )
    parser.add_argument(
        "--time",
        action="append",
        metavar="COL",
        help="the column of times or dates; repeat it if the date and the time are in several columns",
    )
    parser.add_argument(
        "--hold-out",
        default=(),
        metavar="NAME,...",
        help=(
            "measurements of the plant file that are not read: `estimate` scores itself on them, and `teach` learns "
            "to predict them"
        ),
    )
    parser.add_argument("--keep-all", action="store_true", help="use all readings, even outliers and stuck ones")
    columns = parser.add_argument_group("if the plant file does not name its columns (colN is the Nth column)")
    for name, meaning in SIGNALS.items():
        columns.add_argument(f"--{name}", metavar="COL", help=f"{meaning}; a column or a constant")
        columns.add_argument(
            f"--{name}-scale", type=finite, default=1.0, metavar="K", help=f"multiply --{name} by this"
        )
    reading = parser.add_argument_group("where the file alone cannot tell")
    reading.add_argument("--step", type=duration, metavar="T", help="the time between rows, for a log without times")
    reading.add_argument(
        "--from",
        dest="start",
        metavar="TIME",
        help=("the first time to use, as the log writes it; or a duration such as 2h from the log's beginning"),
    )
    reading.add_argument("--to", dest="end", metavar="TIME", help="the last time to use, in the same form")
    reading.add_argument(
        "--long",
        metavar="NAME_COL,VALUE_COL,...",
        help="read a long table, whose rows each hold a time, a sensor's name, and one or more values",
    )
    reading.add_argument(
        "--transpose",
        action="store_const",
        const=True,
        help="read a table with a row for each sensor and a column for each time",
    )
    reading.add_argument(
        "--blank",
        type=blank,
        action="append",
        metavar="COL=0|last",
        help=(
            "what this column's empty cells mean: a number, or `last` for the value before; repeat it for more columns"
        ),
    )
    reading.add_argument(
        "--max-gap",
        type=duration,
        metavar="T",
        help=("the longest gap in an input that is filled by interpolation (default: 20 of the log's usual steps)"),
    )
    reading.add_argument(
        "--missing",
        type=finite,
        action="append",
        default=[],
        metavar="N",
        help="a number that the logger writes for a missing reading",
    )
    reading.add_argument(
        "--time-scale",
        type=finite,
        metavar="K",
        help="the factor from the log's times to the plant's: 3600 for a log in hours and a plant in seconds",
    )
    reading.add_argument(
        "--date-order",
        choices=["dmy", "mdy", "ymd"],
        help="the order of day, month and year, where 01/03/2025 is ambiguous",
    )
    reading.add_argument("--zone", metavar="NAME", help="the time zone of local times, such as Europe/Berlin or +01:00")
    reading.add_argument("--decimal", choices=["point", "comma"], help="the decimal mark, where 1,234 is ambiguous")
    reading.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook to read")


def log_arguments(flags: argparse.Namespace) -> dict[str, Any]:
    names = [*PASSED_ON.split(), *SIGNALS, *(f"{name}_scale" for name in SIGNALS)]
    arguments = {name: getattr(flags, name) for name in names}
    arguments["decimal"] = {"point": ".", "comma": ","}.get(flags.decimal)
    arguments["blank"] = flags.blank and dict(flags.blank)
    if flags.blank and len(set(flags.blank)) > len(arguments["blank"]):
        raise ValueError("--blank gives one column two meanings; leave one of them out.")
    return arguments


def require_picture(path: Path | None) -> None:
    if path and path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"--plot must end in .png, .pdf or .svg; got {path}.")


def write_outputs(contents: Mapping[Path | None, Iterable[bytes]], plot: Path | None, draw: Any) -> None:
    """Those that were asked for, all or none."""
    files = {path: chunks for path, chunks in contents.items() if path}
    if plot:
        picture = io.BytesIO()
        draw().savefig(picture, format=plot.suffix[1:].lower(), dpi=110)
        files[plot] = [picture.getvalue()]
    write_together(files)
