"""`estimate --model` with one of the four filters."""

import numpy as np
import pandas as pd
import pytest
from service_plants import LINEAR, Job, log_of
from support import FAMILIES

from neural_mhe.data_gen import draw_log
from neural_mhe.measured import estimate, fit
from neural_mhe.measured.estimators import FILTERS
from neural_mhe.plants import read_plant

COUNTS = {
    "kalman": {},
    "mixture": {"hypotheses": 4},
    "ensemble": {"members": 20},
    "particles": {"particles": 300, "seed": 1},
}
WALL = read_plant("wall")


@pytest.mark.filterwarnings("ignore::neural_mhe.estimators.AccuracyWarning")
@pytest.mark.parametrize("model", FILTERS)
@pytest.mark.parametrize("plant", [WALL, FAMILIES["coupled"]], ids=["linear", "coupled"])
def test_a_log_and_a_job_give_what_the_class_does(model, plant, tmp_path):
    log = pd.DataFrame(draw_log(plant, 50))
    own = COUNTS[model] | ({"nodes": 9} if plant.is_coupled else {})
    expected = FILTERS[model](plant, **own).track(None, log, log, at=[0.05])
    options = {"time": "time", "at": [0.05], "model": model, "keep_all": True, **own}
    result = estimate(log, plant, **options)
    np.testing.assert_allclose(result.values, expected.values, atol=1e-5)
    np.testing.assert_allclose(result.unknown_std["q"], expected.unknown_std["q"], rtol=1e-4)
    assert f"model {model}" in result.summary()
    found = Job(tmp_path, log.to_csv(index=False), plant, **options).follow(20, 21, 40)
    np.testing.assert_allclose(found.iloc[:, 1], expected.values.reshape(50, -1)[:, 0], atol=1e-3)


def test_without_conditions_the_log_gives_the_levels(tmp_path):
    log = log_of(LINEAR)
    plant = LINEAR.replace(conditions=None)
    optimal, mixture = (estimate(log, plant, time="time", model=each) for each in ("optimal", "mixture"))
    np.testing.assert_allclose(mixture.std, optimal.std, rtol=1e-6)
    assert "so this is the Kalman filter" in mixture.summary()
    job = Job(tmp_path, log.to_csv(index=False), plant, time="time", model="ensemble", at=[0.4])
    assert np.std(job.follow(200).iloc[:, 1] - optimal.values[:, 4]) < 0.01


def test_a_sensor_that_is_held_out_is_scored():
    log = pd.DataFrame(draw_log(WALL, 200))
    mixture, kalman = (estimate(log, WALL, time="time", model=each, hold_out="inner") for each in ("mixture", "kalman"))
    assert np.abs(mixture.scores[0].estimated - log["inner"])[100:].median() < 0.1
    assert not np.allclose(mixture.values, kalman.values)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"model": "mixture", "smooth": True}, "give --model kalman"),
        ({"model": "kalman", "members": 5}, "--members is for --model ensemble"),
        ({"seed": 1}, "--seed is for --model ensemble or particles"),
        ({"model": "particles", "particles": 0}, "--particles"),
        ({"model": "mixture", "hypotheses": 1000}, "256"),
        ({"model": "ensemble", "horizon": 3}, "--horizon is not for a filter"),
    ],
)
def test_bad_options_are_refused_before_the_log_is_read(options, cause):
    with pytest.raises(ValueError, match=cause):
        estimate("no such log.csv", WALL, **options)


def test_the_commands(cli, tmp_path):
    pd.DataFrame(draw_log(WALL, 50)).to_csv(log := tmp_path / "log.csv", index=False)
    said = cli("estimate", log, "--plant", "wall", "--time", "time", "--model", "ensemble", "--members", 7).err
    assert "7 members" in said
    cli("export", "kalman", "--plant", "wall", "--out", tmp_path / "wall.c")
    cli("export", "mixture", "--plant", "wall", "--out", tmp_path / "wall.c", fails_with="does not export")
    with pytest.raises(ValueError, match="does not run the mixture filter"):
        fit(log, WALL, time="time", model="mixture")


def test_a_job_keeps_each_unknown_in_its_column(tmp_path):
    sensors = {"outer": {"value": 0.02}, "inner": {"value": 0.07, "offset": "b"}}
    plant = WALL.replace(parameters={"b": 0}, unknown={"q": 0, "b": 1e-4}, measurements=sensors)
    log = pd.DataFrame(draw_log(plant, 60))
    options = {"time": "time", "model": "mixture", "keep_all": True}
    found = Job(tmp_path, log.to_csv(index=False), plant, **options).follow(30)
    np.testing.assert_allclose(found["q"], estimate(log, plant, **options).unknown["q"], atol=0.01)
