"""What crosses the faces between nodes, and the ends, as formulas. A face lies between a point and the next."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from ...numerics.equations import span_of
from ...numerics.expressions import TWO, ZERO, Expression, maximum, number, shifted
from .grid import TINY


def rise(values: Expression) -> Expression:
    return shifted(values, 1) - values if values.names else ZERO


def mean(values: Expression) -> Expression:
    return (values + shifted(values, 1)) * number(0.5) if values.names else values


def larger(values: Expression) -> Expression:
    return maximum(values, shifted(values, 1))


class Sides(NamedTuple):
    """A value on the two sides of each face."""

    left: Expression
    right: Expression

    @property
    def middle(self) -> Expression:
        return (self.left + self.right) * number(0.5)

    @property
    def jump(self) -> Expression:
        return self.right - self.left


def limited_sides(values: Expression, field: int, smooth: float, masks: Sides) -> Sides:
    """By Koren's differentiable limiter (1988).

    It lets rises below `smooth` times the field's span pass, and so keeps third order at a crest.
    """
    own = rise(values)
    floor = number(smooth) * span_of(field)
    floor = floor * floor
    square = own * own

    def half_slope(places: int) -> Expression:
        product = shifted(own, places) * own
        spread = number(4) * (shifted(square, places) + square) - TWO * product + number(6) * floor
        return (own + own + shifted(own, places)) * ((product + floor) / spread)

    return Sides(values + masks.left * half_slope(-1), shifted(values, 1) - masks.right * half_slope(1))


def entering_by_waves(
    carried: Expression,
    jump: Expression,
    inward: Callable[[Mapping[str, Expression]], tuple[Expression, Expression]],
    outside: Mapping[str, Expression],
) -> Expression:
    """What values `outside` an end add to the inflow, by the solver of Harten, Lax and van Leer (1983).

    It is `carried` if all waves enter, and nothing if all leave. `inward` gives the least and greatest speed inwards.
    """
    (least, most) = inward({})
    (least_outside, most_outside) = inward(outside)
    entering = maximum(maximum(most, most_outside), ZERO)
    leaving = maximum(maximum(-least, -least_outside), ZERO)
    return entering / (entering + leaving + TINY) * (carried + leaving * jump)
