"""Models that learn the true state, and models that see only windows."""

import pickle

import numpy as np
import pytest
import torch
from support import KINDS, PLANT, error

from neural_mhe.data_gen import DataSettings, SmoothFamily
from neural_mhe.data_gen.generation import plant_arrays, stack_plants
from neural_mhe.estimators import ExactMHE
from neural_mhe.evaluate.measures import relative_l2
from neural_mhe.evaluate.paper.other_signals import other_windows
from neural_mhe.evaluate.paper.rollouts import draw_record, rollouts
from neural_mhe.models import Adaptive, Problem, WindowGreen, load, solutions
from neural_mhe.plants import simulate
from neural_mhe.train import OptimizerSettings, TrainSettings, WindowDataset, problem_of, train

DATA = DataSettings("parabolic", 0.1)


@pytest.mark.parametrize("signals", ["stored", "other"])
def test_the_shipped_model_has_a_tenth_of_the_formulas_error(signals):
    rng = np.random.default_rng(2718)
    plants = [SmoothFamily("parabolic", 25).draw(rng) for _ in range(80)]
    arrays = stack_plants(
        [
            plant_arrays(DATA, plant, rng)
            if signals == "stored"
            else other_windows(ExactMHE(plant), rng, 32, 1.0) | {"plant": plant.sensors()}
            for plant in plants
        ]
    )
    learned = relative_l2(load("parabolic-state").estimate_windows(arrays), arrays["state"])
    assert learned.mean() < 0.1 * relative_l2(arrays["label"], arrays["state"]).mean()


def test_fed_back_under_heavy_noise_it_is_bounded_and_no_worse():
    rng = np.random.default_rng(2718)
    plants = [SmoothFamily("parabolic", 25).draw(rng) for _ in range(12)]
    records = [draw_record(plant, DATA, 200, 0.3, rng) for plant in plants]
    found, curves = rollouts({"state": load("parabolic-state")}, DATA, plants, records)
    assert found["state"]["noisy"]["vs_state"]["mean"] <= found["exact MHE"]["noisy"]["vs_state"]["mean"]
    assert curves["state"].max() < 1


@pytest.mark.parametrize("kind", KINDS)
def test_fresh_windows_are_solutions_of_the_plant(kind, monkeypatch):
    problem, mhe = Problem(kind, PLANT[kind].unit_horizon), ExactMHE(PLANT[kind])
    tones = torch.view_as_real(torch.from_numpy(solutions.exponential_solutions(PLANT[kind], problem)))
    monkeypatch.setattr(torch, "randn_like", torch.zeros_like)  # no noise
    cornered = torch.from_numpy(solutions.cornered_solutions(PLANT[kind], problem, 2))

    def draw(tones):
        torch.manual_seed(0)
        drawn = solutions.draw_records(tones[None], cornered[None], problem, 20, 2)
        return {name: value[0].numpy() for name, value in drawn.items()}

    # A record is a sum of tones, which are smooth between samples, and of ramps, which are straight there.
    fresh, ramps = draw(tones), draw(0 * tones)
    smooth = {name: fresh[name] - ramps[name] for name in fresh}
    found = mhe(smooth["state"][:, :-1], smooth["Y"], smooth["U"])
    for record, window in np.argwhere(ramps["U"].any(axis=-1)):
        start, U = ramps["state"][record, window], ramps["U"][record, window]
        found[record, window] += simulate(PLANT[kind], start, U, mhe.dt, inputs="linear", nodes=129).state[-1]
    assert relative_l2(found, fresh["state"][:, 1:]).max() < 2e-5


@pytest.mark.parametrize("kind", KINDS)
def test_the_target_is_what_is_validated_and_stored(kind, dataset_of, untrained, tmp_path):
    dataset, settings = dataset_of(kind), TrainSettings(steps=80, batch_size=8, validations=2, target="state")
    arrays, model = dataset.read("validation"), Adaptive(problem_of(dataset.settings), 24, 16, 3, 8, 6)
    for name, each in (("adaptive", model), ("deeponet", untrained("deeponet", dataset))):
        train(each, dataset, tmp_path, name, settings)
        stored = load(tmp_path / "models" / f"{name}.safetensors")
        errors = relative_l2(stored.estimate_windows(arrays), arrays["state"]).mean()
        assert (stored.target, stored.provenance["validation_error"]) == ("state", pytest.approx(errors, rel=1e-4))
        assert errors < 0.8
    with pytest.raises(ValueError, match=r"trainer\.target was 'state' and is now 'estimate'"):
        train(model, dataset, tmp_path, "adaptive", TrainSettings(steps=80, batch_size=8, validations=2))
    with pytest.raises(ValueError, match="learn from windows"):
        train(untrained("green", dataset), dataset, tmp_path, "green", settings)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_green_on_windows_learns_without_a_matrix(dataset_of, tmp_path, monkeypatch):
    dataset = dataset_of("parabolic")
    read, arrays = dataset.read_shard, dataset.read("train")  # 48 plants teach nothing general
    monkeypatch.setattr(dataset, "read_shard", lambda split, n, fields: read(split, n, set(fields) - {"matrix"}))
    model = WindowGreen(problem_of(dataset.settings), 16, 1, 16, 12, 6, 12, 6)
    train(
        model,
        dataset,
        tmp_path,
        "m",
        TrainSettings(steps=100, batch_size=16, validations=1),
        OptimizerSettings(learning_rate=0.03),
    )
    blind = model.estimate_windows(arrays | {"plant": 0 * arrays["plant"]})
    assert error(model.estimate_windows(arrays), arrays["label"]) < 0.8 * error(blind, arrays["label"])
    assert model.for_plant(PLANT["parabolic"]).matrix.shape == (17, 59)


def test_a_dataloader_with_workers_yields_every_window(dataset_of):
    dataset = dataset_of("parabolic")
    windows, arrays = WindowDataset(dataset.folder, memory_mb=0.01), dataset.read("train")
    windows[0]
    assert len(pickle.dumps(windows)) < 5000  # so it can go to a spawned worker too
    (batch,) = torch.utils.data.DataLoader(windows, len(windows), num_workers=2)
    np.testing.assert_array_equal(batch["state"], arrays["state"].reshape(-1, 17))
    np.testing.assert_array_equal(batch["plant"][::8], arrays["plant"].astype(np.float32))
    with pytest.raises(ValueError, match="Did you mean 'validation'"):
        WindowDataset(dataset, "valid")
