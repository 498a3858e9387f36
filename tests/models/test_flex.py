"""The shipped flex models, and the training of a small one."""

import warnings

import numpy as np
import pytest
import torch
from support import KINDS, PLANT, error, periodic_solution

from neural_mhe.data_gen import SmoothFamily
from neural_mhe.data_gen.paper.pairs import draw_windows
from neural_mhe.estimators import ExactMHE
from neural_mhe.evaluate.measures import relative_l2
from neural_mhe.models import Flex, OutsideFamilyWarning, load, save
from neural_mhe.models.storage import SHIPPED, SHIPPED_NAMES
from neural_mhe.plants import HyperbolicPlant, ParabolicPlant
from neural_mhe.train import TrainSettings, problem_of, train


@pytest.mark.parametrize(
    ("kind", "bound", "decay", "horizon", "points", "samples", "mean"),
    [
        ("parabolic", 25, 0, 0.01, 257, 21, 2e-4),
        ("parabolic", 20, 5, 0.5, 33, 401, 2e-4),
        ("parabolic", 25, 25, 0.03, 65, 130, 2e-3),
        ("hyperbolic", 5, 0, 0.2, 129, 21, 5e-4),
        ("hyperbolic", 5, 0, 2.0, 33, 401, 5e-4),
    ],
)
def test_unseen_plants(kind, bound, decay, horizon, points, samples, mean):
    rng, model, errors = np.random.default_rng(2718), load(f"{kind}-flex"), []
    for _ in range(12):
        plant = SmoothFamily(kind, bound).draw(rng)
        windows = draw_windows(ExactMHE(plant, horizon, points, samples, decay), rng, 8)
        bound_model = model.for_plant(plant, points, samples, horizon=horizon, decay=decay)
        errors.append(relative_l2(bound_model(windows["start"], windows["Y"], windows["U"]), windows["label"]))
        assert bound_model.spectral_radius() < 1
    assert np.mean(errors) < mean


def test_it_does_all_that_the_exact_one_does_and_solves_nothing(monkeypatch):
    plant, settings = ParabolicPlant("2e-5*cos(4*x)", 1e-6, 0.5), {"horizon": 9e3, "samples": 31, "decay": 2e-5}
    exact, (Y, U, left) = ExactMHE(plant, **settings), np.random.default_rng(0).normal(size=(3, 70))
    monkeypatch.setattr(ParabolicPlant, "unit_kernels", None)
    flex, start = load("parabolic-flex").for_plant(plant, **settings), np.cos(exact.x)
    record, stream = flex.run(start, Y, U, left=left, first_horizon="grow"), flex.stream(start, "grow")
    assert error(record, exact.run(start, Y, U, left=left, first_horizon="grow")) < 1e-5
    assert error([stream.step(y, u, left=v) for y, u, v in zip(Y, U, left, strict=True)], record) < 1e-9


@pytest.mark.parametrize("kind", KINDS)
def test_batches_equal_bound_plants_and_gradients_equal_the_exact_ones(kind):
    model, cls, horizon = load(f"{kind}-flex"), type(PLANT[kind]), 0.4 * PLANT[kind].unit_horizon
    sensors = np.outer([0.5, 1], PLANT[kind].sensors())
    plants = torch.tensor(sensors, dtype=torch.float32, requires_grad=True)
    matrices = model.matrices(plants, horizon, 33, 41)
    assert error(matrices[1].detach().numpy(), model.for_plant(PLANT[kind], 33, 41, horizon).matrix) < 1e-5
    matrices[0].sum().backward()
    above, below = (ExactMHE(cls.from_sensors(sensors[0] * s), horizon, 33, 41).matrix.sum() for s in (1.001, 0.999))
    assert plants.grad[0].numpy() @ sensors[0] == pytest.approx((above - below) / 2e-3, rel=2e-3)
    assert not plants.grad[1].any()


@pytest.mark.parametrize(
    ("plant", "settings", "cause"),
    [
        (ParabolicPlant(30), {"decay": 25}, r"reaction \+ decay is too large"),
        (ParabolicPlant(lambda x: 10 * np.sin(120 * x)), {}, "too rough"),
        (ParabolicPlant(), {"horizon": 0.001}, "horizon is 0.001"),
        (ParabolicPlant(), {"samples": 1001}, "samples is 1001"),
        (HyperbolicPlant(1, 7), {}, "f is too large"),
        (HyperbolicPlant(speed=2), {"horizon": 1.5}, "horizon is 3"),
    ],
)
def test_outside_its_range_it_warns(plant, settings, cause):
    with pytest.warns(OutsideFamilyWarning, match=cause):
        load(f"{plant.kind}-flex").for_plant(plant, **settings)


@pytest.mark.parametrize("kind", KINDS)
def test_a_small_one_learns_and_survives_its_file(kind, dataset_of, tmp_path):
    dataset = dataset_of(kind)
    model = Flex(problem_of(dataset.settings), modes=24, features=10, gates=3, carried=3, terms=4, width=8, depth=1)
    save(train(model, dataset, tmp_path, "m", TrainSettings(steps=4, batch_size=8)), tmp_path / "again")
    plant = type(PLANT[kind])(2.0)
    with warnings.catch_warnings(action="ignore"):
        bound = load(tmp_path / "again").double().for_plant(plant, 33, 51, 0.5 * plant.unit_horizon)
    state, Y, U = periodic_solution(plant, bound.dt * np.arange(51), bound.x, (3.0,))
    assert error(bound(state[0], Y, U), state[-1]) < 0.05


def test_shipped_files_are_small():
    assert max((SHIPPED / f"{name}.safetensors").stat().st_size for name in SHIPPED_NAMES) <= 10e6


def test_the_loss_trains_the_branch_towards_the_exact_kernels(dataset_of):
    dataset = dataset_of("parabolic")
    torch.manual_seed(0)
    model, shard = Flex(problem_of(dataset.settings), 12, 8, 2, 2, 2, 16), dataset.read("train")
    model.prepare(shard["plant"], shard)
    batch, optimizer = model.examples(shard), torch.optim.Adam(model.branch.parameters(), 3e-3)

    def distance():
        return (
            (model.matrices(torch.from_numpy(shard["plant"]).float()) - torch.from_numpy(shard["matrix"])).norm().item()
        )

    before = distance()
    for _ in range(200):
        optimizer.zero_grad()
        model.loss(batch).backward()
        optimizer.step()
    assert distance() < 0.7 * before
