"""Users' logs, and the estimates and fits made from them. Importing it does not import torch."""

from functools import partial
from typing import TYPE_CHECKING

from ..common import as_found
from ..common.moved import keep_old_paths, moved_attribute

with as_found():
    from ..plants import read_plant
    from .estimating.estimate import estimate
    from .estimating.results import Estimate
    from .fitting.fit import fit
    from .fitting.results import Fit
    from .logs.reader import Log, LogFormat, read_log
    from .service.resume import estimate_new_rows
    from .service.teach import Teaching, teach

# `export` has moved to `neural_mhe.export`, and is fetched from there when it is asked for.
__all__ = [
    "Estimate",
    "Fit",
    "Log",
    "LogFormat",
    "Teaching",
    "estimate",
    "estimate_new_rows",
    "export",  # pyright: ignore[reportUnsupportedDunderAll]
    "fit",
    "read_log",
    "read_plant",
    "teach",
]

keep_old_paths()
if not TYPE_CHECKING:  # or the type checker would take any name for one of ours
    __getattr__ = partial(moved_attribute, __name__)
