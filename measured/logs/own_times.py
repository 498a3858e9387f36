"""A table with one time column for each sensor, or for each group of sensors."""

import re
from bisect import bisect
from collections.abc import Mapping, Sequence
from itertools import pairwise

from .header import Header


def _words(name: str) -> list[str]:
    """One letter keeps its case, since t and T are seldom the same."""
    return [word if len(word) == 1 else word.casefold() for word in re.findall(r"[^\W\d_]+", name)]


def _called(header: Header, name: str) -> list[int]:
    """With the copies that pandas calls time.1; or, if none has the name itself, those like time_2 or T1 time."""
    if found := header.find(name):
        copies = re.compile(re.escape(header.names[found[0]]) + r"\.\d+")
        return sorted({*found, *(index for index, column in enumerate(header.names) if copies.fullmatch(column))})
    alike = [
        index for index, column in enumerate(header.names) if _words(name) and {*_words(name)} <= {*_words(column)}
    ]
    return alike if len(alike) > 1 and not re.search(r"\d", name) else []


def time_columns(header: Header, times: Sequence[str]) -> list[int]:
    """The columns that `times` name, if there are several and others stand between them; else none."""
    named = [_called(header, name) for name in times]
    places = sorted({index for found in named for index in found})
    is_spread = len(places) > 1 and all(after - before > 1 for before, after in pairwise(places))
    return places if all(named) and is_spread else []


def readings_by_time(places: Sequence[int], readings: Mapping[str, int], width: int) -> dict[int, list[str]]:
    """A reading has the time column on its left; or on its right, in a table that ends with one."""
    groups: dict[int, list[str]] = {}
    ends_with_time = places[0] > 0 and places[-1] == width - 1
    for name, index in readings.items():
        groups.setdefault(places[max(bisect(places, index) - (not ends_with_time), 0)], []).append(name)
    return groups
