"""The package shares its process, its machine and its folders with others."""

import copy
import errno
import fcntl
import io
import json
import os
import sys
from types import SimpleNamespace

import pytest
import torch
from support import ROOT, SMALL_MODELS, SMALL_OVERRIDES, model_overrides, run_process, small_dataset

from neural_mhe.cli import main
from neural_mhe.data_gen import workers
from neural_mhe.models import DeepONet, load
from neural_mhe.train import LoggerSettings, OptimizerSettings, TrainSettings, loop, problem_of, train
from neural_mhe.train.checkpoints import read_checkpoint
from neural_mhe.train.wandb_runs import log_evaluation


@pytest.mark.slow
def test_filters_logging_and_environment_stay_as_they_were(tmp_path):
    words = ["run", "--multirun", f"out={tmp_path}", "trainer.steps=2", *SMALL_OVERRIDES, *model_overrides("fno")]
    program = f"""
import contextlib, io, logging, os, warnings
def state():
    loggers = [logging.getLogger(name) for name in ("", "neural_mhe", "matplotlib")]
    return list(warnings.filters), dict(os.environ), [(l.level, l.handlers[:], l.propagate) for l in loggers]
before = state()
from neural_mhe import exact, measured, data_gen, models, train
assert state() == before
models.FNO(models.Problem("parabolic", 0.1))
assert state() == before
from neural_mhe.cli import main
with contextlib.redirect_stderr(said := io.StringIO()):
    assert main({[*words, "data.train=16"]!r}) == 0
assert state() == before
print(said.getvalue())
"""
    printed = run_process(sys.executable, "-c", program, env=os.environ | {"MPLCONFIGDIR": str(tmp_path / "fonts")})
    assert "Summary" in printed
    assert "fontManager" not in printed


@pytest.mark.parametrize("name", [*SMALL_MODELS, "parabolic-flex", "hyperbolic-flex", "parabolic-state"])
def test_a_called_model_still_converts_copies_and_loads(name, trained):
    original = trained(name, "parabolic") if name in SMALL_MODELS else load(name)
    problem, random = original.problem, torch.Generator().manual_seed(0)
    inputs = [torch.randn(2, size, generator=random) for size in (problem.points, problem.samples, problem.samples)]
    inputs.insert(0, torch.ones(2, problem.plant_class.sensor_count()))
    with torch.inference_mode():
        expected = original(*inputs)
    model, fresh = copy.deepcopy(original), type(original)(problem, **original.recorded_arguments("problem"))
    torch.testing.assert_close(model.double()(*(t.double() for t in inputs)).float(), expected, rtol=1e-3, atol=1e-4)
    fresh.load_state_dict(model.float().to(torch.float32).to("cpu").state_dict())
    for each in (model, fresh):
        torch.testing.assert_close(estimate := each(*inputs), expected)
        estimate.sum().backward()


def test_a_run_remembers_its_threads_and_its_helper(dataset_of, tmp_path, monkeypatch):
    dataset, descend = dataset_of("parabolic"), loop._Run._descend

    def run(out, stop_at=None, **changes):
        def watched(self, *arguments):
            if self.state.step == stop_at:
                raise KeyboardInterrupt
            descend(self, *arguments)

        monkeypatch.setattr(loop._Run, "_descend", watched)
        torch.manual_seed(0)
        model = DeepONet(problem_of(dataset.settings), width=96, depth=1, basis=12, features=8)
        settings = TrainSettings(steps=8, batch_size=33, validations=1, checkpoint_seconds=0, **changes)
        return train(model, dataset, tmp_path / out, "m", settings, OptimizerSettings("soap")).provenance, model

    for threads in (None, 2):
        with pytest.raises(KeyboardInterrupt):
            run(f"cut{threads}", 4, threads=threads)
        assert read_checkpoint(tmp_path / f"cut{threads}/checkpoints/m.safetensors").in_halves == (threads is None)
        with pytest.raises(ValueError, match=r"began with trainer\.threads"):
            run(f"cut{threads}", threads=3)
        (provenance, resumed), (_, whole) = run(f"cut{threads}"), run(f"whole{threads}", threads=threads)
        torch.testing.assert_close(resumed.state_dict(), whole.state_dict(), rtol=0, atol=0)
        assert (provenance["threads"], torch.get_num_threads()) == (threads or 1, 1)


def test_halves_give_the_whole_gradient_and_the_same_update(untrained, dataset_of):
    dataset, models = dataset_of("parabolic"), []
    for in_halves in (False, True):
        model, arrays = untrained("deeponet", dataset), dataset.read("validation")
        model.prepare(arrays["plant"], arrays)
        batch = {name: tensor[:31] for name, tensor in model.examples(arrays).items()}
        soap = loop.build_optimizers(model.parameters(), OptimizerSettings())[-1]
        with loop.helper(True) as both:
            for _ in range(3):
                loop.loss_in_halves(model, batch, both)
                soap.step_in_halves(both) if in_halves else soap.step()
            loop.loss_in_halves(model, batch, both)
        whole = torch.autograd.grad(model.loss(batch), list(model.parameters()))
        torch.testing.assert_close([p.grad for p in model.parameters()], list(whole))
        models.append(model.state_dict())
    torch.testing.assert_close(*models, rtol=0, atol=0)


