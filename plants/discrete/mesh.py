"""The elements of a linear parabolic plant: their edges, and their degrees."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...common import Array
from ...numerics import chebyshev_nodes, degree_needed
from ...numerics.shapes import PIECE_DEGREE, SMOOTH_DEGREE
from ..parts.body import Body, BodyPieces
from ..parts.features import Piece, warn_of_too_many
from ..parts.layers import Layer
from ..parts.linear_terms import LinearTerms

MAX_PECLET = 500.0  # a faster flow takes the volumes
MAX_ELEMENT_NODES = 400
# Past this many diffusion lengths of one step, smaller elements at the ends beat a higher degree.
GRADE_ABOVE = 50.0
GRADING = 6.0
THINNEST = 2e-4


class Mesh(NamedTuple):
    edges: list[float]
    degrees: list[int]
    owners: BodyPieces  # of each element


def sources(body: Body, linear: LinearTerms, layer: Layer, x: Array) -> tuple[Array, Array]:
    """c λ (u - ambient) + source, as weights on u and on w."""
    reacting = layer.capacity(x) * linear.constant(body.reaction, x)
    ambient, shared, own = (linear.weights(term, x) for term in (body.ambient, body.source, layer.source))
    return reacting * (1 - ambient[0]) + shared[0] + own[0], shared[1] + own[1] - reacting[:, None] * ambient[1]


def build_mesh(body: Body, pieces: BodyPieces, linear: LinearTerms, dt: float, detail: float) -> Mesh:
    """If the nodes run out, it gives up the grading about the cuts, and then the cuts."""
    mesh = _mesh(body, pieces, linear, dt, detail, grades_cuts=True)
    if sum(mesh.degrees) > MAX_ELEMENT_NODES and len(pieces) > len(body.layers):
        mesh = _mesh(body, pieces, linear, dt, detail, grades_cuts=False)
    if sum(mesh.degrees) > MAX_ELEMENT_NODES and len(pieces) > len(body.layers):
        features = {layer: piece.features for layer, piece in pieces}
        warn_of_too_many(max(features.values(), key=len))
        whole = [(layer, Piece(layer.left, layer.right, features[layer])) for layer in body.layers]
        mesh = _mesh(body, whole, linear, dt, detail, grades_cuts=False)
    if sum(mesh.degrees) > MAX_ELEMENT_NODES:
        raise ValueError(
            f"This plant needs more than the limit of {MAX_ELEMENT_NODES} nodes. Use fewer layers, smoother "
            "coefficients or a smaller reaction; or, if you gave a correlation, a longer one."
        )
    return mesh


def _graded(depths: Array, steep: list[float], skin: float) -> Array:
    """The `depths`, with edges at growing distances from the `steep` ones."""
    total = depths[-1]
    if total <= GRADE_ABOVE * skin:
        return depths
    for power in range(1, 6):
        distance = skin * GRADING**power
        if distance >= total / 6:
            break
        for depth in (origin + side * distance for origin in steep for side in (1, -1)):
            is_apart = np.abs(depths - depth).min() > distance / 3
            if is_apart and 0 < depth < total:
                depths = np.sort(np.append(depths, depth))
    return depths


def _mesh(body: Body, pieces: BodyPieces, linear: LinearTerms, dt: float, detail: float, grades_cuts: bool) -> Mesh:
    """Depth is x / √D, the root of the time to diffuse there. A step reaches the depth √dt, its skin."""
    joints = [0.0, *(piece.right for _, piece in pieces)]
    thicknesses = [(piece.right - piece.left) / layer.diffusivity**0.5 for layer, piece in pieces]
    depths = np.cumsum([0.0, *thicknesses])
    skin = max(dt**0.5, THINNEST * depths[-1])
    is_cut = [grades_cuts and piece.right < layer.right for layer, piece in pieces]
    steep = [0.0, depths[-1], *depths[1:][is_cut]]
    all_depths = _graded(depths, steep, skin)

    mesh = Mesh(np.interp(all_depths, depths, joints).tolist(), [], [])
    for (left, right), (shallow, deep) in zip(pairwise(mesh.edges), pairwise(all_depths), strict=True):
        layer, piece = pieces[np.searchsorted(joints, (left + right) / 2) - 1]
        from_steep = min(max(shallow - origin, origin - deep) for origin in steep)
        mesh.degrees.append(
            _degree(body, linear, layer, piece, edges=(left, right), skin=skin + from_steep / 4, detail=detail)
        )
        mesh.owners.append((layer, piece))
    return mesh


def _degree(
    body: Body, linear: LinearTerms, layer: Layer, piece: Piece, edges: tuple[float, float], skin: float, detail: float
) -> int:
    """Of one element: enough for the hardest of what it must resolve. A boundary layer takes the root of its count."""
    left, right = edges
    width = right - left
    x = piece.inside(left + width * chebyshev_nodes(65))
    conductivity = layer.conductivity(x)
    capacity = layer.capacity(x)
    gain, forcing = sources(body, linear, layer, x)
    velocity = linear.constant(body.velocity, x)

    skins = width * np.sqrt(np.abs(capacity / conductivity)).max() / skin
    peclet = (width * np.abs(velocity * capacity / conductivity)).max()
    thiele = width * np.sqrt(np.abs(gain / conductivity).max())  # radians of a wave, if the reaction is a gain
    coefficients = [1 / conductivity, capacity, gain / capacity, velocity, *forcing.T]
    if body.inner_radius:
        coefficients.append(1 / body.area(x))
    needs = (
        4.2 * np.sqrt(skins),
        thiele if gain.max() > 0 else 3.5 * np.sqrt(thiele),
        3 * np.sqrt(peclet),
        2.2 * width / detail,
        min(_roughness(coefficients, layer, piece, edges), SMOOTH_DEGREE),
    )
    return 4 + int(np.ceil(min(max(needs), 10 * MAX_ELEMENT_NODES)))


def _roughness(coefficients: list[Array], layer: Layer, piece: Piece, edges: tuple[float, float]) -> int:
    """The degree that the coefficients need. Samples cannot tell that of a narrow feature."""
    sampled = max(degree_needed(values, 1e-5) for values in coefficients if values.any())
    if not piece.features:
        return sampled
    if (piece.left, piece.right) == (layer.left, layer.right):
        return SMOOTH_DEGREE
    is_straight = all(shape.fits(*edges, 1) for shape in piece.shapes)
    return min(sampled, PIECE_DEGREE) if is_straight else PIECE_DEGREE
