"""Starts, unknowns, units and threads that once gave wrong numbers with no warning."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from inverse_problems import SLAB
from scipy.integrate import solve_ivp

from neural_mhe.estimators import AccuracyWarning, NonlinearMHE, OptimalMHE
from neural_mhe.measured import estimate
from neural_mhe.numerics import resample
from neural_mhe.plants import ParabolicPlant, simulate

STEEL = ParabolicPlant(
    length=0.02,
    conductivity="50 - 0.02*u",
    capacity=4e6,
    parameters={"q": 0},
    unknown=["q"],
    left={"flux": "q"},
    right={"value": 20},
    start=20,
    measurements={"near": {"value": 0.005}},
)
SOIL = ParabolicPlant(
    length=0.3, diffusivity=6e-7, left={"value": "top"}, right={"value": 9}, measurements={"T": {"value": 0.15}}
)


def heated(plant):
    t = 2.0 * np.arange(120)
    run = simulate(plant.replace(unknown=None, left={"flux": "Q"}), None, 6e4 * np.minimum(t / 60, 1), 2.0)
    noise = 0.02 * np.random.default_rng(0).normal(size=(2, len(t)))
    return pd.DataFrame({"t": t, "near": run.Y["near"] + noise[0], "mid": run.state[:, 32]})


@pytest.mark.parametrize("guess", [0, 1e-3, 5e4])
def test_an_unknown_flux_is_found_from_any_guess(guess):
    result = estimate(heated(STEEL), STEEL.replace(parameters={"q": guess}), time="t")
    assert result.unknown["q"][-30:].mean() == pytest.approx(6e4, rel=0.01)
    assert result.noise["near"] == pytest.approx(0.02, rel=0.4)


def test_the_only_sensor_of_an_unknown_does_not_widen_the_bands():
    plant = STEEL.replace(conductivity=46)
    result = estimate(heated(plant), plant, time="t", at=[0], sensors={"mid": 0.01})
    assert result.std[-1, 0] < 0.2
    assert result.scores[0].held > 0.85
    assert "it cannot check the bands" in result.summary()


@pytest.mark.slow
def test_the_band_of_a_random_walk_holds():
    held, known = [], SLAB.replace(unknown=None, left={"flux": "Q"})
    for rng in map(np.random.default_rng, range(100)):
        flux = np.cumsum(np.append(0, 0.05 * rng.normal(size=30)))
        readings = simulate(known, 0, flux, 0.06, inputs="linear").Y["T"] + 0.005 * rng.normal(size=31)
        track = OptimalMHE(SLAB, horizon=0.06, samples=2, noise=0.005, disturbance=0).track(
            None, readings, None, smooth=True
        )
        held.append(np.abs(track.unknown["q"] - flux) <= 1.96 * track.unknown_std["q"])
    assert 0.88 < np.mean(held) < 0.98


@pytest.mark.parametrize("estimator", [OptimalMHE, NonlinearMHE])
def test_a_doubted_start_that_contradicts_the_ends_is_within_the_band(estimator):
    top = 14 + 0.5 * np.sin(np.arange(40) / 20)
    truth = simulate(SOIL, lambda x: 14 - 5 * x / 0.3, top, 300.0)
    mhe = estimator(SOIL, horizon=900, samples=4, noise=0.05, disturbance=1e-4, doubt=10)
    track = mhe.track(np.zeros(65), truth.Y["T"], top)
    assert (np.abs(track.values - truth.state) / track.std.clip(1e-6))[1:, 1:-1].max() < 2
    assert mhe(np.zeros(65), truth.Y["T"][:4], top[:4]) == pytest.approx(track.values[3])


def test_radiation_in_celsius_is_warned_of_and_in_kelvin_is_right():
    plate = ParabolicPlant(length=0.002, conductivity=50, capacity=2e6, inputs=["wall"], right={"flux": 0}, start=5)
    celsius, wall = plate.replace(left={"flux": "5.67e-8*(wall^4 - u^4)"}), np.full(13, -40.0)
    mhe = NonlinearMHE(celsius, horizon=60, samples=2)
    for call in (
        lambda: simulate(celsius, None, wall, 60),
        lambda: mhe.track(None, None, wall),
        lambda: mhe.run(None, None, wall),
        lambda: mhe.stream(None).step(None, -40.0),
    ):
        with pytest.warns(AccuracyWarning, match="left: flux.*kelvin"):
            call()
    with warnings.catch_warnings(action="error"):
        run = simulate(plate.replace(left={"flux": "5.67e-8*((wall + 273.15)^4 - (u + 273.15)^4)"}), None, wall, 60)
    lumped = solve_ivp(lambda t, u: 5.67e-8 * (233.15**4 - u**4) / 4000, (0, 720), [278.15], rtol=1e-8).y[0, -1]
    assert run.state[-1] == pytest.approx(lumped - 273.15, abs=0.02)


@pytest.mark.parametrize("seed", range(10))
def test_a_filled_value_stays_between_neighbours_that_are_rough(seed):
    rng = np.random.default_rng(seed)
    time, at = np.arange(40.0), np.linspace(0, 39, 391)
    values = rng.uniform(-5, 5) + rng.choice([0, 0.6, 1], 20).repeat(2)
    filled, before = resample(time, values, at), np.minimum(at.astype(int), 38)
    assert (filled >= np.minimum(values[before], values[before + 1]) - 1e-12).all()
    assert (filled <= np.maximum(values[before], values[before + 1]) + 1e-12).all()


def test_a_smooth_crest_is_filled_but_a_flow_stays_positive():
    time = np.arange(-4.5, 5)
    assert resample(time, np.cos(time / 3), np.zeros(1)) == pytest.approx(1, abs=5e-3)
    assert resample(time, time**2 - 0.25, np.zeros(1)) == 0


def test_threads_that_share_a_nonlinear_mhe_get_the_same_results():
    plant = STEEL.replace(unknown=None, left={"flux": "Q"}, start=None, measurements={"out": {"flux": 0.02}})
    mhe, levels = NonlinearMHE(plant, horizon=6, samples=4, nodes=65), np.linspace(1e4, 2e5, 60)

    def run(level):
        return mhe.run(None, np.full(3, level), np.full(3, level))

    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(run, levels)), list(map(run, levels)))


def test_the_search_for_levels_makes_no_wild_try_and_reports_progress():
    top, tries = 14 + 4 * np.sin(np.arange(100) / 7.6), []
    readings = simulate(SOIL, 11.5, top, 1800.0).Y["T"] + 0.03 * np.random.default_rng(0).normal(size=100)

    class Watched(NonlinearMHE):
        def _likelihood(self, *arguments):
            own = super()._likelihood(*arguments)
            return own._replace(misfit=lambda levels: tries.append(levels.walks[0]) or own.misfit(levels), about=None)

    plant, ticks = SOIL.replace(diffusivity="D", parameters={"D": 2e-6}, unknown=["D"]), []
    Watched.for_record(plant, None, readings, top, horizon=1800, samples=2, progress=ticks.append)
    assert len(ticks) == len(tries)
    assert max(tries) * 1800**0.5 < 6e-7
