"""The parts of a hyperbolic plant, and its grid."""

from typing import NamedTuple

import numpy as np

from ...common import Array
from ...numerics import layout
from ...numerics.expressions import variable
from ...numerics.programs import Assembler
from ..discrete.cell_means import CellMeans
from ..discrete.grid import Grid, lagrange
from ..discrete.state_space import require_values
from .arguments import Resolver, Term
from .features import sharp_features
from .volterra import Kernel

MOST_ALIGNED_NODES = 402


class Channel(NamedTuple):
    """u_t = speed u_x + g u(0) + f_factor ∫ kernel u dy + source, with u(L) = inflow."""

    length: float
    speed: Term
    g: Term
    kernel: Kernel
    f_factor: Term
    source: Term
    inflow: Term


class ChannelGrid(Grid):
    """With the `travel` of one step, the nodes are a whole fraction of it apart, so that jumps move without blurring.

    The first node then lies at or beyond the outlet, and each node stands for the stretch downstream of it.
    """

    def __init__(
        self,
        channel: Channel,
        resolver: Resolver,
        bounds: tuple[float, float],
        nodes: int,
        dt: float,
        travel: float | None,
    ) -> None:
        super().__init__(bounds)
        self._channel, length = channel, channel.length
        width, self._keeps_jumps = length / (nodes - 1), False
        if travel is not None and length / travel < max(nodes, MOST_ALIGNED_NODES):
            width, self._keeps_jumps = travel / np.ceil(travel / width - 1e-9), True
        self._x = length - width * np.arange(np.ceil(length / width - 1e-9) + 1)[::-1]
        self.x = self.points = np.maximum(self._x, 0)
        size = len(self.x)

        edges = np.concatenate([[0], (self.x[1:] + self.x[:-1]) / 2, [length]])
        self._mean, kernel = CellMeans(resolver, edges, dt), channel.kernel.on_cells(self.x, edges)
        self._has_sharp_speed = bool(sharp_features([channel.speed], resolver, 0.0, length))
        self.geometry = {
            "is_channel": True,
            "has_enthalpy": False,
            "has_flow": "u" in channel.speed.expression.names,
            "left_is_set": False,
            "right_is_set": True,
            "node": np.arange(size, dtype=np.int64),
            "volume": np.ones(size),
            "cell_point": np.arange(size - 1, dtype=np.int64),
            "cell_width": np.full(size - 1, width),
            "area": np.ones(size + 1),
            "sensible": np.ones(size),
            "kernel": np.ascontiguousarray(kernel) if kernel.any() else np.zeros((0, 0)),
            "outlet": self.weights("value", 0.0)[:size],
        }
        self._inlet = range(size - 1, size)
        self.checks = [(term, range(size), "") for term in (channel.g, channel.f_factor, channel.source)]
        self.checks += [(channel.speed, range(size), "zero or positive"), (channel.inflow, self._inlet, "")]

    def assemble(self, assembler: Assembler) -> None:
        channel, everywhere = self._channel, range(len(self.x))
        source = self.within_bounds(self._mean(channel.source.expression)) + variable("push")
        self.assign_with_slope(assembler, layout.SOURCE, source, everywhere)
        for register, term in ((layout.RECIRCULATION, channel.g), (layout.KERNEL_FACTOR, channel.f_factor)):
            self.assign_with_slope(assembler, register, self.within_bounds(self._mean(term.expression)), everywhere)
        speed = self._mean.harmonic(channel.speed.expression) if self._has_sharp_speed else channel.speed.expression
        assembler.assign(layout.VELOCITY, self.within_bounds(speed), everywhere)
        assembler.assign(layout.END, channel.inflow.expression, self._inlet)

    def weights(self, quantity: str, position: float) -> Array:
        require_values(quantity, np.array([position]))
        weights = np.zeros(2 * len(self.x) + 1)
        if self._keeps_jumps:
            weights[np.searchsorted(self._x, position - 1e-9 * (self._x[1] - self._x[0]))] = 1
        else:
            weights[: len(self.x)] = lagrange(
                self._x, position, 2 if "u" in self._channel.speed.expression.names else 4
            )
        return weights
