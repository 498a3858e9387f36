"""A plant's inputs or measurements, as a user hands them over."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..common import Array, checks, suggestion

Signals = ArrayLike | Mapping[str, ArrayLike] | None
"""A mapping from names to arrays, or a DataFrame. For one signal, a plain array serves. For no signal, pass None."""


def is_named(given: Any) -> bool:
    """A mapping or a DataFrame, but not a Series of samples."""
    return isinstance(given, Mapping) or hasattr(given, "columns")


def formula_hint(name: str) -> str:
    """For a signal that was taken for a column, and is missing."""
    if not re.search(r"[-+*/^(]", name):
        return ""
    return f" If {name!r} is a formula, list the columns that it uses under `inputs`."


def by_name(
    argument: str, given: Any, names: Sequence[str], gaps: bool = False, aliases: Mapping[str, str] | None = None
) -> list[Array]:
    """One checked array for each of `names`, from the `Signals` in `given`, which may hold further signals.

    Errors call `given` by the name `argument`. With `gaps`, NaN and masked entries are allowed. `aliases` maps the name
    of an input to its column, so that `given` may use either.
    """
    if is_named(given):
        others = {column: name for name, column in (aliases or {}).items() if column not in given and name in given}
        names = [others.get(name, name) for name in names]
        for name in names:
            if name not in given:
                hints = suggestion(name, map(str, given)) + formula_hint(name)
                raise ValueError(f"{argument} lacks {name!r}, which the plant names. {hints}")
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
    """The common length of a record's `arrays`, among which a number stands for a constant.

    If all are numbers, it is the length of the first DataFrame in `given`, or else None.
    """
    shapes = {array.shape for array in arrays if array.ndim}
    if len(shapes) > 1 or any(len(shape) > 1 for shape in shapes):
        listed = ", ".join(str(array.shape) for array in arrays)
        raise ValueError(f"The signals of a record must be 1-D and equally long, got the shapes {listed}.")
    frames = [len(each) for each in given if hasattr(each, "columns")]
    return shapes.pop()[0] if shapes else next(iter(frames), None)


def columns(arrays: Sequence[ArrayLike], length: int) -> Array:
    """These arrays or numbers as the columns of one array with `length` rows."""
    joined = np.empty((length, len(arrays)))
    for index, array in enumerate(arrays):
        joined[:, index] = array
    return joined


def cubics(rows: Array, between: str) -> Array:
    """(step, power, signal): t and the inputs over each step, as polynomials in the fraction of it."""
    found = np.zeros((len(rows) - 1, 4, rows.shape[1]))
    found[:, 0] = rows[:-1]
    found[:, 1] = np.diff(rows, axis=0)
    if between == "held":
        found[:, 0, 1:] = rows[1:, 1:]
        found[:, 1, 1:] = 0
    if between == "smooth" and len(rows) > 2:
        from scipy.interpolate import CubicSpline, PchipInterpolator

        index = np.arange(len(rows))
        for signal, values in enumerate(rows.T[1:], 1):
            spline = CubicSpline(index, values)
            # A flow that stops must not overshoot into a negative one.
            if values.min() >= 0 > spline(np.linspace(0, index[-1], 8 * index[-1] + 1)).min():
                spline = PchipInterpolator(index, values)
            found[:, :, signal] = spline.c[::-1].T
    return found


def within_steps(polynomials: Array, fractions: Array) -> Array:
    """(..., step, signal): the values of `cubics` at the `fractions` (..., step) of their steps."""
    values = polynomials[:, 3]
    for power in (2, 1, 0):
        values = values * fractions[..., None] + polynomials[:, power]
    return values
