"""`plant=FILE`, from a drawn log to a learned estimator."""

import json

import numpy as np
import pandas as pd
import pytest
from support import FAMILIES, SMALL_RECORDS, run_process, torchrun

from neural_mhe.models import load
from neural_mhe.plants import read_plant
from neural_mhe.plants.files.yaml_text import as_yaml
from neural_mhe.train import loop

SMALL = [*(f"data.{key}={value}" for key, value in (SMALL_RECORDS | {"train": 32}).items()), "data.workers=1"]
STUDY = ["evaluation.truth_plants=2", "evaluation.rollout_plants=2", "evaluation.rollout_horizons=5"]
SHORT = [*SMALL, *STUDY, "trainer.steps=6", "trainer.batch_size=8", "trainer.validations=2"]
HYPERBOLIC = """kind: hyperbolic
g: 0.3
measurements: {y: {value: 0}}
conditions: {step: 0.1, horizon: 1, noise: 0.05, disturbance: 0.2, inputs: {U: {range: [-1, 1], period: 2}}}
"""


def plant_file(folder, name):
    described = {key: value for key, value in FAMILIES[name].description().items() if value is not None} if name else {}
    (folder / "plant.yaml").write_text(as_yaml(described) if name else HYPERBOLIC)
    return folder / "plant.yaml"


@pytest.mark.slow
def test_from_a_log_to_three_models_and_back(cli, tmp_path):
    plant, log, family = plant_file(tmp_path, "nonlinear"), tmp_path / "log.csv", tmp_path / "family.yaml"
    cli("simulate", "--plant", plant, "--samples", 600, "--out", log, "--seed", 3, "--at", 0.5)
    flags = [log, "--time", "time", "--out", tmp_path / "out.csv"]
    cli("estimate", *flags, "--plant", plant, "--save-conditions", family)
    seen, inputs = read_plant(family).conditions, pd.read_csv(log)["a"]
    assert [seen.step, seen.noise["far"], seen.disturbance] == pytest.approx([0.05, 0.03, 0.5], rel=0.5)
    assert seen.inputs["a"].range[0] < inputs.min() < inputs.max() < seen.inputs["a"].range[1]

    printed = cli("run", f"plant={family}", *SHORT, f"out={tmp_path / 'run'}").out
    metrics = json.loads((tmp_path / "run" / "report" / "metrics.json").read_text())
    assert (metrics["format_version"], list(metrics["models"])) == (2, ["residual", "deeponet", "fno"])
    errors = {name: entry["settled"] for name, entry in metrics["references"].items()}
    assert errors["EKF"] == pytest.approx(errors["NonlinearMHE"], rel=0.1)
    assert errors["ensemble filter"] == pytest.approx(errors["NonlinearMHE"], rel=0.15)
    assert errors["mean profile"] > errors["plain simulation"] > 2 * errors["EKF"]
    each_record = metrics["references"]["EKF"]["each_record"]["settled"]
    assert np.sqrt(np.mean(np.square(each_record))) == pytest.approx(errors["EKF"])
    assert metrics["references"]["NonlinearMHE"]["held"] == pytest.approx(0.95, abs=0.04)
    assert metrics["references"]["ensemble filter"]["held"] == pytest.approx(0.95, abs=0.03)
    assert "band held" in printed
    for name in metrics["models"]:
        cli("estimate", *flags, "--plant", family, "--model", tmp_path / "run" / "models" / f"{name}.safetensors")
        assert pd.read_csv(tmp_path / "out.csv").notna().all(axis=None)
    model = tmp_path / "run" / "models" / "fno.safetensors"
    cli("export", model, "--plant", family, "--out", tmp_path / "a.c", fails_with="`residual`")


