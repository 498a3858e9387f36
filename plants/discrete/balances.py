"""The balance of each field over the volumes of one stretch, in which no material changes."""

from typing import Any

import numpy as np

from ...common import Array
from ...numerics import layout
from ...numerics.equations import PROCESS_NOISE
from ...numerics.expressions import ONE, ZERO, Expression, apply, maximum, number, shifted, variable
from ...numerics.programs import Block
from ...numerics.shapes import Shape
from ..parts.arguments import Term, U, X
from ..parts.body import Body
from ..parts.features import Piece
from ..parts.layers import Layer
from ..parts.waves import Waves, find_waves
from .cell_means import CellMeans, by_node, factors
from .fluxes import Sides, larger, limited_sides, mean, rise
from .grid import TINY, Check, Grid
from .materials import conduction, storage

STEEP_PECLET = 2.5  # of a cell
UNDERSHOOT = 1e-3  # of its typical value: how far below zero a conductivity may be taken for zero
SMOOTH = 1.0  # a rise of so many spans over the whole length is no front
HALF = number(0.5)


def faces(x: Array) -> Array:
    return np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])


class Stretch:
    """Its block has a point for each of its `nodes`, and a ghost at either end."""

    def __init__(
        self,
        grid: Grid,
        bodies: list[Body],
        layers: list[Layer],
        piece: Piece,
        nodes: np.ndarray,
        block: Block,
        dt: float,
    ) -> None:
        self._grid = grid
        self._bodies = bodies
        self._resolver = grid.system.resolver
        self.layers = layers
        self.piece = piece
        self.nodes = nodes
        self.block = block
        self.points = 1 + np.arange(len(nodes))
        self._x = grid.x[nodes]
        area = bodies[0].area
        edges = faces(self._x)
        self.volumes = (
            np.diff(edges) * (area(edges[:-1]) + 4 * area((edges[1:] + edges[:-1]) / 2) + area(edges[1:])) / 6
        )
        self._areas = area(edges[1:-1])
        self._mean = CellMeans(self._resolver, edges, dt, area)
        self.storages = [storage(layer, self._resolver) for layer in layers]
        self.stored: list[Expression] = []
        self._known_sides: dict[int, Sides] = {}
        self.waves = {field: each for each in find_waves(bodies, layers, grid.variables) for field in each.fields}

    def rows(self, field: int) -> np.ndarray:
        return len(self.layers) * self.nodes + field

    def formula(self, expression: Expression, field: int) -> Expression:
        return self._grid.within_bounds(self._grid.named(expression, field))

    def carries_heat(self, field: int) -> bool:
        """Whether its flow carries an enthalpy, which is then upwinded in place of the field."""
        return self.storages[field].sensible is not None and self._bodies[field].flux.expression.equals(0)

    def carried(self, field: int) -> tuple[Expression, Expression]:
        """What the velocity carries, and the factor on its gradient."""
        velocity = self._bodies[field].velocity.expression
        if self.carries_heat(field):
            return self._grid.named(self.storages[field].heat, field), self.formula(velocity, field)
        return variable(self._grid.variables[field]), self.formula(self.layers[field].c.expression * velocity, field)

    def upwinding(self, field: int) -> Expression:
        """The fastest wave's flux for a unit of what is carried."""
        if self.carries_heat(field):
            return apply("abs", self.carried(field)[1])
        waves = self.waves[field]
        return self.formula(waves.fastest * (self.layers[field].c.expression if len(waves.fields) > 1 else ONE), field)

    def is_steep(self, field: int) -> bool:
        if field not in self.waves or not self.layers[field].conducts:
            return field in self.waves
        layer = self.layers[field]
        upwinding = self.upwinding(field)
        for side in range(2):
            typical: dict[str, Any] = dict.fromkeys(upwinding.names, 1.0) | self._resolver.values | {"x": self.block.x}
            typical |= {
                each.variable: each.bounds[side] for each in self._grid.system.groups if np.isfinite(each.bounds[side])
            }
            flow = upwinding.evaluate(typical) * (self.storages[field].sensible if self.carries_heat(field) else 1)
            if np.nanmax(flow * np.diff(self._x).max() / layer.conductivity(self.block.x), initial=0) > STEEP_PECLET:
                return True
        return False

    def add_balance(self, field: int, is_steep: list[bool]) -> Expression:
        """Returns k u_x at the faces."""
        self._add_volumes(field)
        grid = self._grid
        rows = self.rows(field)
        body = self._bodies[field]
        conducted, conductance = self._conduction(field)
        inward = conducted
        to_left = ZERO
        to_right = ZERO
        if not body.flux.expression.equals(0):
            inward -= self._flux(field, is_steep)
        if field in self.waves:
            (carried, factor) = self.carried(field)
            upwinding = larger(self.upwinding(field))
            if is_steep[field]:
                sides = self._sides(field) if carried.operation == "variable" else self._limited(field, carried)
                inward += HALF * upwinding * sides.jump
                to_left, to_right = (
                    mean(factor) * each for each in (sides.middle - carried, shifted(carried, 1) - sides.middle)
                )
            else:
                # Where the flow does outrun conduction, upwind: central differences would ring.
                if self.carries_heat(field):
                    conductance /= mean(self.formula(self.layers[field].c.expression, field))
                inward += maximum(ZERO, HALF * upwinding - conductance) * rise(carried)
                # The mean velocity times the difference is the difference of a flux, so fronts keep their speed.
                to_left = to_right = HALF * mean(factor) * rise(carried)
        if field in self.waves and len(self.waves[field].fields) > 1 and field == self.waves[field].fields[0]:
            discriminant = grid.within_bounds(self.waves[field].discriminant)
            grid.equations.watch(layout.GUARD, layout.RATES, self.block, discriminant, self.points)
            keys = " with ".join(self._bodies[each].flux.key for each in self.waves[field].fields)
            grid.checks.append(Check(Term(keys, discriminant), self.block, grid.variables[field], "real"))
        grid.equations.add(layout.RATE, self.block, inward - to_left, self.points[:-1], rows[:-1], self._areas)
        grid.equations.add(layout.RATE, self.block, inward + to_right, self.points[:-1], rows[1:], -self._areas)
        return conducted

    def _add_volumes(self, field: int) -> None:
        grid = self._grid
        block = self.block
        body = self._bodies[field]
        layer = self.layers[field]
        rows = self.rows(field)
        (heat, rest, sensible) = self.storages[field]
        own = grid.variables[field]
        heat = grid.named(heat, field)
        capacity = layer.c.expression
        self.stored.append(self._mean(heat - grid.as_before(heat) + grid.stored_by(grid.named(rest, field), field)))
        grid.equations.add(layout.STORED, block, self.stored[-1], self.points, rows, self.volumes)
        capacities = layer.capacity(block.x[1:-1]) if sensible is None else sensible
        grid.sensible[rows] += self.volumes * capacities
        grid.is_latent[grid.entries(field)] |= sensible is not None

        reacting = capacity * body.reaction.expression * (U - body.ambient.expression)
        source = self.formula(self._mean(reacting + body.source.expression + layer.source.expression), field)
        on_noise = grid.named(self._mean(capacity), field) if sensible is None else number(sensible)
        grid.equations.add(
            layout.RATE, block, source + on_noise * variable(own + PROCESS_NOISE), self.points, rows, self.volumes
        )

        slack = number(UNDERSHOOT * layer.conductivity(block.x).min())
        for guard in (grid.named(capacity, field) - TINY, self.formula(layer.k.expression, field) + slack):
            if not self._resolver.is_constant(guard):
                grid.equations.watch(layout.GUARD, layout.RATES, block, guard, self.points)
        terms = (
            body.reaction,
            body.velocity,
            body.ambient,
            body.source,
            body.flux,
            layer.enthalpy or layer.c,
            layer.source,
        )
        grid.checks += [Check(term, block, own) for term in terms]
        grid.checks += [
            Check(layer.k, block, own, "positive or zero"),
            Check(layer.c, block, own, "rising" if layer.enthalpy else "positive"),
        ]

    def _conduction(self, field: int) -> tuple[Expression, Expression]:
        """k u_x, and k over the cell's width."""
        layer = self.layers[field]
        own = variable(self._grid.variables[field])
        if not layer.conducts:
            return ZERO, ZERO
        (terms, rest) = conduction(layer, self._resolver)
        per_width = by_node(1 / self._conducting_widths(layer))
        plain = self.formula(rest, field)
        if not terms and not self._resolver.is_constant(plain):
            plain = maximum(plain, ZERO)
        conductance = mean(plain) * per_width
        conducted = conductance * rise(own)
        for factor, table in terms:
            conducted += mean(self.formula(factor, field)) * per_width * rise(self._grid.named(table, field))
        return conducted, mean(self.formula(layer.k.expression, field)) * per_width if terms else conductance

    def _conducting_widths(self, layer: Layer) -> Array:
        """Of the cell after each node, stretched so that the mean of k at its two nodes gives its true resistance."""
        fixed = factors(layer.k.expression, self._resolver)[0]
        widths = np.diff(self._x)
        if self.piece.features and "x" in fixed.names:
            resistivity = Shape(ONE / fixed, self._resolver.values, self.piece.left, self.piece.right)
            conductivity = 1 / resistivity(self.block.x[1:-1])
            widths = resistivity.integrals(self._x) * (conductivity[1:] + conductivity[:-1]) / 2
        return np.append(widths, widths[-1])

    def _flux(self, field: int, is_steep: list[bool]) -> Expression:
        flux = self.formula(self._bodies[field].flux.expression, field)
        names = self._grid.variables[: len(self.layers)]
        on_sides: list[dict[str, Expression]] = [{"x": mean(X)}, {"x": mean(X)}]
        for other, name in enumerate(names):
            if name in flux.names:
                sides = self._sides(other) if is_steep[other] else Sides(*2 * [mean(variable(name))])
                on_sides[0][name], on_sides[1][name] = sides
        return Sides(*(flux.substitute(each) for each in on_sides)).middle

    def _sides(self, field: int) -> Sides:
        if field not in self._known_sides:
            self._known_sides[field] = self._limited(field, variable(self._grid.variables[field]))
        return self._known_sides[field]

    def _limited(self, field: int, values: Expression) -> Sides:
        """At an end where nothing is given, what enters has no slope, and so stays as it is."""
        masks = [ONE, ONE]
        waves = self.waves[field]
        for side, face in enumerate((0, len(self.nodes) - 2)):
            if self.nodes[-side] == side * (len(self._grid.x) - 1) and self._is_open(waves, side):
                masks[side] = by_node(1.0 * (np.arange(len(self.nodes)) != face))
        unit = 1.0 if values.operation == "variable" else self.storages[field].sensible or 1.0
        return limited_sides(values, field, SMOOTH * unit / len(self._grid.x), Sides(*masks))

    def _is_open(self, waves: Waves, side: int) -> bool:
        return not any((self._bodies[each].left, self._bodies[each].right)[side].is_given for each in waves.fields)
