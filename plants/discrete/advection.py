"""A linear hyperbolic plant with sharp coefficients, by upwind discontinuous elements (Reed and Hill, 1973)."""

from collections.abc import Callable

import numpy as np

from ...common import Array
from ...numerics import Element, build_elements
from ...numerics.elements import Projection
from ..parts.channel import Channel
from ..parts.features import Piece, warn_of_too_many
from ..parts.linear_terms import LinearTerms
from .state_space import StateSpace, require_values

PLAIN_DEGREE = 6
SHAPED_DEGREE = 24
MOST_NODES = 400
Quadrature = Callable[[float, Array], tuple[Array, Array]]  # from x and breaks in y: points, and weights times f(x, y)


def _degrees(pieces: list[Piece], nodes: float, length: float) -> list[int]:
    """Each piece gets its share of the `nodes`, and enough for its own coefficients."""
    degrees = []
    for piece in pieces:
        is_plain = all(shape.fits(piece.left, piece.right, 1) for shape in piece.shapes)
        share = nodes * (piece.right - piece.left) / length
        degrees.append(int(max(PLAIN_DEGREE + share, 0 if is_plain else SHAPED_DEGREE)))
    return degrees


class AdvectionSpace(StateSpace):
    """The equation is divided by the speed, so that what a parcel gains on its way is integrated exactly."""

    def __init__(
        self, channel: Channel, linear: LinearTerms, pieces: list[Piece], nodes: float, of_f: Quadrature | None
    ) -> None:
        length = channel.length
        degrees = _degrees(pieces, nodes, channel.length)
        if sum(degrees) > MOST_NODES:
            warn_of_too_many(pieces[0].features)
            pieces = [Piece(0.0, length, pieces[0].features)]
            degrees = [MOST_NODES // 2]
        self.length = length
        self.fixed = [length]
        self._inflow = linear.weights(channel.inflow, np.array([length]))[1][0]
        self._elements: list[Element] = []
        for piece, degree, first in zip(pieces, degrees, np.cumsum([0, *np.add(degrees, 1)]).tolist(), strict=False):
            (element,) = build_elements([piece.left, piece.right], [degree])
            self._elements.append(element._replace(place=slice(first, first + degree + 1)))
        self.x = np.concatenate([element.x for element in self._elements])
        size = len(self.x)
        self.generator = np.zeros((size, size))
        self.drive = np.zeros((size, linear.width))
        for piece, element in zip(pieces, self._elements, strict=True):
            self._add_element(channel, linear, piece, element)
            if of_f is not None:
                self.generator[element.place] += [self._integral(of_f, x) for x in piece.inside(element.x).tolist()]

    def _add_element(self, channel: Channel, linear: LinearTerms, piece: Piece, element: Element) -> None:
        place = element.place
        projection = Projection(element, piece.shapes)
        speed = linear.constant(channel.speed, projection.points)
        if speed.min() <= 0:
            raise ValueError(f"speed must be positive everywhere, but is as low as {speed.min():g}.")
        speeds = 1 / projection.positive(1 / speed)
        (gain, forcing) = linear.weights(channel.source, projection.points)
        self.generator[place, place] += speeds[:, None] * element.derivative + np.diag(
            speeds * projection(gain / speed)
        )
        self.generator[place, 0] += speeds * projection(linear.constant(channel.g, projection.points) / speed)
        self.drive[place] += speeds[:, None] * projection(forcing / speed[:, None])

        inlet = place.stop - 1
        pull = speeds[-1] / element.weights[-1]
        self.generator[inlet, inlet] -= pull
        if place.stop < len(self.x):
            self.generator[inlet, place.stop] += pull
        else:
            self.drive[inlet] += pull * self._inflow

    def _integral(self, of_f: Quadrature, x: float) -> Array:
        """The weights on the nodes of ∫ f(x, y) u(y) dy."""
        points, weights = of_f(x, np.append(self.x[self.x < x], x))
        return weights @ self.rows("value", points)[:, : len(self.x)]

    def rows(self, quantity: str, at: Array) -> Array:
        require_values(quantity, at)
        rows = np.zeros((len(at), len(self.x) + len(self._inflow)))
        for element in self._elements:
            within = (at >= element.x[0]) & (at < element.x[-1])
            rows[within, element.place] = element.interpolation(at[within])
        rows[at >= self.length, len(self.x) :] = self._inflow
        return rows