def test_wandb_runs_are_our_own(untrained, dataset_of, tmp_path, monkeypatch):
    import wandb

    for variable in ("WANDB_CONFIG_DIR", "WANDB_CACHE_DIR", "WANDB_DATA_DIR"):
        monkeypatch.setenv(variable, str(tmp_path))
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    dataset, settings = dataset_of("parabolic"), TrainSettings(steps=4, batch_size=8, validations=2)
    with wandb.init(mode="offline", dir=tmp_path) as callers:
        train(untrained("green", dataset), dataset, tmp_path, "m", settings, logger=LoggerSettings("offline"))
        assert wandb.run is callers
        callers.log({"still open": 1})

    table, picture = [["estimator", "error"], ["green", 0.125]], ROOT / "docs" / "figures" / "output_feedback.png"
    log_evaluation(tmp_path / "report", LoggerSettings("offline"), {"errors": table}, [picture])
    assert [path.suffix for path in sorted(tmp_path.glob("report/wandb/offline*/files/media/*/*"))] == [".png", ".json"]
    assert b"m.safetensors" in next(tmp_path.glob("logs/wandb/offline*/*.wandb")).read_bytes()

    calls = []

    def init(**arguments):
        calls.append(("id", arguments["id"]))
        return SimpleNamespace(
            log=lambda _, step, commit: calls.append(("log", step, commit)),
            log_artifact=lambda path, name, type: calls.append((type, name)),
            finish=lambda exit_code: calls.append(("exit", exit_code)),
        )

    def attempt(spoiled_from):
        model, counter = untrained("green", dataset), iter(range(9))
        loss = model.loss
        model.loss = lambda batch: loss(batch) * (1 if next(counter) < spoiled_from else torch.nan)
        eager = TrainSettings(**vars(settings) | {"checkpoint_seconds": 0})
        train(model, dataset, tmp_path, "n", eager, logger=LoggerSettings("online"))

    monkeypatch.setattr(wandb, "init", init)
    with pytest.raises(FloatingPointError):
        attempt(3)
    attempt(9)
    assert calls[1:] == [("log", 2, True), ("exit", 1), calls[0], ("log", 4, True), ("model", "n"), ("exit", 0)]
    for folder in ("models", "checkpoints"):
        (tmp_path / folder / "n.safetensors").unlink()
    attempt(9)
    assert calls[7] != calls[0]


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_a_narrow_console_does_not_fail_a_run(encoding, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), encoding))
    (tmp_path / "plant.yaml").write_text("kind: parabolic")
    assert main(["export", "exact", "--plant", str(tmp_path / "plant.yaml"), "--out", str(tmp_path / "λ≤.npz")]) == 0
    console.seek(0)
    assert (console.errors, "\\u03bb" in console.read()) == ("strict", True)


@pytest.mark.filterwarnings("ignore")
def test_a_lock_file_that_outlived_its_run(capsys, tmp_path, monkeypatch):
    def no_flock(*_):
        raise OSError(errno.ENOSYS, "no flock here")

    monkeypatch.setattr(fcntl, "flock", no_flock)
    (lock := tmp_path / ".run.lock").write_text("1\nanother-host\n")
    words = ["generate", f"out={tmp_path}", *SMALL_OVERRIDES, "data.train=1"]
    if main(words):  # some releases of filelock clear it themselves
        assert f"delete {lock}" in capsys.readouterr().err
        lock.unlink()
        assert main(words) == 0
    assert (tmp_path / "data" / "train-00000.h5").exists()


def test_a_dask_scheduler_that_lacks_the_package(tmp_path, monkeypatch):
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=1, processes=False, host="127.0.0.1", protocol="tcp", dashboard_address=None
    ) as cluster:
        monkeypatch.setitem(sys.modules, "neural_mhe", None)
        with pytest.raises(ValueError, match="not installed on the scheduler"):
            small_dataset(tmp_path, scheduler=cluster.scheduler_address)


def test_a_windows_pool_has_at_most_61_workers(monkeypatch):
    def pool(count, *_, **__):
        raise LookupError(count)

    monkeypatch.setattr(workers, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(workers, "ProcessPoolExecutor", pool)
    with pytest.raises(LookupError, match=r"^61$"):
        list(workers.run_tasks(abs, range(200), 128, None))


@pytest.mark.slow
def test_a_sweep_over_pdes_survives_a_failed_job(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = ["run", "--multirun", *SMALL_OVERRIDES, *model_overrides("green"), "data.train=16", "trainer.steps=4"]
    output = cli(*words, "pde=parabolic,hyperbolic", "optimizer.learning_rate=1e30,1e-3", fails_with="2 job(s)")
    rows = [line.split(",")[:2] for line in (tmp_path / "runs/sweep/summary.csv").read_text().splitlines()[1:]]
    assert [(settings.split()[0], model) for settings, model in rows] == [
        (f"pde={kind}", model) for model in ("green", "failed") for kind in ("parabolic", "hyperbolic")
    ]
    assert "NaN" in output.err
    assert json.loads((tmp_path / "runs/sweep/3/report/metrics.json").read_text())["dataset"]["data"]["horizon"] == 1
    monkeypatch.setenv("TORCHELASTIC_RUN_ID", "1")
    cli(*words, "seed=0,1", fails_with="--multirun does not run under torchrun")
