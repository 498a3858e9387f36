"""Numbers that are no readings: loggers' codes for a gap, and lone outliers."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import median_filter

from ...common import Array

ALWAYS = [-9999, -9999.9, -9999.99, -99999]
_NINES = [float("9" * whole + "." + "9" * decimals) for whole in range(2, 10) for decimals in range(5)]
_EITHER_SIGN = [*_NINES[1:], 6999, 7999, 7777, 8888, 888.8, 888.88, 9990, 32767, 327.67, 3276.7, 2147483647]
USUAL = np.array(
    [*_EITHER_SIGN, *(-code for code in _EITHER_SIGN), -99, -127, -777, -888, -6666, -32768, -327.68, -3276.8, 65535]
)
OVERLOAD = 1e30  # instruments and NetCDF write such sizes, as in 9.9e37


def drop_codes(name: str, values: Array, rows: Sequence[int], given: Sequence[float]) -> list[str]:
    """Turn codes into NaN, in place, and describe them. A usual code that lies near the other values is a reading."""
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)  # -99.99 may have passed through float32
    suspect = np.isin(single, USUAL.astype(np.float32)) | (np.abs(values) >= OVERLOAD)
    is_code = np.isin(values, [*ALWAYS, *given]) | np.isin(values, np.array(given, np.float32))
    others = values[~(suspect | is_code | np.isnan(values))]
    if others.size and suspect.any():
        calm = median_filter(others, 5, mode="mirror")
        low, high = calm.min(), calm.max()
        beyond = np.maximum(low - values, values - high)
        is_code |= suspect & (beyond > 0.75 * (high - low)) & (beyond > 0.3 * np.abs(values))
    else:
        is_code |= suspect & (values < 0)
    notes = []
    is_news = is_code & (np.asarray(rows) > 0) if is_code.any() else is_code
    for code in np.unique(values[is_news])[:10]:
        where = np.flatnonzero(is_news & (values == code))
        notes.append(
            f"Took {code:g} in {name!r} for a missing reading: {len(where):,} value(s), the first in row "
            f"{rows[where[0]]}."
        )
    values[is_code] = np.nan
    return notes


def is_outlier_warning(note: str, name: str) -> bool:
    return f" of {name!r} lies far from the values around it" in note


def outlying_values(name: str, values: Array, rows: Sequence[int]) -> list[str]:
    """Warn of one or two values that jump far out of the column's range and straight back."""
    present = np.flatnonzero(~np.isnan(values))
    if len(present) < 8:
        return []
    known = values[present]
    calm = median_filter(known, 5, mode="mirror")
    jump = np.abs(known - calm)
    beyond = np.maximum(calm.min() - known, known - calm.max())
    steps = np.abs(np.diff(known))
    usual = max(float(np.median(steps)), 1e-3 * float(np.abs(calm).max()))
    is_outlier = (jump > 20 * usual) & (beyond > 0.5 * np.ptp(calm))
    # At an end, a value with nothing before it to jump from may be the foot of a ramp, or of a step from zero.
    for end in (slice(None), slice(None, None, -1)):
        outer, inner = np.diff(known[end][:3])
        if (outer * inner > 0 and abs(outer) < 5 * abs(inner)) or (end == slice(None) and known[0] == 0):
            is_outlier[end][:2] = False
    outliers = present[is_outlier]
    if not 0 < len(outliers) <= max(3, len(present) // 20):
        return []
    if not (outliers := [index for index in outliers if rows[index] > 0]):
        return []
    more = f" So do {len(outliers) - 1:,} more." if len(outliers) > 1 else ""
    value = f"{values[outliers[0]]:.12g}"
    return [
        f"Warning: {value} in row {rows[outliers[0]]} of {name!r} lies far from the values around it, and was used as "
        f"it is.{more} If it is the logger's code for a missing reading, give --missing {value}."
    ]
