"""A parabolic plant by finite volumes, with a node at each end and each joint."""

from itertools import pairwise
from typing import Any, cast

import numpy as np

from ...common import Array
from ...numerics import gauss_rule, layout
from ...numerics.expressions import ONE, ZERO, Expression, Pieces, function_of, number, variable
from ...numerics.programs import Assembler
from ...numerics.shapes import Shape, quadrature
from ..parts.arguments import Resolver, U
from ..parts.body import Body, BodyPieces
from ..parts.features import Piece
from ..parts.layers import Layer
from .cell_means import CellMeans, factors
from .grid import Grid, lagrange

BEFORE, PUSH = variable("u before"), variable("push")


def _cell_counts(pieces: BodyPieces, nodes: int) -> list[int]:
    """Half by thickness, and half by the root of the time to diffuse across. A narrow feature gets its share too."""
    thickness = np.array([piece.right - piece.left for _, piece in pieces])
    depth = thickness / np.sqrt([layer.diffusivity for layer, _ in pieces])
    shares = (thickness / thickness.sum() + depth / depth.sum()) / 2
    if any(piece.features for _, piece in pieces):
        shares = 0.75 * shares + 0.25 / len(pieces)
    spare = max(nodes - 1 - 2 * len(pieces), 0)
    return (2 + np.diff(np.round(spare * np.cumsum(shares)), prepend=0)).astype(int).tolist()


def _faces(x: Array) -> Array:
    return np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])


def _conducting_widths(layer: Layer, piece: Piece, x: Array, resolver: Resolver) -> Array:
    """The cells' widths, stretched so that the mean of k at a cell's two nodes gives its true resistance."""
    fixed = factors(layer.k.expression, resolver)[0]
    if not piece.features or "x" not in fixed.names:
        return np.diff(x)
    resistivity = Shape(ONE / fixed, resolver.values, piece.left, piece.right)
    conductivity = 1 / resistivity(piece.inside(x))
    return resistivity.integrals(x) * (conductivity[1:] + conductivity[:-1]) / 2


def _stored(layer: Layer) -> Expression:
    """The heat between the states BEFORE and U."""
    capacity = layer.c.expression
    if layer.enthalpy:
        enthalpy = layer.enthalpy.expression
    elif isinstance(capacity.payload, Pieces) and capacity.operands[0].payload == "u":
        enthalpy = function_of(U, capacity.payload.integral())
    elif "u" in capacity.names:
        between = [
            (capacity.substitute({"u": BEFORE + number(at) * (U - BEFORE)}), weight)
            for at, weight in zip(*gauss_rule(4), strict=True)
        ]
        return (U - BEFORE) * sum((number(weight) * value for value, weight in between), ZERO)
    else:
        return capacity * (U - BEFORE)
    return enthalpy - enthalpy.substitute({"u": BEFORE})


