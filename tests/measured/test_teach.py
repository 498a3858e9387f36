"""Virtual sensors."""

import re

import numpy as np
import pandas as pd
import pytest
from service_plants import LINEAR, PLANTS, log_of

from neural_mhe.measured import estimate, read_plant, teach
from neural_mhe.measured.estimating.virtual import moving_averages
from neural_mhe.measured.service.regression import Examples, regress
from neural_mhe.plants import ParabolicPlant
from neural_mhe.plants.files.yaml_text import as_yaml


def real_log(plant, rows=900):
    """The plant conducts better than its file says, and the middle sensor has a gain and an offset of its own."""
    log = log_of(plant.replace(parameters={"k": 0.45}), rows)
    return log.assign(middle=1.1 * log["middle"] - 0.5)


def test_fading_means_solve_their_equation_on_uneven_steps():
    steps = np.repeat([0.1, 0.5, 0.1], 20)
    means = moving_averages(np.ones(60), steps, np.array([2.0, 7.0]), np.zeros(2))
    np.testing.assert_allclose(means[:, 1:], 1 - np.exp(-np.cumsum(steps)[:, None] / [2, 7]))


@pytest.mark.parametrize("plant", PLANTS.values(), ids=list(PLANTS))
def test_a_taught_sensor_beats_the_plant_on_a_later_period(plant, tmp_path):
    log, options = real_log(plant), {"nodes": 17} if plant.needs_nonlinear else {}
    teaching = teach(log[:600], plant, time="time", hold_out="middle", **options)
    teaching.save(tmp_path / "taught.yaml")
    found = estimate(log, tmp_path / "taught.yaml", time="time", score_after=30)
    (score,), errors = found.scores, teaching.errors["middle"]
    assert errors[teaching.chosen["middle"]] < 0.2 * errors["the plant alone"]
    assert score.rms < 0.06
    assert 0.85 < score.held < 0.995
    assert not any("Chose" in note for note in found.notes)

    unlogged = estimate(log.drop(columns="middle"), teaching.plant, time="time").to_frame()
    np.testing.assert_allclose(unlogged["middle"], found.virtual["middle"], atol=1e-9)
    assert list(unlogged)[-2:] == ["middle", "std middle"]


def test_a_right_plant_is_kept_as_it_is():
    teaching = teach(log_of(LINEAR, 200), LINEAR, time="time", hold_out="middle")
    assert teaching.chosen == {"middle": "the plant alone"}


def test_the_commands_their_warning_and_their_refusals(cli, tmp_path):
    log, plant, taught = real_log(LINEAR, 400), tmp_path / "plant.yaml", tmp_path / "taught.yaml"
    plant.write_text("# my rod\n" + as_yaml(LINEAR.description()))
    log.loc[50, "middle"] = 85
    for name, rows in {"trial": log, "short": log[:60], "hot": log.assign(top=log["top"] + 20)}.items():
        rows.to_csv(tmp_path / f"{name}.csv", index=False)

    def words(command, name, file):
        return command, tmp_path / f"{name}.csv", "--time", "time", "--plant", file

    said = cli(*words("teach", "trial", plant), "--hold-out", "middle", "--out", taught).out
    assert "Skipped 1 outlying reading(s) of 'middle': row 52" in said
    assert "regression alone" in said
    assert taught.read_text().startswith("# my rod")
    assert read_plant(taught).parameters == {"k": 0.3}
    said = cli(*words("estimate", "hot", taught), "--std", "--out", tmp_path / "out.csv").out
    assert "top is outside what was taught" in said
    assert {"middle", "std middle", "std x=0.5"} < set(pd.read_csv(tmp_path / "out.csv"))

    cli(*words("teach", "short", plant), "--hold-out", "middle", "--out", taught, fails_with="needs 100 rows")
    cli(*words("teach", "trial", plant), "--out", taught, fails_with="--hold-out")
    cli(*words("estimate", "trial", taught), "--noise", 1, fails_with="--noise would change")
    text = taught.read_text()
    own, block = text.split("taught:")
    for changed, message in {
        text.replace("k: 0.3", "k: 0.4"): "has changed since",
        text.replace("format_version: 2", "format_version: 4"): "format version 4",
        text[: text.index("      std:")]: "cut short",
        own + "taught:\n": "cut short",
        own + "taught:" + re.sub(r"(, )?near: [0-9.e-]+(, )?", "", block, count=1): "noise of near",
        text.replace("correlation: 0.2", "correlation: 0.3"): "checksum",
    }.items():
        taught.write_text(changed)
        cli(*words("estimate", "trial", taught), fails_with=message)


