"""A job's own count of time, from a logger's clock that may repeat a row, stamp one wrongly, or be set back."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ...common import Array

CONFIRMING_ROWS = 5  # this many in a row show that the clock has really moved
LONG_STEP = 4.0  # times a step that few exceed
SAME_JUMP = 0.1  # a jump ahead that is within this share of the last setback undoes it


@dataclass
class Timeline:
    """Each list holds indices of rows."""

    taken: list[int] = field(default_factory=list)
    times: list[float] = field(default_factory=list)  # of those, on a clock that never goes back
    repeats: list[int] = field(default_factory=list)
    strays: list[int] = field(default_factory=list)  # whose times do not fit between their neighbours'
    setbacks: list[int] = field(default_factory=list)  # the first after the clock was set back
    corrections: list[int] = field(default_factory=list)  # the first after it was set right again
    lag: float = 0.0  # the last setback, unless it was undone
    waiting: int | None = None  # the first whose time only later rows can judge


def follow_clock(
    stamps: Array, known: int, usual_steps: Array, is_repeat: Callable[[int], bool], lag: float
) -> Timeline:
    """The first `known` rows are sound, and their last keeps its time. `is_repeat` is asked only of late rows."""
    steps = usual_steps[usual_steps > 0] if (usual_steps > 0).any() else np.ones(1)
    usual = float(np.median(steps))
    long_step = LONG_STEP * float(np.quantile(steps, 0.95, method="lower"))
    values = stamps.tolist()
    found = Timeline(lag=lag)
    last = values[known - 1]
    shift = 0.0
    for index in range(known, len(values)):
        stamp = values[index]
        following = values[index + 1 : index + CONFIRMING_ROWS]
        if stamp <= last:
            if is_repeat(index):
                found.repeats.append(index)
                continue
            if any(each > last for each in following) or (following and following[0] <= stamp):
                found.strays.append(index)
                continue
            if len(following) < CONFIRMING_ROWS - 1:
                found.waiting = index
                break
            found.setbacks.append(index)
            found.lag = last + usual - stamp
            shift += found.lag
        elif any(last < each < stamp for each in (following if stamp - last > long_step else following[:1])):
            found.strays.append(index)
            continue
        elif stamp - last > long_step and not any(each > stamp for each in following):
            if len(following) < CONFIRMING_ROWS - 1:
                found.waiting = index
                break
            found.strays.append(index)
            continue
        elif stamp - last > long_step and abs(stamp - last - usual - found.lag) <= SAME_JUMP * found.lag:
            found.corrections.append(index)
            shift -= min(found.lag, stamp - last - usual)
            found.lag = 0.0
        found.taken.append(index)
        found.times.append(stamp + shift)
        last = stamp
    return found
