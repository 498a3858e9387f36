"""Stored files, which every later release must open. Add a folder for a new version; never remake these."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from service_plants import PLANTS, filter_of, mhe_of
from support import error

from neural_mhe.data_gen import Dataset
from neural_mhe.data_gen.settings import SPLITS
from neural_mhe.estimators import ExactMHE
from neural_mhe.measured import estimate_new_rows
from neural_mhe.models import Green, Local, load
from neural_mhe.models.tensor_files import write_tensors
from neural_mhe.plants import ParabolicPlant
from neural_mhe.train import TrainSettings, problem_of, train
from neural_mhe.train.checkpoints import FORMAT, read_checkpoint

STORED = Path(__file__).parent / "v1"
EXPECTED = json.loads((STORED / "expected.json").read_text())
SERVICE = STORED.with_name("v3") / "service"
EXPECTED_V3 = json.loads((SERVICE.parent / "expected.json").read_text())


@pytest.mark.parametrize("split", SPLITS)
def test_dataset(split):
    arrays = Dataset(STORED / "data").read(split)
    mhe = ExactMHE(ParabolicPlant.from_sensors(arrays["plant"][0]), 0.1, 5, 5)
    assert error(mhe(*(arrays[name][0] for name in ("start", "Y", "U"))), arrays["label"][0]) < 1e-5


@pytest.mark.parametrize("name", EXPECTED)
def test_model(name):
    estimate = load(STORED / "models" / f"{name}.safetensors").estimate_windows(Dataset(STORED / "data").read("test"))
    assert error(estimate[0], np.array(EXPECTED[name])) < 1e-5


def test_dataset_and_model_of_held_inputs():
    folder = STORED.with_name("v8")
    arrays = Dataset(folder / "data").read("test")
    plant = ParabolicPlant.from_sensors(arrays["plant"][0])
    mhe = ExactMHE(plant, 0.1, 5, 5, inputs="held")
    assert error(mhe(*(arrays[name][0] for name in ("start", "Y", "U"))), arrays["label"][0]) < 1e-5
    model = load(folder / "models" / "green.safetensors")
    assert model.problem.held
    expected = json.loads((folder / "expected.json").read_text())["green"]
    assert error(model.estimate_windows(arrays)[0], np.array(expected)) < 1e-5


@pytest.mark.parametrize("path", ["v2/residual", "v2/deeponet", "v2/fno", "v3/recurrent"])
def test_model_and_records_of_a_plant_file(path):
    version, name = path.split("/")
    folder = STORED.with_name(version)
    found = load(folder / "models" / f"{name}.safetensors").estimate_records(Dataset(folder / "records").read("test"))
    assert error(np.array(found)[:, 0, -1], np.array(json.loads((folder / "expected.json").read_text())[name])) < 1e-5


@pytest.mark.parametrize("name", ["linear", "nonlinear"])
def test_state_of_a_stream(name):
    stream = mhe_of(PLANTS[name], reject=5).resume(SERVICE / f"{name}.state")
    row = pd.read_csv(SERVICE / "log.csv").iloc[20]
    np.testing.assert_allclose(stream.step(row, row), EXPECTED_V3[name], atol=1e-4)


@pytest.mark.parametrize("name", ["linear", "nonlinear"])
def test_state_of_a_stream_with_a_bias(name):
    folder = STORED.with_name("v7")
    stream = mhe_of(PLANTS[name], bias=0.5, bias_time=2.0).resume(folder / "service" / f"{name}.state")
    row = pd.read_csv(SERVICE / "log.csv").iloc[20]
    expected = json.loads((folder / "expected.json").read_text())[name]
    np.testing.assert_allclose(stream.step(row, row), expected, atol=1e-4)


FILTERS = json.loads((STORED.with_name("v5") / "expected.json").read_text())


@pytest.mark.parametrize("case", FILTERS)
def test_state_of_a_filter(case):
    stream = filter_of(*case.split("-")).resume(STORED.with_name("v5") / f"{case}.state")
    np.testing.assert_allclose(stream.std, FILTERS[case]["std"], rtol=1e-3, atol=1e-6)
    row = pd.read_csv(SERVICE / "log.csv").iloc[20]
    # Another version of NumPy may draw other numbers from the same generator.
    tolerance = 1e-3 if case.startswith(("Kalman", "Mixture")) else 0.1
    np.testing.assert_allclose(stream.step(row, row), FILTERS[case]["next"], atol=tolerance)


@pytest.mark.parametrize(("release", "advises_teaching"), [("v3", True), ("v4", False), ("v7", False)])
def test_job_of_a_taught_plant_goes_on(release, advises_teaching, tmp_path):
    folder = STORED.with_name(release)
    shutil.copytree(folder / "service", tmp_path, dirs_exist_ok=True)
    paths = (tmp_path / name for name in ("log.csv", "taught.yaml", "job.state", "out.csv"))
    result = estimate_new_rows(*paths, time="time", at=[0.4])
    expected = json.loads((folder / "expected.json").read_text())["middle"]
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out.csv")["middle"][140:], expected, atol=1e-3)
    assert ("`teach` it again" in result.summary()) == advises_teaching


def test_checkpoint_resumes_to_the_stored_model(tmp_path):
    shutil.copytree(STORED / "checkpoints", tmp_path / "checkpoints")
    dataset = Dataset(STORED / "data")
    assert read_checkpoint(tmp_path / "checkpoints" / "green.safetensors").step == 3
    model = Green(problem_of(dataset.settings), 4, 1, 3, 3, 1, 3, 4, features=3)
    model = train(model, dataset, tmp_path, "green", TrainSettings(steps=6, batch_size=4, validations=3))
    assert error(model.estimate_windows(dataset.read("test"))[0], np.array(EXPECTED["green"])) < 1e-3


def test_newer_versions_are_refused(tmp_path):
    shutil.copytree(STORED / "data", folder := tmp_path / "data")
    with h5py.File(folder / "test-00000.h5", "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(ValueError, match=r"test-00000\.h5 has format version 99.*upgrade"):
        Dataset(folder).read("test")
    (folder / "dataset.json").write_text(json.dumps({"format": "neural-mhe dataset", "format_version": 99}))
    with pytest.raises(ValueError, match=r"dataset\.json has format version 99"):
        Dataset(folder)
    write_tensors(tmp_path / "checkpoint", FORMAT, 99, {}, {})
    with pytest.raises(ValueError, match="checkpoint has format version 99"):
        read_checkpoint(tmp_path / "checkpoint")


def test_recordings_and_their_model_and_its_stream(tmp_path):
    folder = STORED.with_name("v6")
    expected = json.loads((folder / "expected.json").read_text())
    dataset = Dataset(folder / "data")
    model = load(folder / "models" / "local.safetensors")
    assert error(np.array(model.estimate_states(dataset.read("test")))[:, 0, -1], np.array(expected["test"])) < 1e-5
    stream = model.for_plant(model.plant).resume(folder / "local.state")
    np.testing.assert_allclose(stream.step(dict.fromkeys("abcd", 10.0), None), expected["next"], rtol=1e-5)

    shutil.copytree(folder / "checkpoints", tmp_path / "checkpoints")
    assert read_checkpoint(tmp_path / "checkpoints" / "local.safetensors").step == 64
    settings = TrainSettings(steps=66, batch_size=2, validations=1, target="state")
    resumed = train(Local(problem_of(dataset.settings), 2, 2, unroll=2), dataset, tmp_path, "local", settings)
    assert error(np.array(resumed.estimate_states(dataset.read("test")))[:, 0, -1], np.array(expected["test"])) < 1e-3
