"""From a survey's files to an estimator in service."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from surveys import SENSORS, SPEED, survey

MEASUREMENTS = "measurements: {" + ", ".join(f"{name}: {{value: {x}}}" for name, x in SENSORS.items()) + "}\n"
RECORDINGS = "recordings: {train: [files/run*.npz], test: [files/later.npz]}\n"
EQUATION = f"kind: parabolic\nvelocity: {SPEED}\ndiffusivity: 0.002\nleft: {{gradient: 0}}\nright: {{gradient: 0}}\n"
QUICK = ["experiment=smoke", "out=run"]
MODEL = ["--plant", "survey.yaml", "--time", "t", "--model", "run/models/local.safetensors"]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "files").mkdir()
    for name, seed in {"run0": 0, "run1": 1, "later": 2}.items():
        np.savez(f"files/{name}.npz", **survey(seed))
    (tmp_path / "survey.yaml").write_text("kind: recorded\n" + MEASUREMENTS + RECORDINGS)
    pd.DataFrame({name: survey(3)[name] for name in ("t", *SENSORS)}).to_csv("log.csv", index=False)


def test_from_the_files_to_service_without_them(cli, tmp_path):
    assert "ridge regression" in cli("run", "plant=survey.yaml", *QUICK, "data.workers=1").out
    metrics = json.loads((tmp_path / "run/report/metrics.json").read_text())
    assert (list(metrics["models"]), metrics["format_version"]) == (["local"], 4)
    np.savez("files/run1.npz", **survey(7))
    for stage in ("generate", "train", "evaluate"):
        cli(stage, "plant=survey.yaml", *QUICK, fails_with="run1.npz has changed")
    shutil.rmtree("files")

    cli("estimate", "log.csv", *MODEL, "--std", "--out", "whole.csv", "--plot", "a.png")
    lines = (tmp_path / "log.csv").read_text().splitlines(keepends=True)
    for end in (100, 101, len(lines)):
        (tmp_path / "live.csv").write_text("".join(lines[:end]))
        cli("estimate", "live.csv", *MODEL, "--std", "--resume", "state", "--out", "parts.csv")
    np.testing.assert_allclose(pd.read_csv("parts.csv"), pd.read_csv("whole.csv"), rtol=1e-5)
    assert "b at x=0.4: RMS error" in cli("estimate", "log.csv", *MODEL, "--hold-out", "b", "--out", "e.csv").out
    assert "Constants" in cli("export", MODEL[-1], "--plant", "survey.yaml", "--out", "survey.c").out


def test_a_plant_with_an_equation_gets_its_kalman_filter(cli, tmp_path):
    (tmp_path / "survey.yaml").write_text(EQUATION + MEASUREMENTS + RECORDINGS)
    cli("run", "plant=survey.yaml", *QUICK)
    rivals = json.loads((tmp_path / "run/report/metrics.json").read_text())["references"]
    assert rivals["Kalman filter"]["rms"] < 0.7 * rivals["straight lines"]["rms"]
    cli("estimate", "log.csv", *MODEL, "--out", "e.csv")


@pytest.mark.slow
def test_a_sweep_shares_the_dataset_and_ends_in_one_table(cli, tmp_path):
    cli("run", "--multirun", "plant=survey.yaml", *QUICK, "model=local,recurrent", "seed=0,1", "logger=wandb_offline")
    summary = pd.read_csv("run/summary.csv")
    assert summary[["model", "seeds"]].to_numpy().tolist() == [["local", 2], ["recurrent", 2]]
    assert (summary["lost mean"] > summary["test mean"]).all()
    assert len(list(tmp_path.glob("run/data/*"))) == 1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["estimate", "log.csv", "--plant", "survey.yaml", "--time", "t"], "has no equation"),
        (["estimate", "log.csv", "--plant", "survey.yaml", "--time", "t", "--model", "kalman"], "has no equation"),
        (["fit", "log.csv", "--plant", "survey.yaml", "--time", "t"], "has no equation"),
        (
            ["teach", "log.csv", "--plant", "survey.yaml", "--time", "t", "--hold-out", "a", "--out", "b.yaml"],
            "no equation",
        ),
        (["simulate", "--plant", "survey.yaml", "--samples", "9"], "has no equation"),
        (["export", "optimal", "--plant", "survey.yaml", "--out", "a.c"], "has no equation"),
        (["export", "exact", "--plant", "survey.yaml", "--out", "a.c"], "has no equation"),
        (["run", "plant=survey.yaml", "data.train=9"], "no setting 'data.train'"),
        (["run", "plant=survey.yaml", "evaluation.lost=[z]"], "'z' is no measurement"),
        (["run", "--multirun", "plant=survey.yaml,road"], "sweep each kind apart"),
        (["run", "model=local"], "add plant=FILE"),
    ],
)
def test_what_needs_an_equation_or_simulations_is_refused_before_any_work(words, message, cli, tmp_path):
    cli(*words, fails_with=message)
    assert not list(tmp_path.rglob("*.h5"))
