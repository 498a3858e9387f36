"""NonlinearMHE on coupled plants, against a Kalman filter that shares no code with it."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from neural_mhe.estimators import ExactMHE, NonlinearMHE, OptimalMHE
from neural_mhe.models import load
from neural_mhe.plants import CoupledPlant, ParabolicPlant, simulate

CLOSED = {"left": {"flux": 0}, "right": {"flux": 0}}
DT, NOISE, LEVELS, DOUBTS = 0.05, 0.03, {"a": 0.1, "b": 0.15}, {"a": 0.5, "b": 0.5}
PLANT = CoupledPlant(
    {
        "a": {"diffusivity": 0.05, "source": "2*b - a - a^3 + heat*x", **CLOSED},
        "b": {"diffusivity": 0.02, "source": "-a - b/2", **CLOSED},
    },
    inputs=["heat"],
    measurements={"near": {"reads": "a", "at": 0.25}, "far": {"reads": "a", "at": 0.75}},
)


class Differences:
    """The same plant, by explicit finite differences. A state is (..., a and then b)."""

    def __init__(self, nodes):
        self.x = x = np.linspace(0, 1, nodes)
        self.smooth = np.exp(-0.5 * ((x[:, None] - x) / 0.2) ** 2)
        self.spread = DT * block_diag(*(level**2 * self.smooth for level in LEVELS.values()))
        self.sensors = np.eye(2 * nodes)[[(nodes - 1) // 4, 3 * (nodes - 1) // 4]]

    def rate(self, state, heat):
        a, b = np.split(state, 2, axis=-1)
        bent_a, bent_b = (
            np.diff(np.concatenate([u[..., 1:2], u, u[..., -2:-1]], -1), 2) / self.x[1] ** 2 for u in (a, b)
        )
        return np.concatenate([0.05 * bent_a + 2 * b - a - a**3 + heat * self.x, 0.02 * bent_b - a - b / 2], axis=-1)

    def step(self, state, before, after):
        heats = np.linspace(before, after, 2 * (count := 2 + len(self.x) ** 2 // 150) + 1)
        for index in range(count):
            state = state + DT / count * self.rate(
                state + DT / count / 2 * self.rate(state, heats[2 * index]), heats[2 * index + 1]
            )
        return state


def record(seed, samples=120):
    fine, rng, heat = Differences(41), np.random.default_rng(seed), 2 * np.sin(2 * DT * np.arange(samples) + seed)
    states = [np.concatenate([0.5 * np.cos(rng.uniform(1, 4) * fine.x + rng.uniform(0, 7)) for _ in "ab"])]
    pushes = rng.multivariate_normal(0 * states[0], fine.spread / 2, (samples, 2), method="eigh", check_valid="ignore")
    for index in range(1, samples):
        states.append(fine.step(states[-1] + pushes[index, 0], heat[index - 1], heat[index]) + pushes[index, 1])
    Y = np.array(states) @ fine.sensors.T + NOISE * rng.normal(size=(samples, 2))
    return {"near": Y[:, 0], "far": Y[:, 1]}, heat, np.reshape(states, (samples, 2, 41))[..., ::2]


def extended_filter(Y, heat, factor):
    model, state, estimates = Differences(21), np.zeros(42), []
    covariance = 0.25 * block_diag(*2 * [np.exp(-8 * (model.x[:, None] - model.x) ** 2)])
    for index, y in enumerate(np.column_stack(list(Y.values()))):
        if index:
            moved = model.step(state + 1e-6 * np.eye(43, 42, -1), heat[index - 1], heat[index])
            state, transition, half = moved[0], (moved[1:] - moved[0]).T / 1e-6, factor * model.spread / 2
            covariance = transition @ (covariance + half) @ transition.T + half
        seen = model.sensors @ covariance
        gain = np.linalg.solve(seen @ model.sensors.T + NOISE**2 * np.eye(2), seen).T
        state, covariance = state + gain @ (y - model.sensors @ state), covariance - gain @ seen
        estimates.append(state)
    return np.reshape(estimates, (-1, 2, 21))


def built(samples=6, plant=PLANT, **arguments):
    levels = {"noise": NOISE, "disturbance": LEVELS, "doubt": DOUBTS}
    return NonlinearMHE(plant, (samples - 1) * DT, 21, samples, nodes=21, **levels | arguments)


@pytest.mark.parametrize("samples", [2, 6])
def test_a_field_that_no_sensor_reads_from_a_wrong_start(samples):
    records = [record(seed) for seed in range(6)]
    tracks, truth = (
        [built(samples).track(0, Y, heat) for Y, heat, _ in records],
        np.array([each[2] for each in records]),
    )
    errors, std = np.array([each.values for each in tracks]) - truth, np.array([each.std for each in tracks])
    theirs = [
        np.array([extended_filter(Y, heat, factor) for Y, heat, _ in records]) - truth for factor in (0.7, 1, 1.4)
    ]
    assert np.linalg.norm(errors[:, :, 1]) < 1.05 * min(np.linalg.norm(each[:, :, 1]) for each in theirs)
    assert 0.9 < np.mean((np.abs(errors) < 1.96 * std)[:, :, 1]) < 0.98


def test_windows_records_and_streams_agree_and_smoothing_helps():
    (Y, heat, truth), mhe, start = record(0, 40), built(), np.zeros((2, 21))
    rows, stream = mhe.run(start, Y, heat), mhe.stream({"a": 0, "b": lambda x: 0 * x})
    steps = [stream.step({name: y[index] for name, y in Y.items()}, heat[index]) for index in range(40)]
    track, smoothed = (mhe.track(start, Y, heat, smooth=smooth) for smooth in (False, True))
    assert np.array(steps) == pytest.approx(rows)
    assert stream.std == pytest.approx(track.std[-1])
    assert mhe(np.stack([start] * 3), {name: y[:6] for name, y in Y.items()}, heat[:6])[2] == pytest.approx(rows[5])
    assert np.linalg.norm(smoothed.values - truth) < 0.8 * np.linalg.norm(track.values - truth)


def test_chosen_levels_do_not_depend_on_a_fields_unit():
    fields = {
        "a": {"diffusivity": 0.05, "source": "2*b/1e4 - a - a^3 + heat*x", **CLOSED},
        "b": {"diffusivity": 0.02, "source": "-1e4*a - b/2", **CLOSED},
    }
    Y, heat, _ = record(0)
    one, other = (
        NonlinearMHE.for_record(plant, None, Y, heat, horizon=DT, samples=2, nodes=17)
        for plant in (PLANT, PLANT.replace(fields=fields))
    )
    assert one.noise["near"] == pytest.approx(NOISE, rel=0.3)
    assert [other.disturbance["b"], other.doubt["b"]] == pytest.approx(
        [1e4 * one.disturbance["b"], 1e4 * one.doubt["b"]], rel=0.01
    )
    assert other.run(None, Y, heat)[:, 1] == pytest.approx(1e4 * one.run(None, Y, heat)[:, 1], abs=30)


def test_an_unknown_that_heats_a_lump_behind_a_slow_sensor():
    plant = CoupledPlant(
        {"rod": {"diffusivity": 1, "left": {"value": "heater"}, "right": {"value": 0}}},
        {"heater": {"capacity": 0.2, "source": "q - heater"}, "probe": {"source": "5*(rod(0.5) - probe)"}},
        parameters={"q": 3},
        measurements={"y": {"reads": "probe"}},
    )
    truth = simulate(plant, {"rod": lambda x: 1 - x, "heater": 1, "probe": 0.5}, None, DT, samples=80)
    mhe = NonlinearMHE(plant.replace(parameters={"q": 0}, unknown={"q": 0}), 5 * DT, samples=6, noise=0.01, nodes=17)
    track, stream = mhe.track(None, truth.Y, None), mhe.stream(None)
    assert [track.unknown["q"][-1], track.lumps["heater"][-1]] == pytest.approx(
        [3, truth.lumps["heater"][-1]], abs=0.02
    )
    for y in truth.Y["y"]:
        stream.step(y, None)
    assert [stream.lumps["heater"], stream.lumps_std["heater"]] == pytest.approx(
        [track.lumps["heater"][-1], track.lumps_std["heater"][-1]]
    )


def test_one_field_may_read_a_formula():
    plant = ParabolicPlant(
        left={"flux": 0}, right={"value": "U"}, measurements={"glow": {"reads": "exp(u) + x", "at": 0.5}}
    )
    truth = simulate(plant, 1.0, np.linspace(1, 2, 30), 0.01)
    assert truth.Y["glow"] == pytest.approx(np.exp(truth.state[:, 32]) + 0.5)
    track = NonlinearMHE(plant, 0.05, samples=6, noise=0.01, doubt=1).track(
        1 + 0.5 * np.cos(np.pi / 2 * truth.x), truth.Y, truth.U
    )
    assert track.values[3:, 32] == pytest.approx(truth.state[3:, 32], abs=0.01)


@pytest.mark.parametrize(
    "call",
    [
        ExactMHE,
        OptimalMHE,
        lambda plant: load("parabolic").for_plant(plant),
        lambda plant: plant.growth_rate(),
    ],
)
def test_what_cannot_take_a_coupled_plant_says_so(call):
    with pytest.raises(ValueError, match=r"(?i)coupled"):
        call(PLANT)
