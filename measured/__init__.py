"""Users' logs and plant files, and the estimates and fits made from them. Importing it does not import torch."""

from ..common import as_found

with as_found():
    from .estimation import estimate
    from .fitting.fit import fit
    from .fitting.results import Fit
    from .logs.reader import Log, LogFormat, read_log
    from .matrix_files import export
    from .plant_files import read_plant
    from .results import Estimate

__all__ = ["Estimate", "Fit", "Log", "LogFormat", "estimate", "export", "fit", "read_log", "read_plant"]
