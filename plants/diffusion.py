"""A linear parabolic plant by spectral elements, with an edge at every joint."""

import warnings
from itertools import pairwise

import numpy as np
from scipy.linalg import eigh

from ..common import Array
from ..numerics import Element, build_elements, chebyshev_nodes, degree_needed, stencils, uniform
from ..numerics.backstepping import AccuracyWarning
from .arguments import Term
from .body import Body
from .ends import End
from .layers import Layer
from .linear_terms import LinearTerms
from .state_space import StateSpace

MAX_PECLET = 500.0
MAX_NODES = 400
MOST_FOR_A_COEFFICIENT = 48
# Past this many diffusion lengths of one step, smaller elements at the ends beat a higher degree.
GRADE_ABOVE, GRADING, THINNEST = 50.0, 6.0, 2e-4
# No element's resistance is below this share of the body's. A smaller one changes nothing that a sensor could see,
# but its conductance would round away its neighbours' where they share a node.
LEAST_RESISTANCE = 1e-7
# A flux is not read from a difference that is this many times smaller than another which gives it too.
ILL_CONDITIONED = 1e4


def _jumps(layer: Layer, left: float, right: float) -> bool:
    """A jump stays as steep however closely it is sampled, where a steep but smooth coefficient flattens."""
    for coefficient in (layer.conductivity, layer.capacity):
        coarse, fine = (coefficient(np.linspace(left, right, count)) for count in (129, 1025))
        largest_step = np.abs(np.diff(fine)).max()
        if largest_step > max(0.4 * np.abs(np.diff(coarse)).max(), 0.01 * fine.max()):
            return True
    return False


def _mesh(body: Body, linear: LinearTerms, dt: float, detail: float) -> tuple[list[float], list[int], list[Layer]]:
    """Edges, degrees and each element's layer. Depth is measured as the root of the time to diffuse there."""
    joints = [0.0, *(layer.right for layer in body.layers)]
    depths = np.cumsum([0.0, *(layer.thickness / layer.diffusivity**0.5 for layer in body.layers)])
    skin = max(dt**0.5, THINNEST * depths[-1])
    graded = [skin * GRADING**power for power in range(1, 6) if depths[-1] > GRADE_ABOVE * skin]
    cuts = [
        cut
        for depth in graded
        for cut in (depth, depths[-1] - depth)
        if depth < depths[-1] / 6 and np.abs(depths - cut).min() > depth / 3
    ]
    all_depths = np.sort(np.append(depths, cuts))
    edges, degrees, owners, peclet = np.interp(all_depths, depths, joints).tolist(), [], [], 0.0
    for (left, right), (shallow, deep) in zip(pairwise(edges), pairwise(all_depths), strict=True):
        layer = body.layers[np.searchsorted(joints, (left + right) / 2) - 1]
        width, x = right - left, left + (right - left) * chebyshev_nodes(65)
        k, c = layer.conductivity(x), layer.capacity(x)
        (gain, forcing), velocity = _sources(body, linear, layer, x), linear.constant(body.velocity, x)
        flow, waves = width * np.abs(velocity) * c / k, width * np.sqrt(np.abs(gain / k).max())
        peclet += flow.mean()
        shapes = [1 / k, c, gain / c, velocity, *forcing.T, *([1 / body.area(x)] if body.inner_radius else [])]
        roughness = max(degree_needed(values, 1e-5) for values in shapes if values.any())
        if roughness > MOST_FOR_A_COEFFICIENT and _jumps(layer, left, right):
            message = "The conductivity or the capacity jumps, which costs accuracy; describe the plant by layers."
            warnings.warn(message, AccuracyWarning, stacklevel=5)
        needs = (
            4.2 * np.sqrt(width * np.sqrt(c / k).max() / (skin + min(shallow, depths[-1] - deep) / 4)),
            waves if gain.max() > 0 else 3.5 * np.sqrt(waves),
            3 * np.sqrt(flow.max()),
            2.2 * width / detail,
            min(roughness, MOST_FOR_A_COEFFICIENT),
        )
        degrees.append(4 + int(np.ceil(min(max(needs), 10 * MAX_NODES))))
        owners.append(layer)
    if peclet > MAX_PECLET:
        raise ValueError(
            f"velocity: the flow is too fast to resolve. Its Péclet number, velocity × length / diffusivity, is "
            f"{peclet:.3g}, and the limit is {MAX_PECLET:g}. Check the units, or use a hyperbolic plant."
        )
    if sum(degrees) > MAX_NODES:
        raise ValueError(
            f"This plant needs more than the limit of {MAX_NODES} nodes. Use fewer layers, smoother coefficients, a "
            "smaller reaction or a longer correlation."
        )
    return edges, degrees, owners


def _sources(body: Body, linear: LinearTerms, layer: Layer, x: Array) -> tuple[Array, Array]:
    """c λ (u - ambient) + source, as weights on u and on w."""
    reacting = layer.capacity(x) * linear.constant(body.reaction, x)
    ambient, shared, own = (linear.weights(term, x) for term in (body.ambient, body.source, layer.source))
    return reacting * (1 - ambient[0]) + shared[0] + own[0], shared[1] + own[1] - reacting[:, None] * ambient[1]


