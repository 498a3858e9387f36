"""Stiff and neutral plants, poor guesses, and loggers that change their pace."""

import numpy as np
import pandas as pd
import pytest
from support import ROOT

from neural_mhe.estimators import AccuracyWarning, OptimalMHE
from neural_mhe.measured import estimate, fit
from neural_mhe.plants import ParabolicPlant, read_plant, simulate

FOIL = ParabolicPlant(
    parameters={"k": 0.8, "ki": 0.035},
    layers=[
        {"thickness": 0.1, "conductivity": "k", "capacity": 1.5e6},
        {"thickness": 1e-6, "conductivity": 230, "capacity": 2.4e6},
        {"thickness": 0.1, "conductivity": "ki", "capacity": 3e4},
    ],
    left={"exchange": 7.7, "ambient": "room"},
    right={"exchange": 25, "ambient": "air"},
    measurements={"T": {"value": 0.1}, "q": {"flux": 0}},
)
SLAB = ParabolicPlant(length=0.1, conductivity=1, capacity=1e4, left={"flux": "q"}, right={"value": 20})
BED = """kind: parabolic
length: 0.4
diffusivity: D
velocity: v
left: {value: top}
right: {value: 11}
measurements: {A: {value: 0.1}, B: {value: 0.2}}
"""


def wall_log(plant, dt=1800.0, rows=300):
    t, rng = dt * np.arange(rows), np.random.default_rng(0)
    U = {"room": 20 + 2 * np.sin(t / dt / 5), "air": 8 + 6 * np.sin(t / dt / 8)}
    Y = simulate(plant, 18.0, U, dt, inputs="linear").Y
    return pd.DataFrame(U | {name: y + 1e-3 * y.std() * rng.normal(size=rows) for name, y in Y.items()}, t)


def in_kelvin(log):
    return log.assign(**{name: log[name] + 273.15 for name in ("room", "air", "T")})


def random_wall(seed):
    rng = np.random.default_rng(seed)
    sizes = 10 ** rng.uniform([-6, -2, 3], [0, 2.7, 6.7], (rng.integers(1, 5), 3))
    layers = [dict(zip(("thickness", "conductivity", "capacity"), row, strict=True)) for row in sizes.tolist()]
    layers.insert(rng.integers(len(layers) + 1), {"thickness": 0.1, "conductivity": "k", "capacity": 1.5e6})
    left, right = 10 ** rng.uniform(0, 9, 2)
    return ParabolicPlant(
        parameters={"k": 0.8},
        layers=layers,
        left={"exchange": left, "ambient": "room"},
        right={"exchange": right, "ambient": "air"},
        measurements={"T": {"value": (0.1 + sizes[:, 0].sum()) / 3}},
    )


@pytest.mark.parametrize("seed", range(12))
def test_a_body_at_rest_stays_and_kelvin_only_shifts_the_answer(seed):
    plant = random_wall(seed)
    resting = simulate(plant, 300.0, {"room": 300.0, "air": 300.0}, 1800.0, samples=500)
    assert np.abs(resting.state - 300).max() < 1e-6
    log, levels = wall_log(plant), {"noise": 0.01, "disturbance": 1e-3}
    shift = estimate(in_kelvin(log), plant, **levels).values - estimate(log, plant, **levels).values
    assert np.abs(shift - 273.15).max() < 1e-4
    if seed < 4:
        celsius, kelvin = (
            fit(each, plant.replace(parameters={"k": 0.5})).parameters["k"] for each in (log, in_kelvin(log))
        )
        assert kelvin[0] == pytest.approx(celsius[0], abs=0.1 * celsius[1])


def test_a_foil_in_kelvin():
    found = fit(in_kelvin(wall_log(FOIL)), FOIL.replace(parameters={"k": 0.5, "ki": 0.05}))
    assert found.plant.parameters == pytest.approx(FOIL.parameters, rel=2e-3)


def test_an_insulated_plate_is_neutral():
    layers = [
        {"thickness": 5e-4, "conductivity": 237, "capacity": 2.4e6},
        {"thickness": 0.05, "conductivity": 0.03, "capacity": 4e4},
    ]
    plate = ParabolicPlant(layers=layers, left={"flux": "q"}, right={"flux": 0})
    result = estimate(pd.DataFrame({"q": 1.0}, 320.0 * np.arange(200)), plate, first_guess=20, disturbance=1e-3)
    assert result.values[-1] - result.values[-11] == pytest.approx(1, abs=1e-6)
    assert np.isinf(result.std).all()


@pytest.mark.parametrize(
    "parameters", ["{D: 1e-6, v: 1e-10}", "{D: &guess 1e-6, v: *guess}", "\n  D: >\n    1e-6\n  v: 0  # a\u2028"]
)
def test_guesses_however_they_are_written(parameters, cli, tmp_path):
    (plant := tmp_path / "p.yaml").write_text(f"{BED}parameters: {parameters}\n", encoding="utf-8")
    t, guess = 900.0 * np.arange(400), read_plant(plant)
    top = 15 + 4 * np.sin(t / 13751)
    Y = simulate(guess.replace(parameters={"D": 7e-7, "v": 3e-6}), 13.0, top, 900.0, inputs="linear").Y
    pd.DataFrame({"t": t, "top": top} | Y).round(3).to_csv(tmp_path / "log.csv", index=False)
    command = ["fit", tmp_path / "log.csv", "--time", "t", "--plant", plant, "--out", tmp_path / "f.yaml"]
    cli(*command)
    assert read_plant(tmp_path / "f.yaml").parameters == pytest.approx({"D": 7e-7, "v": 3e-6}, rel=0.01)
    cli(*command, "--only", "D")
    assert read_plant(tmp_path / "f.yaml").parameters["v"] == guess.parameters["v"]


