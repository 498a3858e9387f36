"""Where a plant's coefficients jump or are narrow, so that a mesh can put its edges there."""

import warnings
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...common import Array
from ...numerics.backstepping import AccuracyWarning
from ...numerics.expressions import Expression
from ...numerics.panels import TooFastError
from ...numerics.shapes import Shape, smooth_cuts
from .arguments import Resolver, Term

MOST_CUTS = 24
INSET = 1e-8  # of a position: far enough from a cut to be on this side of its jump


class Feature(NamedTuple):
    """A part of the term `key` that depends on the position alone, and is sharp."""

    key: str
    shape: Shape


class Piece(NamedTuple):
    """A stretch with no cut in it. Where it has `features`, its coefficients are integrated and not sampled."""

    left: float
    right: float
    features: Sequence[Feature] = ()

    @property
    def shapes(self) -> list[Shape]:
        return [feature.shape for feature in self.features]

    def inside(self, x: Array) -> Array:
        if not self.features:
            return x
        inset = min(INSET * self.features[0].shape.right, (self.right - self.left) / 4)
        return np.clip(x, self.left + inset, self.right - inset)


def fixed_parts(expression: Expression, resolver: Resolver) -> list[Expression]:
    """The largest parts that depend on the position and on nothing that changes."""
    if resolver.is_constant(expression):
        candidates: Iterable[Expression] = [expression]
    else:
        changing = (part for part in expression.parts if not resolver.is_constant(part))
        candidates = dict.fromkeys(each for part in changing for each in part.operands if resolver.is_constant(each))
    return [part for part in candidates if "x" in part.names]


def sharp_features(terms: Iterable[Term], resolver: Resolver, left: float, right: float) -> list[Feature]:
    found = [
        Feature(term.key, Shape(part, resolver.values, left, right))
        for term in terms
        for part in fixed_parts(term.expression, resolver)
    ]
    return [feature for feature in found if is_sharp(feature)]


def is_sharp(feature: Feature) -> bool:
    try:
        return feature.shape.is_sharp
    except TooFastError as error:
        raise ValueError(f"{feature.key}: {error}; write its mean instead.") from None


def cut_into_pieces(features: Sequence[Feature], left: float, right: float) -> list[Piece]:
    cuts = smooth_cuts([feature.shape for feature in features], MOST_CUTS)
    if cuts is None:
        warn_of_too_many(features)
    return [Piece(*ends, features) for ends in pairwise([left, *(cuts or ()), right])]


def warn_of_too_many(features: Sequence[Feature]) -> None:
    warnings.warn(
        f"{features[0].key} has more jumps or narrow features than the mesh can follow. Their integrals are kept, but "
        "the profile near them is smoothed; write fewer, or their mean.",
        AccuracyWarning,
        stacklevel=6,
    )
