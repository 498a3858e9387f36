import json
import warnings

import numpy as np
import pytest
import torch
from safetensors import safe_open
from safetensors.torch import load_file, save_file
from support import KINDS, PLANT, SMALL_MODELS, error

from neural_mhe.models import StabilityWarning, load, save
from neural_mhe.models.binding import resampling
from neural_mhe.plants import ParabolicPlant
from neural_mhe.train.threads import torch_threads

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # these small models are poor, and say so


def tensors(arrays):
    return [torch.from_numpy(arrays[name]).float() for name in ("plant", "start", "Y", "U")]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", SMALL_MODELS)
def test_model_learns_uses_its_plant_and_survives_its_file(name, kind, trained, dataset_of, tmp_path):
    model, arrays = trained(name, kind), dataset_of(kind).read("validation")
    estimate = model.estimate_windows(arrays)
    assert error(estimate, arrays["label"]) < 0.8 * error(arrays["start"], arrays["label"])
    assert error(model.estimate_windows(arrays | {"plant": arrays["plant"][::-1].copy()}), estimate) > 1e-3
    plant, start, Y, U = tensors(arrays)
    assert error(model(plant, start[:, 3], Y[:, 3], U[:, 3]).detach(), estimate[:, 3]) < 1e-5

    save(model, tmp_path / "model.safetensors")
    loaded = load(tmp_path / "model.safetensors")
    np.testing.assert_array_equal(loaded.estimate_windows(arrays), estimate)
    assert (loaded.problem, loaded.provenance["settings"]["family"]["class"]) == (model.problem, "SmoothFamily")


@pytest.mark.parametrize("name", SMALL_MODELS)
def test_bound_model_is_an_estimator_in_the_plants_units(name, trained):
    model, rng = trained(name, "parabolic"), np.random.default_rng(0)
    rod = model.for_plant(ParabolicPlant(2e-5, diffusivity=1e-6, length=0.5))
    start, (Y, U) = rng.normal(size=17), rng.normal(size=(2, 70))
    unit = [torch.tensor(v[None]).float() for v in (ParabolicPlant(5).sensors(), start, 0.5 * Y[:21], U[:21])]
    assert (rod.horizon, rod.x[-1]) == (pytest.approx(25_000), 0.5)
    assert error(rod(start, Y[:21], U[:21]), model(*unit)[0].detach().numpy()) < 1e-5
    assert error(rod(1e60 * start, 1e60 * Y[:21], 1e60 * U[:21]), 1e60 * rod(start, Y[:21], U[:21])) < 1e-5
    assert not rod(0 * start, 0 * Y[:21], 0 * U[:21]).any()

    record, stream = rod.run(start, Y, U), rod.stream(start)
    assert error([stream.step(y, u) for y, u in zip(Y, U, strict=True)], record) < 1e-4
    assert error(rod(record[29], Y[29:50], U[29:50]), record[49]) < 1e-5
    with pytest.raises(ValueError, match="Y must be finite"):
        rod(start, np.nan * Y[:21], U[:21])
    with pytest.raises(ValueError, match="not trained with a measured left end"):
        rod.run(start, Y, U, left=U)
    with pytest.raises(ValueError, match="for a ParabolicPlant, but got a HyperbolicPlant"):
        model.for_plant(PLANT["hyperbolic"])


@pytest.mark.parametrize("name", SMALL_MODELS)
def test_other_grids_give_the_same_smooth_estimate(name, trained):
    def estimate(**grids):
        bound = trained(name, "parabolic").for_plant(ParabolicPlant(5), **grids)
        t = np.linspace(0, 1, bound.samples)
        return bound(np.sin(2 * bound.x), np.cos(t), 1 + t**2)

    assert error(estimate(points=33, samples=50)[::2], estimate()) < 1e-5


def test_finer_noise_is_averaged_not_sampled():
    assert (resampling(10_001, 101) @ np.random.default_rng(0).normal(size=10_001)).std() < 0.15


def test_deeponet_answers_at_any_points(trained, dataset_of):
    model = trained("deeponet", "parabolic")
    plant, *window = (t if t.ndim == 2 else t[:, 0] for t in tensors(dataset_of("parabolic").read("validation")))
    queried = model.query(plant, *window, torch.tensor([0.25, 0.3141, 1.0]))
    torch.testing.assert_close(queried[:, [0, 2]], model(plant, *window)[:, [4, 16]])


