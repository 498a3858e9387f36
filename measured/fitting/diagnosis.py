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
    coordinates = search.coordinates
    x = solution.x
    names = np.array(coordinates.names)
    values = coordinates.values(x)
    idle = idle_parameters(solution)
    found = []
    if not solution.converged:
        found.append("The fit did not converge. Start from the values that it reached, or from a better guess.")
    at_bound = _is_at_bound(coordinates, x)
    for name, value in zip(names[at_bound], values[at_bound], strict=True):
        found.append(
            f"{name} ran to a bound, at {value:.4g}. Check the plant's form and units, or leave it out of the fit "
            "with --only."
        )
    for name in names[idle & ~at_bound]:
        found.append(
            f"{name} has no effect on the measurements, so the log cannot determine it. Leave it out with --only."
        )

    live = np.flatnonzero(~idle & ~at_bound)
    sizes = np.where(coordinates.logarithmic, np.abs(values), np.maximum(np.abs(values), coordinates.scale / 3))
    to_relative = (coordinates.slopes(x) / np.copysign(sizes, values))[live]
    scaling = np.outer(to_relative, to_relative)
    relative_errors = np.sqrt((covariance[np.ix_(live, live)] * scaling).diagonal())
    # The errors say which parameters are loose. What ties them together shows best without the noise's colour.
    slopes = solution.jacobian[:, live]
    information = (slopes.T @ slopes + ANCHOR**2 * np.eye(len(live))) / scaling
    white_covariance = np.linalg.pinv(information, rcond=1e-16, hermitian=True)
    variance_inflation = white_covariance.diagonal() * information.diagonal()
    is_tied = (relative_errors > LOOSE) & (variance_inflation > TIED**2)
    if is_tied.sum() > 1:
        tied = live[is_tied]
        found.append(_tied(names[tied].tolist(), values[tied], white_covariance[np.ix_(is_tied, is_tied)]))
    else:
        is_tied[:] = False
    for index in live[(relative_errors > 1) & coordinates.logarithmic[live] & ~is_tied]:
        found.append(
            f"{names[index]} has next to no effect near {values[index]:.4g}: the log gives at most an upper or a "
            "lower bound on it."
        )
    return found


def _is_at_bound(coordinates: Coordinates, x: Array) -> np.ndarray:
    """For each parameter: whether a small step gives no plant, or it has gone half of the way that it may."""
    is_blocked = np.zeros(len(x), bool)
    for index, step in enumerate(2e-3 * np.eye(len(x))):
        is_blocked[index] = not (_exists(coordinates, x + step) and _exists(coordinates, x - step))
    return is_blocked | (coordinates.logarithmic & (np.abs(x) > REACH / 2))


def _values_read(predictions: Predictions, plant: Plant) -> list[Array]:
    """All that the log says of u itself: the sensors that read it, the ends' values and the ambients."""
    signals = predictions.signals
    measurements = zip(signals.readings.T, plant.measurements.values(), strict=True)
    read = [column for column, reading in measurements if reading.quantity == "value"]
    if not read:
        return []
    inputs = {INPUT + name: column for name, column in zip(plant.inputs, signals.inputs.T, strict=False)}
    known = plant.resolver.values | inputs
    for term in plant.terms:
        is_a_value = term.key.endswith(("value", "ambient")) and not term.expression.equals(0)
        if is_a_value and term.expression.names <= known.keys():
            read.append(np.ravel(term.expression.evaluate(known)))
    return read


def far_start(predictions: Predictions, plant: Plant) -> list[str]:
    """A free start can stand in for what the parameters should explain, but then it is far-fetched."""
    if not (read := _values_read(predictions, plant)):
        return []
    low = float(np.nanmin(np.concatenate(read)))
    high = float(np.nanmax(np.concatenate(read)))
    start = predictions.least_start((low + high) / 2, high - low + 1e-9 * abs(high) + 1e-100)
    if start is None or np.abs(start - start.clip(low, high)).mean() <= FAR * (high - low):
        return []
    return [
        f"The fitted start runs from {start.min():.3g} to {start.max():.3g}, while the log reads only {low:.3g} to "
        f"{high:.3g}, so the start may be making up for wrong parameters. State the start in the plant file, as in "
        "`start: readings`."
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
    loose_count = int(np.clip((variances > variances[-1] / 100).sum(), 1, len(names) - 1))
    loose = directions[:, -loose_count:]
    preference = 1 + 0.6 * np.arange(len(names))  # of equal choices the later, so that k and c give k / c
    pivots = qr(loose.T * preference, pivoting=True)[-1][:loose_count]
    combinations = []
    for index in sorted(set(range(len(names))) - set(pivots)):
        powers = np.eye(len(names))[index]
        powers[pivots] = -np.linalg.solve(loose[pivots].T, loose[index])
        combinations.append(_combination(names, values, powers, [index, *pivots]))
    return (
        f"The log cannot tell {', '.join(names[:-1])} and {names[-1]} apart: it determines little more than "
        f"{' and '.join(combinations)}. Leave one out of the fit with --only, or add a measurement of another kind, "
        "such as a flux."
    )


def _combination(names: list[str], values: Array, powers: Array, order: list[int]) -> str:
    """As in "the ratio k / c = 3e-07". A power that is nearly whole is taken for whole."""
    whole = np.round(powers)
    powers = np.where(np.abs(powers - whole) < 0.25, whole, powers.round(1))
    text = names[order[0]]
    for index in order[1:]:
        if power := powers[index]:
            operator = "*" if power > 0 else "/"
            exponent = "" if abs(power) == 1 else f"^{abs(power):g}"
            text += f" {operator} {names[index]}{exponent}"
    sign = np.prod(np.sign(values)[powers % 2 == 1])
    kind = "the ratio " if sorted(powers[powers != 0]) == [-1, 1] else ""
    return f"{kind}{text} = {sign * np.prod(np.abs(values) ** powers):.4g}"
