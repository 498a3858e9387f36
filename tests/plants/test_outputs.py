"""Means, integrals and the other formulas of `outputs`, against closed forms."""

import numpy as np
import pytest

from neural_mhe.plants import CoupledPlant, HyperbolicPlant, ParabolicPlant, simulate

POWERS = {"slab": 0, "cylinder": 1, "sphere": 2}
CLOSED = {"left": {"flux": 0}, "right": {"flux": 0}}


def heated(geometry, **keys):
    """With a unit flux into a body of radius 2, u = (m + 1) t/2 + x²/4 exactly."""
    left = {"left": {"flux": 0}} if geometry == "slab" else {}
    return ParabolicPlant(length=2, geometry=geometry, right={"flux": 1}, start="x^2/4", **left, **keys)


@pytest.mark.parametrize("geometry", POWERS)
def test_means_and_integrals_of_a_linear_plant(geometry):
    outputs = {"m": "mean(u)", "heat": "integral(3*(u - 1))", "square": "mean(u^2)", "rim": "u(2) - mean(x^2*u)"}
    outputs |= {"half": "integral(u*(1 + sign(1.1 - x))/2)", "spread": "sqrt(mean((u - u(0))^2))"}
    run = simulate(heated(geometry, outputs=outputs), None, None, 0.5, samples=4, points=3)
    n = POWERS[geometry] + 1
    level = n * run.t / 2
    angle = (1, 2 * np.pi, 4 * np.pi)[n - 1]

    def mean_of_power(power):
        return n / (n + power) * 2**power

    mean = level + mean_of_power(2) / 4
    expected = {
        "m": mean,
        "heat": 3 * (mean - 1) * angle * 2**n / n,
        "square": level**2 + level * mean_of_power(2) / 2 + mean_of_power(4) / 16,
        "rim": level + 1 - level * mean_of_power(2) - mean_of_power(4) / 4,
        "half": angle * (level * 1.1**n / n + 1.1 ** (n + 2) / (n + 2) / 4),
        "spread": np.full(4, mean_of_power(4) ** 0.5 / 4),
    }
    assert list(run.outputs) == list(outputs)
    for name, values in expected.items():
        np.testing.assert_allclose(run.outputs[name], values, rtol=1e-6, atol=1e-7, err_msg=name)


@pytest.mark.parametrize("geometry", POWERS)
def test_on_a_grid_the_mean_is_conserved_and_other_integrals_converge(geometry):
    left = {"left": {"flux": 0}} if geometry == "slab" else {}
    field = {"diffusivity": "1 + c", "right": {"flux": 1}, "start": 0.5, **left}
    plant = CoupledPlant({"c": field}, length=2, geometry=geometry, outputs={"m": "mean(c)"})
    run = simulate(plant, None, None, 0.5, samples=4, nodes=9)
    n = POWERS[geometry] + 1
    np.testing.assert_allclose(run.outputs["m"], 0.5 + n * run.t / 2, rtol=1e-6)

    still = CoupledPlant({"c": {"start": "x^2"}}, length=2, geometry=geometry, outputs={"r": "sqrt(mean(x*c^2))"})
    exact = (n / (n + 5) * 2**5) ** 0.5
    errors = [simulate(still, None, None, 1, samples=2, nodes=each).outputs["r"][-1] / exact - 1 for each in (17, 33)]
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.1)


def test_a_hollow_cylinder_has_its_own_volume():
    plant = ParabolicPlant(geometry="cylinder", inner_radius=3, start=2, outputs={"whole": "integral(u)"}, **CLOSED)
    assert simulate(plant, None, None, 1, samples=2).outputs["whole"] == pytest.approx(2 * np.pi * (16 - 9))