class DiffusionSpace(StateSpace):
    """mass u' = -stiffness u + gain u + forcing w at all the nodes, of which the free ones are the state."""

    def __init__(self, body: Body, linear: LinearTerms, dt: float, detail: float) -> None:
        edges, degrees, owners = _mesh(body, linear, dt, detail)
        self._body, self._linear, self._layers, self.length = body, linear, body.layers, edges[-1]
        self._parts = list(zip(build_elements(edges, degrees), owners, strict=True))
        resistances = np.array([each.weights @ (1 / layer.conductivity(each.x)) for each, layer in self._parts])
        self._resistances = np.maximum(resistances, LEAST_RESISTANCE * resistances.sum())
        self._softening = resistances / self._resistances

        size = sum(degrees) + 1
        x, self._mass, self._gain = np.zeros((3, size))
        flow, forcing = np.zeros((size, size)), np.zeros((size, linear.width))
        for index, ((place, nodes, weights, derivative), layer) in enumerate(self._parts):
            volumes = weights * body.area(nodes)
            capacity, (gain, sources) = volumes * layer.capacity(nodes), _sources(body, linear, layer, nodes)
            x[place] = nodes
            self._mass[place] += capacity
            self._gain[place] += volumes * gain
            forcing[place] += volumes[:, None] * sources
            flow[place, place] -= derivative.T @ ((volumes * self._conductivity(index, nodes))[:, None] * derivative)
            flow[place, place] -= (capacity * linear.constant(body.velocity, nodes))[:, None] * derivative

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
        self.x, self.fixed = x[free], x[set_nodes].tolist()
        self.generator, self.drive = np.hsplit(rates[free] / self._mass[free, None], [len(free)])
        # Conduction and flow leave a uniform state alone, but for the nodes that an end sets.
        self.leak = (self._gain - flow[:, set_nodes].sum(axis=1))[free] / self._mass[free]
        if body.has_centre:
            self.leak += flow[free, 0] * flow[0, set_nodes].sum() / flow[0, 0] / self._mass[free]

    def _conductivity(self, index: int, x: Array) -> Array:
        return self._softening[index] * self._parts[index][1].conductivity(x)

    def _inflow(self, end: End, index: int, x: Array, node: int) -> tuple[float, Array]:
        """What enters at an end, as weights on u there and on w. It notes the flux that this sets."""
        outwards, conductivity = 1 if index else -1, float(self._parts[index][1].conductivity(x)[0])
        exchange = float(self._linear.constant(end.exchange, x)[0])
        factors: list[tuple[Term, float]] = [
            (end.flux, 1),
            (end.ambient, exchange),
            (end.gradient, outwards * conductivity),
        ]
        gain, inflow = -exchange, np.zeros(self._linear.width)
        for term, factor in factors:
            on_u, on_w = self._linear.weights(term, x)
            gain, inflow = gain + factor * on_u[0], inflow + factor * on_w[0]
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
        for index, ((place, x, weights, derivative), layer) in enumerate(self._parts):
            conductivity = self._conductivity(index, x)
            drift = layer.capacity(x) * self._linear.constant(self._body.velocity, x) / (2 * conductivity)
            slope = derivative + np.diag(drift)
            energy[place, place] += slope.T @ ((weights * self._body.area(x) * conductivity)[:, None] * slope)
        kept = [0, *self._free] if self._body.has_centre else self._free
        mass, energy = np.diag(self._mass[kept]), energy[np.ix_(kept, kept)]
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
        nodal, shares, slack = np.zeros((len(at), len(self._to_nodes))), np.zeros(len(at)), 1e-12 * self.length
        for index, (element, _) in enumerate(self._parts):
            if (within := (at >= element.x[0] - slack) & (at <= element.x[-1] + slack)).any():
                share = min(1.0, ILL_CONDITIONED * self._resistances[index] / self._resistances.sum()) ** 2
                nodal[within, element.place] += share * self._local_rows(index, element, quantity, at[within])
                shares += share * within
        rows = nodal / shares[:, None] @ self._to_nodes
        for position, (flux, conductivity) in self._end_fluxes.items() if quantity != "value" else ():
            rows[np.abs(at - position) <= slack] = flux if quantity == "flux" else -flux / conductivity
        return rows

    def from_profile(self, points: int) -> Array:
        """Each layer from the points within it, since the profile has a kink at a joint."""
        if len(self._layers) == 1:
            return super().from_profile(points)
        grid, matrix = self.length * uniform(points), np.zeros((len(self.x), points))
        for layer in self._layers:
            own = np.flatnonzero((grid >= layer.left) & (grid <= layer.right))
            own, width = (own, 4) if len(own) >= 4 else (np.arange(points), 2)
            nodes = np.flatnonzero((self.x >= layer.left) & (self.x <= layer.right))
            unit = (self.x[nodes] - grid[own[0]]) / (grid[own[-1]] - grid[own[0]])
            indices, weights = stencils(len(own), unit, width)
            matrix[nodes] = 0
            matrix[nodes[:, None], own[indices]] = weights
        return matrix
