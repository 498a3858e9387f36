"""The parts of a parabolic plant."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...common import Array
from ...numerics.expressions import ONE
from .arguments import Resolver, Term
from .ends import End
from .features import Piece, cut_into_pieces, sharp_features
from .layers import Layer
from .linear_terms import LinearTerms, NotLinearError

GEOMETRIES = {"slab": 0, "cylinder": 1, "sphere": 2}
BodyPieces = list[tuple[Layer, Piece]]


@dataclass(frozen=True)
class Body:
    """c (u_t + v u_x) = r⁻ᵐ (rᵐ k u_x)_x + c λ (u - ambient) + source, with r = inner_radius + x and m = `power`."""

    layers: list[Layer]
    reaction: Term
    velocity: Term
    ambient: Term
    source: Term  # in every layer, beside the layer's own
    left: End
    right: End
    power: int = 0
    inner_radius: float = 0.0

    @property
    def has_centre(self) -> bool:
        return self.power > 0 and self.inner_radius == 0

    def area(self, x: Array) -> Array:
        """As a share of the outer face's."""
        return ((self.inner_radius + np.asarray(x)) / (self.inner_radius + self.layers[-1].right)) ** self.power

    @property
    def terms(self) -> list[Term]:
        material = [term for layer in self.layers for term in (layer.k, layer.enthalpy or layer.c, layer.source)]
        return [*self.left.terms, *self.right.terms, self.ambient, self.reaction, self.velocity, self.source, *material]

    def pieces(self, resolver: Resolver, start: Sequence[Term]) -> BodyPieces:
        """The layers, cut wherever a coefficient or the `start` jumps or is narrow."""
        found = []
        for layer in self.layers:
            resistivity = Term(layer.k.key, ONE / layer.k.expression)  # which peaks where k dips
            material = [layer.k, resistivity, layer.enthalpy or layer.c, layer.source]
            terms = [self.source, self.reaction, self.velocity, self.ambient, *material, *start]
            features = sharp_features(terms, resolver, layer.left, layer.right)
            found += [(layer, piece) for piece in cut_into_pieces(features, layer.left, layer.right)]
        return found

    def add_to(self, linear: LinearTerms) -> None:
        for layer in self.layers:
            if layer.enthalpy:
                raise NotLinearError("an `enthalpy`")
            linear.require_constant(layer.k, layer.c)
            linear.add(layer.source)
        linear.require_constant(self.reaction, self.velocity, self.left.exchange, self.right.exchange)
        linear.add(*self.left.terms, *self.right.terms, self.ambient, self.source)
