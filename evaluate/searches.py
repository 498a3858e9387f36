"""The search by which a rival's settings are chosen. It does not end for lack of options."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from itertools import product
from typing import Any, NamedTuple, TypeVar

DOUBLINGS = 40  # a factor of 1e12, by which the error has long stopped changing
LEAST_GAIN = 1e-4  # the share of the error that a move must gain

Settings = TypeVar("Settings", bound=NamedTuple)


def open_ended(*factors: float, ratio: float = 2.0) -> tuple[float, ...]:
    """With steps of that ratio below the first factor and above the last."""
    powers = [ratio**power for power in range(1, DOUBLINGS + 1)]
    below = [factors[0] / power for power in reversed(powers)]
    above = [factors[-1] * power for power in powers]
    return (*below, *factors, *above)


def descend(
    error: Callable[[Settings], float],
    best: Settings,
    options: Mapping[str, Sequence[Any]],
    least_gain: float = LEAST_GAIN,
) -> Settings:
    """Each setting in turn moves along its options for as long as the error falls, until none of them moves."""
    error = cache(error)
    before = None
    while best != before:
        before = best
        for name, direction in product(options, (1, -1)):
            values = options[name]
            while 0 <= (place := values.index(getattr(best, name)) + direction) < len(values):
                trial = best._replace(**{name: values[place]})
                if not error(trial) < (1 - least_gain) * error(best):
                    break
                best = trial
    return best
