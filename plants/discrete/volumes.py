"""Fields on shared finite volumes, with a node at each end and each joint. A parabolic plant is one such field."""

from itertools import pairwise
from typing import Any

import numpy as np

from ...common import Array
from ...numerics import layout
from ...numerics.programs import Gather
from ...numerics.shapes import Shape, quadrature
from ..parts.arguments import Reading
from ..parts.body import Body, SharedPieces
from ..parts.features import Piece
from ..parts.fields import System
from .balances import Stretch, faces
from .boundaries import add_end
from .grid import Grid, lagrange


def _cell_counts(pieces: SharedPieces, nodes: int) -> list[int]:
    """Half by thickness, and half by the root of the time to diffuse across. A narrow feature gets its share too."""
    thickness = np.array([piece.right - piece.left for _, piece in pieces])
    diffusivities = np.array([[layer.diffusivity for layer in layers] for layers, _ in pieces]).T
    depths = [thickness / np.sqrt(each) for each in diffusivities if each.all()] or [thickness]
    shares = (thickness / thickness.sum() + np.mean([depth / depth.sum() for depth in depths], axis=0)) / 2
    if any(piece.features for _, piece in pieces):
        shares = 0.75 * shares + 0.25 / len(pieces)
    spare = max(nodes - 1 - 2 * len(pieces), 0)
    return (2 + np.diff(np.round(spare * np.cumsum(shares)), prepend=0)).astype(int).tolist()


def _spaced(piece: Piece, cells: int, radius: float) -> Array:
    """About a hole, the profile is steep near the inner face, so the nodes are closer there."""
    if not radius:
        return np.linspace(piece.left, piece.right, cells + 1)
    inner = np.linspace(np.sqrt(radius + piece.left), np.sqrt(radius + piece.right), cells + 1)[1:-1] ** 2 - radius
    return np.concatenate([[piece.left], inner, [piece.right]])


def _with_ghosts(x: Array, nodes: np.ndarray) -> Gather:
    """A stretch's nodes, and a ghost a cell beyond each end: towards the next stretch, or else at the next slope."""
    columns = np.pad(nodes, 1, "edge")[:, None].repeat(3, axis=1)
    weights = np.zeros((len(nodes) + 2, 3))
    weights[:, 0] = 1
    for point, outwards in ((0, -1), (-1, 1)):
        end = nodes[point]
        beyond = nodes[point] + outwards
        if 0 <= beyond < len(x):
            share = (x[end] - x[end - outwards]) / (x[beyond] - x[end])
            columns[point, 1] = beyond
            weights[point] = (1 - share, share, 0)
        else:
            columns[point, 1:] = (end - outwards, end - 2 * outwards)
            weights[point] = (1, 1, -1)
    return Gather(columns, weights)


class VolumeGrid(Grid):
    """One `like` another has its cells and its schemes. A parabolic plant's extras end with its fluxes."""

    def __init__(
        self, system: System, bodies: list[Body], pieces: SharedPieces, nodes: int, dt: float, like: Grid | None
    ) -> None:
        model = like if isinstance(like, VolumeGrid) and len(like.cells) == len(pieces) else None
        self.cells: list[int] = model.cells if model else _cell_counts(pieces, nodes)
        spaced = [
            _spaced(piece, cells, bodies[0].inner_radius) for (_, piece), cells in zip(pieces, self.cells, strict=True)
        ]
        x = np.concatenate([spaced[0][:1], *(each[1:] for each in spaced)])
        self._bodies = bodies
        super().__init__(system, x, len(x) + 1 if len(bodies) == 1 else 0)
        self.sensible[: len(bodies) * len(x)] = 0
        self.stretches: list[Stretch] = []
        for (layers, piece), (first, last) in zip(pieces, pairwise(np.cumsum([0, *self.cells])), strict=True):
            own = np.arange(first, last + 1)
            block = self.block(np.pad(piece.inside(x[own]), 1, "edge"), _with_ghosts(x, own))
            self.stretches.append(Stretch(self, bodies, layers, piece, own, block, dt=dt))
        self.is_steep: list[bool] = model.is_steep if model else self._steep_fields()
        self.has_fronts = any(self.is_steep)
        for stretch in self.stretches:
            for field in range(len(bodies)):
                conducted = stretch.add_balance(field, self.is_steep)
                if len(bodies) == 1:
                    rows = len(system.formulas) + stretch.nodes[:-1]
                    self.equations.add(layout.READINGS, stretch.block, conducted, stretch.points[:-1], rows, -1.0)
        for side, stretch in enumerate((self.stretches[0], self.stretches[-1])):
            add_end(self, bodies, stretch, side)
        self.add_lumps_and_offsets()

    def _steep_fields(self) -> list[bool]:
        """Those in which a flow outruns conduction within a cell, so that fronts need a limited upwind flux."""
        return [any(each.is_steep(field) for each in self.stretches) for field in range(len(self._bodies))]

    def from_shape(self, shape: Shape, field: int = 0) -> Array:
        """A sharp one keeps its heat."""
        if not shape.is_sharp:
            return shape(self.x)
        heat, capacity = np.zeros((2, len(self.x)))
        for stretch in self.stretches:
            edges = faces(self.x[stretch.nodes])
            at, weights = quadrature([shape], edges)
            weights = weights * self._bodies[0].area(at) * stretch.layers[field].capacity(at)
            cells = np.searchsorted(edges[1:-1], at)
            heat[stretch.nodes] += np.bincount(cells, weights * shape(at))
            capacity[stretch.nodes] += np.bincount(cells, weights)
        return heat / capacity

    def heat_ratio(self, low: Array, high: Array, signals: dict[str, Any]) -> Array:
        stored = np.zeros(self.size)
        for stretch in self.stretches if self.is_latent.any() else ():
            for field, heat in enumerate(stretch.stored):
                raised = np.where(self.group == field, high, low)
                values = heat.evaluate(signals | stretch.block.known(np.append(raised, low)))
                stored[stretch.rows(field)] += stretch.volumes * values[1:-1]
        ratio = stored / self.sensible / (high - low + 1e-300)
        return np.where(self.is_latent & (ratio > 0), ratio, 1.0)

    def _stretch_at(self, position: float) -> Stretch:
        return next((each for each in self.stretches if position <= each.piece.right), self.stretches[-1])

    def value_weights(self, field: int, position: float) -> Array:
        stretch = self._stretch_at(position)
        weights = np.zeros(len(self.x))
        has_fronts = stretch.storages[field].sensible is not None or self.is_steep[field]  # a cubic would overshoot
        weights[stretch.nodes] = lagrange(self.x[stretch.nodes], position, 2 if has_fronts else 4)
        return weights

    def volume_weights(self, field: int, at: Array, weights: Array) -> Array:
        """Each node stands for its whole volume, so that an integral is conserved as the balances conserve it."""
        return np.bincount(np.searchsorted(faces(self.x)[1:-1], at), weights, len(self.x)).astype(float)

    def put_slope_weights(self, weights: Array, reading: Reading) -> None:
        (quantity, position) = reading
        body = self._bodies[0]
        for side, end in enumerate((body.left, body.right)):
            if quantity == "flux" and position == self.x[-side] and end.value is None:
                weights[side - 2] = -1 if side else 1
                return
        nodes = self._stretch_at(position).nodes
        if quantity == "flux":
            rows = self.size + len(self.system.formulas) + nodes[:-1]
            weights[rows] = lagrange(faces(self.x[nodes])[1:-1], position, 4)
        else:
            weights[nodes] = lagrange(self.x[nodes], position, 5, derivative=1)
