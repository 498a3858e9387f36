"""A linear parabolic plant by spectral elements, with an edge at every joint."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from ...common import Array
from ...numerics import Element, build_elements, stencils, uniform
from ...numerics.elements import Projection
from ...numerics.shapes import Shape
from ..parts.arguments import Term
from ..parts.body import Body
from ..parts.ends import End
from ..parts.features import Piece
from ..parts.layers import Layer, require_positive
from ..parts.linear_terms import LinearTerms
from .mesh import Mesh, sources
from .state_space import StateSpace

# No element's resistance is below this share of the body's. A smaller one changes nothing that a sensor could see,
# but its conductance would round away its neighbours' where they share a node.
LEAST_RESISTANCE = 1e-7
# A flux is not read from a difference that is this many times smaller than another which gives it too.
ILL_CONDITIONED = 1e4


class _Part(NamedTuple):
    """An element, with its coefficients at its nodes."""

    element: Element
    layer: Layer
    piece: Piece
    conductivity: Array
    capacity: Array
    carried: Array  # the capacity times the velocity
    gain: Array
    forcing: Array


def _part(body: Body, linear: LinearTerms, element: Element, layer: Layer, piece: Piece) -> _Part:
    projection = Projection(element, piece.shapes, body.area)
    x = projection.points
    k = layer.conductivity(x)
    c = layer.capacity(x)
    require_positive(layer.k, k.min())
    require_positive(layer.c, c.min())
    if piece.features:  # resistances add up, where conductivities do not
        k = 1 / Projection(element, piece.shapes).positive(1 / k)
    terms = c * linear.constant(body.velocity, x), *sources(body, linear, layer, x)
    return _Part(element, layer, piece, k, projection.positive(c), *map(projection, terms))


class DiffusionSpace(StateSpace):
    """mass u' = -stiffness u + gain u + forcing w at all the nodes, of which the free ones are the state."""

    def __init__(self, body: Body, linear: LinearTerms, mesh: Mesh) -> None:
        self._body = body
        self._linear = linear
        self._layers = body.layers
        self.length = mesh.edges[-1]
        elements = build_elements(mesh.edges, mesh.degrees)
        self._parts = [_part(body, linear, each, *owner) for each, owner in zip(elements, mesh.owners, strict=True)]
        resistances = np.array([part.element.weights @ (1 / part.conductivity) for part in self._parts])
        self._resistances = np.maximum(resistances, LEAST_RESISTANCE * resistances.sum())
        self._softening = resistances / self._resistances

        size = sum(mesh.degrees) + 1
        x, self._mass, self._gain = np.zeros((3, size))
        flow = np.zeros((size, size))
        forcing = np.zeros((size, linear.width))
        for part, softening in zip(self._parts, self._softening, strict=True):
            place, nodes, weights, derivative = part.element
            volumes = weights * body.area(nodes)
            x[place] = nodes
            self._mass[place] += volumes * part.capacity
            self._gain[place] += volumes * part.gain
            forcing[place] += volumes[:, None] * part.forcing
            flow[place, place] -= derivative.T @ ((volumes * softening * part.conductivity)[:, None] * derivative)
            flow[place, place] -= (volumes * part.carried)[:, None] * derivative

        ends = {0: body.left, size - 1: body.right}
        set_nodes = [node for node, end in ends.items() if end.value]
        # The centre of a cylinder or a sphere has no mass, so it follows its neighbours at once.
        self._free = free = [n for n in range(size) if n not in set_nodes and not (n == 0 and body.has_centre)]
        self._to_nodes = np.hstack([np.eye(size)[:, free], np.zeros((size, linear.width))])
        self._end_fluxes: dict[float, tuple[Array, float]] = {}
        for (node, end), index in zip(ends.items(), (0, -1), strict=True):
            if end.value:
                self._to_nodes[node, len(free) :] = linear.weights(end.value, x[[node]])[1][0]
            elif node in free:
                gain, inflow = self._inflow(end, index, x[[node]], node)
                self._gain[node] += body.area(x[node]) * gain
                forcing[node] += body.area(x[node]) * inflow
        if body.has_centre:
            self._to_nodes[0] = -flow[0, 1:] @ self._to_nodes[1:] / flow[0, 0]

        rates = (flow + np.diag(self._gain)) @ self._to_nodes
        rates[:, len(free) :] += forcing
        self.x = x[free]
        self.fixed = x[set_nodes].tolist()
        self.generator, self.drive = np.hsplit(rates[free] / self._mass[free, None], [len(free)])
        # Conduction and flow leave a uniform state alone, but for the nodes that an end sets.
        self.leak = (self._gain - flow[:, set_nodes].sum(axis=1))[free] / self._mass[free]
        if body.has_centre:
            self.leak += flow[free, 0] * flow[0, set_nodes].sum() / flow[0, 0] / self._mass[free]

    def _conductivity(self, index: int, x: Array) -> Array:
        part = self._parts[index]
        return self._softening[index] * part.layer.conductivity(part.piece.inside(x))

    def _inflow(self, end: End, index: int, x: Array, node: int) -> tuple[float, Array]:
        """What enters at an end, as weights on u there and on w. It notes the flux that this sets."""
        outwards = 1 if index else -1
        conductivity = float(self._parts[index].layer.conductivity(x)[0])
        exchange = float(self._linear.constant(end.exchange, x)[0])
        factors: list[tuple[Term, float]] = [
            (end.flux, 1),
            (end.ambient, exchange),
            (end.gradient, outwards * conductivity),
        ]
        gain = -exchange
        inflow = np.zeros(self._linear.width)
        for term, factor in factors:
            on_u, on_w = self._linear.weights(term, x)
            gain = gain + factor * on_u[0]
            inflow = inflow + factor * on_w[0]
        if exchange * self._resistances.sum() < ILL_CONDITIONED:
            row = gain * self._to_nodes[node] + np.append(np.zeros(len(self._free)), inflow)
            self._end_fluxes[float(x[0])] = -outwards * row, conductivity
        return gain, inflow

    def growth_rate(self) -> float:
        """The largest eigenvalue, from the symmetric form that u = exp(∫ c v / 2k) w gives the operator.

        With fast flow the generator is so far from normal that its own eigenvalues mean nothing. The shift and the
        inverse keep a slow mode's digits beside very fast ones.
        """
        energy = -np.diag(self._gain)
        for part, softening in zip(self._parts, self._softening, strict=True):
            (place, x, weights, derivative) = part.element
            conductivity = softening * part.conductivity
            drift = part.carried / (2 * conductivity)
            slope = derivative + np.diag(drift)
            energy[place, place] += slope.T @ ((weights * self._body.area(x) * conductivity)[:, None] * slope)
        kept = [0, *self._free] if self._body.has_centre else self._free
        mass = np.diag(self._mass[kept])
        energy = energy[np.ix_(kept, kept)]
        slowest = 1 / (self._resistances.sum() * self._mass.sum())
        shift = max((self._gain[self._free] / self._mass[self._free]).max(), 0) + slowest
        return float(shift - 1 / eigh(mass, energy + shift * mass, eigvals_only=True)[-1])

    def _local_rows(self, index: int, element: Element, quantity: str, at: Array) -> Array:
        rows = element.interpolation(at)
        if quantity == "value":
            return rows
        factor = -self._conductivity(index, at)[:, None] if quantity == "flux" else self._softening[index]
        return factor * rows @ element.derivative

    def rows(self, quantity: str, at: Array) -> Array:
        """At an edge, the mean of its two elements. At an end that sets the flux, that flux."""
        nodal = np.zeros((len(at), len(self._to_nodes)))
        shares = np.zeros(len(at))
        slack = 1e-12 * self.length
        for index, (element, *_) in enumerate(self._parts):
            if (within := (at >= element.x[0] - slack) & (at <= element.x[-1] + slack)).any():
                share = min(1.0, ILL_CONDITIONED * self._resistances[index] / self._resistances.sum()) ** 2
                nodal[within, element.place] += share * self._local_rows(index, element, quantity, at[within])
                shares += share * within
        rows = nodal / shares[:, None] @ self._to_nodes
        for position, (flux, conductivity) in self._end_fluxes.items() if quantity != "value" else ():
            rows[np.abs(at - position) <= slack] = flux if quantity == "flux" else -flux / conductivity
        return rows

    def from_shape(self, shape: Shape) -> Array:
        """A sharp one keeps its heat."""
        if not shape.is_sharp:
            return shape(self.x)
        heat = np.zeros(len(self._mass))
        for element, layer, piece, *_ in self._parts:
            projection = Projection(element, [shape, *piece.shapes], self._body.area)
            stored = projection(layer.capacity(projection.points) * shape(projection.points))
            heat[element.place] += element.weights * self._body.area(element.x) * stored
        return heat[self._free] / self._mass[self._free]

    def from_profile(self, points: int) -> Array:
        """Each layer from the points within it, since the profile has a kink at a joint."""
        if len(self._layers) == 1:
            return super().from_profile(points)
        grid = self.length * uniform(points)
        matrix = np.zeros((len(self.x), points))
        for layer in self._layers:
            own = np.flatnonzero((grid >= layer.left) & (grid <= layer.right))
            own, width = (own, 4) if len(own) >= 4 else (np.arange(points), 2)
            nodes = np.flatnonzero((self.x >= layer.left) & (self.x <= layer.right))
            unit = (self.x[nodes] - grid[own[0]]) / (grid[own[-1]] - grid[own[0]])
            indices, weights = stencils(len(own), unit, width)
            matrix[nodes] = 0
            matrix[nodes[:, None], own[indices]] = weights
        return matrix