def test_a_stated_start_pins_a_step_test():
    plant = ParabolicPlant(
        length=1.5,
        parameters={"k": 2},
        conductivity="k",
        capacity=2e6,
        left={"flux": "q"},
        right={"value": 20},
        measurements={"T": {"value": 0}},
    )
    t = 120.0 * np.arange(600)
    rise = 2 * 100 * np.sqrt(t / (np.pi * 2 * 2e6))  # of a half-space under a constant flux
    log = pd.DataFrame({"q": 100.0, "T": 20 + rise + 0.05 * np.random.default_rng(0).normal(size=600)}, t)
    guess = plant.replace(parameters={"k": 1.5})
    assert fit(log, guess.replace(start=20)).plant.parameters["k"] == pytest.approx(2, abs=0.005)
    far_fetched = simulate(plant, lambda x: 20 - 60 * np.sin(x * np.pi / 1.5), log, 120.0).Y["T"]
    assert any("`start" in warning for warning in fit(log.assign(T=log["T"] - 20 - rise + far_fetched), guess).warnings)


def test_a_pulse_between_the_usual_samples_counts():
    plant, t = ParabolicPlant(length=0.1, diffusivity=1e-5), np.union1d(10.0 * np.arange(300), 1500 + np.arange(21) / 2)
    fine = 0.5 * np.arange(6000)
    truth = simulate(plant, 0, np.interp(fine, [1502, 1505, 1508], [0, 1, 0]), 0.5, points=11, inputs="linear")
    rows = np.searchsorted(fine, t)
    log = pd.DataFrame({"Y": truth.Y[rows], "U": truth.U[rows]}, t)
    assert estimate(log, plant, y="Y", u="U", at=[0.09]).values.max() == pytest.approx(
        truth.state[rows, 9].max(), rel=0.05
    )


def test_an_idle_scale_is_refused_and_a_heater_may_switch_on():
    log = pd.DataFrame({"q": np.full(60, 0.5)}, 60.0 * np.arange(60))
    with pytest.raises(ValueError, match="--left-scale"):
        estimate(log, SLAB, left_scale=1000)
    log.iloc[0] = 0
    assert "Warning" not in estimate(log, SLAB).summary()


def test_the_library_and_the_command_agree_from_a_wrong_start():
    log, plant = pd.read_csv(ROOT / "examples" / "wall.csv"), read_plant(ROOT / "examples" / "wall.yaml")
    result = estimate(ROOT / "examples" / "wall.csv", plant, time="time", first_guess=0)
    used, times = result._run.estimator, result.log.elapsed
    arguments = {"horizon": used.horizon, "samples": used.samples, "noise": used.noise, "disturbance": used.disturbance}
    track = OptimalMHE(plant, **arguments, doubt=used.doubt).track(np.zeros(65), log, log, at=result.at, times=times)
    np.testing.assert_allclose(track.values, result.values, atol=1e-8)
    with pytest.warns(AccuracyWarning, match="contradict the start"):
        OptimalMHE(plant, **arguments).track(np.zeros(65), log, log, times=times)


@pytest.mark.parametrize(("limit", "warned"), [(104, True), (150, False)])
def test_a_fit_warns_of_a_coefficient_near_its_limit(limit, warned):
    ends = {"left": {"value": "hot"}, "right": {"flux": 0}, "start": 0, "measurements": {"T": {"value": 0.3}}}
    plant, hot = ParabolicPlant(parameters={"D": 1}, diffusivity=f"D*(1 - u/{limit})", **ends), np.linspace(0, 100, 30)
    log = pd.DataFrame({"hot": hot, "T": simulate(plant, 0, hot, 0.02).Y["T"]})
    said = fit(log, plant, step=0.02).warnings
    assert any("diffusivity turns negative between u = 100" in each for each in said) == warned


def test_a_fit_passes_the_fastest_flow_that_a_matrix_holds():
    ends = {"left": {"value": "inlet"}, "right": {"gradient": 0}, "start": 0, "measurements": {"c": {"value": 800}}}
    river = ParabolicPlant(length=1000, parameters={"D": 2}, velocity=0.5, diffusivity="D", **ends)
    time = 20.0 * np.arange(150)
    inlet, late = np.exp(-(((time - 400) / 100) ** 2)), time[:, None] - time + 1e-9
    arrivals = 800 / np.sqrt(2 * np.pi * np.abs(late) ** 3) * np.exp(-((800 - 0.5 * late) ** 2) / (2 * np.abs(late)))
    log = pd.DataFrame({"inlet": inlet, "c": 20 * (arrivals * (late > 0)) @ inlet})  # for D = 0.5
    assert fit(log, river, step=20).plant.parameters["D"] == pytest.approx(0.5, rel=0.1)
