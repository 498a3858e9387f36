"""The reaction-diffusion plant and its kernel equations."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ..common import Array, positive
from ..numerics import Coefficient, Collocation, Profile, chebyshev_nodes, differentiation
from ..numerics.backstepping import (
    FIRST_CELLS,
    REFINEMENTS,
    Factors,
    KernelGrid,
    converge,
    modal_factors,
    mode_count,
    solve_parabolic,
)
from .arguments import ONE, Resolver, exclusive
from .diffusion import Body, DiffusionSpace
from .ends import End, read_end
from .layers import Layer, read_layers
from .plant import Plant
from .state_space import StateSpace

# Past a factor of exp(MAX_GROWTH), undoing the transform cancels the digits that the estimate needs.
MAX_GROWTH = 14.0
# Near (1, 1) the kernels are extrapolated across the diagonal, and l_x(1, ·) magnifies that error.
CORNER_WEIGHT = 10.0


class ParabolicPlant(Plant):
    """c u_t = (k u_x)_x - c v u_x + c λ (u - ambient) on [0, L]. The flux is -k u_x.

    By default it is the paper's plant: u_t = D u_xx + λ u, with u(0) = 0, u(L) = U and the measurement Y = u_x(L).

    A *coefficient* is a number, a function of an array of positions, samples on a uniform grid, or a formula in x as
    text. Full accuracy needs smooth ones. A *signal* is a number, a parameter, or else the name of an input.

    Args:
        reaction: λ, per unit of time; a coefficient.
        diffusivity: D, a coefficient. It means k = D and c = 1.
        length: L.
        conductivity, capacity, velocity: k, c and v; coefficients.
        ambient: a signal.
        left, right: {"value": S}, {"gradient": S}, {"flux": S} for what flows in, or {"exchange": h, "ambient": S}
            for an inflow of h (S - u), which may have a "flux" too.
        measurements: by name, {"value": x}, {"gradient": x} or {"flux": x}. A plant that names an end has only these.
        layers: a list of {"thickness", "conductivity", "capacity"}, in place of the length, k and c.
        parameters: names for numbers, which formulas and signals may use.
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
    ) -> None:
        given = {name: value for name, value in locals().items() if not any(value is x for x in (self, None, ONE))}
        exclusive("", given, "layers", "length", "conductivity", "capacity", "diffusivity")
        resolver = Resolver(parameters)
        self._arguments, self.parameters = given, resolver.parameters
        if layers is None:
            material = [Layer("", 0.0, resolver.positive("length", length), given, resolver)]
        else:
            material = read_layers(layers, resolver)
        self.length = self.output_scale = material[-1].right
        self.diffusivity = positive("diffusivity", _effective_diffusivity(material))
        self.time_scale = positive("length² / diffusivity", self.length * self.length / self.diffusivity)
        self.unit_reaction = Profile(
            "reaction", resolver.coefficient("reaction", reaction), self.length, self.time_scale
        )
        self.unit_coefficients = {"reaction": self.unit_reaction}
        self._velocity = Profile("velocity", resolver.coefficient("velocity", velocity), self.length)
        self.unit_reaction.sampled(65)  # a bad coefficient fails here, not in the middle of a job

        self._body = Body(
            material,
            self._reaction_at,
            self._velocity_at,
            resolver.signal("ambient", ambient),
            End(0.0) if left is None else read_end("left", left, resolver),
            End("U") if right is None else read_end("right", right, resolver),
        )
        signals = [*self._body.left.signals, *self._body.right.signals, self._body.ambient]
        self.inputs = tuple(dict.fromkeys(signal for signal in signals if isinstance(signal, str)))
        if measurements is None:
            measurements = {"Y": {"gradient": self.length}} if left is None and right is None else {}
        self.measurements = resolver.measurements(measurements, ("value", "gradient", "flux"), self.length)
        for name, (quantity, position) in self.measurements.items():
            if quantity == "gradient" and any(abs(position - a.right) < 1e-9 * self.length for a in material[:-1]):
                raise ValueError(f"measurements: {name}: the gradient jumps at a joint; measure the flux, or move it.")
        self.beyond_backstepping, self.assumes_left_end = self._difference_from_paper(), left is None
        self._solved_ahead: dict[tuple[float, int, int], KernelGrid] = {}

    def with_left_input(self, name: str) -> Plant:
        # Naming an end would drop the default measurement.
        default = {"Y": {"gradient": self._arguments.get("length", self.length)}} if self.measurements else {}
        return self.replace(left={"value": name}, measurements=self._arguments.get("measurements", default))

    def _reaction_at(self, x: Array) -> Array:
        return self.unit_reaction(x / self.length) / self.time_scale

    def _velocity_at(self, x: Array) -> Array:
        return self._velocity(x / self.length)

    def _difference_from_paper(self) -> str | None:
        body = self._body
        differences = {
            "layers": len(body.layers) > 1,
            "a material that varies with x": not body.layers[0].is_uniform,
            "a velocity": self._velocity.sampled(65).any(),
            "an ambient": body.ambient != 0,
            "its own left end": body.left != End(0.0),
            "its own right end": not isinstance(body.right.value, str),
            "its own measurements": list(self.measurements.values()) != [("gradient", self.length)],
        }
        return ", ".join(what for what, differs in differences.items() if differs) or None

    def state_space(self, dt: float, detail: float) -> StateSpace:
        return DiffusionSpace(self._body, self.inputs, dt, detail)

    def unit_kernels(self, decay: float) -> KernelGrid:
        self.require_backstepping()
        shifted = self.unit_reaction.sampled(513) + decay
        rising, falling = (float(np.sqrt(np.maximum(sign * shifted, 0)).mean()) for sign in (1, -1))
        if rising + falling > MAX_GROWTH:
            cause, remedy = (
                ("too unstable", "Lower the reaction or the decay, or shorten the domain.")
                if rising > falling
                else ("too strongly damped", f"Set decay near {(decay - shifted.mean()) / self.time_scale:.3g}.")
            )
            raise ValueError(
                f"The plant is {cause} to resolve in float64: the mean of L·sqrt(|reaction + decay| / D) is "
                f"{rising + falling:.3g}, and the limit is {MAX_GROWTH:g}. {remedy} OptimalMHE has no such limit."
            )
        return converge(partial(self.second_order_kernels, decay), rising + falling, CORNER_WEIGHT)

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

    def unit_collocation(self, nodes: int) -> Collocation:
        self.require_backstepping()
        x, derivative = chebyshev_nodes(nodes), differentiation(nodes)
        return Collocation(x, derivative @ derivative + np.diag(self.unit_reaction(x)), derivative[-1], [nodes - 1, 0])


def _effective_diffusivity(layers: list[Layer]) -> float:
    """That of the uniform body which takes as long to cross."""
    if len(layers) == 1:
        return layers[0].diffusivity
    return (layers[-1].right / sum(layer.thickness / layer.diffusivity**0.5 for layer in layers)) ** 2
