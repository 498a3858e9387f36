"""`estimate`, `teach` and `fit`, where the plant is not the truth."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from service_plants import LINEAR, PLANTS, Job, log_of

from neural_mhe.cli import main
from neural_mhe.measured import estimate, fit, read_plant, teach
from neural_mhe.measured.fitting.search import Search
from neural_mhe.plants import CoupledPlant, ParabolicPlant, simulate
from neural_mhe.plants.files.yaml_text import as_yaml

DEPTHS = (0, 3, 6, 11, 15, 17, 20)
LAKE = ParabolicPlant(
    length=20,
    diffusivity=1.5e-5,
    left={"value": "T0"},
    right={"value": "T20"},
    start="readings",
    measurements={f"T{x}": {"value": x} for x in DEPTHS[1:-1]},
)


def lake_log(rows=240):
    """A thermocline that heaves with a wave, of which the plant knows nothing."""
    time = 60 * np.arange(rows)
    profile = {f"T{x}": 14 + 6 * np.tanh((11 + 0.3 * np.sin(time / 900) - x) / 1.5) for x in DEPTHS}
    return pd.DataFrame({"time": time, **profile}).round(2)


def test_between_sensors_that_stand_still_the_estimate_does_not_swing():
    result = estimate(lake_log(), LAKE, time="time", hold_out="T3,T17")
    assert max(score.rms for score in result.scores) < 0.25
    assert min(score.held for score in result.scores) > 0.88
    assert min(result.noise.values()) >= 0.01 / 12**0.5 * (1 - 1e-9)
    bending = estimate(lake_log(), LAKE, time="time", hold_out="T3,T17", correlation=4)
    assert min(score.rms for score in bending.scores) > 2 * max(score.rms for score in result.scores)


@pytest.mark.slow
def test_what_it_chose_serves_as_flags_in_a_job_and_in_a_taught_file(cli, tmp_path):
    log = lake_log()
    log.to_csv(tmp_path / "lake.csv", index=False)
    (tmp_path / "lake.yaml").write_text(as_yaml(LAKE.description()))
    words = ["estimate", tmp_path / "lake.csv", "--plant", tmp_path / "lake.yaml", "--time", "time", "--at", "1,8,19"]
    said = cli(*words, "--out", tmp_path / "chosen.csv")
    flags = shlex.split(re.search("Chose from the log: (.*)", said.out + said.err)[1])
    assert "--bias" in flags
    cli(*words, *flags, "--out", tmp_path / "given.csv")
    chosen = pd.read_csv(tmp_path / "chosen.csv")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "given.csv"), chosen, atol=5e-3)

    job = Job(tmp_path, log.to_csv(index=False), LAKE, time="time", at=[1, 8, 19])
    np.testing.assert_allclose(job.follow(220, 221), chosen, atol=0.02)

    teach(log, LAKE, time="time", hold_out="T17").save(tmp_path / "taught.yaml")
    taught = read_plant(tmp_path / "taught.yaml").description()["taught"]
    assert taught["format_version"] == 3
    found = estimate(log, tmp_path / "taught.yaml", time="time", at=[1, 8])
    np.testing.assert_allclose(
        found.values, estimate(log, LAKE, time="time", at=[1, 8], hold_out="T17").values, atol=0.01
    )


def wall_log(truth, depths, rows=500):
    """Under the weather, with noisy sensors s0, s1, ... Also the true run."""
    rng = np.random.default_rng(1)
    time = 900 * np.arange(rows)
    outside = 5 + 6 * np.sin(2 * np.pi * time / 86400) + np.cumsum(rng.normal(0, 0.3, rows))
    run = simulate(truth, None, outside, 900, points=61, inputs="linear")
    field = run.state[:, 0] if truth.is_coupled else run.state
    readings = {f"s{n}": field[:, round(200 * x)] + rng.normal(0, 0.05, rows) for n, x in enumerate(depths)}
    return pd.DataFrame({"outside": outside, **readings}, pd.Index(time, name="time")), run


@pytest.mark.parametrize(("depths", "most"), [([0.05, 0.15, 0.25], 0.7), ([0.05, 0.1, 0.15, 0.2, 0.25], 0.35)])
def test_a_layer_that_the_plant_lacks_costs_no_sensor_and_is_corrected_between_them(depths, most):
    sensors = {f"s{n}": {"value": x} for n, x in enumerate(depths)}
    ends = {"left": {"value": 20}, "right": {"value": "outside"}}
    plant = ParabolicPlant(
        length=0.3, conductivity=0.8, capacity=1.5e6, measurements=sensors, start="20 - 50*x", **ends
    )
    log, run = wall_log(plant.replace(conductivity="0.8 - 0.325*(sign(x - 0.2) - sign(x - 0.24))"), depths)
    plain = simulate(plant, None, log["outside"], 900, points=61, inputs="linear")
    result = estimate(log, plant, at=run.x)
    assert max(result.noise.values()) < 0.15
    assert np.linalg.norm((result.values - run.state)[100:]) < most * np.linalg.norm((plain.state - run.state)[100:])


def test_beside_a_bias_the_band_of_a_lump_that_no_sensor_reads_holds():
    wall = {"capacity": 1.5e6, "conductivity": "k", "start": 5}
    wall |= {"left": {"value": "outside"}, "right": {"exchange": 8, "ambient": "room"}}
    plant = CoupledPlant(
        {"T": wall},
        {"room": {"capacity": 2e5, "source": "8*(T(0.3) - room)", "start": 5}},
        length=0.3,
        parameters={"k": 0.8},
        measurements={"s0": {"reads": "T", "at": 0.1}, "s1": {"reads": "T", "at": 0.2}},
    )
    log, run = wall_log(plant.replace(parameters={"k": 1.3}), [0.1, 0.2])
    result = estimate(log, plant, std=True)
    assert "--bias " in result.summary()
    errors = result.lumps["room"] - run.lumps["room"]
    assert np.mean(np.abs(errors) < 1.96 * result.lumps_std["room"]) > 0.8
    assert np.median(result.lumps_std["room"]) < 2 * np.sqrt(np.mean(errors**2))


def test_a_door_that_opens_does_not_heat_the_food_beyond_the_air():
    def room(leak):
        return CoupledPlant(
            {
                "food": {
                    "conductivity": 0.5,
                    "capacity": 3.5e6,
                    "left": {"exchange": 15, "ambient": "air"},
                    "right": {"flux": 0},
                    "start": 4,
                }
            },
            {"air": {"capacity": 3000, "source": f"15*(food(0) - air) + 60*(2 - air) + {leak}", "start": 4}},
            length=0.1,
            inputs=["door"],
            measurements={"Tair": {"reads": "air"}},
        )

    door = (np.arange(720) % 170 > 160).astype(float)
    truth = simulate(room("100*door*(22 - air)"), None, {"door": door}, 30, points=3)
    readings = truth.Y["Tair"] + 0.05 * np.random.default_rng(0).normal(size=720)
    log = pd.DataFrame({"time": truth.t, "door": door, "Tair": readings})
    found = estimate(log, room("0*door"), time="time", at=[0], keep_all=True)
    assert np.abs(found.values[:, 0, 0] - truth.state[:, 0, 0]).max() < 2


DRIFTING = ParabolicPlant(
    parameters={"v": 0.5},
    velocity="v",
    diffusivity=0.01,
    left={"gradient": 0},
    right={"gradient": 0},
    measurements={f"r{n}": {"value": n / 5} for n in range(1, 5)},
    conditions={"step": 0.1, "noise": 0.05, "disturbance": 1.0, "correlation": 0.05},
)


def test_a_plant_that_disturbances_drive_is_fitted_by_likelihood():
    log = log_of(DRIFTING.replace(reaction=-0.5), 600)
    guess = DRIFTING.replace(reaction=-0.5, parameters={"v": 0.25})
    result = fit(log, guess, time="time")
    assert result.method == "likelihood"
    assert any("driven by disturbances" in warning for warning in result.warnings)
    value, std = result.parameters["v"]
    assert abs(value - 0.5) < 3 * std < 0.1
    by_simulation = fit(log, guess, time="time", method="simulation")
    assert by_simulation.method == "simulation"
    assert any("explains little" in warning for warning in by_simulation.warnings)
    with pytest.raises(ValueError, match='"simulation" or "likelihood"'):
        fit(log, guess, time="time", method="bayes")


def short_runs(plant, rows=60):
    quiet = plant.replace(conditions={**plant.description()["conditions"], "disturbance": 0})
    return [log_of(quiet, rows, seed) for seed in range(3)]


@pytest.mark.parametrize("form", ["files", "pauses"])
@pytest.mark.parametrize("name", ["linear", "nonlinear"])
def test_separate_runs_are_fitted_together_and_each_has_its_own_start(name, form, tmp_path):
    runs = short_runs(PLANTS[name])
    source = [tmp_path / f"{number}.csv" for number in range(3)]
    for run, file in zip(runs, source, strict=True):
        run.to_csv(file, index=False)
    if form == "pauses":
        source = pd.concat([run.assign(time=run["time"] + 100 * number) for number, run in enumerate(runs)])
    guess = PLANTS[name].replace(parameters={"k": 0.6})
    result = fit(source, guess, time="time")
    assert result.parameters["k"].value == pytest.approx(0.3, rel=0.02)
    assert max(result.stretches[0].rms.values()) < 0.04
    assert result.parameters["k"].std < fit(runs[0], guess, time="time").parameters["k"].std
    assert any("separate run" in note for note in result.log.notes)


def test_separate_runs_teach_together(tmp_path):
    """No run alone has the 100 readings that it takes."""
    runs = [run.assign(middle=1.1 * run["middle"] - 0.5) for run in short_runs(LINEAR, 90)]
    files = [tmp_path / f"{number}.csv" for number in range(2)]
    for run, file in zip(runs, files, strict=False):
        run.to_csv(file, index=False)
    taught = teach(files, LINEAR, time="time", hold_out="middle").plant
    (score,), (alone,) = (
        estimate(runs[2], each, time="time", **own).scores
        for each, own in [(taught, {}), (LINEAR, {"hold_out": "middle"})]
    )
    assert score.rms < 0.3 * alone.rms


def test_an_interrupted_fit_prints_its_best_values(tmp_path, monkeypatch, capsys):
    short_runs(LINEAR)[0].to_csv(tmp_path / "log.csv", index=False)
    (tmp_path / "plant.yaml").write_text(as_yaml(LINEAR.replace(parameters={"k": 0.6}).description()))

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Search, "descend", interrupt)  # after the scan
    assert main(["fit", str(tmp_path / "log.csv"), "--plant", str(tmp_path / "plant.yaml"), "--time", "time"]) == 130
    assert float(re.search(r"parameters: \{k: (.*)\}", capsys.readouterr().err)[1]) == pytest.approx(0.3, rel=0.1)
