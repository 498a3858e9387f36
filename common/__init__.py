"""Argument checks, atomic files and format versions, for every stage. No mathematics."""

from .guest import as_found, quiet_logger

with as_found():
    from . import checks
    from .arguments import RecordsArguments
    from .checks import MAX_POINTS, Array, count, finite_array, positive, real_array, require_finite
    from .files import (
        DamagedFileError,
        atomic_file,
        differences,
        remove_partial_files,
        require_format,
        require_same_settings,
        write_atomically,
    )
    from .messages import as_csv_text, did_you_mean, shown, suggestion
    from .quantities import duration, finite
    from .read_only import ReadOnlyDict, SetOnce

__all__ = [
    "MAX_POINTS",
    "Array",
    "DamagedFileError",
    "ReadOnlyDict",
    "RecordsArguments",
    "SetOnce",
    "as_csv_text",
    "as_found",
    "atomic_file",
    "checks",
    "count",
    "did_you_mean",
    "differences",
    "duration",
    "finite",
    "finite_array",
    "positive",
    "quiet_logger",
    "real_array",
    "remove_partial_files",
    "require_finite",
    "require_format",
    "require_same_settings",
    "shown",
    "suggestion",
    "write_atomically",
]
