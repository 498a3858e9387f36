"""NonlinearMHE against the linear MHE, a general minimiser, and filters that share no code with it."""

import types

import numba
import numpy as np
import pytest
import textbook
from scipy.optimize import least_squares
from support import error

from neural_mhe.estimators import NonlinearMHE, OptimalMHE, levels
from neural_mhe.plants import HyperbolicPlant, ParabolicPlant, read_plant, simulate

LINEAR = {
    "slab": ParabolicPlant("3*cos(2*x)", measurements={"a": {"value": 0.3}, "b": {"value": 0.7}}),
    "cylinder": ParabolicPlant(
        geometry="cylinder", source=2, right={"exchange": 3, "ambient": "U"}, measurements={"a": {"value": 1}}
    ),
    "channel": HyperbolicPlant(g=0.5, measurements={"a": {"value": 0}}),
}


def benchmark_mhe(name, **arguments):
    equation = textbook.EQUATIONS[name]
    levels = {"noise": equation.noise, "disturbance": equation.disturbance}
    return NonlinearMHE(read_plant(name), 10 * textbook.DT, 33, nodes=33, **levels | arguments)


def named(Y):
    return {"near": Y[:, 0], "far": Y[:, 1]}


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("name", LINEAR)
def test_on_a_linear_plant_it_is_the_optimal_mhe(name, smooth):
    plant, rng = LINEAR[name], np.random.default_rng(0)
    U = 1 - np.cos(0.05 * np.arange(160))  # a corner would travel down the channel, and no grid resolves that
    Y = {key: y + 0.02 * rng.normal(size=160) for key, y in simulate(plant, 0.0, U, 0.01, inputs="linear").Y.items()}
    Y["a"][60:75] = np.nan
    rows = np.delete(np.arange(160), [90, 100, 101])
    record, options = ({key: y[rows] for key, y in Y.items()}, U[rows]), {"times": 0.01 * rows, "smooth": smooth}
    ours, optimal = (
        method(plant, 0.1, samples=11, noise=0.02, disturbance=0.05, doubt=0.05).track(np.zeros(65), *record, **options)
        for method in (NonlinearMHE, OptimalMHE)
    )
    assert error(ours.values, optimal.values) < 1e-3
    assert error(ours.std, optimal.std) < 0.03


@pytest.mark.parametrize("name", textbook.EQUATIONS)
def test_it_matches_textbook_filters_with_honest_bands(name):
    errors, held = [], []
    for seed in range(3):
        Y, U, truth = textbook.draw_record(name, seed, 150, nodes=33)
        start, doubt = textbook.wrong_start(name, U[0], np.linspace(0, 1, 33))
        track = benchmark_mhe(name, doubt=doubt).track(start, named(Y), U)
        errors.append([found - truth for found in (track.values, textbook.extended_filter(name, Y, U))])
        held.append((np.abs(track.values - truth) < 1.96 * track.std)[:, 1:])
    for rows in (slice(50), slice(75, None)):
        ours, theirs = np.sqrt(np.mean(np.square(errors)[:, :, rows], axis=(0, 2, 3)))
        assert ours < 1.05 * theirs
    assert 0.9 < np.mean(held) < 0.98


def test_a_window_ends_at_the_minimum_of_its_cost():
    """With no disturbance, the start alone is free. One linearisation of this reaction would be far off."""
    model, x = textbook.Differences("reactor"), np.linspace(0, 1, 33)
    root, U = 0.6 * -np.expm1(-4 * x[1:, None]) * textbook.smooth_root(x[1:], 0.25), np.zeros(41)

    def states(weights):
        found = [root @ weights]
        for _ in U[1:]:
            found.append(model.step(found[-1], 0, 0))
        return np.array(found)

    rng = np.random.default_rng(1)
    Y = states(rng.normal(size=root.shape[1])) @ model.sensors.T + 0.1 * rng.normal(size=(41, 2))
    best = least_squares(lambda w: np.append(w, (states(w) @ model.sensors.T - Y) / 0.1), np.zeros(root.shape[1])).x
    mhe = NonlinearMHE(read_plant("reactor"), 0.8, 33, 41, noise=0.1, disturbance=0, doubt=0.6, nodes=33)
    assert error(mhe(0 * x, named(Y), U)[1:], states(best)[-1]) < 0.02


def test_windows_records_and_streams_agree_and_a_bad_sample_changes_nothing():
    Y, U, truth = textbook.draw_record("traffic", 0, 40, nodes=33)
    Y[5, 0] = np.nan
    mhe = benchmark_mhe("traffic")
    record, stream = mhe.run(truth[0], named(Y), U), mhe.stream(truth[0])
    np.testing.assert_allclose(mhe(truth[0], named(Y[:11]), U[:11]), record[10])
    for (near, far), u, wanted in zip(Y, U, record, strict=True):
        with pytest.raises(ValueError, match="finite"):
            stream.step({"near": near, "far": far}, np.nan)
        np.testing.assert_allclose(stream.step({"near": near, "far": far}, u), wanted)
    np.testing.assert_allclose(stream.std, mhe.track(truth[0], named(Y), U).std[-1], atol=1e-9)


def test_bounds_hold_within_the_minimisation():
    """Readings below the bound must not store up a debt that a mere clipping would hide."""
    plant = ParabolicPlant(diffusivity=0.01, left={"flux": 0}, right={"flux": 0}, measurements={"a": {"value": 0.5}})
    Y, arguments = np.where(np.arange(60) < 50, -1.0, 1.0), {"noise": 0.3, "disturbance": 0.1, "nodes": 17}
    bounded, free = (
        NonlinearMHE(each, 1.0, 17, **arguments).run(np.zeros(17), Y, None)
        for each in (plant.replace(bounds=[0, np.inf]), plant)
    )
    assert bounded.min() == 0
    assert bounded[55, 8] > free[55, 8].clip(0) + 0.2


@pytest.mark.parametrize("method", [OptimalMHE, NonlinearMHE])
def test_a_held_input_may_jump_at_every_sample(method):
    plant, U = HyperbolicPlant(measurements={"Y": {"value": 0}}), np.random.default_rng(0).normal(size=200)
    t, x = 0.05 * np.arange(200), np.linspace(0.025, 0.975, 20)

    def truth(at):
        return np.append(np.zeros(40), U)[40 + np.ceil((t[:, None] + at - 1) / 0.05 - 1e-6).astype(int)]

    mhe = method(plant, 0.5, samples=11, inputs="held")
    assert error(mhe.run(np.zeros(65), truth(np.zeros(1))[:, 0], U, at=x)[40:], truth(x)[40:]) < 0.1


def test_fluxes_follow_a_conductivity_that_depends_on_u():
    plant = ParabolicPlant(conductivity="1 + u", right={"value": 2}, measurements={"a": {"value": 0.5}})
    track = NonlinearMHE(plant, 1.0).track(None, np.full(60, 5**0.5 - 1), None, flux_at=[0, 0.6])
    assert track.flux[-1] == pytest.approx([-4, -4], rel=1e-3)


def test_another_librarys_kernels_may_have_no_module():
    benchmark_mhe("traffic").run(None, named(np.full((3, 2), 0.5)), np.full(3, 0.5))
    nameless = types.FunctionType((lambda x: x + 1).__code__, {})
    assert numba.njit(nameless)(1) == 2


@pytest.mark.parametrize("years", [1, 2, 3, 4])
def test_levels_are_chosen_on_more_than_one_season(years):
    seasons = {(first + last) // 2 % 8760 // 2190 for first, last in levels.stretches(years * 8760)}
    assert len(seasons) > 1
