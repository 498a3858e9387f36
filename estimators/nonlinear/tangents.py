"""A stretch of a record, linearised about one pass of the extended filter and reduced to a few states.

A search then tries its levels on that. Its passes are many times cheaper than the filter's own, and smooth in the
levels; and no level, however large, can make a step fail.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ...common import Array
from ...numerics import gaussian_covariance
from ...numerics import layout as at
from ...numerics.layout import Tangent
from ...plants.discrete.stepper import Stepper
from ..levels import AllLevels
from ..smoothing import chunk_rows
from ..tracks import Samples
from .solver import HorizonSolver, InitialEstimate, Readout

SHORTEST_CORRELATION = 1 / 40  # of the length
MOST_MODES = 24  # of a field's disturbance
FAINT = 1e-6  # the variance that the pass gives every mode, so that its effect shows; against the largest
MOST_STATES = 28
KEPT_SHARE = 1e-3  # of the largest Hankel singular value


class Modes:
    """The shapes in which a disturbance of any correlation is written."""

    def __init__(self, stepper: Stepper) -> None:
        self._stepper = stepper
        shortest = gaussian_covariance(stepper.x, SHORTEST_CORRELATION * stepper.plant.length)
        self._shapes = np.linalg.eigh(shortest)[1][:, -MOST_MODES:]
        plant = stepper.plant
        counts = [self._shapes.shape[1]] * len(plant.fields) + [1] * len(plant.lumps)
        self.groups = np.repeat(np.arange(len(counts)), counts)

    def roots(self, correlation: float, least: float = 0.0) -> list[Array]:
        """For each field and lump, (mode, noise): of the covariance at a unit level."""
        plant = self._stepper.plant
        covariance = self._shapes.T @ gaussian_covariance(self._stepper.x, correlation) @ self._shapes
        variances, directions = np.linalg.eigh(covariance)
        variances = np.maximum(variances, least * variances[-1])
        is_kept = variances >= FAINT * variances[-1]
        root = directions[:, is_kept] * np.sqrt(variances[is_kept])
        return [root] * len(plant.fields) + [np.ones((1, 1))] * len(plant.lumps)

    def on_grid(self, root: Array) -> Array:
        stepper = self._stepper
        shapes = np.zeros((stepper.size, len(self.groups)))
        for group in range(len(stepper.grid.variables)):
            own = self._shapes if group < len(stepper.plant.fields) else 1
            shapes[np.ix_(np.arange(stepper.size)[stepper.grid.entries(group)], self.groups == group)] = own
        return shapes @ root


class Stretch(NamedTuple):
    tangent: Tangent
    on_modes: Array  # (row, state, mean or tilt, mode)
    on_walks: Array  # (row, state, unknown), at unit levels
    covariance: Array  # at the first row


class _Pass(NamedTuple):
    tangent: Tangent
    roots: Array
    reach: Array  # the mean of the predicted covariances
    information: Array  # the mean of what the later readings tell of the state


def _linearised_pass(solver: HorizonSolver, samples: Samples, size: int, chunk: int) -> _Pass:
    """The first `size` entries of the state are the plant's, and the others those of a bias."""
    window = solver.window
    count = len(samples)
    whole = len(window.product)
    transitions = np.zeros((count, whole, whole))
    roots = np.zeros((count, size, window.roots.shape[-1]), np.float32)
    outputs, cross = np.zeros((2, count, len(window.noise), whole))
    precisions, innovations, of_bias = np.zeros((3, count, len(window.noise)))
    reach = np.zeros((size, size))
    for first in range(0, count, chunk):
        part = samples.part(first, first + chunk)
        solver.take(part.rows, part.Y, with_variances=False)
        rows = np.arange(max(first - 1, 0), solver.taken)  # the one before may have been linearised anew
        slots = rows % len(window.rows)
        transitions[rows] = window.squares[slots, at.TRANSITION]
        roots[rows] = window.roots[slots, :size]
        outputs[rows] = window.gains[slots, at.OUTPUTS]
        cross[rows] = window.gains[slots, at.CROSS]
        precisions[rows] = window.readings[slots, at.PRECISION]
        innovations[rows] = window.readings[slots, at.INNOVATION]
        priors = window.squares[slots, at.PRIOR]
        reach += priors[:, :size, :size].sum(axis=0) / count
        shift = np.einsum("rij,rj->ri", priors[:, size:], window.vectors[slots, at.ADJOINT])
        of_bias[rows] = (window.vectors[slots, at.STATE, size:] - shift) @ window.bias_sensors.T

    # Each reading was whitened against those before it.
    overlaps = np.tril(outputs @ cross.swapaxes(1, 2), -1)
    with np.errstate(invalid="ignore"):
        residuals = innovations / precisions + np.einsum("rmk,rk->rm", overlaps, innovations) + of_bias
    tangent = Tangent(
        steps=np.diff(samples.times, prepend=samples.times[0]),
        transitions=transitions[:, :size, :size],
        corrections=np.einsum("rm,rms->rs", innovations, cross[..., :size]),
        outputs=outputs[..., :size] * window.noise[:, None],
        residuals=np.where(precisions > 0, residuals, np.nan) * window.noise,
    )
    whitened = outputs * precisions[..., None]
    for index in range(len(window.noise)):
        whitened[:, index] -= np.einsum("rk,rks->rs", overlaps[:, index], whitened) * precisions[:, index, None]
    return _Pass(tangent, roots, reach, _mean_information(transitions, whitened, cross)[:size, :size])


