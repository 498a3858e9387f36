import numpy as np
import pytest
from support import KINDS, PLANT, error, periodic_solution

from neural_mhe.estimators import ExactMHE
from neural_mhe.models import load
from neural_mhe.plants import ParabolicPlant

TONES = {"parabolic": (3.0, 11.0, 25.0), "hyperbolic": (1.0, 3.0, 7.0)}


@pytest.mark.parametrize("kind", KINDS)
def test_every_sample_from_the_true_start(kind):
    mhe = ExactMHE(PLANT[kind])
    state, Y, U = periodic_solution(PLANT[kind], mhe.dt * np.arange(260), mhe.x, TONES[kind])
    record, stream = mhe.run(state[0], Y, U, first_horizon="grow"), mhe.stream(state[0], first_horizon="grow")
    assert max(map(error, record, state)) < 1e-4
    np.testing.assert_allclose([stream.step(y, u) for y, u in zip(Y, U, strict=True)], record, atol=1e-9)
    assert max(map(error, mhe.run(state[0], Y, U), state)) > 0.5  # the default still holds


@pytest.mark.parametrize("kind", KINDS)
def test_an_early_sample_is_the_estimate_of_its_own_window(kind):
    mhe, rng = ExactMHE(PLANT[kind], points=33, samples=21), np.random.default_rng(0)
    start, (Y, U) = np.cos(3 * mhe.x), rng.normal(size=(2, 15))
    record = mhe.run(start, Y, U, first_horizon="grow")
    assert error(record[9], ExactMHE(PLANT[kind], 9 * mhe.dt, 33, 10)(start, Y[:10], U[:10])) < 1e-6
    np.testing.assert_allclose(mhe.run(start, Y, U, at=[0.5], every=4, first_horizon="grow"), record[::4, [16]])


def test_long_windows_and_a_left_end():
    mhe = ExactMHE(ParabolicPlant(4), points=33, samples=701)
    t, root = mhe.dt * np.arange(900), np.sqrt(20j - 4)
    wave = np.exp(20j * t[:, None] + root * (mhe.x - 1))
    state, Y = wave.real, (root * wave[:, -1]).real
    record = mhe.run(state[0], Y, state[:, -1], left=state[:, 0], first_horizon="grow")
    assert max(map(error, record, state)) < 1e-5
    stream = mhe.stream(state[0], "grow")
    stepped = [stream.step(y, profile[-1], left=profile[0]) for y, profile in zip(Y, state, strict=True)]
    np.testing.assert_allclose(stepped, record, atol=1e-9)


def test_what_cannot_grow_says_so():
    green, zeros = load("parabolic").for_plant(PLANT["parabolic"]), np.zeros(65)
    with pytest.raises(ValueError, match="fixed horizon"):
        green.run(zeros, zeros, zeros, first_horizon="grow")
    with pytest.raises(ValueError, match="fixed horizon"):
        green.stream(zeros, first_horizon="grow")
    with pytest.raises(ValueError, match='"hold" or "grow"'):
        ExactMHE(PLANT["parabolic"]).stream(zeros, first_horizon="grwo")
