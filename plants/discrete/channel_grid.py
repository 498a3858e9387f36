"""A hyperbolic plant, moved towards x = 0 by Leonard's third-order upwind scheme, QUICKEST (1979), in wave form."""

import numpy as np

from ...common import Array
from ...numerics import layout
from ...numerics.equations import PROCESS_NOISE, SUBSTEP
from ...numerics.expressions import ONE, TWO, ZERO, Expression, apply, maximum, minimum, number, shifted, variable
from ...numerics.programs import Gather
from ..parts.arguments import Reading
from ..parts.channel import Channel
from ..parts.features import sharp_features
from ..parts.fields import System
from .cell_means import CellMeans, by_node
from .grid import Check, Grid, lagrange
from .state_space import require_values

MOST_ALIGNED_NODES = 402
LARGEST_GROWTH = 0.15  # a source's rate times a substep


class ChannelGrid(Grid):
    """With the `travel` of one step, the nodes are a whole fraction of it apart, so that jumps move without blurring.

    The first node then lies at or beyond the outlet, and each node stands for the stretch downstream of it.
    """

    moves = True

    def __init__(self, system: System, channel: Channel, nodes: int, dt: float, travel: float | None) -> None:
        length = channel.length
        self._steepens = "u" in channel.speed.expression.names
        self._width = length / (nodes - 1)
        self._keeps_jumps = False
        if travel is not None and length / travel < max(nodes, MOST_ALIGNED_NODES):
            self._width = travel / np.ceil(travel / self._width - 1e-9)
            self._keeps_jumps = True
        self._x = length - self._width * np.arange(np.ceil(length / self._width - 1e-9) + 1)[::-1]
        super().__init__(system, np.maximum(self._x, 0))
        edges = np.concatenate([[0], (self.x[1:] + self.x[:-1]) / 2, [length]])
        self._add_equations(channel, CellMeans(system.resolver, edges, dt), channel.kernel.on_cells(self.x, edges))
        self.add_lumps_and_offsets()

    def _add_equations(self, channel: Channel, mean: CellMeans, kernel: Array) -> None:
        size = self.size
        own = self.variables[0]
        equations = self.equations
        # A ghost beyond the outlet continues the three nodes above it, and one beyond the inlet the two below it.
        on_nodes = np.eye(size + 2, size, -1)
        on_nodes[0, :3] = (3, -3, 1)
        on_nodes[-1, -2:] = (-1, 2)
        outlet = np.tile(self.value_weights(0, 0.0), (size + 2, 1))
        further = {"outlet": Gather.of(outlet), "integral": Gather.of(np.pad(kernel, ((1, 1), (0, 0))))}
        block = self.block(np.pad(self.x, 1, "edge"), Gather.of(on_nodes), further)
        nodes = np.arange(size)

        source, g, factor = (
            self.within_bounds(self.named(mean(term.expression), 0))
            for term in (channel.source, channel.g, channel.f_factor)
        )
        rate = source + g * variable("outlet") + (factor * variable("integral") if kernel.any() else ZERO)
        equations.add(layout.RATE, block, rate + variable(own + PROCESS_NOISE), nodes + 1, nodes)
        self.forgets = rate.names.isdisjoint(["outlet", "integral"]) and not self._steepens

        speed = channel.speed.expression
        if sharp_features([channel.speed], self.system.resolver, 0.0, channel.length):
            speed = mean.harmonic(speed)
        courant = self.within_bounds(self.named(speed, 0)) * (SUBSTEP / number(self._width))
        equations.add(layout.MOVE_GRAPH, block, self._move(courant), nodes[:-1] + 1, nodes[:-1])
        growth = apply("abs", rate.derivative(own)) + apply("abs", g) / number(4)
        equations.watch(layout.GUARD, layout.MOVES, block, courant, nodes + 1)
        for pace in (courant, minimum(growth, number(1e300)) * (SUBSTEP / number(LARGEST_GROWTH))):
            equations.watch(layout.PACE, layout.MOVES, block, pace, nodes + 1)

        inlet = self.point(channel.length, size - 1)
        self.set_to(size - 1, inlet, channel.inflow.expression)
        self.checks += [Check(term, block, own) for term in (channel.g, channel.f_factor, channel.source)]
        self.checks += [Check(channel.speed, block, own, "positive or zero"), Check(channel.inflow, inlet, own)]

    def _move(self, at_nodes: Expression) -> Expression:
        """What a substep at these Courant numbers adds to each node."""
        u = variable(self.variables[0])
        three = number(3)
        rise = shifted(u, 1) - u
        courant = (at_nodes + shifted(at_nodes, 1)) / TWO
        upwind = shifted(rise, 1)
        slope = (TWO - courant) / three * rise + (ONE + courant) / three * upwind
        if self._steepens:  # shocks form, so limit it
            least = TWO * minimum(rise, upwind)
            most = TWO * maximum(rise, upwind)
            slope = maximum(minimum(slope, maximum(least, ZERO)), minimum(most, ZERO))
        correction = slope * (courant * (ONE - courant) / TWO)
        corrections = shifted(correction, -1) - correction
        if self._steepens:
            return courant * rise + by_node(1.0 * (np.arange(self.size) > 0)) * corrections
        # A speed that varies with x carries u, and does not conserve it.
        return courant * (ONE - (shifted(at_nodes, 1) - at_nodes) / TWO) * rise + corrections

    def value_weights(self, field: int, position: float) -> Array:
        if self._keeps_jumps:
            return np.eye(1, len(self.x), int(np.searchsorted(self._x, position - 1e-9 * self._width)))[0]
        return lagrange(self._x, position, 2 if self._steepens else 4)

    def put_slope_weights(self, weights: Array, reading: Reading) -> None:
        require_values(reading.quantity, np.array([reading.position]))