@pytest.mark.parametrize("keys", [{}, {"source": "0*u^2 + 1e-12*u^2"}])
def test_what_a_channel_holds_is_what_has_entered(keys):
    plant = HyperbolicPlant(speed=2, length=4, outputs={"held": "integral(u)"}, **keys)
    U = np.random.default_rng(0).normal(size=20)
    run = simulate(plant, 0.0, U, 0.05, inputs="held")
    np.testing.assert_allclose(run.outputs["held"][1:], 0.1 * np.cumsum(U[1:]), atol=1e-6)


def test_the_papers_plant_has_outputs_too():
    run = simulate(ParabolicPlant(outputs={"m": "mean(u)"}), lambda x: np.sin(np.pi * x), np.zeros(5), 0.01)
    np.testing.assert_allclose(run.outputs["m"], 2 / np.pi * np.exp(-(np.pi**2) * run.t), rtol=1e-8)


def test_a_measurement_may_read_a_mean_a_called_table_and_inverse_hyperbolic_functions():
    plant = CoupledPlant(
        {"c": {"start": "x"}},
        {"tank": {"source": 0, "start": 2}},
        define={
            "full": "mean(c)",
            "volts": {"charge": [0, 1], "values": [3, 5]},
            "own": {"c": [0, 1], "values": [0, 7]},
        },
        measurements={
            "V": {"reads": "volts(full) + own(c(0.25)) + own", "at": 1},
            "W": {"reads": "asinh(tank) + acosh(tank) + atanh(full)"},
        },
    )
    Y = simulate(plant, None, None, 1, samples=2).Y
    assert Y["V"][-1] == pytest.approx(4 + 7 / 4 + 7)
    assert Y["W"][-1] == pytest.approx(np.arcsinh(2) + np.arccosh(2) + np.arctanh(0.5))


def test_released_names_keep_their_meaning():
    names = {"mean": 2, "integral": 3, "asinh": 4}
    ends = {"left": {"value": "u(0)"}, "right": {"value": "mean(u)"}}
    plant = ParabolicPlant(parameters=names, source="mean*integral + asinh", outputs={"m": "mean*mean(u)"}, **ends)
    assert plant.inputs == ("u(0)", "mean(u)")
    run = simulate(plant, 0.0, {"u(0)": np.zeros(3), "mean(u)": np.zeros(3)}, 10.0)
    assert run.outputs["m"][-1] == pytest.approx(2 * 10 / 12)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"outputs": {"u": "mean(u)"}}, "u is already the name of a field"),
        ({"outputs": {"k": "mean(u)"}, "parameters": {"k": 1}}, "k is already the name of a parameter"),
        ({"outputs": {"Y": "mean(u)"}}, "Y is already the name of a column"),
        ({"outputs": {"U": "mean(u)"}}, "U is already the name of a column"),
        ({"outputs": {"time": "mean(u)"}}, "time is already the name of a column"),
        ({"outputs": {"std a": "mean(u)"}}, "no plain name"),
        ({"outputs": {"a": "mean(v)"}}, "outputs: a: 'v' is not a number or a known name"),
        ({"outputs": {"a": "mean(u - mean(u))"}}, "cannot stand inside another"),
        ({"outputs": {"a": "integral(b)"}, "define": {"b": "mean(1)"}}, "cannot stand inside another"),
        ({"outputs": {"a": "u + 1"}}, r"Put it inside mean\(...\)"),
        ({"outputs": {"a": "u(2)"}}, "outside the plant"),
        ({"outputs": {"a": "mean(u/(x - x))"}}, "NaN or infinite"),
        ({"outputs": {"a": "mean(u, x)"}}, "takes 1 argument"),
        ({"outputs": ["mean(u)"]}, "outputs must map"),
        ({"source": "-mean(u)"}, "only for `measurements` and `outputs`"),
        ({"source": "u(0)"}, "only for `measurements` and `outputs`"),
        ({"source": "f", "define": {"f": {"z": [0, 1], "values": [0, 1]}}}, "f needs an argument"),
    ],
)
def test_bad_outputs_are_refused(keys, message):
    with pytest.raises(ValueError, match=message):
        ParabolicPlant(**keys)