def _mean_information(transitions: Array, whitened: Array, cross: Array) -> Array:
    """The observability Gramian of the filter's closed loop, by the smoother's backward recursion."""
    information = np.zeros(transitions.shape[1:])
    total = np.zeros(transitions.shape[1:])
    for transition, seen, gain in zip(transitions[::-1], whitened[::-1], cross[::-1], strict=True):
        information = information - (information @ gain.T) @ seen
        information = information - seen.T @ (gain @ information - seen)
        total += information
        information = transition.T @ information @ transition
    return total / len(transitions)


def _root(covariance: Array) -> Array:
    sizes = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))  # the fields differ in their units
    variances, directions = np.linalg.eigh(covariance / np.outer(sizes, sizes))
    return sizes[:, None] * directions * np.sqrt(np.maximum(variances, 0))


def _balanced(reach: Array, information: Array) -> tuple[Array, Array]:
    """Balanced truncation (Moore, 1981): the maps to the few states that errors reach and sensors see, and back."""
    reached = _root(reach)
    seen = _root(information)
    left, values, right = np.linalg.svd(seen.T @ reached)
    count = int(np.clip(np.sum(values > KEPT_SHARE * values[0]), 1, MOST_STATES))
    scales = np.maximum(values[:count], 1e-300) ** -0.5
    return (seen @ left[:, :count] * scales).T, reached @ right[:count].T * scales


def linearised_stretch(
    stepper: Stepper, modes: Modes, levels: AllLevels, units: AllLevels, initial: InitialEstimate, samples: Samples
) -> Stretch:
    """About the pass at these `levels`. A source that is off there still acts faintly, against its `units`."""
    plant = stepper.plant
    nodes = stepper.size
    unknowns = len(plant.unknown)
    disturbance = np.maximum(plant.by_group(levels.disturbance), FAINT * plant.by_group(units.disturbance)) + 1e-30
    walks = np.maximum(levels.walks, FAINT * units.walks)
    root = np.asarray(block_diag(*map(np.multiply, disturbance, modes.roots(levels.correlation, 2 * FAINT))))
    chunk = min(chunk_rows(nodes), len(samples))
    solver = HorizonSolver(
        stepper,
        levels._replace(walks=walks),
        2,
        initial,
        Readout([], stepper.weights([])),
        spare=chunk,
        shapes=modes.on_grid(root),
    )
    found = _linearised_pass(solver, samples, nodes + unknowns, chunk)
    tangent = found.tangent
    count = len(samples)
    of_modes = 2 * len(root)
    on_modes = found.roots[..., :of_modes].reshape(count, -1, 2, len(root))
    on_walks = found.roots[..., of_modes : of_modes + unknowns] / walks

    # The levels that will be tried may reach what these did not: every mode, and all that the pass corrected.
    to_unit = np.linalg.inv(root)
    some = on_modes[:: -(-count // 50)] @ (to_unit * plant.by_group(units.disturbance)[modes.groups])
    reach = found.reach + np.tensordot(some, some, ([0, 2, 3], [0, 2, 3])) / len(some)
    reach += tangent.corrections.T @ tangent.corrections / count
    down, up = _balanced(reach[:nodes, :nodes], found.information[:nodes, :nodes])
    down, up = (np.asarray(block_diag(each, np.eye(unknowns))) for each in (down, up))
    reduced = tangent._replace(
        transitions=down @ tangent.transitions @ up,
        corrections=tangent.corrections @ down.T,
        outputs=tangent.outputs @ up,
    )
    on_modes = (down @ on_modes.reshape(count, -1, of_modes)).reshape(-1, len(root)) @ to_unit
    on_modes = on_modes.reshape(count, -1, 2, len(root))
    return Stretch(reduced, on_modes, down @ on_walks, down @ initial.covariance @ down.T)
