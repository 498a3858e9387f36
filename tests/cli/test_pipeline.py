import csv
import json
import shutil
import sys

import numpy as np
import pytest
import yaml
from support import ROOT, SMALL_OVERRIDES, model_overrides, run_process

from neural_mhe.cli.stages import exclusive

GREEN = [*SMALL_OVERRIDES, *model_overrides("green"), "trainer.steps=4"]


def test_help_and_the_exact_package_do_not_import_torch():
    program = """
import sys, neural_mhe.exact
from neural_mhe.cli import main
for words in (["--help"], ["run", "--help"]):
    main(words)
assert not {"torch", "hydra", "pandas", "h5py"} & set(sys.modules)
"""
    assert "experiment=default|smoke|full" in run_process(sys.executable, "-c", program)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("trainer.stpes=3", "Did you mean 'trainer.steps'"),
        ("+trainer.stpes=3", "Did you mean 'steps'"),
        ("+extra=3", "no setting 'extra'"),
        ("pde=parabolc", "Did you mean 'parabolic'"),
        ("experiment=smok", "Did you mean 'smoke'"),
        ("model=gren", "Did you mean 'green'"),
        ("model.width=8", "Add model=NAME"),
        ("model.green.width=wide", "width must be a whole number"),
        ("data.train=many", "data.train"),
        ("data.train=0", "train must be at least 1"),
        ("data.points=100000", "past the limit"),
        ("pde.horizon=-1", "horizon must be positive"),
        ("pde.bound=5000", "float64"),
        ("trainer.schedule=steps", "schedule must be one of"),
        ("trainer.device=gpu", "device must be one of"),
        ("optimizer.learning_rate=nan", "learning_rate"),
        ("evaluation.noise=loud", "evaluation.noise"),
        ("family._target_=nowhere.Family", "cannot import"),
        ("seed=0,1", "Ambiguous"),
        ("smoke", "KEY=VALUE"),
    ],
)
def test_mistakes_get_a_short_message_before_any_work(override, message, cli, tmp_path):
    assert len(cli("run", f"out={tmp_path}/out", override, fails_with=message).err) < 400
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_stages_one_at_a_time(cli, tmp_path):
    words = [f"out={tmp_path}", "pde=hyperbolic", "family=chebyshev", "optimizer=adam", *GREEN]
    cli("train", *words, fails_with="neural-mhe generate")
    cli("generate", *words)
    cli("evaluate", *words, fails_with="neural-mhe train")
    cli("train", *words)
    printed = cli("evaluate", f"out={tmp_path}", *(word for word in words if word.startswith("evaluation"))).out
    assert "hold the start" in printed
    assert str(tmp_path / "report" / "index.html") in printed

    stored = {path: path.read_bytes() for path in tmp_path.rglob("*.safetensors")}
    cli("run", *words, "seed=1", fails_with="trainer.seed was 0 and is now 1")
    cli("run", *words, "data.noise=0.5", fails_with="data.noise was 1.0 and is now 0.5")
    cli("evaluate", f"out={tmp_path}", "pde=parabolic", fails_with="was 'hyperbolic'")
    with exclusive(tmp_path):
        cli("run", *words, fails_with="Another run is using")
    assert stored == {path: path.read_bytes() for path in stored}


@pytest.mark.slow
def test_sweep_shares_its_dataset_and_ends_in_one_table(cli, tmp_path):
    printed = cli("run", f"out={tmp_path}", "--multirun", "seed=0,1", *GREEN).out
    errors = [
        json.loads((tmp_path / job / "report" / "metrics.json").read_text())["models"]["green"]["splits"]["test"][
            "vs_exact"
        ]["mean"]
        for job in "01"
    ]
    (row,) = csv.DictReader((tmp_path / "summary.csv").read_text().splitlines())
    assert errors[0] != errors[1]
    assert (float(row["test mean"]), float(row["test std"])) == pytest.approx((np.mean(errors), np.std(errors, ddof=1)))
    assert "test std" in printed
    assert len(list(tmp_path.rglob("dataset.json"))) == 1


@pytest.mark.slow
def test_submitit_launcher_in_local_mode(cli, tmp_path):
    cli("generate", "--multirun", "hydra/launcher=submitit_local", f"out={tmp_path}", "data.seed=0,1", *SMALL_OVERRIDES)
    assert sorted(json.loads(p.read_text())["settings"]["data"]["seed"] for p in tmp_path.rglob("dataset.json")) == [
        0,
        1,
    ]


@pytest.mark.slow
def test_a_users_model_and_family(cli, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples" / "extension", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    cli(
        "run",
        "--config-dir",
        "conf",
        "model=perceptron",
        "family=ramps",
        "out=mine",
        "trainer.steps=4",
        *SMALL_OVERRIDES,
    )
    metrics = json.loads((tmp_path / "mine" / "report" / "metrics.json").read_text())
    assert (list(metrics["models"]), metrics["dataset"]["family"]) == (
        ["perceptron"],
        {"class": "Ramps", "bound": 10.0},
    )
    assert sorted(path.name for path in tmp_path.iterdir() if path.name != "__pycache__") == [
        "conf",
        "mine",
        "my_extension.py",
    ]


@pytest.mark.parametrize(
    ("words", "depth"),
    [([], 5), (["~experiment"], 5), (["experiment=full"], 8), (["experiment=full", "model.depth=3"], 3)],
)
def test_the_full_effort_has_a_deeper_linear_fno_unless_a_depth_is_given(cli, words, depth):
    shown = yaml.safe_load(cli("train", "model=linear_fno", *words, "--cfg", "job", "--resolve").out)
    assert shown["model"]["depth"] == depth
