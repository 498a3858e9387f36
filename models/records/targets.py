"""Where a model is held to the truth: at the recorded positions, which need not be on its grid."""

import numpy as np
from scipy.sparse import block_diag, csr_array

from ...common import Array
from ...numerics import interpolation_matrix, uniform
from ...numerics.interpolation import straight_lines
from ...plants import Plant

FAR = 0.6  # cells
SMOOTHING = 1e-4


def cubic_weights(plant: Plant, points: int, at: Array) -> Array:
    """(..., position, point): from a field on the grid, to these positions."""
    shares = at / plant.length
    shares = np.where((shares < 0) | (shares > 1), shares % 1, shares) if plant.is_periodic else shares.clip(0, 1)
    return interpolation_matrix(points, shares.ravel(), 4).toarray().reshape(*at.shape, points)


def to_positions(plant: Plant, points: int, at: Array) -> csr_array:
    """From a state on the grid, to each field at these positions and then the lumps."""
    each = [cubic_weights(plant, points, at)] * len(plant.fields)
    return csr_array(block_diag([*map(csr_array, each), np.eye(len(plant.lumps))]))


def along_last_axis(matrix: csr_array, values: Array) -> Array:
    """A NaN reaches only the results that depend on it."""
    rows = values.reshape(-1, values.shape[-1])
    return (matrix @ rows.T).T.reshape(*values.shape[:-1], matrix.shape[0])  # pyright: ignore[reportOptionalSubscript]


class Targets:
    """Nothing else would say what a grid point should be that is far from every recorded position. So there the target
    is a sensor's reading, if one stands there; or else the straight line between the nearest that are known.

    Attributes:
        at: the recorded positions, and then those further ones.
        groups: where each field and lump stands among the targets.
    """

    def __init__(self, plant: Plant, points: int, recorded: Array) -> None:
        self._plant = plant
        self._points = points
        cell = plant.length / (points - 1)
        period = plant.length if plant.is_periodic else None

        def far_from(known: Array, candidates: Array, least: float) -> np.ndarray:
            distances = np.abs(candidates[:, None] - known)
            distances = np.minimum(distances, period - distances) if period else distances
            return distances.min(axis=1, initial=np.inf) > least

        sensors = np.array([reading.position for reading in plant.measurements.values()])
        quantities = np.array([plant.quantity_of(name) for name in plant.measurements], object)
        is_further = np.isin(quantities, plant.fields) & far_from(recorded, sensors, FAR * cell)
        at = np.append(recorded, np.unique(sensors[is_further]))
        grid = plant.length * uniform(points)
        self.at = np.append(at, grid[far_from(at, grid, FAR * cell)])
        self.groups = plant.state_groups(len(self.at))
        self.from_grid = to_positions(plant, points, self.at)

        stored = plant.state_groups(len(recorded))
        matrix = np.zeros((self.groups[-1].stop, stored[-1].stop + len(sensors)))
        for name, rows, columns in zip((*plant.fields, *plant.lumps), self.groups, stored, strict=True):
            if name in plant.lumps:
                matrix[rows, columns] = 1
                continue
            own = np.flatnonzero(is_further & (quantities == name))
            sources = np.append(np.arange(columns.start, columns.stop), stored[-1].stop + own)
            matrix[rows, sources] = straight_lines(np.append(recorded, sensors[own]), self.at, period)
        self._from_recorded = csr_array(np.where(matrix > 1e-9, matrix, 0))

    def of(self, state: Array, readings: Array) -> Array:
        """From a dataset's arrays."""
        return along_last_axis(self._from_recorded, np.concatenate([state, readings], axis=-1, dtype=np.float32))

    def to_grid(self, weights: Array) -> Array:
        """(state, target): the smoothest state on the grid that meets the targets, which count by these `weights`."""
        cubic = cubic_weights(self._plant, self._points, self.at)
        bends = np.diff(np.eye(self._points), 2, axis=0)
        parts = []
        for index, group in enumerate(self.groups):
            if index >= len(self._plant.fields):
                parts.append(np.eye(1))
                continue
            weighted = cubic.T * (weights[group] / (weights[group].mean() or 1))
            normal = weighted @ cubic + SMOOTHING * bends.T @ bends
            parts.append(np.linalg.lstsq(normal, weighted)[0])
        return block_diag(parts).toarray()