@pytest.mark.slow
@pytest.mark.parametrize(("name", "model"), [("coupled", "recurrent"), (None, "residual")])
def test_a_run_that_is_stopped_resumes_to_the_same_model(name, model, cli, tmp_path, monkeypatch):
    words = ["run", f"plant={plant_file(tmp_path, name)}", f"model={model}", *SHORT, "trainer.checkpoint_seconds=0"]
    words += ["evaluation.particles=20"]
    cli(*words, f"out={tmp_path / 'whole'}")
    metrics = json.loads((tmp_path / "whole" / "report" / "metrics.json").read_text())
    errors = {rival: entry["settled"] for rival, entry in metrics["references"].items()}
    assert errors["EKF" if name else "OptimalMHE"] == pytest.approx(errors["NonlinearMHE"], rel=0.15)
    assert metrics["references"]["particle filter"]["diverged"] == 0
    assert metrics["format_version"] == (3 if name else 2)
    descend = loop._Run._descend

    def stop_midway(self, *arguments):
        if self.state.step == 4:
            raise ValueError("stopped")
        descend(self, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(loop._Run, "_descend", stop_midway)
        cli(*words, f"out={tmp_path / 'parts'}", fails_with="stopped")
    cli("train", *words[1:], f"out={tmp_path / 'parts'}")
    whole, parts = (load(tmp_path / run / "models" / f"{model}.safetensors").state_dict() for run in ("whole", "parts"))
    assert all(whole[key].equal(parts[key]) for key in whole)


@pytest.mark.slow
def test_a_sweep_and_torchrun(cli, tmp_path):
    words = [f"plant={plant_file(tmp_path, None)}", "model=residual", *SHORT]
    printed = cli("run", "--multirun", *words, "seed=0,1", f"out={tmp_path / 'sweep'}").out
    assert "residual" in printed
    assert len(list((tmp_path / "sweep").glob("*/report/index.html"))) == 2
    run_process(*torchrun(), "-m", "neural_mhe.cli", "run", *words, f"out={tmp_path / 'two'}")
    assert load(tmp_path / "two" / "models" / "residual.safetensors").provenance["threads"] == 2


def test_a_plant_without_conditions_is_refused_before_any_work(cli, tmp_path):
    (tmp_path / "p.yaml").write_text("kind: parabolic")
    cli("run", f"plant={tmp_path / 'p.yaml'}", f"out={tmp_path / 'run'}", fails_with="conditions")
    assert not (tmp_path / "run").exists()


def test_a_folder_named_like_a_number_keeps_its_name(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cli("generate", f"plant={plant_file(tmp_path, None)}", *SMALL, "out=2025_01")
    assert (tmp_path / "2025_01" / "data").is_dir()


@pytest.mark.parametrize("name", ["Wärme", "壁 (2)", "Ann's"])
def test_a_plant_file_may_have_any_name(name, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plant_file(tmp_path, None).rename(f"{name}.yaml")
    cli("generate", f"plant={name}.yaml", *SMALL, f"out=für {name}")
    assert (tmp_path / f"für {name}" / "data").is_dir()


@pytest.mark.slow
def test_dask_and_offline_wandb(cli, tmp_path, monkeypatch):
    from distributed import LocalCluster

    for variable in ("WANDB_CONFIG_DIR", "WANDB_CACHE_DIR", "WANDB_DATA_DIR"):
        monkeypatch.setenv(variable, str(tmp_path))
    words, remote = [f"plant={plant_file(tmp_path, 'nonlinear')}", "model=residual", *SHORT], tmp_path / "remote"
    with LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None) as cluster:
        cli("run", *words, f"data.scheduler='{cluster.scheduler_address}'", "logger=wandb_offline", f"out={remote}")
    cli("generate", *words, f"out={tmp_path / 'local'}")
    shards = sorted(path.relative_to(remote) for path in remote.glob("data/*.h5"))
    assert len(shards) == 4
    assert all((remote / shard).read_bytes() == (tmp_path / "local" / shard).read_bytes() for shard in shards)
    error = load(remote / "models" / "residual.safetensors").provenance["history"][-1]["validation_error"]
    training, evaluation = sorted(remote.glob("logs/wandb/offline*/*.wandb"), key=lambda path: path.stat().st_mtime)
    assert f"{error}"[:8].encode() in training.read_bytes()
    assert "settled" in next(evaluation.parent.glob("files/media/table/*")).read_text()


def test_a_model_with_nothing_to_check_its_bands_gives_none(cli, tmp_path):
    plant, log = tmp_path / "plant.yaml", tmp_path / "log.csv"
    plant.write_text(
        HYPERBOLIC.replace("{y: {value: 0}}", "{}").replace("noise: 0.05, disturbance: 0.2", "disturbance: 0")
    )
    cli("simulate", "--plant", plant, "--samples", 30, "--out", log)
    for stage in ("generate", "train"):
        cli(stage, f"plant={plant}", "model=residual", *SHORT, f"out={tmp_path}")
    words = [
        "estimate",
        log,
        "--time",
        "time",
        "--plant",
        plant,
        "--model",
        tmp_path / "models" / "residual.safetensors",
    ]
    assert "gives no bands" in cli(*words).err
    cli(*words, "--std", fails_with="no measurement and no disturbance")
