"""What a plant's description means, and what it refuses."""

import pickle
import warnings

import numpy as np
import pytest

from neural_mhe.estimators import ExactMHE, NonlinearMHE, OptimalMHE
from neural_mhe.plants import HyperbolicPlant, ParabolicPlant, read_plant, simulate

ENDS = {"left": {"value": 0}, "right": {"value": "U"}}
DOUBLING = {"a0": "x"} | {f"a{i + 1}": f"a{i}*a{i}" for i in range(40)}


def from_text(tmp_path, text):
    (tmp_path / "p.yaml").write_text(f"kind: parabolic\n{text}", encoding="utf-8")
    return read_plant(tmp_path / "p.yaml")


@pytest.mark.parametrize("velocity", [2, 30, 200, -200])
def test_the_growth_rate_under_fast_flow(velocity):
    assert ParabolicPlant(velocity=velocity).growth_rate() == pytest.approx(-(velocity**2) / 4 - np.pi**2, rel=1e-3)


def test_names_beyond_ascii_and_comments_within_a_formula(tmp_path):
    assert from_text(tmp_path, "parameters: {µ: 3}\nlength: µ").length == 3
    assert from_text(tmp_path, "length: |\n  1  # a comment\n  + 2\n").length == 3
    with pytest.raises(ValueError, match="the same name in a formula"):
        from_text(tmp_path, "parameters: {ℓ: 2, l: 5}\nlength: ℓ")


def test_settings_cannot_be_changed_in_place():
    plant = ParabolicPlant("a", parameters={"a": 1})
    with pytest.raises(TypeError, match="replace"):
        plant.parameters["a"] = 2
    with pytest.raises(AttributeError, match="new"):
        OptimalMHE(plant).disturbance = 10


@pytest.mark.parametrize("method", [ExactMHE, OptimalMHE, NonlinearMHE])
def test_a_plant_with_formulas_and_its_estimators_pickle(method):
    mhe = method(ParabolicPlant("a*cos(x)", parameters={"a": 3}), points=9, samples=11)
    window = np.ones(9), np.ones(11), np.ones(11)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(mhe))(*window), mhe(*window))


def test_no_message_is_scipys_own_or_huge_and_no_alarm_is_false():
    with pytest.raises(ValueError, match=r"millionfold|unstable|noise is too small"):
        OptimalMHE(ParabolicPlant(1000), samples=3)
    with pytest.raises(ValueError, match="noise is too small"):
        OptimalMHE(ParabolicPlant(measurements={"a": {"value": 0.5}, "b": {"value": 0.5}}), noise=1e-12, disturbance=1)
    with pytest.raises(ValueError, match="left") as refusal:
        ParabolicPlant(left=list(range(100_000)))
    assert len(str(refusal.value)) < 1000
    with warnings.catch_warnings(action="error"):
        OptimalMHE(ParabolicPlant(conductivity="2*(x + 1e-5)", left={"flux": 0}, measurements={"a": {"value": 0.5}}))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"define": {"a": "b + 1", "b": "a"}, "source": "a"}, "define.*itself"),
        ({"define": DOUBLING, "source": "a40"}, "limit"),
        ({"conductivity": {"u": [0, 2, 1], "values": [1, 2, 3]}}, "conductivity.*(rise|increas|order)"),
        ({"geometry": "sphere", "left": {"value": 0}}, "left"),
        ({"bounds": [0, 1], "start": 2}, "start reaches 2, outside the bounds"),
        ({"unknown": ["q"]}, "unknown.*q"),
        ({"parameters": {"q": 0}, "source": "q", "unknown": {"q": -1}}, "q"),
    ],
)
def test_bad_descriptions(arguments, message):
    with pytest.raises(ValueError, match=message):
        ParabolicPlant(**arguments)


@pytest.mark.parametrize(
    ("plant", "message"),
    [
        (ParabolicPlant(source="sqrt(1 - u)", **ENDS), "source is NaN.*t = "),
        (ParabolicPlant(conductivity="1 - u", **ENDS), "conductivity must stay positive.*t = "),
        (ParabolicPlant(conductivity=1, capacity="1 - u", **ENDS), "capacity must stay positive.*t = "),
        (ParabolicPlant(conductivity=1, enthalpy="sin(u)", **ENDS), "enthalpy must rise.*t = "),
        (ParabolicPlant(source="50*u^2", **ENDS), "blows up.*t = "),
        (HyperbolicPlant(speed="1 - U", inputs=["U"], right={"value": 0}), "speed must stay.*t = "),
    ],
)
def test_a_plant_that_breaks_on_the_way(plant, message):
    with pytest.raises(ValueError, match=message):
        simulate(plant, 0.0, np.linspace(0, 4, 41), 0.05)


@pytest.mark.parametrize("method", [ExactMHE, OptimalMHE])
def test_an_estimator_that_cannot_take_a_plant_names_one_that_can(method):
    with pytest.raises(ValueError, match="NonlinearMHE"):
        method(read_plant("reactor"))


def test_a_formula_that_aliases_repeat_many_times(tmp_path):
    formula = " + ".join(["1"] * 100)
    plant = from_text(tmp_path, f"reaction: [&a '{formula}'{', *a' * 50_000}]")
    assert plant.growth_rate() == pytest.approx(100 - np.pi**2)
