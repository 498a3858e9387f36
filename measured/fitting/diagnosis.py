"""What is wrong with a fit, in words."""

import numpy as np
from scipy.linalg import qr

from ...common import Array
from ...plants import Plant
from ...plants.parts.arguments import INPUT
from .predictions import Predictions
from .search import ANCHOR, REACH, Coordinates, Search, Solution

NO_EFFECT = 0.05  # of one noise level, over the whole log, for a change of the parameter's own size
LOOSE = 0.1  # a relative standard error
FAR = 0.15  # beyond what the log reads, on average, as a share of its range
TIED = 3.0  # how many times better a parameter would be known if the others were


def idle_parameters(solution: Solution) -> np.ndarray:
    sizes = np.linalg.norm(solution.jacobian, axis=0)
    return sizes < max(NO_EFFECT, 1e-7 * sizes.max())


def diagnose(search: Search, solution: Solution, covariance: Array) -> list[str]:
    coordinates, x = search.coordinates, solution.x
    names, values, idle = np.array(coordinates.names), coordinates.values(x), idle_parameters(solution)
    found = (
        []
        if solution.converged
        else ["The fit did not converge. Start from the values that it reached, or from a better guess."]
    )
    blocked = [
        not all(_exists(coordinates, x + step * direction) for step in (2e-3, -2e-3)) for direction in np.eye(len(x))
    ]
    at_bound = np.array(blocked) | (coordinates.logarithmic & (np.abs(x) > REACH / 2))
    for name, value in zip(names[at_bound], values[at_bound], strict=True):
        found.append(
            f"{name} ran to a bound, at {value:.4g}. Check the plant's form and units, or hold it with --only."
        )
    for name in names[idle & ~at_bound]:
        found.append(f"{name} has no effect on the measurements, so the log cannot fix it. Leave it out with --only.")

    live = np.flatnonzero(~idle & ~at_bound)
    sizes = np.where(coordinates.logarithmic, np.abs(values), np.maximum(np.abs(values), coordinates.scale / 3))
    factors = (coordinates.slopes(x) / np.copysign(sizes, values))[live]
    relative = covariance[np.ix_(live, live)] * np.outer(factors, factors)
    errors = np.sqrt(relative.diagonal())
    # The errors say which parameters are loose. What ties them together shows best without the noise's colour.
    slopes = solution.jacobian[:, live]
    information = (slopes.T @ slopes + ANCHOR**2 * np.eye(len(live))) / np.outer(factors, factors)
    plain = np.linalg.pinv(information, 1e-16, True)
    tied = (errors > LOOSE) & (plain.diagonal() * information.diagonal() > TIED**2)
    if tied.sum() > 1:
        found.append(_tied(names[live][tied].tolist(), values[live][tied], plain[np.ix_(tied, tied)]))
    for index in live[(errors > 1) & coordinates.logarithmic[live] & (~tied | (tied.sum() < 2))]:
        found.append(f"{names[index]} has next to no effect near {values[index]:.4g}: the log at most sets it a bound.")
    return found


def far_start(predictions: Predictions, plant: Plant) -> list[str]:
    """A free start can stand in for what the parameters should explain, but then it is far-fetched."""
    signals = predictions.signals
    read = [
        column
        for column, each in zip(signals.readings.T, plant.measurements.values(), strict=True)
        if each.quantity == "value"
    ]
    if not read:
        return []
    known = plant.resolver.values | {INPUT + n: v for n, v in zip(plant.inputs, signals.inputs.T, strict=False)}
    for term in plant.terms:
        if (
            term.key.endswith(("value", "ambient"))
            and term.expression.names <= known.keys()
            and not term.expression.equals(0)
        ):
            read.append(np.ravel(term.expression.evaluate(known)))
    low, high = np.nanmin(np.concatenate(read)), np.nanmax(np.concatenate(read))
    start = predictions.least_start((low + high) / 2, high - low + 1e-9 * abs(high) + 1e-100)
    if start is None or np.abs(start - start.clip(low, high)).mean() <= FAR * (high - low):
        return []
    return [
        f"The fitted start runs from {start.min():.3g} to {start.max():.3g}, while the log reads only {low:.3g} to "
        f"{high:.3g}, so it may be hiding wrong parameters. State it in the plant file, as in `start: readings`."
    ]


def _exists(coordinates: Coordinates, x: Array) -> bool:
    try:
        coordinates.plant_at(x)
    except ValueError:
        return False
    return True


def _tied(names: list[str], values: Array, relative: Array) -> str:
    """Each combination is one parameter, over the powers of those that take up the loose directions."""
    variances, directions = np.linalg.eigh(relative)
    loose = directions[:, -int(np.clip((variances > variances[-1] / 100).sum(), 1, len(names) - 1)) :]
    # Of equal choices the later, so that k and c give k / c.
    pivots = qr(loose.T * (1 + 0.6 * np.arange(len(names))), pivoting=True)[-1][: loose.shape[1]]
    combinations = []
    for index in sorted(set(range(len(names))) - set(pivots)):
        powers = np.eye(len(names))[index]
        powers[pivots] = -np.linalg.solve(loose[pivots].T, loose[index])
        nearest = np.round(powers)
        powers = np.where(np.abs(powers - nearest) < 0.25, nearest, powers.round(1))
        text = names[index]
        for pivot in (each for each in pivots if powers[each]):
            power = abs(powers[pivot])
            text += f" {'*' if powers[pivot] > 0 else '/'} {names[pivot]}" + (f"^{power:g}" if power != 1 else "")
        value = np.prod(np.abs(values) ** powers) * np.prod(np.sign(values)[powers % 2 == 1])
        kind = "the ratio " if sorted(powers[powers != 0]) == [-1, 1] else ""
        combinations.append(f"{kind}{text} = {value:.4g}")
    return (
        f"The log cannot tell {', '.join(names[:-1])} and {names[-1]} apart: it fixes little more than "
        f"{' and '.join(combinations)}. Hold one with --only, or add a measurement of another kind, such as a flux."
    )
