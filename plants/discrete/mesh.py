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
GRADE_ABOVE, GRADING, THINNEST = 50.0, 6.0, 2e-4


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
    for distance in (skin * GRADING**power for power in range(1, 6) if depths[-1] > GRADE_ABOVE * skin):
        for depth in (origin + side * distance for origin in steep for side in (1, -1)):
            is_apart = np.abs(depths - depth).min() > distance / 3
            if is_apart and 0 < depth < depths[-1] and distance < depths[-1] / 6:
                depths = np.sort(np.append(depths, depth))
    return depths


def _mesh(body: Body, pieces: BodyPieces, linear: LinearTerms, dt: float, detail: float, grades_cuts: bool) -> Mesh:
    """Depth is measured as the root of the time to diffuse there."""
    joints = [0.0, *(piece.right for _, piece in pieces)]
    depths = np.cumsum([0.0, *((piece.right - piece.left) / layer.diffusivity**0.5 for layer, piece in pieces)])
    skin = max(dt**0.5, THINNEST * depths[-1])
    is_cut = [grades_cuts and piece.right < layer.right for layer, piece in pieces]
    steep = [0.0, depths[-1], *depths[1:][is_cut]]
    all_depths = _graded(depths, steep, skin)
    mesh = Mesh(np.interp(all_depths, depths, joints).tolist(), [], [])
    for (left, right), (shallow, deep) in zip(pairwise(mesh.edges), pairwise(all_depths), strict=True):
        layer, piece = pieces[np.searchsorted(joints, (left + right) / 2) - 1]
        width, x = right - left, piece.inside(left + (right - left) * chebyshev_nodes(65))
        k, c = layer.conductivity(x), layer.capacity(x)
        (gain, forcing), velocity = sources(body, linear, layer, x), linear.constant(body.velocity, x)
        flow, waves = width * np.abs(velocity * c / k), width * np.sqrt(np.abs(gain / k).max())
        shapes = [1 / k, c, gain / c, velocity, *forcing.T, *([1 / body.area(x)] if body.inner_radius else [])]
        roughness = max(degree_needed(values, 1e-5) for values in shapes if values.any())
        if piece.features:
            is_plain = all(shape.fits(left, right, 1) for shape in piece.shapes)
            is_whole = (piece.left, piece.right) == (layer.left, layer.right)
            roughness = SMOOTH_DEGREE if is_whole else min(roughness, PIECE_DEGREE) if is_plain else PIECE_DEGREE
        distance = min(max(shallow - origin, origin - deep) for origin in steep)
        needs = (
            4.2 * np.sqrt(width * np.sqrt(np.abs(c / k)).max() / (skin + distance / 4)),
            waves if gain.max() > 0 else 3.5 * np.sqrt(waves),
            3 * np.sqrt(flow.max()),
            2.2 * width / detail,
            min(roughness, SMOOTH_DEGREE),
        )
        mesh.degrees.append(4 + int(np.ceil(min(max(needs), 10 * MAX_ELEMENT_NODES))))
        mesh.owners.append((layer, piece))
    return mesh
