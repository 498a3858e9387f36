"""The transport plant with recirculation, and its kernel equation."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar, cast

import numpy as np
from scipy.sparse import csr_array

from ..common import Array, positive
from ..numerics import (
    Coefficient,
    Collocation,
    Surface,
    differentiation,
)
from ..numerics.backstepping import Factors, KernelGrid, TransportFactors, solve_hyperbolic, warn_if_too_short
from ..numerics.expressions import ONE, Expression, variable
from ..numerics.shapes import quadrature
from . import paper
from .discrete.advection import AdvectionSpace
from .discrete.channel_grid import ChannelGrid
from .discrete.delay_line import DelayLine, cell_width
from .discrete.grid import Grid
from .discrete.state_space import CollocatedSpace, StateSpace
from .one_field import OneFieldPlant
from .parts.arguments import INPUT, Term, is_input, require_keys
from .parts.channel import Channel
from .parts.ends import read_value
from .parts.features import Feature, cut_into_pieces, sharp_features
from .parts.integrals import Moment
from .parts.linear_terms import LinearTerms
from .parts.volterra import Kernel

MAX_COLLOCATION_NODES = 200


class HyperbolicPlant(OneFieldPlant):
    """u_t = v u_x + g(x) u(0) + ∫_0^x f(x, y) u(y) dy + source on [0, L], with u(L) = U and Y = u(0).

    Each of g, f, speed and length may also be a formula in the `parameters`, as text. `ParabolicPlant` defines
    coefficients and signals.

    Args:
        g: a number, a function of an array of positions, or samples on a uniform grid of [0, L].
        f: a number, a function of two arrays (x, y), or a square array with `f[i, j]` at (x_i, y_j). Only y ≤ x
            matters; the rest of an array may be all zeros or all NaN.
        speed: v, which may be a formula in x, u, t and the inputs. The state moves from x = L to x = 0.
        length: the length L.
        right: {"value": S} sets the inflow u(L) to the signal S, in place of the input U.
        measurements: a mapping from each sensor's name to {"value": x}, where x is its position. The default is the
            paper's sensor Y, or no sensor if you give `right`.
        parameters, source, inputs, define, start, bounds, unknown, conditions, taught, recordings, outputs: as for a
            `ParabolicPlant`.
    """

    kind = "hyperbolic"
    dimensions: ClassVar[dict[str, int]] = {"g": 1, "f": 2}
    unit_horizon = 1.0
    unit_shortest_horizon = 1.0
    has_delay = True

    def __init__(
        self,
        g: Coefficient = 0.0,
        f: Coefficient = 0.0,
        speed: float | str | Mapping[str, Any] = 1.0,
        length: float | str = 1.0,
        *,
        right: Mapping[str, Any] | None = None,
        measurements: Mapping[str, Mapping[str, Any]] | None = None,
        parameters: Mapping[str, float] | None = None,
        source: Coefficient | Mapping[str, Any] | None = None,
        inputs: Sequence[str] | Mapping[str, str] | None = None,
        define: Mapping[str, Any] | None = None,
        start: Coefficient | Mapping[str, Any] | None = None,
        bounds: Sequence[float] | None = None,
        unknown: Sequence[str] | Mapping[str, float | str] | None = None,
        conditions: Mapping[str, Any] | None = None,
        taught: Mapping[str, Any] | None = None,
        recordings: Mapping[str, Any] | None = None,
        outputs: Mapping[str, str] | None = None,
    ) -> None:
        resolver = self._begin(
            {name: value for name, value in locals().items() if value is not self and value is not None}
        )
        self.length = resolver.positive("length", length)
        speed_term = resolver.term("speed", speed if isinstance(speed, str | Mapping) else positive("speed", speed))
        self.speed = self._typical_speed(speed_term)
        self.time_scale = positive("length / speed", self.length / self.speed)
        self.output_scale = 1.0
        g_term = resolver.term("g", g, self.length)
        f_formula, f_factor = self._split_f(f)
        kernel = resolver.samples("f", f) if f_formula is None else resolver.coefficient(Term("f", f_formula), 2)
        self._g = self._profile(g_term, g, self.time_scale)
        self._f = Surface("f", kernel, self.length, self.time_scale * self.length)
        self.unit_coefficients = {"g": self._g, "f": self._f}
        self.encoding()  # a bad coefficient fails here, not in the middle of a job
        if right is None:
            inflow = Term("right", variable(INPUT + "U"))
        else:
            inflow = read_value(
                "right: value", require_keys("right", right, ["value"], "{value: inlet}")["value"], resolver
            )
        source_term = resolver.term("source", 0.0 if source is None else source, self.length)
        fixed_f = Kernel(self._f, self.length, self.time_scale * self.length, f_formula, resolver)
        self.channel = Channel(self.length, speed_term, g_term, fixed_f, f_factor, source_term, inflow=inflow)
        if measurements is None:
            measurements = {"Y": {"value": 0.0}} if right is None else {}
        self._finish([inflow, speed_term, g_term, f_factor, source_term], measurements, ("value",))
        self.beyond_backstepping = self._difference_from_paper(
            {
                "its own measurements": list(self.measurements.values()) != [("value", 0.0)],
                "a constant right end" if not self.inputs else "its own right end": not is_input(inflow),
                "a source": not self._is_zero(source_term),
            }
        )

    def _typical_speed(self, speed: Term) -> float:
        values = dict.fromkeys(speed.expression.names, 1.0) | self.resolver.values | {"x": self.length / 2, "t": 0.0}
        typical = float(speed.expression.evaluate(values))
        if speed.expression.names <= self.resolver.values.keys():
            return positive("speed", typical)
        return typical if 0 < typical < np.inf else 1.0

    def _split_f(self, f: Any) -> tuple[Expression | None, Term]:
        """A fixed formula of (x, y), and a factor that may change with u(x), time, the inputs or an unknown."""
        if not isinstance(f, str | Mapping):
            return None, Term("f", ONE)
        whole = self.resolver.term("f", f, variables="xyut").expression
        fixed = ONE
        factor = ONE
        waiting: list[Expression] = [whole]
        while waiting:
            part = waiting.pop()
            if self.resolver.is_constant(part):
                fixed *= part
            elif "y" not in part.names:
                factor *= part
            elif part.operation == "multiply":
                waiting += part.operands
            else:
                raise ValueError(
                    "f must be a sum of products in which no factor holds y together with u, t, an input or an "
                    "unknown; write it like a*exp(y - x)."
                )
        return fixed, Term("f", factor)

    @cached_property
    def _features(self) -> list[Feature]:
        channel = self.channel
        slowness = Term("speed", ONE / channel.speed.expression)
        terms = [channel.source, channel.g, channel.speed, slowness]
        return [*sharp_features(terms, self.resolver, 0.0, self.length), *channel.kernel.features]

    def _features_of_paper(self) -> list[Feature]:
        return self._features

    def _add_linear_terms(self, linear: LinearTerms) -> None:
        channel = self.channel
        linear.require_constant(channel.speed, channel.g, channel.f_factor)
        linear.add(channel.inflow, channel.source)

    def set_ends(self) -> dict[float, Term]:
        return {self.length: self.channel.inflow}

    def _inflow_row(self) -> Array:
        return self.linear.weights(self.channel.inflow, np.array([self.length]))[1][0]

    def _speeds(self, x: Array) -> Array:
        if (speeds := self.linear.constant(self.channel.speed, x)).min() <= 0:
            raise ValueError(f"speed must be positive everywhere, but is as low as {speeds.min():g}.")
        return speeds

    def state_space(self, dt: float, detail: float) -> StateSpace:
        """The discretised plant. Its nodes resolve sines of about 0.15 rad a sample, up to 200 rad over the length."""
        self.require_matrix("A state-space form")
        nodes = max(min(24 + 0.12 * self.time_scale / dt, 128), 36, 8 + 2.2 * self.length / detail)
        if nodes > MAX_COLLOCATION_NODES:
            raise ValueError(
                f"This plant needs more than the limit of {MAX_COLLOCATION_NODES} nodes. Use a longer correlation."
            )
        if self._features:
            pieces = cut_into_pieces(self._features, 0.0, self.length)
            of_f = self.channel.kernel.quadrature if self.channel.kernel.features or self._f.square(33).any() else None
            return AdvectionSpace(self.channel, self.linear, pieces, nodes, of_f)
        model = paper.hyperbolic_collocation(self._g, self._f, 4 * int(np.ceil(nodes / 4)) + 1)
        x = self.length * model.x
        model.generator[:] += (self._speeds(x) / self.speed - 1)[:, None] * differentiation(len(x))
        source = self.linear.weights(self.channel.source, x)
        return CollocatedSpace(model, self._inflow_row(), self.length, self.time_scale, source)

    def jump_space(self, dt: float) -> StateSpace | None:
        if "x" in self.channel.speed.expression.names or (width := cell_width(self.length, self.speed * dt)) is None:
            return None

        def sources(x: Array, width: float) -> tuple[Array, Array]:
            edges = np.maximum(self.length - width * np.arange(len(x) + 1), 0)[::-1]
            points, to_cells = self._over_cells(edges, width) if self._features else (x, np.eye(len(x)))
            gain, forcing = (to_cells @ each for each in self.linear.weights(self.channel.source, points))
            half_g = to_cells @ self.linear.constant(self.channel.g, points) / 2
            generator = np.diag(gain) + self.channel.kernel.on_cells(x[::-1], edges)[::-1, ::-1]
            generator[:, np.flatnonzero(np.diff(edges)[::-1] > width / 2).max()] += half_g
            generator[:, -1] += half_g
            return generator, forcing

        return DelayLine(self.length, self.speed, width, self._inflow_row(), sources)

    def _over_cells(self, edges: Array, width: float) -> tuple[Array, Any]:
        """Points, and the map from a source's values there to its means over a delay line's cells."""
        points, weights = quadrature([feature.shape for feature in self._features], edges)
        cells = len(edges) - 2 - np.searchsorted(edges[1:-1], points)
        weights = np.where(cells == len(edges) - 2, 2, 1) * weights / width  # the outlet is read after half a move
        return points, csr_array((weights, (cells, np.arange(len(points)))), shape=(len(edges) - 1, len(points)))

    def grid(self, nodes: int, dt: float, held: bool = False, like: Grid | None = None) -> Grid:
        is_steady = self.resolver.is_constant(speed := self.channel.speed.expression) and "x" not in speed.names
        travel = self.speed * dt if held and is_steady and not like else None
        return ChannelGrid(self.system, self.channel, nodes, dt, travel)

    @classmethod
    def check_decay(cls, decay: float) -> None:
        if decay:
            raise ValueError("decay is for parabolic plants: the hyperbolic error vanishes after length / speed.")

    def unit_kernels(self, decay: float) -> KernelGrid:
        self.require_backstepping()
        self.check_decay(decay)
        return paper.hyperbolic_kernels(self._g, self._f, self.second_order_kernels)

    def second_order_kernels(self, cells: int, refinement: int) -> KernelGrid:
        return solve_hyperbolic(self._g, self._f, cells, refinement)

    def unit_factors(self, horizon: float, points: int, samples: int, decay: float, terms: int | None) -> Factors:
        if terms is not None:
            raise ValueError("terms is for parabolic plants: the hyperbolic formula has no series. Leave it out.")
        kernels = self.unit_kernels(decay)
        return TransportFactors(kernels.direct, kernels.inverse, kernels.theta, points)

    def extended_factors(self, factors: Factors, hold: float | None, at: Array, moments: Sequence[Moment]) -> Factors:
        def unit_rule(moment: Moment, edges: Array) -> tuple[Array, Array]:
            points, weights = moment.rule(self.length * edges)
            return points / self.length, weights

        return replace(
            cast(TransportFactors, factors),
            held=hold is not None,
            further=tuple((at / self.length).tolist()),
            densities=tuple(partial(unit_rule, each) for each in moments),
        )

    def check_feedback(self, horizon: float, on_start: Array) -> None:
        warn_if_too_short(horizon, on_start)

    def unit_collocation(self, nodes: int) -> Collocation:
        self.require_backstepping()
        return paper.hyperbolic_collocation(self._g, self._f, nodes)
