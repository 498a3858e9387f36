"""The search for levels, on likelihoods whose valleys are known."""

import numpy as np
import pytest

from neural_mhe.estimators.levels import AllLevels, Likelihood, most_likely, white_noise

Y = np.random.default_rng(0).normal(size=(100, 2))


def search(valleys, left_out_error=None):
    """`valleys` maps the logarithms of both levels to a depth. Returns the logarithms that are found."""

    def cost(levels):
        logs = np.log(levels.disturbance).clip(-5)
        return min(np.sum((logs - place) ** 2) / 50 - depth for place, depth in valleys.items())

    likelihood = Likelihood(cost, np.ones(2), np.zeros(0), left_out_error=left_out_error)
    found = most_likely(Y, AllLevels(np.ones(2), np.full(2, np.nan), np.zeros(0)), lambda _: likelihood)
    return np.log(found.disturbance).clip(-5)


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
def test_the_likelier_valley_wins_whichever_field_comes_first(order):
    valleys = {(3, -5)[order]: 1.0, (-3, 1)[order]: 1.3}
    assert search(valleys) == pytest.approx((-3, 1)[order], abs=0.1)


@pytest.mark.parametrize(("error_of_the_likelier", "expected"), [(1.1, (-3, 1)), (2.0, (3, -5))])
def test_unless_another_predicts_left_out_sensors_clearly_better(error_of_the_likelier, expected):
    def left_out_error(levels):
        return error_of_the_likelier if levels.disturbance[1] > 0.1 else 1.0

    assert search({(3, -5): 1.0, (-3, 1): 1.3}, left_out_error) == pytest.approx(expected, abs=0.1)


def test_a_descent_that_runs_past_a_valley_to_the_least_noise_comes_back():
    Y = np.random.default_rng(0).normal(size=(100, 1))
    guess = white_noise(Y[:, 0])

    def cost(levels):
        power = np.log(levels.noise[0] / guess)
        return 5 * power if power > -1 else -5.5 + power / 100 - (abs(power + 2.5) < 0.3)

    likelihood = Likelihood(cost, 1.0, np.zeros(0))
    found = most_likely(Y, AllLevels(np.full(1, np.nan), 0.0, np.zeros(0)), lambda _: likelihood)
    assert np.log(found.noise[0] / guess) == pytest.approx(-2.5, abs=0.31)
