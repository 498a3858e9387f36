"""Means and integrals over a plant's volume, as they stand in measurements and outputs."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...common import Array
from ...numerics.expressions import ONE, ZERO, Expression, apply, number, total, variable
from ...numerics.shapes import Shape, quadrature
from .arguments import INNER_X, INTEGRAND, REDUCTIONS, Resolver, Term, X

SOLID_ANGLES = (1.0, 2 * np.pi, 4 * np.pi)  # of a slab, a cylinder and a sphere


class Moment(NamedTuple):
    """The integral over x of a field times a `density`, which holds the area."""

    field: str
    density: Shape

    def rule(self, edges: Array) -> tuple[Array, Array]:
        """Positions and weights, for a field that is smooth between the `edges`."""
        at, weights = quadrature([self.density], edges)
        return at, weights * self.density(at)


class Affine(NamedTuple):
    slopes: dict[str, Expression]  # by variable
    rest: Expression


def affine(expression: Expression, names: Iterable[str], resolver: Resolver) -> Affine | None:
    """None unless its slope by each of these variables depends only on x and the known parameters."""
    own = sorted(expression.names.intersection(names))
    for part in expression.parts:
        if part.operation in ("sign", *REDUCTIONS) and not part.names.isdisjoint(own):  # a jump has no slope
            return None
    slopes = {name: expression.derivative(name) for name in own}
    if not all(map(resolver.is_constant, slopes.values())):
        return None
    return Affine(slopes, expression.substitute(dict.fromkeys(own, ZERO)))


class Integrals:
    """The volume is per unit area of a slab, per unit length of a cylinder, and the whole of a sphere.

    Attributes:
        area: a formula of x.
        moments: by variable, those that `reduced` has put in the place of integrals.
    """

    def __init__(self, resolver: Resolver, length: float, power: int = 0, inner_radius: float = 0.0) -> None:
        self._resolver = resolver
        self.length = length
        self.area = ONE
        if power:
            self.area = number(SOLID_ANGLES[power]) * apply("power", number(inner_radius) + X, number(power))
        self.moments: dict[str, Moment] = {}

    @cached_property
    def volume(self) -> float:
        return self._of_constant("", ONE)

    def _density(self, key: str, factor: Expression) -> Shape:
        density = Shape(factor * self.area, self._resolver.values, 0.0, self.length)
        if not np.isfinite(density(quadrature([density], np.array([0, self.length]))[0])).all():
            raise ValueError(f"{key}: its integrand is NaN or infinite within the plant; mend the formula.")
        return density

    def _of_constant(self, key: str, factor: Expression) -> float:
        return float(Moment("", self._density(key, factor)).rule(np.array([0, self.length]))[1].sum())

    def reduced(self, term: Term) -> Term:
        """An integral that is linear becomes a sum of moments. Any other stays, and a mean becomes an integral."""
        if INNER_X.payload not in term.expression.names:
            return term

        def rule(part: Expression) -> Expression:
            if part.operation not in REDUCTIONS:
                return part
            integral = self._linear(term.key, part.operands[0]) or apply("integral", *part.operands)
            return integral / number(self.volume) if part.operation == "mean" else integral

        return Term(term.key, term.expression.rewritten(rule))

    def _linear(self, key: str, integrand: Expression) -> Expression | None:
        integrand = integrand.substitute({INNER_X.payload: X})
        changing = [name for name in integrand.names - {"x"} if not self._resolver.is_known_parameter(name)]
        if (parts := affine(integrand, changing, self._resolver)) is None:
            return None
        terms = [number(self._of_constant(key, parts.rest))]
        for name, slope in parts.slopes.items():
            if name.startswith(INTEGRAND):
                moment = f"{INTEGRAND}moment {len(self.moments)}"
                self.moments[moment] = Moment(name.removeprefix(INTEGRAND), self._density(key, slope))
                terms.append(variable(moment))
            else:
                terms.append(number(self._of_constant(key, slope)) * variable(name))
        return total(terms)

    def rule(self, edges: Array, order: int) -> tuple[Array, Array]:
        """Gauss points between the `edges`, (panel, point), and the volume that each stands for."""
        nodes, weights = np.polynomial.legendre.leggauss(order)
        halves = np.diff(edges)[:, None] / 2
        at = edges[:-1, None] + halves * (1 + nodes)
        return at, halves * weights * self.area.evaluate({"x": at})


def integrals_in(expression: Expression) -> list[Expression]:
    """Of a term that was reduced: those that are not linear."""
    return [part for part in expression.parts if part.operation == "integral"]


def fields_in(integral: Expression) -> list[str]:
    names = integral.names - {INNER_X.payload}
    return sorted(name.removeprefix(INTEGRAND) for name in names if name.startswith(INTEGRAND))