class VolumeGrid(Grid):
    def __init__(
        self,
        body: Body,
        pieces: BodyPieces,
        resolver: Resolver,
        bounds: tuple[float, float],
        nodes: int,
        dt: float,
        like: Grid | None,
    ) -> None:
        super().__init__(bounds)
        self._body, self._layers = body, [layer for layer, _ in pieces]
        keeps_cells = isinstance(like, VolumeGrid) and len(like.cells) == len(pieces)
        self.cells: list[int] = cast(VolumeGrid, like).cells if keeps_cells else _cell_counts(pieces, nodes)
        self._piece_nodes = [self._spaced(piece, cells) for (_, piece), cells in zip(pieces, self.cells, strict=True)]
        parts = [(layer, piece, x) for (layer, piece), x in zip(pieces, self._piece_nodes, strict=True)]
        self.points = np.concatenate([piece.inside(x) for _, piece, x in parts])
        self._ranges = [range(*pair) for pair in pairwise(np.cumsum([0, *map(len, self._piece_nodes)]).tolist())]
        node = np.concatenate([np.array(points) - index for index, points in enumerate(self._ranges)])
        self.x = np.zeros(node[-1] + 1)
        self.x[node] = np.concatenate(self._piece_nodes)

        volume = np.concatenate([self._volumes(x) for x in self._piece_nodes])
        self._means = [CellMeans(resolver, _faces(x), dt, body.area) for x in self._piece_nodes]
        self._stored = [mean(_stored(layer)) for mean, layer in zip(self._means, self._layers, strict=True)]
        self._sensible = [layer.sensible_capacity(resolver) if layer.enthalpy else None for layer in self._layers]
        capacities = np.concatenate([layer.capacity(piece.inside(x)) for layer, piece, x in parts])
        self.geometry = {
            "is_channel": False,
            "has_enthalpy": any(layer.enthalpy for layer in body.layers),
            "has_flow": not body.velocity.expression.equals(0),
            "left_is_set": body.left.value is not None,
            "right_is_set": body.right.value is not None,
            "node": node.astype(np.int64),
            "volume": volume,
            "cell_point": np.concatenate([points[:-1] for points in self._ranges]).astype(np.int64),
            "cell_width": np.concatenate([_conducting_widths(*part, resolver) for part in parts]),
            "area": body.area(np.append((self.x[1:] + self.x[:-1]) / 2, self.x[[0, -1]])),
            "sensible": np.bincount(node, volume * capacities),
            "kernel": np.zeros((0, 0)),
            "outlet": np.zeros(0),
        }
        everywhere, self._ends = range(len(node)), (range(1), range(len(node) - 1, len(node)))
        self.checks = [(term, everywhere, "") for term in (body.reaction, body.velocity, body.ambient, body.source)]
        for layer, points in zip(self._layers, self._ranges, strict=True):
            self.checks += [(layer.enthalpy or layer.c, points, ""), (layer.source, points, "")]
            self.checks += [
                (layer.k, points, "positive"),
                (layer.c, points, "rising" if layer.enthalpy else "positive"),
            ]
        for end, point in zip((body.left, body.right), self._ends, strict=True):
            self.checks += [(term, point, "") for term in end.terms]

    def _spaced(self, piece: Piece, cells: int) -> Array:
        """About a hole, the profile is steep near the inner face, so the nodes are closer there."""
        radius = self._body.inner_radius
        if not radius:
            return np.linspace(piece.left, piece.right, cells + 1)
        inner = np.linspace(np.sqrt(radius + piece.left), np.sqrt(radius + piece.right), cells + 1)[1:-1] ** 2 - radius
        return np.concatenate([[piece.left], inner, [piece.right]])

    def _volumes(self, x: Array) -> Array:
        faces = _faces(x)
        simpson = (
            self._body.area(faces[:-1]) + 4 * self._body.area((faces[1:] + faces[:-1]) / 2) + self._body.area(faces[1:])
        )
        return np.diff(faces) * simpson / 6

    def from_shape(self, shape: Shape) -> Array:
        """A sharp one keeps its heat."""
        if not shape.is_sharp:
            return shape(self.x)
        node, weighted = self.geometry["node"], np.zeros((2, len(self.points)))
        for layer, x, points in zip(self._layers, self._piece_nodes, self._ranges, strict=True):
            at, weights = quadrature([shape], _faces(x))
            cells, weights = np.searchsorted(_faces(x)[1:-1], at), weights * self._body.area(at) * layer.capacity(at)
            weighted[:, points] = [np.bincount(cells, weights * shape(at)), np.bincount(cells, weights)]
        return np.bincount(node, weighted[0]) / np.bincount(node, weighted[1])

    def heat_ratio(self, low: Array, high: Array, variables: dict[str, Any]) -> Array:
        if not self.geometry["has_enthalpy"]:
            return super().heat_ratio(low, high, variables)
        node, stored = self.geometry["node"], np.zeros(len(self.points))
        for heat, points in zip(self._stored, self._ranges, strict=True):
            states = {"x": self.points[points], "u before": low[node[points]], "u": high[node[points]]}
            stored[points] = heat.evaluate(variables | states)
        ratio = np.bincount(node, self.geometry["volume"] * stored) / self.geometry["sensible"] / (high - low + 1e-300)
        return np.where(ratio > 0, ratio, 1.0)

    def assemble(self, assembler: Assembler) -> None:
        body = self._body
        parts = list(zip(self._layers, self._ranges, self._means, strict=True))
        for (layer, points, mean), stored in zip(parts, self._stored, strict=True):
            assembler.assign(layout.STORED, stored, points, layout.STORAGE)
            assembler.assign(layout.CAPACITY, mean(layer.c.expression), points, layout.STORAGE)
        for (layer, points, mean), sensible in zip(parts, self._sensible, strict=True):
            capacity, velocity = layer.c.expression, body.velocity.expression
            push_weight = mean(capacity) if sensible is None else number(sensible)
            reacting = capacity * body.reaction.expression * (U - body.ambient.expression)
            source = self.within_bounds(mean(reacting + body.source.expression + layer.source.expression))
            assembler.assign(layout.PUSH_WEIGHT, push_weight, points)
            self.assign_with_slope(assembler, layout.SOURCE, source + push_weight * PUSH, points)
            self.assign_with_slope(assembler, layout.CONDUCTIVITY, self.within_bounds(layer.k.expression), points)
            if self.geometry["has_flow"]:
                carrier = self.within_bounds(velocity if layer.enthalpy else capacity * velocity)
                self.assign_with_slope(assembler, layout.VELOCITY, carrier, points)
                self.assign_with_slope(
                    assembler, layout.ADVECTED, layer.enthalpy.expression if layer.enthalpy else U, points
                )
        for end, point, layer, outwards in zip(
            (body.left, body.right), self._ends, (body.layers[0], body.layers[-1]), (-1, 1), strict=True
        ):
            law = end.value.expression if end.value else end.inflow(layer.k.expression, outwards)
            self.assign_with_slope(assembler, layout.END, self.within_bounds(law), point)

    def weights(self, quantity: str, position: float) -> Array:
        nodes = len(self.x)
        weights = np.zeros(2 * nodes + 1)
        for side, end in enumerate((self._body.left, self._body.right)):
            if quantity == "flux" and position == self.x[-side] and end.value is None:
                weights[2 * nodes - 1 + side] = -1 if side else 1
                return weights
        index = min(int(np.searchsorted([x[-1] for x in self._piece_nodes], position)), len(self.cells) - 1)
        x, first = self._piece_nodes[index], sum(self.cells[:index])
        if quantity == "flux":
            weights[nodes + first :][: len(x) - 1] = lagrange((x[1:] + x[:-1]) / 2, position, 4)
        elif quantity == "gradient":
            weights[first : first + len(x)] = lagrange(x, position, 5, derivative=1)
        else:  # a cubic would overshoot at a front of freezing
            weights[first : first + len(x)] = lagrange(x, position, 2 if self._layers[index].enthalpy else 4)
        return weights
