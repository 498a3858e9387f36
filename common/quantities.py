"""Numbers and durations, as users type them."""

import math
import re

SUFFIX_SECONDS = {"": 1.0, "s": 1.0, "ms": 1e-3, "min": 60.0, "h": 3600.0, "d": 86400.0}


def finite(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value


def duration(text: str) -> float:
    """A number in the plant's unit of time, or seconds written as 90s, 15min, 2h or 5d."""
    match = re.fullmatch(r"(.*?)\s*(ms|min|s|h|d|)", text.strip())
    if match is None or (value := finite(match[1]) * SUFFIX_SECONDS[match[2]]) < 0:
        raise ValueError(text)
    return value
