"""Several fields along one line, and lumps beside them."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NoReturn

from ..common import shown
from .discrete.grid import Grid
from .discrete.volumes import VolumeGrid
from .parts.arguments import Term
from .parts.body import SharedPieces, read_geometry, shared_pieces
from .parts.coupling import read_fields, read_lump
from .parts.fields import System
from .parts.soundness import check_waves_and_ends, time_scale
from .plant import Plant

MAX_FIELDS = 8
MAX_LUMPS = 16


def _entries(key: str, given: Any, most: int, example: str) -> Mapping[str, Any]:
    if not isinstance(given, Mapping) or (key == "fields" and not given):
        raise ValueError(f"{key} must map names to their keys, as in {example}; got {shown(given)}.")
    if len(given) > most:
        raise ValueError(f"{key}: {len(given)} is past the limit of {most}; leave some out, or merge them.")
    return given


class CoupledPlant(Plant):
    """Several fields along one domain, and states with no position, which are called lumps.

    Each field u obeys c (u_t + v u_x) + r⁻ᵐ (rᵐ F)_x = r⁻ᵐ (rᵐ k u_x)_x + source, and each lump c u_t = source. Here c
    is the capacity, v the velocity, F a convective flux and k the conductivity; r and m are as for a `ParabolicPlant`.

    Every formula may use every field and lump. In a lump, a boundary condition or a measurement, write a field with its
    position: `air(1.2)` is the field `air` at x = 1.2. A result's profiles have the shape (sample, field, position), in
    the order of `fields`. docs/coupled.md says which boundary conditions each field needs.

    Args:
        fields: a mapping from each field's name to its keys. Those are `flux` for F, and the arguments of a
            `ParabolicPlant` that describe one field, such as `conductivity` and `left`. By default c = 1, and k, v, F
            and the source are 0.
        lumps: a mapping from each lump's name to its `capacity`, `source`, `start` and `bounds`.
        measurements: a mapping from each sensor's name to {"reads": FORMULA, "at": x}.
        length: by default that of the fields' `layers`, or 1.
        geometry, inner_radius, parameters, inputs, define, unknown, conditions, taught, recordings, outputs: as for a
            `ParabolicPlant`.
    """

    kind = "coupled"
    is_coupled = True
    unit_horizon = 0.1
    unit_shortest_horizon = 1e-3
    beyond_backstepping = "coupled fields"

    def __init__(
        self,
        fields: Mapping[str, Mapping[str, Any]] | None = None,
        lumps: Mapping[str, Mapping[str, Any]] | None = None,
        *,
        length: float | str | None = None,
        measurements: Mapping[str, Mapping[str, Any]] | None = None,
        parameters: Mapping[str, float] | None = None,
        inputs: Sequence[str] | Mapping[str, str] | None = None,
        define: Mapping[str, Any] | None = None,
        unknown: Sequence[str] | Mapping[str, float | str] | None = None,
        conditions: Mapping[str, Any] | None = None,
        geometry: str | None = None,
        inner_radius: float | str | None = None,
        taught: Mapping[str, Any] | None = None,
        recordings: Mapping[str, Any] | None = None,
        outputs: Mapping[str, str] | None = None,
    ) -> None:
        given = {name: value for name, value in locals().items() if value is not None and value is not self}
        fields = _entries("fields", fields, MAX_FIELDS, "{air: {velocity: 1, left: {value: T_in}}}")
        lumps = _entries("lumps", {} if lumps is None else lumps, MAX_LUMPS, "{tank: {capacity: 4e5, source: Q}}")
        resolver = self._begin(given, fields, lumps)
        self.fields = tuple(fields)
        self.lumps = tuple(lumps)
        shape = read_geometry(geometry, inner_radius, resolver)
        self._fields, self.bodies = read_fields(fields, length, *shape, resolver)
        self.length = self.bodies[0].layers[-1].right
        self._lumps = tuple(read_lump(name, entry, resolver) for name, entry in lumps.items())
        terms = [term for body in self.bodies for term in body.terms]
        terms += [term for lump in self._lumps for term in (lump.capacity, lump.source)]
        self._finish([*terms, *self._start_terms], {} if measurements is None else measurements, (), shape)
        self.has_delay = check_waves_and_ends(self.system, self.bodies)
        self.time_scale = time_scale(self.system, self.bodies)

    @cached_property
    def system(self) -> System:
        return System(self.resolver, self.inputs, self._fields, self._lumps, self.offsets, self.outputs)

    @property
    def _start_terms(self) -> list[Term]:
        return [each.start for each in (*self._fields, *self._lumps) if isinstance(each.start, Term)]

    @cached_property
    def _pieces(self) -> SharedPieces:
        return shared_pieces(self.bodies, self.resolver, self._start_terms)

    def grid(self, nodes: int, dt: float, held: bool = False, like: Grid | None = None) -> Grid:
        return VolumeGrid(self.system, self.bodies, self._pieces, nodes, dt, like)

    def require_backstepping(self) -> NoReturn:
        raise ValueError(
            "ExactMHE and the shipped models cover the paper's plant, and this one has coupled fields. Use "
            "NonlinearMHE (--model nonlinear)."
        )
