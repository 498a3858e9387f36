"""Test plants of the kind that users write by hand, within the default families' bounds. None is ever trained on."""

from collections.abc import Callable
from itertools import product

import numpy as np

from ...common import Array
from ...plants import HyperbolicPlant, ParabolicPlant
from ...plants.one_field import OneFieldPlant


def _cosine(amplitude: float, gamma: float) -> Callable[[Array], Array]:
    return lambda x: amplitude * np.cos(gamma * np.arccos(x))


def _curves(bound: float) -> dict[str, Callable[[Array], Array]]:
    curves: dict[str, Callable[[Array], Array]] = {"0": np.zeros_like}
    for a in (bound, 0.4 * bound, -bound):
        curves[f"{a:g}"] = lambda x, a=a: a + 0 * x
        curves[f"{a:g} x"] = lambda x, a=a: a * x
        curves[f"{a:g} (1 - 2x)"] = lambda x, a=a: a * (1 - 2 * x)
    for a in (bound, -0.8 * bound):
        for centre, width in [(0.5, 0.1), (0.3, 0.2), (0.8, 0.15), (0.5, 0.4)]:
            name = f"{a:g} exp(-((x - {centre}) / {width})²)"
            curves[name] = lambda x, a=a, c=centre, w=width: a * np.exp(-(((x - c) / w) ** 2))
    for a, gamma in product((bound, -0.6 * bound), (2, 3.5, 5.5, 7, 9)):
        curves[f"{a:g} cos({gamma} acos x)"] = _cosine(a, gamma)
    return curves


def _parabolic() -> dict[str, OneFieldPlant]:
    curves = {"21 cos(5 acos x)": _cosine(21, 5), **_curves(25)}
    return {f"λ = {name}": ParabolicPlant(curve) for name, curve in curves.items()}


def _hyperbolic() -> dict[str, OneFieldPlant]:
    surfaces = {
        "0": 0.0,
        "5": 5.0,
        "-5": -5.0,
        "5 (x - y)": lambda x, y: 5 * (x - y),
        "3 exp(y - x)": lambda x, y: 3 * np.exp(y - x),
        "5 exp(-((x - 0.7)² + (y - 0.3)²) / 0.3²)": lambda x, y: 5 * np.exp(-((x - 0.7) ** 2 + (y - 0.3) ** 2) / 0.09),
        "5 cos(3 acos x) cos(3 acos y)": lambda x, y: _cosine(5, 3)(x) * _cosine(1, 3)(y),
        "5 cos(6 acos x) cos(6 acos y)": lambda x, y: _cosine(5, 6)(x) * _cosine(1, 6)(y),
    }
    plants: dict[str, OneFieldPlant] = {
        "g = 5 cos(3 acos x), f = 4 cos(2x) cos(3y + 1)": HyperbolicPlant(
            _cosine(5, 3), lambda x, y: 4 * np.cos(2 * x) * np.cos(3 * y + 1)
        )
    }
    f_names = list(surfaces)
    for index, (name, g) in enumerate(_curves(5).items()):
        for f_name in (f_names[index % len(f_names)], f_names[(index + 3) % len(f_names)]):
            plants[f"g = {name}, f = {f_name}"] = HyperbolicPlant(g, surfaces[f_name])
    return plants


def written_plants(kind: str) -> dict[str, OneFieldPlant]:
    """The first is the showcase: the paper's plant, or for the hyperbolic PDE that of the reference cases."""
    return {"parabolic": _parabolic, "hyperbolic": _hyperbolic}[kind]()
