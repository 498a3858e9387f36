"""Every example's commands, as `neural-mhe example` prints them."""

import shlex

import numpy as np
import pandas as pd
import pytest

from neural_mhe.cli.gallery import GALLERY

QUICK = ["experiment=smoke", "data.workers=1", "data.train=32", "evaluation.truth_plants=1", "trainer.steps=60"]
QUICK_SURVEY = ["experiment=smoke", "trainer.steps=100"]


def case_of(name):
    trains = any(line.startswith("neural-mhe run") for line in GALLERY[name].commands)
    return pytest.param(name, marks=[pytest.mark.slow] * trains)


@pytest.mark.parametrize("name", [case_of(name) for name in GALLERY])
def test_an_example_runs_and_finds_the_truth(name, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    change, *commands = (shlex.split(line) for line in cli("example", name).out.splitlines() if line.startswith("    "))
    monkeypatch.chdir(tmp_path / change[1])
    for _, *words in commands:
        cli(*words, *((QUICK_SURVEY if name == "survey" else QUICK) if words[0] == "run" else ()))
    assert (tmp_path / name / "log.csv").read_text().startswith("# This log is simulated.")
    assert (tmp_path / name / "estimates.png").stat().st_size > 1000
    log, found = pd.read_csv("log.csv", comment="#"), pd.read_csv("estimates.csv")
    if name == "survey":
        log = log[log["time"] >= 80].reset_index(drop=True)
    assert len(found) == len(log)
    if name not in ("wall", "road"):  # the one has no truth, and the other has had no time to learn
        known = [column for column in found if column in log and column != "time"]
        assert known
        for column in known:
            errors = (found[column] - log[column]).abs()
            assert np.sqrt(np.mean(errors**2)) < 0.3 * log[column].std(), column
            assert np.mean(errors < 1.96 * found[f"std {column}"]) > 0.8, column


def test_it_lists_them_and_overwrites_nothing(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert all(name in cli("example").out for name in GALLERY)
    (tmp_path / "wall").mkdir()
    cli("example", "wall", fails_with="exists already")
    cli("example", "pip", fails_with="Did you mean 'pipe'")
    assert [path.name for path in tmp_path.rglob("*")] == ["wall"]


def test_an_example_that_fails_halfway_leaves_nothing_and_can_be_given_again(cli, tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.chdir(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr("neural_mhe.cli.example._log_text", full_disk)
        cli("example", "wall", fails_with="No space left")
    assert not list(tmp_path.iterdir())
    cli("example", "wall")
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["log.csv", "plant.yaml", "wall"]
