"""Coefficients, units, the simulator, and what is refused."""

import math

import numpy as np
import pytest
from support import KINDS, PLANT, error

from neural_mhe.estimators import ExactMHE, solve_kernels
from neural_mhe.plants import HyperbolicPlant, ParabolicPlant, simulate


def test_the_papers_leading_eigenvalue():
    assert PLANT["parabolic"].growth_rate() == pytest.approx(0.34463, abs=1e-5)


def test_simulator_follows_closed_forms_in_physical_units():
    t = np.linspace(0, 2, 201)
    rod = ParabolicPlant(0.5, diffusivity=0.3, length=2.0)
    rate = 0.5 - 0.3 * 1.7**2
    run = simulate(rod, lambda x: np.cos(1.7 * x), np.exp(rate * t) * np.cos(3.4), t[1], left=np.exp(rate * t))
    assert error(run.state, np.outer(np.exp(rate * t), np.cos(1.7 * run.x))) < 1e-8
    assert error(run.Y, -1.7 * np.exp(rate * t) * np.sin(3.4)) < 1e-7

    run = simulate(HyperbolicPlant(speed=3.0, length=2.0), lambda x: np.sin(2 * x), np.sin(4 + 6 * t), t[1])
    assert error(run.state, np.sin(2 * run.x + 6 * t[:, None])) < 1e-8


def test_physical_plants_match_their_scaled_twins():
    rod = ParabolicPlant(lambda x: 5e-5 * np.cos(3 * x), diffusivity=1e-6, length=0.5)
    twin = ParabolicPlant(lambda x: 12.5 * np.cos(1.5 * x))
    physical, scaled = ExactMHE(rod, 25_000, decay=2e-5), ExactMHE(twin, 0.1, decay=5)
    start, Y, U = np.split(np.random.default_rng(0).normal(size=267), [65, 166])
    assert error(physical(start, Y, U), scaled(start, 0.5 * Y, U)) < 1e-12
    assert (physical.x[-1], physical.dt) == (0.5, 250)
    assert error(solve_kernels(rod).gain, solve_kernels(twin).gain * 1e-6 / 0.5) < 1e-12

    duct = HyperbolicPlant(lambda x: x, lambda x, y: x - y / 2, speed=4.0, length=2.0)
    twin = HyperbolicPlant(lambda x: x, lambda x, y: 2 * x - y)
    assert error(ExactMHE(duct, 0.2).matrix, ExactMHE(twin, 0.4).matrix) < 1e-12


def test_estimator_tracks_a_simulated_physical_plant():
    rod = ParabolicPlant(lambda x: 2e-2 * x, diffusivity=1e-4, length=0.3)
    mhe = ExactMHE(rod)
    t = mhe.dt * np.arange(301)
    run = simulate(rod, 0.0, np.sin(t / 40), mhe.dt, left=1 - np.cos(t / 30))
    assert error(mhe(run.state[200], run.Y[200:], run.U[200:], left=1 - np.cos(t[200:] / 30)), run.state[300]) < 1e-6


def test_numbers_functions_and_samples_agree():
    x = np.linspace(0, 1, 65)
    assert error(ExactMHE(ParabolicPlant([3, 3])).matrix, ExactMHE(ParabolicPlant(lambda x: 3)).matrix) < 1e-12
    assert (
        error(
            ExactMHE(ParabolicPlant(9 * np.cos(4 * x))).matrix,
            ExactMHE(ParabolicPlant(lambda x: 9 * np.cos(4 * x))).matrix,
        )
        < 1e-8
    )
    f = np.cos(2 * x[:, None] + x)
    expected = ExactMHE(HyperbolicPlant(1, lambda x, y: np.cos(2 * x + y))).matrix
    for samples in (f, np.tril(f), np.where(x <= x[:, None], f, np.nan)):
        assert error(ExactMHE(HyperbolicPlant(1, samples)).matrix, expected) < 1e-8


def test_f_is_never_evaluated_above_the_diagonal():
    plant = HyperbolicPlant(0, lambda x, y: np.where(y <= x, x - y, np.nan))
    assert error(ExactMHE(plant).matrix, ExactMHE(HyperbolicPlant(0, lambda x, y: x - y)).matrix) == 0


@pytest.mark.parametrize("kind", KINDS)
def test_sensors_rebuild_the_plant(kind):
    plant = PLANT[kind]
    assert error(ExactMHE(plant.from_sensors(plant.sensors())).matrix, ExactMHE(plant).matrix) < 1e-8


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: ParabolicPlant(np.nan), "reaction must be finite"),
        (lambda: ParabolicPlant(lambda x: 1 / x), "reaction must be finite"),
        (lambda: ParabolicPlant(math.cos), "vectorize"),
        (lambda: ParabolicPlant(lambda x: x[1:]), "one value for each position"),
        (lambda: ParabolicPlant("3"), "real numbers"),
        (lambda: ParabolicPlant(np.ones((3, 3))), "1-D"),
        (lambda: ParabolicPlant(diffusivity=0), "diffusivity must be positive"),
        (lambda: HyperbolicPlant(f=np.ones(5)), "square array"),
        (lambda: HyperbolicPlant(f=lambda x: x), "2 NumPy array"),
        (lambda: HyperbolicPlant(speed=-1), "speed must be positive"),
        (lambda: ExactMHE("rod"), "plant must be"),
        (lambda: ExactMHE(PLANT["parabolic"], 0), "horizon must be positive"),
        (lambda: ExactMHE(PLANT["hyperbolic"], np.inf), "horizon must be one finite"),
        (lambda: ExactMHE(PLANT["parabolic"], 1e-7), "horizon is .* below the limit"),
        (lambda: ExactMHE(PLANT["parabolic"], points=10**9), "points .* past the limit"),
        (lambda: ExactMHE(PLANT["parabolic"], samples=10**9), "samples .* past the limit"),
        (lambda: ExactMHE(PLANT["parabolic"], points=1000, samples=10**5), "points × samples"),
        (lambda: ExactMHE(PLANT["parabolic"], points=6.5), "whole number"),
        (lambda: ExactMHE(PLANT["parabolic"], decay=-1), "decay must be zero or positive"),
        (lambda: ExactMHE(PLANT["parabolic"], terms=0), "terms must be at least"),
        (lambda: ExactMHE(PLANT["hyperbolic"], decay=1), "decay is for parabolic"),
        (lambda: ExactMHE(PLANT["hyperbolic"], terms=4), "terms is for parabolic"),
        (lambda: ExactMHE(ParabolicPlant(2000)), "too unstable to resolve in float64"),
        (lambda: ExactMHE(ParabolicPlant(-2000)), "decay near 2e"),
        (lambda: ExactMHE(HyperbolicPlant(f=1000)), "too unstable to resolve in float64"),
        (lambda: simulate(ParabolicPlant(900), 1.0, np.zeros(300), 0.01), "overflowed"),
        (lambda: simulate(PLANT["hyperbolic"], 0, np.zeros(9), 0.01, left=1), "no input at x = 0"),
    ],
)
def test_bad_arguments_name_their_cause(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()
