"""Seeded families of plants on the unit domain."""

from abc import ABC, abstractmethod
from functools import reduce

import numpy as np
from numpy.random import Generator

from ...common import Array, RecordsArguments, checks
from ...numerics import uniform
from ...plants import Plant, plant_class
from ..functions import random_curve, random_surface

# The grids on which a drawn coefficient is handed to its plant, by its number of arguments.
GRIDS = {1: uniform(257), 2: uniform(65)}


class Family(RecordsArguments, ABC):
    """A distribution of plants. Subclass it and write `draw` to add your own."""

    @abstractmethod
    def draw(self, rng: Generator) -> Plant:
        """One plant of unit length and unit diffusivity or speed, which depends on `rng` alone."""


class SmoothFamily(Family):
    """Random smooth coefficients: Gaussian fields, polynomials, chirps, bumps and fronts, alone or on a constant level.

    Args:
        kind: "parabolic" or "hyperbolic".
        bound: the largest magnitude of a coefficient.
        least: no coefficient's peak is below this share of `bound`.
        detail: the inverse of the narrowest bump's width. The narrowest features of `f` are 1.3 to 2 times as wide.
    """

    def __init__(self, kind: str, bound: float, least: float = 0.0, detail: float = 16.0) -> None:
        self.plant_class = plant_class(kind)
        self.bound = checks.positive("bound", bound)
        self.least = checks.non_negative("least", least)
        self.detail = checks.number("detail", detail)
        if self.least > 1 or not 4 <= self.detail <= 32:
            raise ValueError(f"least must be in [0, 1] and detail in [4, 32], got {least} and {detail}.")

    def draw(self, rng: Generator) -> Plant:
        return self.plant_class(**{name: self._coefficient(rng, n) for name, n in self.plant_class.dimensions.items()})

    def _coefficient(self, rng: Generator, dimension: int) -> Array:
        shape = (random_curve if dimension == 1 else random_surface)(rng, GRIDS[dimension], self.detail / dimension)
        # Large plants are the hard ones, so they are the common ones, and about one in six stands at the bound.
        size = min(1.0, 1.1 * np.sqrt(rng.random()))
        return self.bound * (self.least + (1 - self.least) * size) * shape


class ShiftedFamily(SmoothFamily):
    """The smooth family, with a positive constant added to some coefficients. Flex is trained on it.

    The parabolic kernels depend only on λ + decay, so that constant stands for the observer's decay. Two coefficients
    in five get one, of up to 0.8 `bound`. Half of them stay within half of `bound`, so that the model is more accurate
    there.
    """

    def __init__(self, kind: str, bound: float, detail: float = 16.0) -> None:
        super().__init__(kind, bound, 0.0, detail)

    def _coefficient(self, rng: Generator, dimension: int) -> Array:
        share = rng.choice([0.5, 1.0])
        level = rng.uniform(0, 0.8) if rng.random() < 0.4 else 0.0
        return share * (level * self.bound + (1 - level) * super()._coefficient(rng, dimension))


class ChebyshevFamily(Family):
    """The family of the backstepping literature: each coefficient is a cos(γ acos x).

    For `f` it is a cos(γ acos x) cos(γ acos y). Each coefficient draws its own a and γ, uniformly from the ranges
    `amplitude` and `gamma`, which are pairs (low, high).
    """

    def __init__(self, kind: str, amplitude: tuple[float, float], gamma: tuple[float, float] = (2.0, 9.0)) -> None:
        self.plant_class = plant_class(kind)
        self.amplitude = _interval("amplitude", amplitude)
        self.gamma = _interval("gamma", gamma)

    def draw(self, rng: Generator) -> Plant:
        coefficients = {}
        for name, dimension in self.plant_class.dimensions.items():
            cosine = np.cos(rng.uniform(*self.gamma) * np.arccos(GRIDS[dimension]))
            coefficients[name] = rng.uniform(*self.amplitude) * reduce(np.multiply.outer, [cosine] * dimension)
        return self.plant_class(**coefficients)


def _interval(name: str, value: object) -> tuple[float, float]:
    ends = checks.finite_array(name, value)
    if ends.shape != (2,) or ends[0] > ends[1]:
        raise ValueError(f"{name} must be [low, high], got {value!r}.")
    return float(ends[0]), float(ends[1])