@pytest.mark.parametrize("name", SMALL_MODELS)
def test_wrong_tensor_shapes_do_not_broadcast(name, trained):
    with pytest.raises(ValueError, match="Expected plant"):
        trained(name, "parabolic")(torch.zeros(1, 65), torch.zeros(17, 17), torch.zeros(17, 21), torch.zeros(17, 21))


def test_constant_data_do_not_make_nan(untrained, dataset_of):
    zeros = {name: np.zeros_like(values) for name, values in dataset_of("parabolic").read("validation").items()}
    for name in SMALL_MODELS:
        model = untrained(name, dataset_of("parabolic"))
        model.prepare(zeros["plant"], zeros)
        assert np.isfinite(model.estimate_windows(zeros)).all()


def test_unstable_estimators_are_announced():
    model = load("parabolic")
    model.trunk.mean[:, :65] += torch.eye(65)
    with pytest.warns(StabilityWarning, match="spectral radius is 1.37"):
        model.for_plant(ParabolicPlant(0))


def test_unstable_network_is_announced(untrained, dataset_of):
    model = untrained("deeponet", dataset_of("parabolic"))
    model.predict = lambda features, start, Y, U: 1.5 * start
    with pytest.warns(StabilityWarning, match="grows 1.5-fold"):
        model.for_plant(ParabolicPlant(0))
    model.predict = lambda features, start, Y, U: 0.5 * start
    with warnings.catch_warnings(action="error"):
        model.for_plant(ParabolicPlant(0))


def test_damaged_foreign_and_newer_files_are_refused_by_name(trained, tmp_path):
    good = tmp_path / "good.safetensors"
    save(trained("green", "parabolic"), good)
    content = good.read_bytes()
    with safe_open(good, "pt") as file:
        header = json.loads(file.metadata()["neural_mhe"])
    (tmp_path / "cut").write_bytes(content[: len(content) // 2])
    (tmp_path / "flipped").write_bytes(content[:-9] + bytes([content[-9] ^ 1]) + content[-8:])
    (tmp_path / "edited").write_bytes(content.replace(b'horizon\\": 0.1', b'horizon\\": 0.2'))
    (tmp_path / "empty").touch()
    torch.save({"weight": torch.ones(3)}, tmp_path / "pickled")
    save_file({"weight": torch.ones(3)}, tmp_path / "foreign")
    save_file(load_file(good), tmp_path / "newer", {"neural_mhe": json.dumps(header | {"format_version": 99})})
    causes = {"cut": "truncated", "flipped": "checksum", "edited": "checksum", "empty": "truncated", "pickled": "not a"}
    for name, cause in (
        causes | {"foreign": "not a neural-mhe model", "newer": "version 99", "absent": "give a path"}
    ).items():
        with pytest.raises(ValueError, match=f"{name}.*{cause}"):
            load(tmp_path / name)


@pytest.mark.parametrize("kind", KINDS)
def test_greens_numpy_twin_equals_its_torch_pass(kind):
    model, plant = load(kind), PLANT[kind]
    in_torch = model.matrices(torch.from_numpy(plant.sensors()[None]).float())[0].detach()
    assert error(model.for_plant(plant).matrix, in_torch.numpy()) < 2e-6


@pytest.mark.parametrize(("windows", "threads"), [(1, 1), (500, 2)])
def test_a_few_windows_take_one_thread_and_leave_the_setting(windows, threads, untrained, dataset_of, monkeypatch):
    model, seen = untrained("deeponet", dataset_of("parabolic")), []
    with warnings.catch_warnings(action="ignore"):
        estimator, forward = model.for_plant(PLANT["parabolic"]), model.from_features
    monkeypatch.setattr(model, "from_features", lambda *given: seen.append(torch.get_num_threads()) or forward(*given))
    with torch_threads(2):
        estimator(np.ones((windows, estimator.points)), *np.ones((2, estimator.samples)))
        assert (seen, torch.get_num_threads()) == ([threads], 2)


def test_a_linear_fno_is_its_matrix_and_a_polynomial_in_the_plant(trained, dataset_of):
    model = trained("linear_fno", "parabolic")
    plant, *window = tensors(dataset_of("parabolic").read("validation"))
    with torch.no_grad():
        assert error((torch.cat(window, -1) @ model.matrices(plant).mT).numpy(), model(plant, *window).numpy()) < 1e-5
        along_a_line = model.matrices(torch.arange(-2.0, 2)[:, None] * plant[0])
    assert along_a_line.diff(n=3, dim=0).norm() < 1e-3 * along_a_line.diff(n=2, dim=0).norm()  # two layers
