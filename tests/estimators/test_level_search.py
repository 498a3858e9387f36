"""The search for levels: on likelihoods whose valleys are known, and on records whose levels are."""

import numpy as np
import pytest
from scipy.signal import lfilter
from service_plants import LINEAR, PLANTS, STEP, log_of, mhe_of

from neural_mhe.estimators import NonlinearMHE, OptimalMHE
from neural_mhe.estimators.level_search import Coordinates, Search
from neural_mhe.estimators.levels import AllLevels, Likelihood, rounding_noise
from neural_mhe.estimators.tracks import read_samples
from neural_mhe.numerics.scoring import Misfit, Point, minimise
from neural_mhe.plants import CoupledPlant, ParabolicPlant, simulate


def likeliest(cost, noise, disturbance):
    """The levels that are NaN, in units of 1."""
    given = AllLevels(np.array(noise, float), disturbance, np.zeros(0))
    units = given._replace(noise=np.ones(len(noise)), disturbance=np.ones_like(disturbance))
    coordinates = Coordinates(given, units, np.full(len(noise), 1e-9))
    likelihood = Likelihood(lambda levels: Misfit(100 * cost(levels), np.ones(100)), units.disturbance, np.zeros(0))
    search = Search(coordinates, likelihood, 100, 1e-3, None)
    return coordinates.levels(search.likeliest(search.each_alone()).x)


def test_scoring_finds_a_samples_mean_and_deviation_in_a_few_steps():
    sample = np.random.default_rng(0).normal(3, 0.2, 500)
    tried = []

    def misfit(x):
        tried.append(x)
        residuals = (sample - x[0]) / np.exp(x[1])
        return Misfit(residuals @ residuals / 2 + len(sample) * x[1], residuals)

    found = minimise(misfit, np.zeros(2), np.arange(2), np.full(2, -9.0), np.full(2, 9.0), 1e-3).x
    assert [found[0], np.exp(found[1])] == pytest.approx([sample.mean(), sample.std()], rel=0.01)
    assert len(tried) < 70
    assert minimise(misfit, np.zeros(2), np.arange(2), np.full(2, -1.0), np.full(2, 9.0), 1e-3).x[1] == -1


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
def test_the_likelier_valley_wins_whichever_field_comes_first(order):
    valleys = {(3, -5)[order]: 1.0, (-3, 1)[order]: 1.3}

    def cost(levels):
        logs = np.log(levels.disturbance.clip(np.exp(-5)))
        return min(np.sum((logs - place) ** 2) / 50 - depth for place, depth in valleys.items())

    assert np.log(likeliest(cost, [1], np.full(2, np.nan)).disturbance) == pytest.approx((-3, 1)[order], abs=0.1)


def test_a_descent_that_runs_past_a_valley_to_the_least_noise_comes_back():
    def cost(levels):
        power = np.log(levels.noise[0])
        return 5 * power if power > -1 else -5.5 + power / 100 - (abs(power + 2.5) < 0.3)

    assert np.log(likeliest(cost, [np.nan], 0.0).noise[0]) == pytest.approx(-2.5, abs=0.31)


@pytest.mark.parametrize(("fails_below", "power"), [(-np.inf, -7.5), (-5, -4)])
def test_a_linearised_search_goes_on_about_its_result_but_not_to_where_the_filter_fails(fails_below, power):
    def about(levels):
        """Its least cost lies only halfway from these levels to the best, at a power of -8."""
        here = np.log(levels.disturbance)
        if here < fails_below:
            raise ValueError("no solution")

        def misfit(tried):
            residuals = 10 * (np.log([tried.disturbance]) - (here - 8) / 2)
            return Misfit(residuals @ residuals, residuals)

        return Likelihood(misfit, 1.0, np.zeros(0), about=about)

    units = AllLevels(np.ones(1), 1.0, np.zeros(0))
    search = Search(Coordinates(units._replace(disturbance=np.nan), units, np.ones(1)), about(units), 100, 1e-3, None)
    first = Point(np.zeros(1), search.misfit(np.zeros(1)))
    assert np.log(search.relinearised(first).disturbance) == pytest.approx(power, abs=0.05)


def test_the_scan_of_a_level_passes_a_rough_plateau():
    """Far too small a disturbance leaves a high cost, which rises and falls by chance."""

    def cost(levels):
        power = np.log(max(levels.disturbance, 1e-9))
        return 15 + 0.2 * np.sin(power + 8) if power < -2 else (power - 1) ** 2

    assert likeliest(cost, [1], np.nan).disturbance == pytest.approx(np.e, rel=0.01)


