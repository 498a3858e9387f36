"""What a layer stores and conducts, in forms that a peak or a jump in u cannot slip through."""

import warnings
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...numerics.antiderivatives import Integral, integral
from ...numerics.backstepping import AccuracyWarning
from ...numerics.expressions import ZERO, Expression, Pieces
from ...numerics.panels import curved_parts
from ..parts.arguments import Resolver, U
from ..parts.layers import Layer

STEEP = ("sign", "function", "tanh", "erf", "arctan")
PEAK, HIGHEST = 3.0, 1e4  # a capacity that rises and falls by this factor, at such a u or less, holds a latent heat


class Storage(NamedTuple):
    """∫ c du is `heat`, plus the integral of `capacity`. With a `sensible` capacity, it has a phase change."""

    heat: Expression
    capacity: Expression
    sensible: float | None


def _known(resolver: Resolver) -> dict[str, float]:
    return {name: value for name, value in resolver.values.items() if resolver.is_known_parameter(name)}


def _is_beyond_polynomials(expression: Expression) -> bool:
    def is_power(part: Expression) -> bool:
        return part.operation == "power" and any(map(part.operands[1].equals, range(4)))

    return any(part.operation != "multiply" and not is_power(part) for part in curved_parts(expression, "u"))


def _may_be_steep(expression: Expression) -> bool:
    return any(part.operation in STEEP for part in curved_parts(expression, "u"))


def _has_peak(layer: Layer, resolver: Resolver, u: np.ndarray) -> bool:
    values = layer.at_middle(layer.c, resolver, u[np.abs(u) <= HIGHEST])
    values = values[np.isfinite(values) & (values > 0)]
    beside = np.maximum(np.minimum.accumulate(values), np.minimum.accumulate(values[::-1])[::-1])
    return bool((values > PEAK * beside).any())


@lru_cache(maxsize=64)
def storage(layer: Layer, resolver: Resolver) -> Storage:
    if layer.enthalpy:
        return Storage(layer.enthalpy.expression, ZERO, layer.sensible_capacity(resolver))
    terms, rest = integral(layer.c.expression, "u", _known(resolver), _is_beyond_polynomials)
    heat = sum((factor * table for factor, table in terms), ZERO)
    if _is_beyond_polynomials(rest) and _has_peak(layer, resolver, np.linspace(-300, 2000, 230_001)):
        warnings.warn(
            f"{layer.c.key} has a peak that moves, and a time step may skip the heat under that peak. Write it as an "
            "`enthalpy`.",
            AccuracyWarning,
            stacklevel=2,
        )
    tables = [table.payload for _, table in terms if isinstance(table.payload, Pieces)]
    if "u" in rest.names or not any(_has_peak(layer, resolver, table.knots) for table in tables):
        return Storage(heat, rest, None)
    return Storage(heat + rest * U, ZERO, layer.sensible_capacity(resolver))


@lru_cache(maxsize=64)
def conduction(layer: Layer, resolver: Resolver) -> Integral:
    """Kirchhoff's transform of any part of k that may jump with u, for which a mean over a cell would not do."""
    return integral(layer.k.expression, "u", _known(resolver), _may_be_steep)
