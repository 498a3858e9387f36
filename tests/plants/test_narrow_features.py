"""Narrow sources, thin layers and short pulses: the heat that went in must be found again."""

import numpy as np
import pytest
from scipy.integrate import quad, simpson

from neural_mhe.estimators import AccuracyWarning, ExactMHE, NonlinearMHE, OptimalMHE
from neural_mhe.plants import HyperbolicPlant, ParabolicPlant, simulate

INSULATED = {"left": {"flux": 0}, "right": {"flux": 0}}


def box(variable, first, width):
    """Its integral is 1."""
    return f"(sign({variable} - {first!r}) - sign({variable} - {first + width!r}))/{2 * width!r}"


def bell(variable, first, width):
    return f"exp(-(({variable} - {first!r})/{width!r})^2)/{width * np.pi**0.5!r}"


def last_values(plant, estimator, rows, dt, at):
    mhe = estimator(plant, horizon=dt, samples=2, disturbance=0)
    return mhe.track(None, None, None, times=dt * np.arange(rows), at=at).values[-1]


@pytest.mark.parametrize("estimator", [OptimalMHE, NonlinearMHE])
@pytest.mark.parametrize("seed", range(8))
def test_a_body_keeps_the_heat_of_narrow_sources_thin_layers_and_short_pulses(seed, estimator):
    rng = np.random.default_rng(seed)
    in_space, in_time, at_end = (rng.choice([box, bell]) for _ in range(3))
    (width, thin), (short, shorter) = (10 ** rng.uniform(-4, -1.7, 2)).tolist(), (10 ** rng.uniform(-4, -1, 2)).tolist()
    place, first, second = rng.uniform(0.1, 0.9), rng.uniform(0.5, 2), rng.uniform(0.5, 2)
    capacities = rng.uniform(0.5, 2, 3) * [1, 0.1 / thin, 1]
    thicknesses = [cut := rng.uniform(0.2, 0.8), thin, 1 - cut - thin]
    layers = [
        {"thickness": thickness, "conductivity": rng.uniform(0.5, 2), "capacity": capacity}
        for thickness, capacity in zip(thicknesses, capacities.tolist(), strict=True)
    ]
    layers[1]["source"] = f"3*{in_time('t', second, short)}/{thin!r}"
    plant = ParabolicPlant(
        layers=layers,
        source=f"2*{in_space('x', place, width)}*{in_time('t', first, short)}",
        left={"flux": at_end("t", second, shorter)},
        right={"flux": 0},
        start=0,
    )
    levels = last_values(plant, estimator, 30, 1.0, [0, 0.5, 1])
    assert levels * (capacities @ thicknesses) == pytest.approx([6] * 3, rel=1e-4 if estimator is OptimalMHE else 3e-3)


@pytest.mark.parametrize("estimator", [OptimalMHE, NonlinearMHE])
@pytest.mark.parametrize("seed", range(4))
def test_a_flow_carries_off_what_a_narrow_source_gives(seed, estimator):
    rng = np.random.default_rng(seed)
    shape, speed = (box, bell)[seed % 2]("x", rng.uniform(0.2, 0.8), 10 ** rng.uniform(-4, -2)), rng.uniform(0.5, 2)
    plant = HyperbolicPlant(speed=speed, source=f"3*{shape}", right={"value": 1}, start=1)
    assert last_values(plant, estimator, 60, 0.1, [0, 0.95]) == pytest.approx([1 + 3 / speed, 1], rel=2e-3)


@pytest.mark.parametrize("inputs", ["linear", "held"])
@pytest.mark.parametrize("nonlinear", [False, True])
def test_a_pulse_in_a_flow_leaves_with_its_heat(nonlinear, inputs):
    source = f"{bell('t', 0.213, 0.002)}*{bell('x', 0.5, 0.12)}" + " - 1e-9*u^2" * nonlinear
    plant = HyperbolicPlant(source=source, right={"value": 0}, measurements={"y": {"value": 0}})
    outlet = simulate(plant, 0, None, 0.05, samples=30, inputs=inputs).Y["y"]
    assert outlet.sum() * 0.05 == pytest.approx(1, rel=3e-3)