SHORT_TRIAL = ParabolicPlant(
    diffusivity=0.06,
    left={"value": "top"},
    right={"flux": 0},
    reaction=-1e-4,
    ambient="room",
    measurements={"hidden": {"value": 0.3}, "read": {"value": 0.7}},
)


def tides(rows, room=10.0):
    """Two lagged tones, which diffusion does not give. The hidden sensor drifts with the room during a trial."""
    t = np.arange(rows)

    def level(lag):
        return np.sin((t - lag) / 11.9) + 0.4 * np.sin((t - lag) / 5.1)

    drift = 0.1 * np.sin(t / 70)
    log = {"t": t, "top": level(0), "room": room + drift, "hidden": level(1.5) + drift, "read": 0.9 * level(9)}
    return pd.DataFrame(log).round(2)


def test_the_error_does_not_depend_on_the_first_row():
    taught, log = teach(tides(240), SHORT_TRIAL, time="t", hold_out="hidden").plant, tides(400)
    whole = estimate(log, taught, time="t").virtual["hidden"] - log["hidden"]
    for first in (25, 130, 290):
        found = estimate(log, taught, time="t", start=first)
        errors = found.virtual["hidden"] - log["hidden"][first:]
        assert np.sqrt(np.mean(errors[18:] ** 2)) < 2 * np.sqrt(np.mean(whole[first + 18 :] ** 2))
        assert found.scores[0].held > 0.9


def test_outside_what_was_taught_the_plant_takes_over():
    teaching, later = teach(tides(400), SHORT_TRIAL, time="t", hold_out="hidden"), tides(400, room=20.0)
    within, found = (estimate(log, teaching.plant, time="t") for log in (tides(400), later))
    alone = estimate(later, SHORT_TRIAL, time="t", hold_out="hidden").scores[0]
    assert within.scores[0].rms < 0.3 * alone.rms
    assert found.scores[0].rms == pytest.approx(alone.rms, rel=0.05)
    assert found.scores[0].held > 0.9
    assert (found.virtual_std["hidden"] > within.virtual_std["hidden"]).all()
    assert any("falls back on the plant" in note for note in found.notes)
    nearer = estimate(tides(400, room=10.5), teaching.plant, time="t")
    assert (found.virtual_std["hidden"] > 1.5 * nearer.virtual_std["hidden"])[20:].all()


def test_signals_that_combine_as_never_before_cannot_throw_the_sensor_far():
    log = tides(400)
    twin = (log["top"] + 0.1 * np.sin(log["t"] / 70)).round(2)  # only their difference shows the drift
    teaching = teach(log.assign(room=twin), SHORT_TRIAL, time="t", hold_out="hidden")
    found, alone = (
        estimate(log.assign(room=-twin), plant, time="t", hold_out="hidden").scores[0].rms
        for plant in (teaching.plant, SHORT_TRIAL)
    )
    assert found < 1.5 * alone


def test_the_printed_error_holds_no_luck_of_the_penalty():
    """Nothing predicts pure noise, so on average no honest error can be below that of its mean."""
    rng, gains = np.random.default_rng(0), []
    blocks, shares = np.arange(40) // 8, np.full(40, 1 / 40)
    for _ in range(150):
        target = rng.normal(size=40)
        errors = regress(Examples(rng.normal(size=(40, 12)), target, shares, blocks)).held_out_errors
        of_mean = target - np.array([target[blocks != block].mean() for block in blocks])
        gains.append(np.mean(of_mean**2) - np.mean(errors**2))
    assert np.mean(gains) < 0


def test_the_regression_finds_known_weights():
    rng = np.random.default_rng(1)
    features = rng.normal(size=(200, 3)) * [1, 1e3, 1e-3]
    found = regress(Examples(features, 7 + features @ [2, 3e-3, 0], np.ones(200), np.arange(200) // 40))
    np.testing.assert_allclose([found.offset, *found.weights], [7, 2, 3e-3, 0], atol=1e-6)


def test_an_export_takes_the_taught_levels_and_leaves_the_virtual_sensor_out(cli, tmp_path):
    teaching = teach(real_log(LINEAR, 200), LINEAR, time="time", hold_out="middle", inputs="held")
    teaching.save(tmp_path / "taught.yaml")
    said = cli("export", "optimal", "--plant", tmp_path / "taught.yaml", "--out", tmp_path / "mhe.npz").out
    stored, levels = np.load(tmp_path / "mhe.npz"), teaching.plant.description_of("taught")["estimator"]
    assert dict(zip(stored["measurement_names"], stored["noise"], strict=True)) == levels["noise"]
    assert (stored["disturbance"], stored["inputs"]) == (levels["disturbance"], "held")
    assert "Left out the virtual sensor(s) middle" in said
