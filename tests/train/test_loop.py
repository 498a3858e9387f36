import json
import shutil

import numpy as np
import pytest
import torch
from support import SMALL_MODELS, small_dataset

from neural_mhe.data_gen import Dataset
from neural_mhe.evaluate.measures import relative_l2
from neural_mhe.models.storage import stored_tensors
from neural_mhe.train import LoggerSettings, OptimizerSettings, TrainSettings, train
from neural_mhe.train.batches import Batches
from neural_mhe.train.optimizers import schedule


def history(out, name="m"):
    return [json.loads(line) for line in (out / "logs" / f"{name}.jsonl").read_text().splitlines()]


def assert_same_weights(first, second):
    torch.testing.assert_close(stored_tensors(first), stored_tensors(second), rtol=0, atol=0)


def spoil_loss(model, from_call, spoil):
    calls, loss = iter(range(10**6)), model.loss
    model.loss = lambda batch: spoil(loss(batch)) if next(calls) >= from_call else loss(batch)
    return model


@pytest.mark.parametrize(("name", "optimizer"), [("green", "soap"), ("fno", "soap"), ("deeponet", "adam")])
def test_resumed_run_is_bit_for_bit_the_same(name, optimizer, untrained, dataset_of, tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    dataset = dataset_of("parabolic")
    settings = (
        TrainSettings(steps=24, batch_size=32, validations=3, memory_mb=0.001),
        OptimizerSettings(optimizer, precondition_every=4),
    )
    eager = TrainSettings(**vars(settings[0]) | {"checkpoint_seconds": 0})
    whole = train(untrained(name, dataset), dataset, tmp_path / "whole", "m", *settings)
    for steps in (1, 9):
        with pytest.raises(KeyboardInterrupt):
            train(spoil_loss(untrained(name, dataset), steps, interrupt), dataset, tmp_path, "m", eager, settings[1])
    assert_same_weights(
        train(spoil_loss(untrained(name, dataset), 14, interrupt), dataset, tmp_path, "m", *settings), whole
    )
    assert [entry["loss"] for entry in history(tmp_path)] == [entry["loss"] for entry in history(tmp_path / "whole")]


def test_best_weights_are_kept(untrained, dataset_of, tmp_path):
    dataset = dataset_of("parabolic")
    model = spoil_loss(untrained("deeponet", dataset), 10, lambda loss: -loss)
    model = train(model, dataset, tmp_path, "m", TrainSettings(steps=30, batch_size=32, validations=3))
    errors, arrays = [entry["validation_error"] for entry in history(tmp_path)], dataset.read("validation")
    assert errors[-1] > min(errors)
    assert relative_l2(model.estimate_windows(arrays), arrays["label"]).mean() == pytest.approx(min(errors), rel=1e-5)


def test_training_never_opens_a_test_shard(untrained, dataset_of, tmp_path):
    shutil.copytree(
        dataset_of("parabolic").folder, tmp_path / "data", ignore=shutil.ignore_patterns("test-*", "outside-*")
    )
    dataset = Dataset(tmp_path / "data")
    for name in SMALL_MODELS:
        assert train(
            untrained(name, dataset), dataset, tmp_path, name, TrainSettings(steps=2, batch_size=8)
        ).provenance["step"]


def test_nan_loss_stops_with_a_message(untrained, dataset_of, tmp_path):
    dataset = dataset_of("parabolic")
    with pytest.raises(FloatingPointError, match=r"step 3: the loss is NaN.*learning_rate"):
        train(
            spoil_loss(untrained("green", dataset), 3, lambda loss: loss * np.nan),
            dataset,
            tmp_path,
            "m",
            TrainSettings(steps=50),
        )
    assert not (tmp_path / "models").exists()


def test_damage_is_mended_and_other_settings_are_refused(untrained, dataset_of, tmp_path):
    dataset, settings = dataset_of("parabolic"), TrainSettings(steps=5, batch_size=8)
    first = train(untrained("green", dataset), dataset, tmp_path, "m", settings)
    for damaged in (["models"], ["models", "checkpoints"]):
        for folder in damaged:
            path = tmp_path / folder / "m.safetensors"
            path.write_bytes(path.read_bytes()[:-100])
        assert_same_weights(train(untrained("green", dataset), dataset, tmp_path, "m", settings), first)
    with pytest.raises(ValueError, match=r"trainer\.steps was 5 and is now 6"):
        train(untrained("green", dataset), dataset, tmp_path, "m", TrainSettings(steps=6, batch_size=8))


@pytest.mark.parametrize("memory_mb", [0.001, 1000])
def test_an_epoch_visits_every_example_once(memory_mb, untrained, dataset_of):
    dataset = dataset_of("parabolic")
    batches = Batches(untrained("deeponet", dataset), dataset, TrainSettings(batch_size=32, memory_mb=memory_mb))
    seen = torch.cat([batches.at(step)["label"] for step in range(12)]).numpy()
    np.testing.assert_array_equal(
        np.unique(seen, axis=0), np.unique(dataset.read("train")["label"].reshape(-1, 17), axis=0)
    )


def test_schedules():
    rates = {
        name: [schedule(TrainSettings(steps=110, warmup=1 / 11, schedule=name), s) for s in (0, 10, 35)]
        for name in ("linear", "cosine", "constant")
    }
    np.testing.assert_allclose(list(rates.values()), [[0.1, 1, 0.75], [0.1, 1, 0.85355], [0.1, 1, 1]], rtol=1e-4)


def test_offline_wandb_run_holds_the_metrics(untrained, dataset_of, tmp_path, monkeypatch):
    for variable in ("WANDB_CONFIG_DIR", "WANDB_CACHE_DIR", "WANDB_DATA_DIR"):
        monkeypatch.setenv(variable, str(tmp_path))
    dataset, settings = dataset_of("parabolic"), TrainSettings(steps=4, batch_size=8, validations=2)
    train(untrained("green", dataset), dataset, tmp_path, "m", settings, logger=LoggerSettings("offline"))
    (record,) = tmp_path.glob("logs/wandb/offline-run-*/*.wandb")
    assert f"{history(tmp_path)[-1]['validation_error']}"[:8].encode() in record.read_bytes()


def test_green_learns_a_short_hyperbolic_horizon_where_the_start_matters(untrained, tmp_path):
    dataset = small_dataset(tmp_path / "data", "hyperbolic", horizon=0.5, train=64, windows=16)
    model = train(untrained("green", dataset), dataset, tmp_path, "m", TrainSettings(steps=200, batch_size=32))
    arrays = dataset.read("test")
    with_start, without = (
        relative_l2(model.estimate_windows(arrays | {"start": share * arrays["start"]}), arrays["label"]).mean()
        for share in (1, 0)
    )
    assert with_start < 0.25 * without
