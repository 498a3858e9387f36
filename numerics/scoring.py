"""Maximum likelihood by the method of scoring, from a Kalman filter's whitened innovations.

With J their derivatives, Fisher's information lies between JᵀJ and 2 JᵀJ: the first where a coordinate moves only the
predictions, and the second where it moves only their variances. Steps take the second, and a line search may double
them. That needs far fewer passes of the filter than a quasi-Newton method, which must first learn the curvature.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..common import Array

MOST_STEPS = 30
NUDGE = 0.01
LONGEST_MOVE = 1.5  # of one coordinate, before the line search
HALVINGS = 4
DOUBLINGS = 2


class Misfit(NamedTuple):
    """`cost` is minus the log-likelihood: half the squares of the `residuals`, and the logarithms of their spreads."""

    cost: float
    residuals: Array


IMPOSSIBLE = Misfit(np.inf, np.zeros(0))
Objective = Callable[[Array], Misfit]


class Point(NamedTuple):
    x: Array
    misfit: Misfit

    @property
    def cost(self) -> float:
        return self.misfit.cost


def _slopes(objective: Objective, here: Point, free: np.ndarray) -> tuple[Array, Array]:
    """The gradient, and the curvature."""
    rises = np.zeros(len(free))
    jacobian = np.zeros((len(free), len(here.misfit.residuals)))
    for row, direction in enumerate(np.eye(len(here.x))[free]):
        nudged = objective(here.x + NUDGE * direction)
        if np.isfinite(nudged.cost):
            rises[row] = nudged.cost - here.cost
            jacobian[row] = (nudged.residuals - here.misfit.residuals) / NUDGE
    curvature = 2 * jacobian @ jacobian.T
    return rises / NUDGE - NUDGE * curvature.diagonal() / 2, curvature


def _move(gradient: Array, curvature: Array, at_low: np.ndarray, at_high: np.ndarray) -> Array:
    """Each coordinate is damped by its own slope, so that one whose effect is fading does not fly off."""
    damped = curvature + np.diag(np.abs(gradient) / LONGEST_MOVE + 1e-3)
    is_moving = np.ones(len(gradient), bool)
    while True:
        move = np.zeros(len(gradient))
        move[is_moving] = -np.linalg.solve(damped[np.ix_(is_moving, is_moving)], gradient[is_moving])
        is_blocked = (at_low & (move < 0)) | (at_high & (move > 0))
        if not is_blocked.any():
            return move / max(np.abs(move).max(initial=0) / LONGEST_MOVE, 1)
        is_moving &= ~is_blocked


def _along(objective: Objective, here: Point, move: Array, low: Array, high: Array) -> Point:
    def at(factor: float) -> Point:
        x = np.clip(here.x + factor * move, low, high)
        return Point(x, objective(x))

    best = at(1)
    if best.cost < here.cost:
        for power in range(1, DOUBLINGS + 1):
            if not (further := at(2.0**power)).cost < best.cost:
                break
            best = further
        return best
    for power in range(1, HALVINGS + 1):
        if (nearer := at(0.5**power)).cost < here.cost:
            return nearer
    return here


def minimise(objective: Objective, x: Array, free: np.ndarray, low: Array, high: Array, negligible: float) -> Point:
    """Over the coordinates with the indices `free`, until a step gains less than is `negligible`."""
    here = Point(x, objective(x))
    for _ in range(MOST_STEPS if np.isfinite(here.cost) and len(free) else 0):
        gradient, curvature = _slopes(objective, here, free)
        move = np.zeros(len(x))
        move[free] = _move(gradient, curvature, here.x[free] <= low[free], here.x[free] >= high[free])
        before = here
        here = _along(objective, here, move, low, high)
        if before.cost - here.cost < negligible:
            break
        free = free[np.abs(gradient) + curvature.diagonal() > negligible / 100]
        if not len(free):
            break
    return here
