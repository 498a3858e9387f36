"""The exact MHE under a held input, against solvers that share nothing with it."""

import warnings

import numpy as np
import pandas as pd
import pytest
from support import error

from neural_mhe.estimators import AccuracyWarning, ExactMHE, NonlinearMHE, OptimalMHE
from neural_mhe.estimators.held_inputs import is_staircase
from neural_mhe.estimators.streams import RecursiveStream
from neural_mhe.measured import estimate
from neural_mhe.models import load
from neural_mhe.plants import HyperbolicPlant, ParabolicPlant, simulate

PAPER = ParabolicPlant("21*cos(5*acos(x))")
CHANNEL = HyperbolicPlant("2*cos(3*x)", outputs={"law": "integral(exp(x)*u)"})


def steps(count):
    return np.append(0, np.random.default_rng(0).normal(size=count - 1))


def rod(U, dt, reaction):
    """By sines of u - x U, with a constant reaction. Returns the state at 65 points, and Y."""
    x = np.linspace(0, 1, 65)
    waves = np.pi * np.arange(1, 20001)
    rates = reaction - waves**2
    of_x = -2 * np.cos(waves) / waves
    modes = 0 * waves
    rows = []
    for before, now in zip(np.append(0, U), U, strict=False):
        steady = -reaction * now * of_x / rates
        modes = steady + (modes - (now - before) * of_x - steady) * np.exp(rates * dt)
        rows.append(
            [*(now * x + np.sin(np.outer(x, waves[:300])) @ modes[:300]), now + (waves * np.cos(waves)) @ modes]
        )
    rows = np.array(rows)
    return rows[:, :-1], rows[:, -1] - 2 * reaction * U / np.pi / waves[-1]  # the rest of the series


