"""Plants whose solutions are known. The tests and benchmarks/closed_forms.py share them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import erf, erfc, j0, j1

from neural_mhe.plants import HyperbolicPlant, ParabolicPlant, Plant


class Case(NamedTuple):
    plant: Plant
    solution: Callable
    t: np.ndarray
    limit: float
    signals: dict | None = None  # each a function of t, or the position whose value it is

    @property
    def dt(self):
        return float(self.t[1])

    @property
    def inputs(self):
        given = self.signals or {}
        return {name: s(self.t) if callable(s) else self.solution(s, self.t) for name, s in given.items()} or None


def share(found, truth):
    return float(np.sqrt(np.mean((found - truth) ** 2)) / np.ptp(truth))


def curved(geometry, power, mode, slope):
    """A steady parabola under a source of 6, and the slowest mode of an exchange of 3 with an ambient of 1."""
    root = brentq(lambda z: z * slope(z) + 3 * mode(z), 0.1, 2.4)
    plant = ParabolicPlant(geometry=geometry, source=6, right={"exchange": 3, "ambient": 1})

    def solution(x, t):
        return 1 + (2 + 3 * (1 - x**2)) / (power + 1) - mode(root * x) * np.exp(-(root**2) * t)

    return Case(plant, solution, np.linspace(0, 1, 51), 1e-4)


def kirchhoff(x, t):
    """u + u²/2 obeys the heat equation, since k = c = 1 + u."""
    return np.sqrt(1 + 2 * (2 * x + 3 * np.sin(np.pi * x) * np.exp(-(np.pi**2) * t))) - 1


def radiating(x, t):
    return 500 + 300 * np.exp(-3 * x) * np.cos(18 * t - 3 * x)


def surroundings(t):
    """The wall that makes the face x = 0 of `radiating` take in what it conducts."""
    conducted = 900 * (np.cos(18 * t) - np.sin(18 * t))
    return (radiating(0, t) ** 4 + conducted / 1e-6) ** 0.25


def neumann(x, t):
    """Ground at 2 °C, whose face is at -10 °C from ten hours before."""
    depth = 2 * np.sqrt(1e-6 * (t + 36_000))
    root = brentq(lambda z: np.exp(-(z**2)) * (10 / erf(z) - 2 / erfc(z)) - 50 * np.sqrt(np.pi) * z, 0.01, 2)
    return np.where(x < root * depth, -10 + 10 * erf(x / depth) / erf(root), 2 - 2 * erfc(x / depth) / erfc(root))


def carried(x, t):
    return np.sin(5 * (x + t + 0.25 * (1 - np.cos(2 * t)))) * np.exp(-0.4 * t)


ENDS = {"left": {"value": "a"}, "right": {"value": "b"}}
NEUMANN = ParabolicPlant(conductivity=2, enthalpy="2e6*u + 1e8*min(max(u/0.02 + 0.5, 0), 1)", **ENDS)
CASES = {
    "cylinder": curved("cylinder", 1, j0, lambda z: -j1(z)),
    "sphere": curved("sphere", 2, lambda z: np.sinc(z / np.pi), lambda z: np.cos(z) / z - np.sin(z) / z**2),
    "Kirchhoff": Case(
        ParabolicPlant(conductivity="1 + u", capacity="1 + u", **ENDS),
        kirchhoff,
        np.linspace(0, 0.3, 31),
        1e-3,
        {"a": 0, "b": 1},
    ),
    "radiation": Case(
        ParabolicPlant(inputs=["wall"], left={"flux": "1e-6*(wall^4 - u^4)"}, right={"value": "b"}),
        radiating,
        np.linspace(0, 1, 201),
        1e-3,
        {"wall": surroundings, "b": 1},
    ),
    "Fisher": Case(
        ParabolicPlant(length=40, source="u*(1 - u)", **ENDS),
        lambda x, t: (1 + np.exp((x - 10 - 5 * t / 6**0.5) / 6**0.5)) ** -2,
        np.linspace(0, 10, 101),
        2e-3,
        {"a": 0, "b": 40},
    ),
    "Burgers": Case(
        ParabolicPlant(diffusivity=0.01, velocity="u", **ENDS),
        lambda x, t: 0.5 - 0.5 * np.tanh((x - 0.25 - 0.5 * t) / 0.04),
        np.linspace(0, 1, 101),
        3e-3,
        {"a": 0, "b": 1},
    ),
    "transport": Case(
        HyperbolicPlant(speed="flow", inputs=["flow"], source="-0.4*u", right={"value": "b"}),
        carried,
        np.linspace(0, 3, 301),
        2e-3,
        {"flow": lambda t: 1 + 0.5 * np.sin(2 * t), "b": 1},
    ),
    "rarefaction": Case(
        HyperbolicPlant(speed="u", right={"value": "b"}),
        lambda x, t: (3 - x) / (1 + t),
        np.linspace(0, 1, 101),
        2e-3,
        {"b": 1},
    ),
    "Neumann": Case(NEUMANN, neumann, 3600.0 * np.arange(241), 1e-2, {"a": 0, "b": 1}),
}
