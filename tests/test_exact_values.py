"""Small parts that larger tests would let be wrong, each against a value that is known apart from it."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm, solve_continuous_lyapunov

from neural_mhe.estimators import ExactMHE, OptimalMHE
from neural_mhe.measured import estimate, read_log
from neural_mhe.measured.logs.signals import fill
from neural_mhe.models import load
from neural_mhe.numerics import noise_covariance
from neural_mhe.numerics.expressions import variable
from neural_mhe.numerics.formulas import FUNCTIONS, parse_expression
from neural_mhe.numerics.ranges import value_ranges
from neural_mhe.plants import HyperbolicPlant, ParabolicPlant, simulate
from neural_mhe.plants.discrete.stepper import Stepper

INSULATED = {"left": {"flux": 0}, "right": {"flux": 0}}
FURTHER = {"min": ", 0.4", "max": ", 0.4", "acosh": " + 1", "arccosh": " + 1"}
FORMULAS = [f"{name}(0.9*x{FURTHER.get(name, '')})" for name in FUNCTIONS] + ["x^x", "(1 - x)/(2 + x)"]


@pytest.mark.parametrize("text", FORMULAS)
def test_a_formulas_derivative(text):
    formula, x = parse_expression(text, {"x": variable("x")}), np.array([0.2, 0.7])
    slope = (formula.evaluate({"x": x + 1e-6}) - formula.evaluate({"x": x - 1e-6})) / 2e-6
    assert formula.derivative("x").evaluate({"x": x}) == pytest.approx(slope, abs=1e-7)


@pytest.mark.parametrize("text", [*FORMULAS, "sin(9*x)", "cos(9*x)", "abs(x - 0.5)", "(x - 0.5)^2", "cosh(x - 0.5)"])
def test_a_formulas_range_holds_all_its_values(text):
    formula = parse_expression(text, {"x": variable("x")})
    ends = np.sort(np.random.default_rng(0).uniform(0.05, 1, (2, 50)), axis=0)
    low, high = value_ranges(formula, {"x": tuple(ends)}, {})[formula]
    values = formula.evaluate({"x": np.linspace(*ends, 200)})
    assert (low - 1e-12 <= values).all()
    assert (values <= high + 1e-12).all()


def test_the_covariance_of_a_step_solves_its_equation():
    generator, source = np.array([[-3.0, 1], [0.5, -40]]), np.array([[1, 0.3], [0.3, 2]])
    settled, transition = solve_continuous_lyapunov(generator, -source), expm(0.2 * generator)
    assert noise_covariance(generator, source, 0.2) == pytest.approx(settled - transition @ settled @ transition.T)


def test_a_parcel_gathers_the_disturbance_along_its_way():
    mhe = OptimalMHE(HyperbolicPlant(measurements={}), 0.1, samples=2, disturbance=2, inputs="held")
    assert mhe.std[[0, 32]] == pytest.approx(2 * np.sqrt([1, 0.5]), rel=0.02)


def test_an_unknown_walks_further_in_a_longer_step():
    plant = ParabolicPlant(parameters={"q": 0}, unknown={"q": 3}, source="q", measurements={"T": {"value": 0.5}})
    times, readings = np.append(0.1 * np.arange(30), 6.9), np.append(np.zeros(30), np.nan)
    std = OptimalMHE(plant, 0.1, samples=2).track(None, readings, 0.0, times=times).unknown_std["q"]
    assert std[-1] ** 2 - std[-2] ** 2 == pytest.approx(3**2 * 4)


def test_a_window_gives_an_end_that_an_input_sets():
    mhe = OptimalMHE(ParabolicPlant())
    assert mhe(np.zeros(65), np.zeros(101), np.linspace(0, 2, 101))[-1] == pytest.approx(2)


@pytest.mark.parametrize(("end", "other"), [("left", "right"), ("right", "left")])
def test_a_gradient_at_an_end_of_a_nonlinear_plant(end, other):
    plant = ParabolicPlant(conductivity="1 + 1e-9*u", **{end: {"gradient": 2}, other: {"value": 0}})
    assert np.diff(simulate(plant, 0, None, 1.0, samples=9, points=2).state[-1]) == pytest.approx(2, rel=1e-4)


def test_a_step_that_is_cut_keeps_its_disturbance():
    ends = []
    for source in (0, "1e-9*sin(20*t)"):
        stepper = Stepper(ParabolicPlant(source=source, **INSULATED), 9, 1.0, disturbance=1.0, correlation=1e4)
        noise = np.eye(1, stepper.noises)
        ends.append(next(stepper.march(np.zeros(9), np.array([[0.0], [1.0]]), stepper.weights([]), noise))[0][-1])
    assert np.abs(ends) == pytest.approx(1, rel=1e-3)


def test_a_held_out_sensors_bias_and_the_share_that_its_band_held():
    plant = ParabolicPlant(left={"value": 0}, right={"value": 0}, start=0)
    std = estimate(pd.DataFrame({"T": np.zeros(8)}), plant, step=1, disturbance=1, at=[0.5], sensors={"T": 0}).std[0, 0]
    log = pd.DataFrame({"T": std * np.array([1, 1, 1, 1, 1, 1, 3, 3])})
    (score,) = estimate(log, plant, step=1, disturbance=1, sensors={"T": 0.5}).scores
    assert [score.bias, score.held] == pytest.approx([-1.5 * std, 0.75])


def test_a_time_in_six_columns():
    log = pd.DataFrame({"Y": 2025, "M": 3, "D": 1, "h": [8, 9], "m": [0, 2], "s": [5, 35], "T": 1.0})
    assert read_log(log, list("YMDhms"), ["T"]).elapsed.tolist() == [0, 3750]


def test_a_held_input_takes_the_next_sample():
    assert fill(np.arange(4.0), np.array([1, np.nan, 3, 4]), "held").tolist() == [1, 3, 3, 4]


def test_a_bound_model_works_in_the_plants_units():
    plant, t = ParabolicPlant(reaction=2.0, diffusivity=0.5, length=1.5), np.linspace(0, 1, 101)
    exact, learned = ExactMHE(plant), load("parabolic").for_plant(plant)
    window = 0 * exact.x, np.sin(3 * t), 0 * t
    assert learned(*window) == pytest.approx(exact(*window), abs=2e-3 * np.abs(exact(*window)).max())
