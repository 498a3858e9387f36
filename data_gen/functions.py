"""Random smooth functions on the unit interval and the unit square, scaled so that their largest magnitude is 1."""

from bisect import bisect
from itertools import accumulate

import numpy as np
from numpy.polynomial import chebyshev
from numpy.random import Generator
from scipy.special import expit

from ..common import Array

# Out to 3 standard deviations of the spectrum; the spacing keeps a field from repeating within the domain.
SPECTRUM = np.linspace(0, 3, 16)
AMPLITUDES = np.exp(-(SPECTRUM**2) / 4)


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return low * (high / low) ** rng.random()


def pick(rng: Generator, **chances: float) -> str:
    """What `rng.choice` would draw, at a tenth of its cost."""
    names = list(chances)
    cumulative = list(accumulate(chances.values()))
    place = bisect(cumulative, rng.random())
    return names[min(place, len(names) - 1)]  # the chances may sum to a little under 1


def unit_peak(values: Array) -> Array:
    return values / np.abs(values).max()


def _waves(x: Array, bandwidth: float) -> Array:
    phases = x[..., None] * (bandwidth * SPECTRUM)
    return np.concatenate([AMPLITUDES * np.cos(phases), AMPLITUDES * np.sin(phases)], axis=-1)


def random_field(rng: Generator, x: Array, bandwidth: float) -> Array:
    """Σ a cos(kx) + b sin(kx), with normal a and b: a Gaussian field whose correlation length is about 1 / bandwidth.

    This is the spectral method of Shinozuka and Jan (1972).
    """
    on_cosines, on_sines = AMPLITUDES * rng.normal(size=(2, len(SPECTRUM)))
    # The waves are powers of the slowest one, and a product costs far less than a sine.
    slowest = np.exp(1j * bandwidth * SPECTRUM[1] * x)
    waves = slowest[..., None].repeat(len(SPECTRUM) - 1, axis=-1).cumprod(axis=-1)
    return on_cosines[0] + waves.dot(on_cosines[1:] - 1j * on_sines[1:]).real


def random_polynomial(rng: Generator, x: Array, degree: int) -> Array:
    """A Chebyshev series whose spectrum has a random peak and width. It may be steep at the ends."""
    peak = rng.uniform(0, 0.8 * degree)
    width = rng.uniform(0.7, 2.5)
    spectrum = np.exp(-0.5 * ((np.arange(degree + 1) - peak) / width) ** 2)
    return chebyshev.chebval(2 * x - 1, spectrum * rng.normal(size=degree + 1))


def _random_chirp(rng: Generator, x: Array, detail: float) -> Array:
    """A sine whose phase is a cubic that is nearly straight."""
    phase = unit_peak(chebyshev.chebval(2 * x - 1, rng.normal(size=4) * [0, 1, 0.2, 0.07]))
    radians = rng.uniform(0.1, 0.5) * detail
    return np.sin(radians * phase + rng.uniform(0, 2 * np.pi))


def _random_bump_or_front(rng: Generator, x: Array, detail: float, is_bump: bool) -> Array:
    """A slow field under an envelope."""
    centre = rng.uniform(0, 1)
    width = log_uniform(rng, 1 / detail, 0.5)
    distance = (x - centre) / width
    envelope = np.exp(-(distance**2)) if is_bump else expit(2 * rng.choice([-1, 1]) * distance)
    return envelope * random_field(rng, x, log_uniform(rng, 0.2, 3))


def random_curve(rng: Generator, x: Array, detail: float) -> Array:
    """A field, a polynomial, a chirp, a bump or a front, at times on a level, with no scale below 1 / detail."""
    form = pick(rng, field=0.35, polynomial=0.2, chirp=0.15, bump=0.22, front=0.08)
    if form == "field":
        values = random_field(rng, x, log_uniform(rng, 0.2, 0.7 * detail))
    elif form == "polynomial":
        values = random_polynomial(rng, x, round(0.6 * detail))
    elif form == "chirp":
        values = _random_chirp(rng, x, detail)
    else:
        values = _random_bump_or_front(rng, x, detail, form == "bump")
    values = unit_peak(values)
    if rng.random() < 0.35:
        level = rng.uniform(-1, 1)
        values = unit_peak(level + (1 - abs(level)) * values)
    return values


def random_surface(rng: Generator, x: Array, detail: float) -> Array:
    """On the grid x × x: a 2-D field, a(x) b(y), a(x) a(y) or a function of x - y. The peak is that over y ≤ x."""
    form = pick(rng, field=0.52, product=0.24, symmetric=0.14, difference=0.1)
    if form == "product":
        values = np.outer(random_curve(rng, x, detail), random_curve(rng, x, detail))
    elif form == "symmetric":  # the usual form in the backstepping literature, where a is often wavy
        curve = random_curve(rng, x, 1.5 * detail)
        values = rng.choice([-1, 1]) * np.outer(curve, curve)
    elif form == "difference":
        differences = np.append(-x[:0:-1], x)
        of_difference = random_field(rng, differences, log_uniform(rng, 0.3, 0.5 * detail))
        rows, columns = np.indices((len(x), len(x)))
        values = of_difference[rows - columns + len(x) - 1]
    else:
        waves = _waves(x, log_uniform(rng, 0.2, 0.5 * detail))
        values = waves @ rng.normal(size=(waves.shape[1],) * 2) @ waves.T
    return values / np.abs(np.tril(values)).max()