@pytest.mark.parametrize("name", ["nonlinear", "coupled"])
def test_the_reduced_linearisation_has_the_filters_own_likelihood(name):
    plant = PLANTS[name]
    log = log_of(plant, 200)
    mhe = mhe_of(plant, doubt=1).over_one_step()
    samples = read_samples(plant, log, log, None, STEP)
    likelihood = mhe._likelihood(None, samples, mhe.levels.noise).about(mhe.levels)
    for changes in [{"disturbance": 0.4}, {"noise": 0.02}, {"correlation": 0.05}, {"bias": 0.1, "bias_time": 1}]:
        other = mhe.replace(**changes)
        rise = mhe.innovations(None, log, log)[1] - other.innovations(None, log, log)[1]
        found = likelihood.misfit(other.levels).cost - likelihood.misfit(mhe.levels).cost
        assert found == pytest.approx(rise, rel=0.05, abs=1)


def chosen(plant, Y, U):
    method = NonlinearMHE if plant.needs_nonlinear else OptimalMHE
    return method.for_record(plant, None, Y, U, horizon=STEP, samples=2, points=11)


@pytest.mark.parametrize("correlation", [0.04, 0.2])
def test_a_right_plant_gets_its_true_levels_and_no_bias(correlation):
    plant = LINEAR.replace(
        conductivity=0.02,
        measurements={f"T{n}": {"value": n / 10} for n in (3, 4, 5, 7)},
        conditions={
            **LINEAR.description()["conditions"],
            "noise": 0.06,
            "disturbance": 0.5,
            "correlation": correlation,
        },
    )
    log = log_of(plant, 1500)
    mhe = chosen(plant, log, log)
    assert not mhe.bias
    assert mhe.correlation == pytest.approx(correlation, rel=0.25)
    assert mhe.disturbance == pytest.approx(0.5, rel=0.2)
    assert list(mhe.noise.values()) == pytest.approx([0.06] * 4, rel=0.2)


@pytest.mark.parametrize("conductivity", [1, "1 + u/100"])
def test_a_slow_error_gets_a_bias_which_beats_the_likeliest_disturbance(conductivity):
    """The whole cell is warmer than its plant says, by an amount that wanders. Only its surface is read."""
    cell = ParabolicPlant(
        conductivity=conductivity,
        capacity=5,
        inputs=["heat"],
        source="heat",
        left={"flux": 0},
        right={"exchange": 20, "ambient": 0},
        measurements={"surface": {"value": 1}},
        start=0,
    )
    rng = np.random.default_rng(0)
    U = {"heat": 5 + 5 * np.sin(STEP * np.arange(800))}
    plain = simulate(cell, None, U, STEP, points=11).state
    truth = plain + lfilter([0.03], [1, -0.995], rng.normal(size=800))[:, None]
    Y = {"surface": truth[:, -1] + 0.01 * rng.normal(size=800)}
    mhe = chosen(cell, Y, U)
    assert mhe.bias
    assert not mhe.disturbance
    assert np.sqrt(np.mean((mhe.run(None, Y, U) - truth) ** 2)) < 0.2 * np.sqrt(np.mean((plain - truth) ** 2))


def test_a_lump_gets_a_disturbance_of_its_own():
    room = CoupledPlant(
        {"wall": {"conductivity": 0.1, "left": {"exchange": 0.5, "ambient": "air"}, "right": {"flux": 0}, "start": 0}},
        {"air": {"source": "0.5*(wall(0) - air) - air", "start": 0}},
        measurements={"T": {"reads": "air"}, "W": {"reads": "wall", "at": 0.2}},
        conditions={"step": STEP, "noise": 0.02, "disturbance": {"air": 1.0}},
    )
    log = log_of(room, 600)
    levels = chosen(room, log, None).disturbance
    assert levels["air"] == pytest.approx(1, rel=0.2)
    assert levels["wall"] < 0.05


@pytest.mark.parametrize("step", [0.01, 0.0625, 0.5])
def test_the_noise_never_falls_below_the_loggers_rounding(step):
    plant = LINEAR.replace(conditions={**LINEAR.description()["conditions"], "noise": 1e-6, "disturbance": 0})
    log = log_of(plant, 400)
    Y = step * np.round(log[list(plant.measurements)] / step)
    Y["far"] = Y["far"][0]  # it stands still, and so does not show the step
    assert rounding_noise(plant, Y.to_numpy()) == pytest.approx([step / 12**0.5] * 3)
    assert min(chosen(plant, Y, log).noise.values()) >= step / 12**0.5 * (1 - 1e-9)
    assert rounding_noise(plant, log[list(plant.measurements)].to_numpy()).max() < 1e-6
