from functools import partial

import numpy as np
import pytest
from scipy.integrate import simpson
from scipy.special import hyp0f1
from support import BOUND, KINDS, PLANT, error

from neural_mhe.data_gen import SmoothFamily
from neural_mhe.estimators import solve_kernels
from neural_mhe.numerics.backstepping.kernels import extrapolate
from neural_mhe.plants import HyperbolicPlant, ParabolicPlant


def bessel_parabolic(reaction, x, y):
    """-λ y I1(z) / z, with z² = λ (x² - y²)."""
    return np.tril(-reaction * y / 2 * hyp0f1(2, reaction * (x**2 - y**2) / 4))


@pytest.mark.parametrize("points", [65, 50])
@pytest.mark.parametrize("reaction", [25.0, -18.0])
def test_constant_reaction_has_the_bessel_form(reaction, points):
    kernels = solve_kernels(ParabolicPlant(reaction - 3), points, decay=3)
    x, y = kernels.x[:, None], kernels.x
    assert error(kernels.direct, bessel_parabolic(reaction, x, y)) < 1e-8
    assert error(kernels.inverse, -bessel_parabolic(-reaction, x, y)) < 1e-8
    assert error(kernels.gain, bessel_parabolic(reaction, x, y)[-1]) < 1e-8


def test_constant_f_has_the_bessel_form():
    kernels = solve_kernels(HyperbolicPlant(2, 5), 50)
    x, y = kernels.x[:, None], kernels.x
    direct = np.tril(-5 * (1 - x) * hyp0f1(2, 5 * (1 - y) * (x - y)))
    assert error(kernels.direct, direct) < 1e-8
    assert error(kernels.gain, 2 - direct[:, 0]) < 1e-8


def test_hyperbolic_bound_as_printed_needs_one_minus_y_in_its_exponent():
    """The closed form for f = 5 passes the printed bound near x = 1, with no solver involved."""
    x, y = 0.95, 0.0
    assert 5 * (1 - x) * hyp0f1(2, 5 * (1 - y) * (x - y)) > 4 * 5 * (1 - x) * np.exp(5 * (x - y) * (1 - x))


@pytest.mark.parametrize("kind", KINDS)
def test_inverse_kernel_and_theta_satisfy_their_equations(kind):
    kernels = solve_kernels(PLANT[kind], 257)
    x, k, inverse = kernels.x, kernels.direct, kernels.inverse
    for i, j in [(256, 0), (256, 64), (200, 30), (60, 10)]:
        integral = simpson(k[i, j : i + 1] * inverse[j : i + 1, j], x=x[j : i + 1])
        assert inverse[i, j] == pytest.approx(k[i, j] + integral, abs=1e-6)
    span, row = {"parabolic": (slice(100, None), inverse[:, 100]), "hyperbolic": (slice(101), inverse[100])}[kind]
    theta = kernels.gain[100] + simpson(row[span] * kernels.gain[span], x=x[span])
    assert kernels.theta[100] == pytest.approx(theta, abs=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_schemes_are_second_order_and_their_extrapolation_sixth(kind):
    scheme = partial(PLANT[kind].second_order_kernels, *([0.0] if kind == "parabolic" else []))
    truth, cells = solve_kernels(PLANT[kind], 5).direct, np.array([8, 12, 16])
    plain = [error(scheme(n, 4).direct[:: n // 4, :: n // 4], truth) for n in cells]
    extrapolated = [error(extrapolate(scheme, n)[0].direct[:: n // 4, :: n // 4], truth) for n in cells]
    assert -np.polyfit(np.log(cells), np.log(plain), 1)[0] == pytest.approx(2, abs=0.1)
    assert -np.polyfit(np.log(cells), np.log(extrapolated), 1)[0] == pytest.approx(6, abs=0.5)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("share", [0.02, 0.4])
def test_the_papers_kernel_bounds(seed, share):
    rng = np.random.default_rng(seed)
    largest = share * BOUND["parabolic"]
    kernels = solve_kernels(SmoothFamily("parabolic", largest, least=1).draw(rng))
    x, y = kernels.x[:, None], kernels.x
    assert (np.abs(kernels.direct) <= largest * np.exp(2 * largest * x)).all()
    size = largest * np.exp(2 * largest)
    assert np.log(np.abs(kernels.inverse).max()) <= np.log(size) + size

    largest = share * BOUND["hyperbolic"]
    kernels = solve_kernels(SmoothFamily("hyperbolic", largest, least=1).draw(rng))
    assert (np.abs(kernels.direct) <= largest * (1 - x) * np.exp(largest * (x - y) * (1 - y)) + 1e-9).all()
    assert np.abs(kernels.direct).max() <= largest * np.exp(largest)
    size = np.abs(kernels.direct).max()
    assert np.abs(kernels.inverse).max() <= size * np.exp(size)


def test_plants_solved_side_by_side_get_the_kernels_that_they_get_alone():
    reactions = [0.0, "20*cos(9*x)", -30, "25*exp(-400*(x - 0.9)**2)"]
    plants = [ParabolicPlant(reaction) for reaction in reactions]
    ParabolicPlant.solve_together([*plants, ParabolicPlant(1e12)], 3.0)
    for plant, reaction in zip(plants, reactions, strict=True):
        for decay in (0.0, 3.0):
            together, alone = (each.unit_kernels(decay) for each in (plant, ParabolicPlant(reaction)))
            assert all(map(np.array_equal, together, alone))
        assert not plant._solved_ahead
