"""The flags that `estimate`, `fit` and `teach` share: the log, its columns, and how to read it."""

import argparse
import io
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ..common.files import write_together
from .flags import Parser, duration, finite

DURATIONS = "Durations are in the plant's unit of time, or in seconds if written like 90s, 15min, 2h or 5d."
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
    parser.add_argument("log", type=Path, nargs="+", metavar="LOG", help="several are joined on time; name FILE:COL")
    parser.add_argument("--plant", type=Path, required=True, metavar="FILE", help="YAML: kind, then the plant's keys")
    parser.add_argument(
        "--time",
        action="append",
        metavar="COL",
        help="numbers or dates; repeat it for a date and a clock, or for parts",
    )
    parser.add_argument(
        "--hold-out", default=(), metavar="NAME,...", help="measurements of the plant file to leave unseen"
    )
    parser.add_argument("--keep-all", action="store_true", help="use the readings that look wild or stuck too")
    columns = parser.add_argument_group("if the plant file does not name its columns (colN is the Nth column)")
    for name, meaning in SIGNALS.items():
        columns.add_argument(f"--{name}", metavar="COL", help=f"{meaning}; a column or a constant")
        columns.add_argument(
            f"--{name}-scale", type=finite, default=1.0, metavar="K", help=f"multiply --{name} by this"
        )
    reading = parser.add_argument_group("where the file alone cannot tell")
    reading.add_argument("--step", type=duration, metavar="T", help="between the rows of a log without times")
    reading.add_argument("--from", dest="start", metavar="TIME", help="the first time to use, or a duration")
    reading.add_argument("--to", dest="end", metavar="TIME", help="the last")
    reading.add_argument("--long", metavar="NAME_COL,VALUE_COL,...", help="for a table with one sensor in each row")
    reading.add_argument("--transpose", action="store_const", const=True, help="for a table with a row for each sensor")
    reading.add_argument(
        "--blank", type=blank, action="append", metavar="COL=0|last", help="what its empty cells mean; repeat it"
    )
    reading.add_argument("--max-gap", type=duration, metavar="T", help="the longest gap to fill (20 usual steps)")
    reading.add_argument("--missing", type=finite, action="append", default=[], metavar="N", help="a code for a gap")
    reading.add_argument("--time-scale", type=finite, metavar="K", help="the plant's time units in one of the log's")
    reading.add_argument("--date-order", choices=["dmy", "mdy", "ymd"], help="where 01/03/2025 could be either")
    reading.add_argument("--zone", metavar="NAME", help="of local times, such as Europe/Berlin or +01:00")
    reading.add_argument("--decimal", choices=["point", "comma"], help="where 1,234 could be either")
    reading.add_argument("--sheet", metavar="NAME", help="of a workbook")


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
