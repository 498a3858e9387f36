import os

# The test workers already fill the cores. This is set before NumPy and torch load, and subprocesses inherit it.
os.environ["OMP_NUM_THREADS"] = "1"

from functools import cache

import pytest
import surveys
import torch
from support import FAMILIES, SMALL_MODELS, SMALL_RECORDS, SMALL_RECURRENT, SMALL_RESIDUAL, small_dataset

from neural_mhe.cli import main
from neural_mhe.data_gen import Recordings, RecordSettings, generate
from neural_mhe.models import Local, Residual
from neural_mhe.train import OptimizerSettings, TrainSettings, problem_of, train


@pytest.fixture(scope="session")
def dataset_of(tmp_path_factory):
    return cache(lambda kind: small_dataset(tmp_path_factory.mktemp(kind), kind))


@pytest.fixture(scope="session")
def untrained():
    def build(name, dataset):
        torch.manual_seed(0)
        cls, arguments = SMALL_MODELS[name]
        return cls(problem_of(dataset.settings), **arguments)

    return build


@pytest.fixture(scope="session")
def trained(dataset_of, untrained, tmp_path_factory):
    """A small model that has learned something."""

    @cache
    def build(name, kind):
        settings = TrainSettings(steps=120, batch_size=32, validations=2)
        return train(untrained(name, dataset_of(kind)), dataset_of(kind), tmp_path_factory.mktemp(name), name, settings)

    return build


@pytest.fixture(scope="session")
def records_of(tmp_path_factory):
    @cache
    def build(name):
        settings = RecordSettings(FAMILIES[name].description(), **SMALL_RECORDS)
        return generate(tmp_path_factory.mktemp(name), settings, workers=1)

    return build


@pytest.fixture(scope="session")
def residual_of(records_of, tmp_path_factory):
    """A small model of one of FAMILIES that has learned something. The coupled plant's has a memory."""

    @cache
    def build(name):
        torch.manual_seed(0)
        model = Residual(
            problem_of(records_of(name).settings), **SMALL_RECURRENT if name == "coupled" else SMALL_RESIDUAL
        )
        settings = TrainSettings(steps=250, batch_size=64, validations=2, target="state")
        optimizer = OptimizerSettings(learning_rate=2e-2 if name == "coupled" else 3e-3)
        return train(model, records_of(name), tmp_path_factory.mktemp(name), "residual", settings, optimizer)

    return build


@pytest.fixture(scope="session")
def recordings_of(tmp_path_factory):
    plants = {"line": surveys.drifting, "coupled": surveys.coupled, "ring": lambda: surveys.coupled(periodic=True)}
    return cache(lambda name: generate(tmp_path_factory.mktemp(name), Recordings(plants[name](), points=17)))


@pytest.fixture(scope="session")
def local_of(recordings_of, records_of, tmp_path_factory):
    """A small local operator, of some recordings or one of FAMILIES. Only that of "line" has learned much."""

    @cache
    def build(name):
        torch.manual_seed(0)
        dataset = records_of(name.removeprefix("simulated ")) if name.startswith("simulated") else recordings_of(name)
        model = Local(problem_of(dataset.settings), width=12, memory=8, unroll=8, regression=name != "line")
        settings = TrainSettings(steps=250 if name == "line" else 25, batch_size=12, validations=2, target="state")
        optimizer = OptimizerSettings(learning_rate=2e-2)
        return train(model, dataset, tmp_path_factory.mktemp("local"), "local", settings, optimizer)

    return build


@pytest.fixture
def cli(capsys):
    """Run the command in this process. It must succeed, or else fail with a message that holds `fails_with`."""

    def run(*words, fails_with=None):
        capsys.readouterr()
        status = main([str(word) for word in words])
        output = capsys.readouterr()
        if fails_with is None:
            assert status == 0, output.err
        else:
            assert status == 1
            assert fails_with in output.err
            assert "Traceback" not in output.err
        return output

    return run
