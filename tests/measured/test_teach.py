"""Virtual sensors."""

import numpy as np
import pandas as pd
import pytest
from service_plants import LINEAR, PLANTS, log_of

from neural_mhe.measured import estimate, read_plant, teach
from neural_mhe.measured.estimating.virtual import fading_means
from neural_mhe.plants.files.yaml_text import as_yaml


def real_log(plant, rows=900):
    """The plant conducts better than its file says, and the middle sensor has a gain and an offset of its own."""
    log = log_of(plant.replace(parameters={"k": 0.45}), rows)
    return log.assign(middle=1.1 * log["middle"] - 0.5)


def test_fading_means_solve_their_equation_on_uneven_steps():
    steps = np.repeat([0.1, 0.5, 0.1], 20)
    means = fading_means(np.ones(60), steps, np.array([2.0, 7.0]), np.zeros(2))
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
    assert "Skipped 1 wild reading(s) of 'middle': row 52" in said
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
    for changed, message in {
        text.replace("k: 0.3", "k: 0.4"): "has changed since",
        text.replace("format_version: 1", "format_version: 2"): "format version 2",
        text[: text.index("      std:")]: "cut short",
    }.items():
        taught.write_text(changed)
        cli(*words("estimate", "trial", taught), fails_with=message)
