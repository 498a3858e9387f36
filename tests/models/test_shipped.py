"""The shipped green models, against the figures that the docs promise."""

import warnings
from functools import cache

import numpy as np
import pytest
import torch
from support import BOUND, HORIZON, KINDS, PLANT, error

from neural_mhe.data_gen import DataSettings, SmoothFamily
from neural_mhe.data_gen.generation import plant_arrays, stack_plants
from neural_mhe.estimators import ExactMHE
from neural_mhe.evaluate import compare_on_plant
from neural_mhe.evaluate.measures import relative_l2
from neural_mhe.evaluate.paper.rollouts import draw_record, rollouts
from neural_mhe.evaluate.paper.written_plants import written_plants
from neural_mhe.models import OutsideFamilyWarning, load
from neural_mhe.models.storage import SHIPPED
from neural_mhe.plants import HyperbolicPlant, ParabolicPlant


def fresh_plants(kind, count):
    rng = np.random.default_rng(2718)
    return [SmoothFamily(kind, BOUND[kind]).draw(rng) for _ in range(count)], rng


@pytest.mark.parametrize(("kind", "mean"), [("parabolic", 1e-4), ("hyperbolic", 2e-4)])
def test_unseen_plants(kind, mean):
    plants, rng = fresh_plants(kind, 60)
    arrays = stack_plants([plant_arrays(DataSettings(kind, HORIZON[kind]), plant, rng) for plant in plants])
    errors = relative_l2(load(kind).estimate_windows(arrays), arrays["label"])
    assert errors.mean() < mean
    assert np.percentile(errors, 99) < 10 * mean
    assert (SHIPPED / f"{kind}.safetensors").stat().st_size <= 5e6


@cache
def on_written_plants(kind):
    model = load(kind)
    with warnings.catch_warnings(action="error"):
        return [compare_on_plant(model, plant, windows=16) for plant in written_plants(kind).values()]


@pytest.mark.parametrize(("kind", "mean"), [("parabolic", 5e-4), ("hyperbolic", 1e-3)])
def test_written_plants_are_accurate_stable_and_raise_no_warning(kind, mean):
    assert np.mean([result["mean"] for result in on_written_plants(kind)]) < mean
    assert max(result["spectral_radius"] for result in on_written_plants(kind)) < 1


WAVY_F = pytest.mark.xfail(strict=True, raises=AssertionError, reason="a wavy f at the bound; see docs/methods.md")


@pytest.mark.parametrize("kind", ["parabolic", pytest.param("hyperbolic", marks=WAVY_F)])
def test_the_worst_written_plant(kind):
    assert max(result["mean"] for result in on_written_plants(kind)) < 2e-3


@pytest.mark.parametrize("kind", KINDS)
def test_rollouts_stay_accurate_and_within_their_bound(kind):
    (plants, rng), data = fresh_plants(kind, 4), DataSettings(kind, HORIZON[kind])
    records = [draw_record(plant, data, 200, 0.1, rng) for plant in plants]
    result = rollouts({"green": load(kind)}, data, plants, records)[0]["green"]
    assert max(result[condition]["vs_exact"]["worst"] for condition in ("clean", "noisy")) < 3e-3
    assert 1e-3 < result["error_over_bound"]["worst"] <= 1


def test_gradient_with_respect_to_the_plant_matches_the_exact_one():
    x, window = np.linspace(0, 1, 65), np.concatenate([np.sin(np.pi * np.linspace(0, 1, 65)), np.ones(202)])
    plant = torch.tensor(np.array([10 * np.cos(2 * x), 0 * x]), dtype=torch.float32, requires_grad=True)
    (load("parabolic").matrices(plant)[0] @ torch.tensor(window).float()).mean().backward()
    above, below = (
        (ExactMHE(ParabolicPlant(10 * np.cos(2 * x) + step * x)).matrix @ window).mean() for step in (0.01, -0.01)
    )
    assert plant.grad[0].numpy() @ x == pytest.approx((above - below) / 0.02, rel=5e-3)
    assert not plant.grad[1].any()


@pytest.mark.parametrize("kind", KINDS)
def test_linear_in_its_inputs_and_the_same_as_its_bound_matrix(kind):
    model, rng = load(kind), np.random.default_rng(0)
    windows = rng.normal(size=(1, 3, 267))
    windows[0, 2] = 2 * windows[0, 0] - 3 * windows[0, 1]
    sensors = torch.tensor(PLANT[kind].sensors()[None]).float()
    first, second, mixed = model(sensors, *torch.tensor(windows).float().split([65, 101, 101], -1))[0].detach().numpy()
    assert error(mixed, 2 * first - 3 * second) < 1e-5
    assert error(first, model.for_plant(PLANT[kind]).matrix @ windows[0, 0]) < 1e-5


def test_a_large_batch_equals_its_plants_with_or_without_gradients():
    model, sensors = load("parabolic"), torch.linspace(-20, 20, 41)[:, None].expand(-1, 65)
    with torch.no_grad():
        batch = model.matrices(sensors)
    torch.testing.assert_close(batch, model.matrices(sensors))
    torch.testing.assert_close(batch[-1], model.matrices(sensors[-1:])[0])


@pytest.mark.filterwarnings("ignore::neural_mhe.models.StabilityWarning")
@pytest.mark.parametrize(
    ("plant", "cause"),
    [
        (ParabolicPlant(30), "reaction is too large"),
        (ParabolicPlant(3, length=4), "reaction is too large"),
        (ParabolicPlant(lambda x: 10 * np.sin(120 * x)), "reaction is too rough"),
        (ParabolicPlant(lambda x: 20.0 * (x > 0.4)), "reaction is too rough"),
        (ParabolicPlant(lambda x: 10 * np.sin(64 * np.pi * x)), "reaction is too rough"),
        (HyperbolicPlant(1, 7), "f is too large"),
        (HyperbolicPlant(lambda x: 3 * np.sin(150 * x)), "g is too rough"),
        (HyperbolicPlant(0, lambda x, y: 3 * np.sin(60 * y)), "f is too rough"),
    ],
)
def test_plants_outside_the_family_are_announced(plant, cause):
    with pytest.warns(OutsideFamilyWarning, match=cause):
        load(plant.kind).for_plant(plant)


@pytest.mark.parametrize("name", ["parabolic", "parabolic-state", "parabolic-flex"])
def test_torchs_default_type_changes_nothing(name):
    plant, window = ParabolicPlant(3.0), (np.ones(65), np.ones(101), np.ones(101))
    usual = load(name).for_plant(plant)(*window)
    torch.set_default_dtype(torch.float64)
    try:
        np.testing.assert_allclose(load(name).for_plant(plant)(*window), usual, atol=1e-4)
    finally:
        torch.set_default_dtype(torch.float32)
