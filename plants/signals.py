"""A plant's inputs or measurements, as a user hands them over."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..common import Array, checks, suggestion

Signals = ArrayLike | Mapping[str, ArrayLike] | None


def is_named(given: Any) -> bool:
    """A mapping or a DataFrame, but not a Series of samples."""
    return isinstance(given, Mapping) or hasattr(given, "columns")


def by_name(argument: str, given: Any, names: Sequence[str], gaps: bool = False) -> list[Array]:
    """One array for each of `names`. A mapping may hold more. With `gaps`, NaN and masked entries are allowed."""
    if is_named(given):
        for name in names:
            if name not in given:
                raise ValueError(
                    f"{argument} lacks {name!r}, which the plant names. {suggestion(name, map(str, given))}"
                )
        labelled = {f"{argument}[{name!r}]": given[name] for name in names}
    elif len(names) == 1 and given is not None:
        labelled = {argument: given}
    elif names or given is not None:
        wanted = f"a mapping with {', '.join(names)}" if names else "None, since the plant names no such signal"
        raise ValueError(f"{argument} must be {wanted}; got {type(given).__name__}.")
    else:
        labelled = {}
    arrays = []
    for label, values in labelled.items():
        if gaps and isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan)
        arrays.append(checks.real_array(label, values))
        if not gaps:
            checks.require_finite(label, arrays[-1])
        elif np.isinf(arrays[-1]).any():
            raise ValueError(f"{label} must be finite, or NaN where a reading is missing; got infinity.")
    return arrays


def record_length(arrays: Sequence[Array], *given: Any) -> int | None:
    """The one length of a record's signals. A number among them stands for a constant."""
    shapes = {array.shape for array in arrays if array.ndim}
    if len(shapes) > 1 or any(len(shape) > 1 for shape in shapes):
        listed = ", ".join(str(array.shape) for array in arrays)
        raise ValueError(f"The signals of a record must be 1-D and equally long, got the shapes {listed}.")
    frames = [len(each) for each in given if hasattr(each, "columns")]
    return shapes.pop()[0] if shapes else next(iter(frames), None)


def columns(arrays: Sequence[ArrayLike], length: int) -> Array:
    joined = np.empty((length, len(arrays)))
    for index, array in enumerate(arrays):
        joined[:, index] = array
    return joined
