"""Wild readings, from a sensor's own series: a few that leap away from their neighbours, and back.

It needs no plant, so it can come before any level is chosen. A true step has no leap back, and a true pulse falls back
over several samples.
"""

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import ndtri

from ..common import Array

LONGEST_WILD_RUN = 8
NEIGHBOURS = 12  # steps on each side, which give the usual size of a step there
LEAP, LEAP_AT_AN_END = 5.0, 12.0  # standard deviations of a step
RETURNS = 0.3  # the share of its leap that a run may leave behind
SAMPLED = 100_000
QUARTILE = float(ndtri(0.75))  # the median size of a standard normal number


def resolution(steps: Array) -> float:
    """The logger's, or 0 if it never moves."""
    sizes = np.abs(steps[:: -(-len(steps) // SAMPLED)])
    moves = sizes[sizes > 1e-9 * sizes.max(initial=0)]
    return float(moves.min()) if moves.size else 0.0


def _leaps(steps: Array) -> tuple[np.ndarray, Array, Array]:
    """The steps that stand out: their places, their sizes beyond the trend there, and the usual size there."""
    sizes, bends = np.abs(steps), np.abs(np.diff(steps[:SAMPLED]))
    least = max(np.median(bends) / QUARTILE / 3**0.5, resolution(steps))
    # Only a step that differs from one of its neighbours can stand out, which spares a long log most of the work.
    is_odd = np.abs(np.diff(steps)) > LEAP / 2 * least
    places = np.flatnonzero(np.append(is_odd, False) | np.append(False, is_odd))
    around = np.arange(-NEIGHBOURS, NEIGHBOURS + 1) + np.clip(places, NEIGHBOURS, len(steps) - NEIGHBOURS - 1)[:, None]
    around = around.clip(0, len(steps) - 1)
    usual = np.maximum(np.median(sizes[around], axis=1) / QUARTILE, least)
    beyond = steps[places] - np.median(steps[around], axis=1)
    stands_out = np.abs(beyond) > LEAP / 2 * usual
    return places[stands_out], beyond[stands_out], usual[stands_out]


def _end_of_run(values: Array, first: int, leaps: dict[int, float], usual: float) -> int | None:
    """The first sound reading after a leap to `first`, if there is a leap back soon."""
    highest = 0.0
    for end in range(first + 1, min(first + LONGEST_WILD_RUN, len(values) - 1) + 1):
        highest = max(highest, abs(values[end - 1] - values[first - 1]))
        if end - 1 not in leaps:
            continue
        left_behind = abs(values[end] - values[first - 1])
        nearest = np.abs(values[first:end] - (values[first - 1] + values[end]) / 2).min()
        is_far = (
            nearest > LEAP * usual * (end - first) ** 0.5 / 2 and highest > LEAP * usual * (end - first) ** 0.5 * 0.8
        )
        if is_far and left_behind < RETURNS * min(abs(leaps[first - 1]), abs(leaps[end - 1])) + 2 * usual:
            return end
    return None


def wild_readings(readings: Array) -> np.ndarray:
    """Which are wild. NaN is a gap."""
    is_wild, rows = np.zeros(len(readings), bool), np.flatnonzero(~np.isnan(readings))
    values = readings[rows]
    if len(values) < NEIGHBOURS or not np.ptp(values):
        return is_wild
    places, sizes, usual = _leaps(np.diff(values))
    leaps, done = dict(zip(places.tolist(), sizes.tolist(), strict=True)), 0
    for place, size, scale in zip(places.tolist(), sizes.tolist(), usual.tolist(), strict=True):
        if place < done:
            continue
        if (end := _end_of_run(values, place + 1, leaps, scale)) is not None:
            is_wild[rows[place + 1 : end]], done = True, end
        elif abs(size) > LEAP_AT_AN_END * scale and (run := _run_at_an_end(values, place)):
            is_wild[rows[run]] = True
    return is_wild


def _run_at_an_end(values: Array, place: int) -> slice | None:
    """The first or the last readings have only one leap. They are wild if they lie far beyond all that follow."""
    longest = LONGEST_WILD_RUN // 2
    if place < longest:
        run, others = slice(place + 1), values[place + 1 :][:SAMPLED]
    elif place >= len(values) - 1 - longest:
        run, others = slice(place + 1, None), values[: place + 1][-SAMPLED:]
    else:
        return None
    near = others[:NEIGHBOURS] if place < longest else others[-NEIGHBOURS:]
    distance = np.abs(values[run] - np.median(near)).min()
    return run if distance > LEAP * np.ptp(median_filter(near, 5, mode="mirror")) else None
