import numpy as np
import pytest
from support import HORIZON, KINDS, PLANT, error, periodic_solution

from neural_mhe.data_gen import DataSettings
from neural_mhe.evaluate.paper.least_squares import (
    BayesianLeastSquares,
    WindowModel,
    least_squares_matrices,
    start_errors,
)


def window(kind):
    data, x = DataSettings(kind, HORIZON[kind]), np.linspace(0, 1, 65)
    return WindowModel(PLANT[kind], data), *periodic_solution(PLANT[kind], np.linspace(0, data.horizon, 101), x)


@pytest.mark.parametrize("kind", KINDS)
def test_the_one_matrix_is_the_gaussian_posterior(kind):
    model, state, Y, U = window(kind)
    assert error(model.to_readings @ np.append(state[0], U), Y) < 1e-4
    prior, on_start, start = 9 * start_errors(65, 0.2, True), model.to_readings[:, :65], np.zeros(65)
    miss = Y - model.to_readings @ np.append(start, U)
    mended = prior @ on_start.T @ np.linalg.solve(on_start @ prior @ on_start.T + np.eye(101), miss)
    (matrix,) = least_squares_matrices(model, (0.2, True), [3.0])
    assert error(matrix @ np.concatenate([start, Y, U]), model.to_end @ np.append(mended, U)) < 1e-8


def test_the_mixture_trusts_whichever_of_the_start_and_the_readings_deserves_it():
    model, state, Y, U = window("parabolic")
    noisy, wrong = Y + Y.std() * np.random.default_rng(0).normal(size=101), state[0] + np.sin(np.linspace(0, 3, 65))
    estimates = BayesianLeastSquares(model)(np.array([state[0], wrong]), np.array([noisy, Y]), np.array([U, U]))
    assert max(error(each, state[-1]) for each in estimates) < 0.03 * error(
        model.to_end @ np.append(wrong, U), state[-1]
    )