@pytest.mark.parametrize("estimator", [OptimalMHE, NonlinearMHE])
@pytest.mark.parametrize("width", [0.01, 0.002])
def test_a_heated_strip_has_the_steady_profile_of_its_closed_form(width, estimator):
    plant = ParabolicPlant(length=0.2, source=f"300*{box('x', 0.06, width)}", right={"value": 0}, start=0)
    expected = 300 * (0.06 + width / 2) * (0.2 - 0.1) / 0.2
    assert last_values(plant, estimator, 30, 0.01, [0.1]) == pytest.approx([expected], rel=1e-4)


@pytest.mark.parametrize("estimator", [OptimalMHE, NonlinearMHE])
def test_narrow_coefficients_count_by_their_integrals(estimator):
    film = ParabolicPlant(conductivity=f"1/(1 + {bell('x', 0.413, 1e-3)})", right={"value": 1}, start=0)
    assert last_values(film, estimator, 30, 0.5, [0.2]) == pytest.approx([0.1], rel=2e-3)
    heavy = ParabolicPlant(capacity=f"1 + {box('x', 0.413, 1e-3)}", start="x", **INSULATED)
    assert last_values(heavy, estimator, 30, 0.5, [0.2]) == pytest.approx([(0.5 + 0.4135) / 2], rel=2e-3)
    sink = ParabolicPlant(reaction=f"-4*{box('x', 0.4995, 1e-3)}", right={"value": 1}, start=0)
    assert last_values(sink, estimator, 30, 0.5, [0.25]) == pytest.approx([0.125], rel=5e-3)
    spot = ParabolicPlant(start=bell("x", 0.413, 1e-3), **INSULATED)
    assert last_values(spot, estimator, 30, 0.5, [0.2]) == pytest.approx([1], rel=2e-3)


def test_a_narrow_start_that_is_a_function_keeps_its_heat():
    run = simulate(ParabolicPlant(**INSULATED), lambda x: np.exp(-(((x - 0.413) / 0.004) ** 2)), None, 0.5, samples=9)
    assert run.state[-1] == pytest.approx(0.004 * np.pi**0.5, rel=2e-3)


@pytest.mark.parametrize("estimator", [OptimalMHE, NonlinearMHE])
def test_a_narrow_source_in_a_sphere_is_weighed_by_its_shell(estimator):
    source = f"{bell('x', 0.6, 2e-3)}*{box('t', 0.3, 0.01)}"
    plant = ParabolicPlant(geometry="sphere", source=source, right={"flux": 0}, start=0)
    assert last_values(plant, estimator, 9, 0.5, [0.2]) == pytest.approx([3 * 0.6**2], rel=3e-3)


def test_a_narrow_source_that_moves_gives_its_heat():
    plant = ParabolicPlant(source="exp(-((x - 0.3 - 0.2*t)/0.005)^2)/0.005", **INSULATED)
    run = simulate(plant, 0, None, 0.1, samples=11, points=257)
    assert simpson(run.state[-1], x=run.x) == pytest.approx(np.pi**0.5, rel=5e-3)


def test_a_narrow_recirculation_counts_by_its_integral():
    plant = HyperbolicPlant(g=f"0.5*{bell('x', 0.413, 1e-3)}")
    assert simulate(plant, 0, np.ones(600), 0.05).Y[-1] == pytest.approx(2, rel=1e-3)
    kernel = HyperbolicPlant(f=f"{bell('y', 0.4, 1e-3)}")
    taken = quad(lambda x: x > 0.4, 0, 1, points=[0.4])[0]
    assert simulate(kernel, 0, np.ones(600), 0.05).Y[-1] == pytest.approx(1 / (1 - taken), rel=5e-3)


def test_backstepping_says_that_it_may_miss_a_narrow_coefficient():
    with pytest.warns(AccuracyWarning, match="too narrow.*OptimalMHE"):
        ExactMHE(ParabolicPlant(reaction=f"-4*{bell('x', 0.413, 1e-4)}"))


def test_a_long_sum_is_a_formula():
    plant = ParabolicPlant(source="+".join(["x"] * 250), right={"value": 0}, start=0)
    assert last_values(plant, OptimalMHE, 9, 1.0, [0.5]) == pytest.approx([250 / 16])


def test_more_formulas_than_nodes():
    gains = np.arange(1, 121)
    plant = ParabolicPlant(inputs=["a"], source="+".join(f"sin({gain}*a)" for gain in gains), **INSULATED)
    level = simulate(plant, 0, np.full(5, 0.3), 0.5).state[-1]
    assert level == pytest.approx(2 * np.sin(0.3 * gains).sum())
