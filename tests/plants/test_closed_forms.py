"""Curved, nonlinear and time-varying plants against closed forms, as an RMS share of the solution's range."""

import numpy as np
import pytest
from closed_forms import CASES, NEUMANN, share

from neural_mhe.numerics.expressions import variable
from neural_mhe.numerics.formulas import FUNCTIONS, parse_expression
from neural_mhe.plants import ParabolicPlant, simulate
from neural_mhe.plants.discrete.stepper import Stepper


@pytest.mark.parametrize("name", CASES)
def test_simulation(name):
    case = CASES[name]
    run = simulate(case.plant, lambda x: case.solution(x, 0.0), case.inputs, case.dt, samples=len(case.t))
    assert share(run.state, case.solution(run.x, case.t[:, None])) < case.limit


@pytest.mark.parametrize(("name", "order"), [("Kirchhoff", 2), ("Burgers", 2), ("transport", 2.5)])
def test_order_in_space(name, order):
    case, errors = CASES[name], []
    for nodes in (17, 33) if name == "Kirchhoff" else (33, 65):
        run = simulate(case.plant, lambda x: case.solution(x, 0.0), case.inputs, case.dt, nodes=nodes)
        errors.append(share(run.state, case.solution(run.x, case.t[:, None])))
    assert np.log2(errors[0] / errors[1]) > order - 0.3


def test_freezing_conserves_energy():
    plant = NEUMANN.replace(left={"flux": -150}, right={"flux": 0})
    run = simulate(plant, 2.0, None, 3600, samples=49, nodes=65)
    enthalpy = 2e6 * run.state + 1e8 * np.clip(run.state / 0.02 + 0.5, 0, 1)
    lost = np.trapezoid(enthalpy[0] - enthalpy[-1], run.x)
    assert run.state[-1, 0] < -5
    assert lost == pytest.approx(150 * run.t[-1], rel=1e-6)


def test_a_table_of_capacity_keeps_a_peak_that_one_step_passes():
    peak = {"u": [-0.05, 0, 0.05], "values": [1, 101, 1]}
    plant = ParabolicPlant(conductivity=1, capacity=peak, source=-9, left={"flux": 0}, right={"flux": 0})
    np.testing.assert_allclose(simulate(plant, 1.0, None, 1.0, samples=2).state[-1], -3, rtol=1e-5)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_functions_their_derivatives_and_the_kernels_agree(name):
    text = f"{name}(0.3*u^1.5, 0.2)" if name in ("min", "max") else f"{name}(0.3*u^1.5)/u"
    text = text.replace("cosh(", "cosh(1 + ")  # acosh begins at 1
    formula, u = parse_expression(text, {"u": variable("u")}), np.linspace(0.5, 1.5, 9)
    slope = (formula.evaluate({"u": u + 1e-6}) - formula.evaluate({"u": u - 1e-6})) / 2e-6
    np.testing.assert_allclose(formula.derivative("u").evaluate({"u": u}), slope, rtol=1e-6, atol=1e-8)
    stepper = Stepper(ParabolicPlant(left={"flux": text}, right={"flux": 0}), 9, 1.0)
    weights = stepper.weights([("flux", 0.0)])
    read = [stepper.read(np.full(9, each), np.zeros((1, 1)), weights).item() for each in u]
    np.testing.assert_allclose(read, formula.evaluate({"u": u}), rtol=1e-12)