def channel(U, dt):
    """Along the characteristics, extrapolated from two grids. Returns CHANNEL's state at 51 points, and its output."""

    def solve(parts):
        cells = round(parts / dt)
        x = (np.arange(cells) + 0.5) / cells
        gains = 2 * np.cos(3 * np.append(x[1:] - 0.5 / cells, 1)) / cells * np.append(np.ones(cells - 1), 0.5)
        state = np.zeros(cells)
        rows = [np.zeros(52)]
        for command in U[1:]:
            for _ in range(parts):
                outlet = state[0] * (1 + 1 / cells)
                state = np.append(state[1:], command) + gains * outlet
            rows.append([*np.append(outlet, state)[:: cells // 50], np.mean(np.exp(x) * state)])
        return np.array(rows)

    rows = 2 * solve(16) - solve(8)
    return rows[:, :-1], rows[:, -1]


@pytest.mark.parametrize(("reaction", "decay"), [(3.0, 10.0), (9.0, 0.0)])
def test_parabolic(reaction, decay):
    U = steps(1601)
    state, Y = rod(U, 1e-3, reaction)
    plant = ParabolicPlant(reaction)
    found = ExactMHE(plant, decay=decay, inputs="held").run(np.ones(65), Y, U)
    assert error(found[-200:], state[-200:]) < 1e-4
    assert error(ExactMHE(plant, decay=decay).run(np.ones(65), Y, U)[-200:], state[-200:]) > 0.1


@pytest.mark.slow
def test_hyperbolic_errors_fall_with_the_step_and_faster_over_two_crossings():
    errors = {}
    for horizon, rate in [(1, 100), (1, 400), (2, 100), (2, 400)]:
        U = np.sin(6 * np.arange(4 * rate + 1) / rate)
        state, law = channel(U, 1 / rate)
        mhe = ExactMHE(CHANNEL, horizon, 51, horizon * rate + 1, inputs="held")
        track = mhe.track(np.ones(51), state[:, 0], U)
        errors[horizon, rate] = error(track.values[-rate:], state[-rate:])
        assert error(track.outputs["law"][-rate:], law[-rate:]) < 3 * errors[horizon, rate] + 2e-5
    assert errors[1, 400] < min(2e-3, errors[1, 100] / 3.5)
    assert errors[2, 400] < errors[2, 100] / 10 < 2e-5


def test_a_hyperbolic_output_does_not_depend_on_the_points():
    U = steps(1001)
    state, law = channel(U, 1 / 500)
    for points in (9, 65):
        track = ExactMHE(CHANNEL, 1, points, 501, inputs="held").track(np.zeros(points), state[:, 0], U)
        assert error(track.outputs["law"][500:], law[500:]) < 5e-3
        x = np.linspace(0, 1, points)
        assert error(np.trapezoid(np.exp(x) * track.values[500:], x), law[500:]) > 0.5


def test_a_crossing_need_not_take_a_whole_number_of_steps():
    U = steps(1201).repeat(3)[2:]  # held for three of the solver's steps, of which a crossing takes 400
    state, _ = channel(U[:1801], 1 / 400)
    found = ExactMHE(CHANNEL, 2.25, 51, 301, inputs="held").run(np.ones(51), state[::3, 0], U[:1801:3])
    assert error(found[-100:], state[::3][-100:]) < 2e-4


@pytest.mark.parametrize(("plant", "samples"), [(PAPER, 101), (PAPER, 401), (CHANNEL, 151)])
def test_windows_records_and_streams_agree(plant, samples):
    mhe = ExactMHE(plant, samples=samples, inputs="held")
    U = steps(2 * samples + 20)
    Y = simulate(plant, 0.0, U, mhe.dt, inputs="held").Y
    record = mhe.run(np.ones(65), Y, U, first_horizon="grow")
    stream = mhe.stream(np.ones(65), "grow")
    assert isinstance(stream, RecursiveStream) == (samples == 401)
    np.testing.assert_allclose([stream.step(y, u) for y, u in zip(Y, U, strict=True)], record, atol=1e-6)
    np.testing.assert_allclose(mhe(record[-samples], Y[-samples:], U[-samples:]), record[-1], atol=1e-9)


def test_a_plant_in_its_own_units_with_a_measured_left_end():
    plant = ParabolicPlant(1e-3, 2e-5, 0.3)
    mhe = ExactMHE(plant, 500.0, decay=0.01, inputs="held")
    U = steps(601)
    left = np.sin(np.arange(601) / 60) ** 4
    both = plant.with_left_input("V")
    parts = [
        simulate(both, 0.0, {"U": U, "V": 0 * U}, 5.0, inputs="held"),
        simulate(both, 0.0, {"U": 0 * U, "V": left}, 5.0),
    ]
    found = mhe.run(np.ones(65), sum(each.Y for each in parts), U, left=left)
    assert error(found[-100:], sum(each.state for each in parts)[-100:]) < 1e-4


@pytest.mark.parametrize("plant", [PAPER, CHANNEL])
def test_flex_takes_them_and_a_smooth_model_does_not(plant):
    flex = load(f"{plant.kind}-flex").for_plant(plant, inputs="held")
    exact = ExactMHE(plant, inputs="held")
    assert flex.inputs == "held"
    assert error(flex.matrix, exact.matrix) < 2e-3
    with pytest.raises(ValueError, match=r"learned smooth inputs, and cannot take held ones\. Use ExactMHE"):
        load(plant.kind).for_plant(plant, inputs="held")


@pytest.mark.parametrize("model", ["exact", "parabolic-flex"])
def test_estimate_takes_them(model):
    plant = ParabolicPlant(3.0, outputs={"average": "mean(u)"})
    U = steps(201).repeat(4)
    truth = simulate(plant, 0.0, U, 1e-3, inputs="held")
    log = pd.DataFrame({"t": truth.t, "Y": truth.Y, "U": U})
    options = {"time": "t", "y": "Y", "u": "U", "keep_all": True, "model": model if model == "exact" else load(model)}
    result = estimate(log, plant, inputs="held", **options)
    assert list(result.to_frame())[-1] == "average"
    np.testing.assert_allclose(result.outputs["average"], truth.outputs["average"], atol=2e-4)
    with pytest.warns(AccuracyWarning, match="U is a staircase"):
        estimate(log, plant, **options)
    assert "give --inputs held" in estimate(log, plant, **options | {"model": "optimal"}).summary()
    with pytest.raises(ValueError, match="needs a sample at each of its steps"):
        estimate(log.drop(300), plant, inputs="held", **options)
    with pytest.raises(ValueError, match="learned smooth inputs"):
        estimate(log, plant, inputs="held", **options | {"model": load("parabolic")})


def test_only_a_plain_staircase_gets_a_warning():
    t = np.arange(400)
    assert is_staircase(steps(40).repeat(10))
    assert is_staircase(np.sin(t // 3 / 5))
    assert is_staircase(1.0 * (t // 50 % 2))
    assert is_staircase(1.0 * (t > 50))
    for smooth in (np.sin(t / 50), np.sin(t / 500).round(2), np.sin(t / 100).round(1), np.sin(t / 9).clip(0), 0.0 * t):
        assert not is_staircase(smooth)
    with pytest.warns(AccuracyWarning, match='inputs="held"'):
        ExactMHE(PAPER).run(np.zeros(65), 0.0 * t, steps(40).repeat(10))
    with warnings.catch_warnings(action="error"):
        ExactMHE(PAPER, inputs="held").run(np.zeros(65), 0.0 * t, steps(40).repeat(10))


def test_bad_input(tmp_path):
    with pytest.raises(ValueError, match='inputs must be "smooth" or "held"'):
        ExactMHE(PAPER, inputs="zoh")
    with pytest.warns(AccuracyWarning, match="Use a horizon of at least 1"):
        ExactMHE(CHANNEL, 0.5, inputs="held")
    stream = ExactMHE(PAPER, inputs="held").stream(np.zeros(65))
    stream.step(0.0, 0.0)
    with pytest.raises(ValueError, match="needs a sample at each of its steps"):
        stream.step(0.0, 0.0, dt=2e-3)
    stream.save(tmp_path / "state")
    with pytest.raises(ValueError, match="inputs"):
        ExactMHE(PAPER).resume(tmp_path / "state")


def test_values_between_the_points_come_from_the_formula():
    U = steps(1201)
    state, Y = rod(U, 1e-3, 3.0)
    plant = ParabolicPlant(3.0, outputs={"near": "u(63/64)"})
    mhe = ExactMHE(plant, points=33, decay=10.0, inputs="held")
    track = mhe.track(np.zeros(33), Y, U, at=[0.5, 61 / 64])
    assert error(track.values[-200:], state[-200:, [32, 61]]) < 1e-4
    assert error(track.outputs["near"][-200:], state[-200:, 63]) < 1e-4

    state, _ = channel(U[:801], 1 / 200)
    mhe = ExactMHE(CHANNEL.replace(outputs={"inner": "u(0.3)"}), 2, samples=401, inputs="held")
    assert error(mhe.run(np.ones(65), state[:, 0], U[:801], at=[0.62])[500:], state[500:, [31]]) < 2e-3
    assert error(mhe.track(np.ones(65), state[:, 0], U[:801]).outputs["inner"][500:], state[500:, 15]) < 2e-3


def test_the_conditions_decide_unless_the_caller_does():
    conditions = {"step": 1e-3, "noise": 0.1, "inputs": {"U": {"range": [-1, 1]}}, "held": True}
    plant = ParabolicPlant(3.0, conditions=conditions)
    for build in (ExactMHE, OptimalMHE, NonlinearMHE, load("parabolic-flex").for_plant):
        assert build(plant).inputs == "held"
    assert ExactMHE(plant, inputs="smooth").inputs == "smooth"
    assert OptimalMHE(plant, inputs="linear").inputs == "linear"
    U = steps(20)
    np.testing.assert_array_equal(simulate(plant, 0.0, U, 1e-3).Y, simulate(plant, 0.0, U, 1e-3, inputs="held").Y)
    with pytest.raises(ValueError, match="learned smooth inputs"):
        load("parabolic").for_plant(plant)
