"""The reaction-diffusion plant and its kernel equations."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar, cast

import numpy as np

from ..common import Array, positive
from ..numerics import Coefficient, Collocation, interpolation_matrix, uniform
from ..numerics.backstepping import (
    FIRST_CELLS,
    REFINEMENTS,
    Factors,
    HeldDiffusion,
    KernelGrid,
    ModalFactors,
    modal_factors,
    mode_count,
    solve_parabolic,
)
from ..numerics.expressions import variable
from . import paper
from .discrete.diffusion import DiffusionSpace
from .discrete.grid import Grid
from .discrete.mesh import MAX_PECLET, build_mesh
from .discrete.state_space import StateSpace
from .discrete.volumes import VolumeGrid
from .one_field import OneFieldPlant
from .parts.arguments import INPUT, ONE, Term, exclusive, is_input, nothing
from .parts.body import Body, SharedPieces, read_geometry, shared_pieces
from .parts.ends import End, read_end
from .parts.features import Feature, sharp_features
from .parts.integrals import Moment
from .parts.layers import Layer, read_layers
from .parts.linear_terms import LinearTerms, NotLinearError
from .parts.measurements import QUANTITIES
from .plant import Plant


class ParabolicPlant(OneFieldPlant):
    """c (u_t + v u_x) = r⁻ᵐ (rᵐ k u_x)_x + c λ (u - ambient) + source on [0, L]. The flux is -k u_x.

    By default it is the paper's plant: u_t = D u_xx + λ u, with u(0) = 0, u(L) = U and the measurement Y = u_x(L).

    A *coefficient* is a number, a function of an array of positions, samples on a uniform grid, a table, or a formula
    in x, u, t, the parameters and the inputs. A table is like {"u": [0, 100], "values": [2.2, 1.9]}. A *signal* S is a
    number, a formula, or the name of an input.

    Args:
        reaction: λ, per unit of time; a coefficient.
        diffusivity: D, a coefficient. It means k = D and c = 1.
        length: the length L.
        conductivity, capacity, velocity: k, c and v; coefficients.
        ambient: the value towards which a negative λ draws u; a signal.
        left, right: the boundary conditions at x = 0 and x = L. {"value": S} sets u, {"gradient": S} sets u_x, and
            {"flux": S} sets the flow into the body. {"exchange": h, "ambient": S} is a Robin condition, with the inflow
            h (S - u); a "flux" may be added to it.
        measurements: a mapping from each sensor's name to {"value": x}, {"gradient": x}, {"flux": x} or {"reads":
            FORMULA, "at": x}, where x is its position. A measured flux is positive towards larger x. The default is the
            paper's sensor Y, or no sensor if you give `left` or `right`.
        layers: a list of {"thickness", "conductivity", "capacity"}, in place of the length, k and c.
        parameters: a mapping from names to numbers, which formulas and signals may use.
        source: the source term; a coefficient.
        inputs: the known signals that formulas may use: a list of names, or a mapping from each name to a log's column.
        define: a mapping from names to formulas or tables, which other formulas may use.
        start: the initial state, as a coefficient that depends only on x. "readings" interpolates linearly between the
            first values of the boundaries and the sensors.
        bounds: (low, high), the physical limits on u.
        unknown: the parameters to estimate with the state, each as a random walk. Give a list of names, or map each
            name to "auto" or to its level: the standard deviation of its change over one unit of time.
        conditions: its operating conditions, such as the time step and the noise; see docs/learning.md.
        taught: its virtual sensors, as `teach` writes them; see docs/service.md.
        recordings: runs in which its true state is known, to learn from; see docs/recordings.md.
        outputs: a mapping from names to formulas of the state to report, such as mean(u); see docs/outputs.md.
        enthalpy: H(u), in place of the capacity, which is then ∂H/∂u.
        geometry, inner_radius: "slab", "cylinder" or "sphere", for m = 0, 1 or 2, with r = inner_radius + x.
    """

    kind = "parabolic"
    dimensions: ClassVar[dict[str, int]] = {"reaction": 1}
    unit_horizon = 0.1
    unit_shortest_horizon = 1e-3

    def __init__(
        self,
        reaction: Coefficient = 0.0,
        diffusivity: Coefficient = ONE,
        length: float | str = ONE,
        *,
        conductivity: Coefficient | None = None,
        capacity: Coefficient | None = None,
        velocity: Coefficient = 0.0,
        ambient: float | str = 0.0,
        left: Mapping[str, Any] | None = None,
        right: Mapping[str, Any] | None = None,
        measurements: Mapping[str, Mapping[str, Any]] | None = None,
        layers: Sequence[Mapping[str, Any]] | None = None,
        parameters: Mapping[str, float] | None = None,
        source: Coefficient | Mapping[str, Any] | None = None,
        inputs: Sequence[str] | Mapping[str, str] | None = None,
        define: Mapping[str, Any] | None = None,
        start: Coefficient | Mapping[str, Any] | None = None,
        bounds: Sequence[float] | None = None,
        unknown: Sequence[str] | Mapping[str, float | str] | None = None,
        conditions: Mapping[str, Any] | None = None,
        enthalpy: str | Mapping[str, Any] | None = None,
        geometry: str | None = None,
        inner_radius: float | str | None = None,
        taught: Mapping[str, Any] | None = None,
        recordings: Mapping[str, Any] | None = None,
        outputs: Mapping[str, str] | None = None,
    ) -> None:
        given = {name: value for name, value in locals().items() if not any(value is x for x in (self, None, ONE))}
        exclusive("", given, "layers", "length", "conductivity", "capacity", "diffusivity", "enthalpy")
        resolver = self._begin(given)
        if layers is None:
            material = [Layer("", 0.0, resolver.positive("length", length), given | {"source": 0.0}, resolver)]
        else:
            material = read_layers(layers, resolver)
        self.length = self.output_scale = material[-1].right
        self.diffusivity = positive("diffusivity", _effective_diffusivity(material))
        self.time_scale = positive("length² / diffusivity", self.length * self.length / self.diffusivity)

        power, radius = read_geometry(geometry, inner_radius, resolver)
        if left is not None and power and not radius:
            raise ValueError(f"left: x = 0 is the centre of this {geometry}; leave `left` out, or give inner_radius.")
        if left is None and radius:
            raise ValueError(
                f"left: a hollow {geometry} needs a boundary condition at its inner face, such as {{flux: 0}}."
            )
        self.body = Body(
            material,
            resolver.term("reaction", reaction, self.length),
            resolver.term("velocity", velocity, self.length),
            resolver.signal("ambient", ambient),
            source=resolver.term("source", 0.0 if source is None else source, self.length),
            left=End(None if power else nothing("left")) if left is None else read_end("left", left, resolver),
            right=End(Term("right", variable(INPUT + "U"))) if right is None else read_end("right", right, resolver),
            power=power,
            inner_radius=radius,
        )
        self.unit_reaction = self._profile(self.body.reaction, reaction, self.time_scale)
        self.unit_coefficients = {"reaction": self.unit_reaction}
        self.unit_reaction.sampled(65)  # a bad coefficient fails here, not in the middle of a job

        if measurements is None:
            measurements = {"Y": {"gradient": self.length}} if left is None and right is None else {}
        self._finish(self.body.terms, measurements, QUANTITIES, (power, radius))
        for name, (quantity, position) in self.measurements.items():
            if quantity == "gradient" and any(abs(position - a.right) < 1e-9 * self.length for a in material[:-1]):
                raise ValueError(
                    f"measurements: {name}: the gradient jumps at a joint between layers; measure the flux, or move "
                    "the sensor."
                )
        self.beyond_backstepping = self._difference_from_paper(self._own_differences())
        self.assumes_left_end = left is None and not power
        self._solved_ahead: dict[tuple[float, int, int], KernelGrid] = {}

    def _add_linear_terms(self, linear: LinearTerms) -> None:
        self.body.add_to(linear)
        if self.peclet > MAX_PECLET:
            raise NotLinearError(f"a flow too fast for the linear solver, with a Péclet number of {self.peclet:.3g}")

    @cached_property
    def peclet(self) -> float:
        """Velocity × length / diffusivity, of a linear plant."""
        if self.body.velocity.expression.equals(0):
            return 0.0
        total = 0.0
        for layer in self.body.layers:
            x = layer.left + layer.thickness * (np.arange(256) + 0.5) / 256
            flow = np.abs(self.linear.constant(self.body.velocity, x)) * layer.capacity(x) / layer.conductivity(x)
            total += layer.thickness * float(flow.mean())
        return total

    def with_left_input(self, name: str) -> Plant:
        # Naming an end would drop the default measurement.
        default = {"Y": {"gradient": self._arguments.get("length", self.length)}} if self.measurements else {}
        measurements = self._arguments.get("measurements", default)
        return self.replace(left={"value": name}, measurements=measurements, conditions=None)

    def _own_differences(self) -> dict[str, Any]:
        body = self.body
        return {
            "layers": len(body.layers) > 1,
            "a curved geometry": body.power,
            "a material that varies with x": not body.layers[0].is_uniform,
            "a velocity": not self._is_zero(body.velocity),
            "an ambient": not self._is_zero(body.ambient),
            "a source": not (self._is_zero(body.source) and self._is_zero(body.layers[0].source)),
            "its own left end": not body.power and not (body.left.value and self._is_zero(body.left.value)),
            "its own right end": not (body.right.value and is_input(body.right.value)),
            "its own measurements": list(self.measurements.values()) != [("gradient", self.length)],
        }

    def set_ends(self) -> dict[float, Term]:
        ends = {0.0: self.body.left.value, self.length: self.body.right.value}
        return {position: term for position, term in ends.items() if term}

    @cached_property
    def _pieces(self) -> SharedPieces:
        return shared_pieces([self.body], self.resolver, self._start_terms)

    def _features_of_paper(self) -> list[Feature]:
        return sharp_features([self.body.reaction], self.resolver, 0.0, self.length)

    def state_space(self, dt: float, detail: float) -> StateSpace:
        """The discretised plant, fine enough for samples `dt` apart and for sources that vary over `detail` in x."""
        self.require_matrix("A state-space form")
        pieces = [(layer, piece) for (layer,), piece in self._pieces]
        return DiffusionSpace(self.body, self.linear, build_mesh(self.body, pieces, self.linear, dt, detail))

    def grid(self, nodes: int, dt: float, held: bool = False, like: Grid | None = None) -> Grid:
        return VolumeGrid(self.system, [self.body], self._pieces, nodes, dt, like)

    def unit_kernels(self, decay: float) -> KernelGrid:
        self.require_backstepping()
        solve = partial(self.second_order_kernels, decay)
        return paper.parabolic_kernels(self.unit_reaction, decay, self.time_scale, solve)

    def second_order_kernels(self, decay: float, cells: int, refinement: int) -> KernelGrid:
        solved = self._solved_ahead.pop((decay, cells, refinement), None)
        return solved or solve_parabolic([self.unit_reaction], decay, cells, refinement)[0]

    @classmethod
    def solve_together(cls, plants: Sequence[Plant], decay: float) -> None:
        plants = [plant for plant in plants if isinstance(plant, cls)]
        for refinement in REFINEMENTS if plants else ():
            with np.errstate(all="ignore"):  # a plant that overflows is refused in its turn
                solved = solve_parabolic([plant.unit_reaction for plant in plants], decay, FIRST_CELLS, refinement)
            for plant, kernels in zip(plants, solved, strict=True):
                plant._solved_ahead[decay, FIRST_CELLS, refinement] = kernels

    def unit_factors(self, horizon: float, points: int, samples: int, decay: float, terms: int | None) -> Factors:
        self.require_backstepping()
        modes = mode_count(horizon, samples, terms)
        return modal_factors(self.unit_kernels(decay), self.unit_reaction, points, decay, modes, terms)

    def extended_factors(self, factors: Factors, hold: float | None, at: Array, moments: Sequence[Moment]) -> Factors:
        modal = cast(ModalFactors, factors)
        points = len(modal.shapes)
        x = self.length * uniform(points)

        def further_rows(read: Callable[[Array], Any], edges: Array) -> list[Array]:
            rules = [moment.rule(edges) for moment in moments]
            return [*(read(at) if len(at) else ()), *(weights @ read(where) for where, weights in rules)]

        def read_shapes(where: Array) -> Array:
            return interpolation_matrix(points, where / self.length) @ modal.shapes

        smooth = replace(modal, shapes=np.vstack([modal.shapes, *further_rows(read_shapes, x)]))
        if hold is None:
            return smooth
        space = self.held_space(hold)
        read_state = partial(space.rows, "value")
        transition, before, after = space.step(hold)
        with_input = slice(len(space.x) + 1)
        return HeldDiffusion(
            smooth=smooth,
            transition=transition,
            drive=(before + after)[:, 0],
            output=self.output_scale * self.output_rows(space)[0, with_input],
            to_points=np.vstack([read_state(x), *further_rows(read_state, space.edges)])[:, with_input],
            from_points=space.from_profile(points),
        )

    def unit_collocation(self, nodes: int) -> Collocation:
        self.require_backstepping()
        return paper.parabolic_collocation(self.unit_reaction, nodes)


def _effective_diffusivity(layers: list[Layer]) -> float:
    """That of the uniform body which takes as long to cross."""
    if len(layers) == 1:
        return layers[0].diffusivity
    return (layers[-1].right / sum(layer.thickness / layer.diffusivity**0.5 for layer in layers)) ** 2
