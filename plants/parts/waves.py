"""What travels in a plant's fields: which of them make waves together, and how fast those go."""

from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...numerics.expressions import TWO, ZERO, Expression, apply, maximum, variable
from .body import Body
from .layers import Layer


class Waves(NamedTuple):
    """Of `fields` whose fluxes depend on each other. `speeds` is the matrix of u_t + speeds u_x = 0.

    For a field alone it is left as c times that, so that a capacity with a peak does not enter.
    """

    fields: list[int]
    speeds: list[list[Expression]]

    @property
    def discriminant(self) -> Expression:
        """Negative where the waves have no real speed."""
        matrix = self.speeds
        size = range(len(self.fields))
        if len(matrix) == 2:
            half = (matrix[0][0] - matrix[1][1]) / TWO
            return half * half + matrix[0][1] * matrix[1][0]
        return reduce(add, (matrix[row][column] * matrix[column][row] for row in size for column in size), ZERO)

    def _centre_and_radius(self) -> tuple[Expression, Expression]:
        """Of the speeds. With more than two, the root of the sum of their squares bounds them."""
        if len(self.fields) == 1:
            return self.speeds[0][0], ZERO
        centre = (self.speeds[0][0] + self.speeds[1][1]) / TWO if len(self.fields) == 2 else ZERO
        return centre, apply("sqrt", maximum(self.discriminant, ZERO))

    @property
    def extremes(self) -> tuple[Expression, Expression]:
        centre, radius = self._centre_and_radius()
        return centre - radius, centre + radius

    @property
    def fastest(self) -> Expression:
        centre, radius = self._centre_and_radius()
        return radius if centre.equals(0) else apply("abs", centre) + radius


def find_waves(bodies: Sequence[Body], layers: Sequence[Layer], variables: Sequence[str]) -> list[Waves]:
    """In these layers, one of each body. A field in which nothing travels is in none."""

    def named(expression: Expression, field: int) -> Expression:
        return expression.substitute({"u": variable(variables[field])})

    fluxes = [named(body.flux.expression, field) for field, body in enumerate(bodies)]
    uses = np.array([[name in flux.names for name in variables[: len(bodies)]] for flux in fluxes])
    labels = connected_components(uses, connection="strong")[1] if uses.any() else np.arange(len(bodies))
    found = []
    for label in dict.fromkeys(labels.tolist()):
        fields = np.flatnonzero(labels == label).tolist()
        speeds = []
        for field in fields:
            capacity = named(layers[field].c.expression, field)
            row = []
            for other in fields:
                carried = capacity * named(bodies[field].velocity.expression, field) if other == field else ZERO
                speed = fluxes[field].derivative(variables[other]) + carried
                row.append(speed / capacity if len(fields) > 1 else speed)
            speeds.append(row)
        if len(fields) > 1 or not speeds[0][0].equals(0):
            found.append(Waves(fields, speeds))
    return found
