"""Estimates before a whole horizon has passed, over windows that grow with the record."""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from ..common import Array

CHOICES = ("hold", "grow")
# Up to this many steps, each sample has a matrix of its own. A longer window [0, i] is taken as two: [0, i - n], then
# n steps, with n a power of two. So even 200,000 samples need only a dozen more matrices.
OWN_WINDOWS = 128


class Window(Protocol):
    def _advance(self, start: Array, signals: list[Array]) -> Array: ...

    def _blocks(self, previous: Array, signals: list[Array]) -> Iterator[Array]: ...


Shorter = Callable[[int], Window]  # from a number of steps


def grows(first_horizon: object) -> bool:
    if not isinstance(first_horizon, str) or first_horizon not in CHOICES:
        raise ValueError(f'first_horizon must be "hold" or "grow", got {first_horizon!r}.')
    return first_horizon == "grow"


def last_stretch(sample: int) -> int:
    """The steps of the window that ends at `sample`."""
    return sample if sample < OWN_WINDOWS else 1 << sample.bit_length() - 1


def grown_record(shorter: Shorter, start: Array, signals: list[Array], lag: int) -> Array:
    """The estimates (lag, points) of the first horizon. Rows past the record's end hold `start`."""
    rows = min(lag, len(signals[0]))
    estimates = np.tile(start, (lag, 1))
    for sample in range(1, min(rows, OWN_WINDOWS)):
        estimates[sample] = shorter(sample)._advance(start, [signal[: sample + 1] for signal in signals])
    steps = OWN_WINDOWS
    while steps < rows:
        end = min(2 * steps, rows)
        blocks = shorter(steps)._blocks(estimates[:steps], [signal[:end] for signal in signals])
        estimates[steps:end] = np.concatenate(list(blocks))
        steps *= 2
    return estimates
