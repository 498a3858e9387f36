"""c u_t = (k u_x)_x - c v u_x + c λ (u - ambient), by spectral elements with an edge at every joint."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..common import Array
from ..numerics import build_elements, chebyshev_nodes, degree_needed, stencils, uniform
from ..numerics.backstepping import AccuracyWarning
from .arguments import Signal
from .ends import End
from .layers import Layer
from .state_space import StateSpace, signal_row

MAX_PECLET = 500.0
MAX_NODES = 400
MOST_FOR_A_COEFFICIENT = 48
# Past this many diffusion lengths of one step, smaller elements at the ends beat a higher degree.
GRADE_ABOVE, GRADING, THINNEST = 50.0, 6.0, 2e-4


@dataclass(frozen=True)
class Body:
    layers: list[Layer]
    reaction: Callable[[Array], Array]
    velocity: Callable[[Array], Array]
    ambient: Signal
    left: End
    right: End


def _mesh(body: Body, dt: float, detail: float) -> tuple[list[float], list[int], list[Layer]]:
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
        k, c, reaction, velocity = layer.conductivity(x), layer.capacity(x), body.reaction(x), body.velocity(x)
        flow, waves = width * np.abs(velocity) * c / k, width * np.sqrt(np.abs(reaction * c / k).max())
        peclet += flow.mean()
        roughness = max(degree_needed(values, 1e-5) for values in (1 / k, c, reaction, velocity))
        if roughness > MOST_FOR_A_COEFFICIENT and max(degree_needed(v, 5e-3) for v in (1 / k, c)) > 40:
            message = "The conductivity or the capacity jumps, which costs accuracy; describe the plant by layers."
            warnings.warn(message, AccuracyWarning, stacklevel=5)
        needs = (
            4.2 * np.sqrt(width * np.sqrt(c / k).max() / (skin + min(shallow, depths[-1] - deep) / 4)),
            waves if reaction.max() > 0 else 3.5 * np.sqrt(waves),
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


class DiffusionSpace(StateSpace):
    def __init__(self, body: Body, inputs: tuple[str, ...], dt: float, detail: float) -> None:
        edges, degrees, owners = _mesh(body, dt, detail)
        self._parts, self._layers = list(zip(build_elements(edges, degrees), owners, strict=True)), body.layers
        size, self.length = sum(degrees) + 1, edges[-1]
        x, mass, flow = np.zeros(size), np.zeros(size), np.zeros((size, size))
        for (place, nodes, weights, derivative), layer in self._parts:
            capacity = weights * layer.capacity(nodes)
            x[place] = nodes
            mass[place] += capacity
            flow[place, place] -= derivative.T @ ((weights * layer.conductivity(nodes))[:, None] * derivative)
            flow[place, place] -= (capacity * body.velocity(nodes))[:, None] * derivative

        ends = {0: body.left, size - 1: body.right}
        free = [node for node in range(size) if node not in ends or ends[node].value is None]
        self._to_nodes = np.hstack([np.eye(size)[:, free], np.zeros((size, len(inputs) + 1))])

        def row(signal: Signal) -> Array:
            return np.append(np.zeros(len(free)), signal_row(signal, inputs))

        self._end_fluxes: dict[float, tuple[Array, float]] = {}
        sources = np.zeros_like(self._to_nodes)
        for (node, end), outwards, layer in zip(ends.items(), (-1, 1), (owners[0], owners[-1]), strict=True):
            if end.value is not None:
                self._to_nodes[node] = row(end.value)
                continue
            conductivity = float(layer.conductivity(x[[node]])[0])
            sources[node] = row(end.flux) + end.exchange * (row(end.ambient) - self._to_nodes[node])
            sources[node] += outwards * conductivity * row(end.gradient)
            self._end_fluxes[float(x[node])] = -outwards * sources[node], conductivity
        rates = (flow @ self._to_nodes + sources) / mass[:, None]
        rates += body.reaction(x)[:, None] * (self._to_nodes - row(body.ambient))
        self.x, self.fixed = x[free], [float(x[node]) for node in ends if node not in free]
        self.generator, self.drive = np.hsplit(rates[free], [len(free)])

    def rows(self, quantity: str, at: Array) -> Array:
        """At an edge, the mean of its two elements. At an end that sets the flux, that flux."""
        nodal, shares, slack = np.zeros((len(at), len(self._to_nodes))), np.zeros(len(at)), 1e-12 * self.length
        for element, layer in self._parts:
            if (within := (at >= element.x[0] - slack) & (at <= element.x[-1] + slack)).any():
                local = element.interpolation(at[within])
                local = local if quantity == "value" else local @ element.derivative
                if quantity == "flux":
                    local *= -layer.conductivity(at[within])[:, None]
                nodal[within, element.place] += local
                shares += within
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
