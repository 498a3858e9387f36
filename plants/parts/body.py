"""The parts of a parabolic plant."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ...common import Array, checks, shown
from ...numerics.expressions import ONE
from .arguments import Resolver, Term, nothing
from .ends import End
from .features import Piece, cut_into_pieces, sharp_features
from .layers import Layer
from .linear_terms import LinearTerms, NotLinearError

GEOMETRIES = {"slab": 0, "cylinder": 1, "sphere": 2}
BodyPieces = list[tuple[Layer, Piece]]
SharedPieces = list[tuple[list[Layer], Piece]]  # with each body's layer there


@dataclass(frozen=True)
class Body:
    """c (u_t + v u_x) = r⁻ᵐ (rᵐ (k u_x - flux))_x + c λ (u - ambient) + source; r = inner_radius + x, m = `power`."""

    layers: list[Layer]
    reaction: Term
    velocity: Term
    ambient: Term
    source: Term  # in every layer, beside the layer's own
    left: End
    right: End
    power: int = 0
    inner_radius: float = 0.0
    flux: Term = nothing("flux")  # noqa: RUF009

    @property
    def has_centre(self) -> bool:
        return self.power > 0 and self.inner_radius == 0

    @property
    def conducts(self) -> bool:
        return any(layer.conducts for layer in self.layers)

    def area(self, x: Array) -> Array:
        """As a share of the outer face's."""
        return ((self.inner_radius + np.asarray(x)) / (self.inner_radius + self.layers[-1].right)) ** self.power

    @property
    def terms(self) -> list[Term]:
        material = [term for layer in self.layers for term in (layer.k, layer.enthalpy or layer.c, layer.source)]
        own = [self.ambient, self.reaction, self.velocity, self.source, self.flux]
        return [*self.left.terms, *self.right.terms, *own, *material]

    def shaping_terms(self, layer: Layer) -> list[Term]:
        resistivity = [Term(layer.k.key, ONE / layer.k.expression)] if layer.conducts else []  # it peaks where k dips
        material = [layer.k, *resistivity, layer.enthalpy or layer.c, layer.source]
        return [self.source, self.reaction, self.velocity, self.ambient, self.flux, *material]

    def add_to(self, linear: LinearTerms) -> None:
        for layer in self.layers:
            if layer.enthalpy:
                raise NotLinearError("an `enthalpy`")
            linear.require_constant(layer.k, layer.c)
            linear.add(layer.source)
        linear.require_constant(self.reaction, self.velocity, self.left.exchange, self.right.exchange)
        linear.add(*self.left.terms, *self.right.terms, self.ambient, self.source)


def shared_pieces(bodies: Sequence[Body], resolver: Resolver, starts: Sequence[Term]) -> SharedPieces:
    """The bodies' layers, cut at each other's joints, and wherever a coefficient or a start jumps or is narrow."""
    joints = np.unique([0.0, *(layer.right for body in bodies for layer in body.layers)])
    joints = joints[np.diff(joints, prepend=-np.inf) > 1e-9 * joints[-1]].tolist()
    found = []
    for left, right in pairwise(joints):
        layers = [next(each for each in body.layers if each.right > (left + right) / 2) for body in bodies]
        terms = [term for body, layer in zip(bodies, layers, strict=True) for term in body.shaping_terms(layer)]
        features = sharp_features([*terms, *starts], resolver, left, right)
        found += [(layers, piece) for piece in cut_into_pieces(features, left, right)]
    return found


def read_geometry(geometry: Any, inner_radius: Any, resolver: Resolver) -> tuple[int, float]:
    """The power and the inner radius."""
    if geometry is not None and (not isinstance(geometry, str) or geometry not in GEOMETRIES):
        raise ValueError(f"geometry must be slab, cylinder or sphere; got {shown(geometry)}.")
    radius = checks.non_negative("inner_radius", resolver.number("inner_radius", inner_radius or 0.0))
    if radius and not GEOMETRIES[geometry or "slab"]:
        raise ValueError("inner_radius is for a cylinder or a sphere; give `geometry`, or leave it out.")
    return GEOMETRIES[geometry or "slab"], radius
