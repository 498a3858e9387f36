"""Reordering the keys of any mapping in a plant file changes no named result."""

import re

import numpy as np
import pandas as pd
import pytest
import torch
from c_programs import COMPILER, Program
from service_plants import Job, log_of
from support import SMALL_RECORDS, SMALL_RECURRENT

from neural_mhe.data_gen import RecordSettings, generate
from neural_mhe.estimators import NonlinearMHE, OptimalMHE
from neural_mhe.export import export
from neural_mhe.measured import estimate, teach
from neural_mhe.models import RecordDeepONet, Residual
from neural_mhe.plants.files.documents import build_plant
from neural_mhe.plants.files.yaml_text import as_yaml
from neural_mhe.train import TrainSettings, problem_of, train

SHARED = {
    "parameters": {"k": 0.3, "q": 0.0, "bias": 0.0},
    "unknown": {"q": 0.1, "bias": 0},
    "inputs": {"top": "top", "heat": "heat"},
    "conditions": {
        "step": 0.05,
        "horizon": 0.4,
        "noise": {"near": 0.03, "far": 0.05, "last": 0.02},
        "disturbance": 0.1,
        "spikes": {"share": 0.01, "size": {"near": 0.1, "far": 0.2, "last": 0.1}},
        "parameters": {"k": [0.2, 0.4], "q": [-1, 1], "bias": [-0.1, 0.1]},
        "inputs": {"top": {"range": [8, 16], "period": 2}, "heat": {"range": [0, 2], "period": 1}},
    },
}
DESCRIPTIONS = {
    "linear": {
        "kind": "parabolic",
        "conductivity": "k",
        "source": "q + heat^2",
        "left": {"value": "top"},
        "right": {"flux": 0},
        "measurements": {"near": {"value": 0.3}, "far": {"value": 0.8, "offset": "bias"}, "last": {"value": 1}},
    },
    "coupled": {
        "kind": "coupled",
        "fields": {
            "water": {"conductivity": "k", "source": "rock - water + heat^2", "left": {"value": "top"},
                      "right": {"flux": "q"}},
            "rock": {"capacity": 0.5, "source": "water - rock + sqrt(top)", "bounds": [0, 50]},
        },
        "lumps": {"tank": {"source": "water(1) - tank", "start": 12}, "lag": {"source": "2*(rock(0.5) - lag)"}},
        "measurements": {
            "near": {"reads": "water", "at": 0.3},
            "far": {"reads": "lag", "offset": "bias"},
            "last": {"reads": "tank"},
        },
    },
}  # fmt: skip
PLANTS = {name: build_plant(description | SHARED) for name, description in DESCRIPTIONS.items()}
COUPLED, SEEDS = PLANTS["coupled"], range(3)


def shuffled(value, rng):
    if not isinstance(value, dict):
        return value
    keys = list(value)[::-1] if rng is None else rng.permutation(list(value)).tolist()
    return {key: shuffled(value[key], rng) for key in keys}


def reordered(plant, seed):
    """The first seed reverses every mapping."""
    return build_plant(shuffled(plant.description(), np.random.default_rng(seed) if seed else None))


def grid_of(plant):
    return {"nodes": 9} if plant.is_coupled else {}


def assert_same(found, expected, **tolerances):
    pd.testing.assert_frame_equal(found, expected, check_like=True, **{"atol": 1e-6} | tolerances)


def named(plant, stream, values):
    """One step's results."""
    fields = np.reshape([values, stream.std], (2, len(plant.fields), -1))
    found = {
        f"{what} {name}": each[2]
        for what, rows in zip("vs", fields, strict=True)
        for name, each in zip(plant.fields, rows, strict=True)
    }
    return found | stream.unknown | (stream.lumps if plant.lumps else {})


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    folder = tmp_path_factory.mktemp("order")
    dataset = generate(folder / "data", RecordSettings(COUPLED.description(), **SMALL_RECORDS | {"train": 16}))
    torch.manual_seed(0)
    problem, settings = (
        problem_of(dataset.settings),
        TrainSettings(steps=10, batch_size=8, validations=1, target="state"),
    )
    built = {"residual": Residual(problem, **SMALL_RECURRENT), "deeponet": RecordDeepONet(problem)}
    return {name: train(model, dataset, folder, name, settings) for name, model in built.items()}


@pytest.mark.parametrize("name", PLANTS)
def test_estimate_and_a_taught_plant(name):
    plant = PLANTS[name]
    log, options = log_of(plant, 110), {"time": "time", "at": [0.5]}
    trial = log.assign(last=log["last"] + 2 * np.sqrt(log["top"]) + log["heat"] ** 2)
    taught = teach(trial, plant, time="time", hold_out="last", **grid_of(plant)).plant
    assert taught.description_of("taught")["sensors"]["last"]["on_signals"]
    for each, own, seeds in ((plant, grid_of(plant), [0]), (taught, {}, SEEDS)):
        expected = estimate(log, each, **options, **own).to_frame()
        for seed in seeds:
            assert_same(estimate(log, reordered(each, seed), **options, **own).to_frame(), expected)


@pytest.mark.parametrize("name", [*PLANTS, "learned"])
def test_a_job_and_a_stream_resume_under_any_order(name, models, tmp_path):
    plant = PLANTS.get(name, COUPLED)
    log, options = log_of(plant, 70), {"noise": 0.05, "disturbance": 0.1, **grid_of(plant)}

    def estimator_of(each):
        if name == "learned":
            return models["residual"].for_plant(each)
        return (NonlinearMHE if each.is_coupled else OptimalMHE)(each, 0.1, 9, 3, **options)

    outputs, steps = [], []
    for case, plants in enumerate([[plant] * 3, [reordered(plant, seed) for seed in SEEDS]]):
        (folder := tmp_path / str(case)).mkdir()
        flags = {"model": models["residual"]} if name == "learned" else options
        job = Job(folder, log.to_csv(index=False), time="time", at=[0.5], std=True, **flags)
        estimator_of(plant).stream(None).save(folder / "stream")
        steps.append([])
        for part, job.plant in enumerate(plants):
            job.run(51 + 10 * part)
            stream = estimator_of(job.plant).resume(folder / "stream")
            for row in log[5 * part : 5 * part + 5].to_dict("records"):
                steps[-1].append(named(job.plant, stream, stream.step(row, row)))
            steps[-1].append(named(job.plant, stream, stream.forecast(2).values[-1]))
            stream.save(folder / "stream")
        outputs.append(pd.read_csv(job.out))
    assert_same(*outputs, atol=1e-3)
    assert_same(*map(pd.DataFrame, steps), atol=1e-4)


@pytest.mark.parametrize("name", ["residual", "deeponet"])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_bound_model(name, seed, models):
    log, other = log_of(COUPLED, 40), reordered(COUPLED, seed)
    log.loc[10:12, "far"] = np.nan
    expected, found = (estimate(log, each, time="time", model=models[name]).to_frame() for each in (COUPLED, other))
    assert_same(found, expected, atol=1e-4)
    start = {"water": 11.0, "rock": 14.0, "lag": 13.0}
    expected, found = (models[name].for_plant(each).track(start, log, log).values for each in (COUPLED, other))
    np.testing.assert_allclose(found[:, other.fields.index("rock")], expected[:, 1], atol=1e-4)


@pytest.mark.skipif(COMPILER is None, reason="no C compiler is on the path")
@pytest.mark.parametrize("name", ["linear", "learned"])
def test_a_c_file(name, models, tmp_path):
    plant, results = PLANTS.get(name, COUPLED), []
    log = log_of(plant, 40)
    for each in (plant, reordered(plant, 0), reordered(plant, 1)):
        estimator = OptimalMHE(each, 0.05, 9, 2) if name == "linear" else models["residual"].for_plant(each)
        export(estimator, tmp_path / "mhe.c", at=[0.5])
        header = (tmp_path / "mhe.h").read_text()
        sensors, inputs, unknowns = (re.findall(rf'{key}\[\d\]  "(\w+)"', header) for key in ("y", " u", "unknown"))
        rows = Program(tmp_path, ("-O0",)).run(None, log[sensors], log[inputs])
        results.append(
            pd.DataFrame(np.hstack([rows.values, rows.unknown]), columns=[*each.fields, *each.lumps, *unknowns])
        )
    for found in results[1:]:
        assert_same(found, results[0], atol=1e-5)


def test_a_run_goes_on_in_the_order_of_its_stored_arrays(cli, tmp_path):
    small = [f"data.{key}={value}" for key, value in (SMALL_RECORDS | {"train": 8, "workers": 1}).items()]
    words = [f"plant={tmp_path / 'plant.yaml'}", *small, "model=residual", "trainer.steps=2", "trainer.batch_size=8"]
    for out, later in {"same": COUPLED, "other": reordered(COUPLED, 0)}.items():
        for stage, plant in (("generate", COUPLED), ("train", later)):
            (tmp_path / "plant.yaml").write_text(as_yaml(plant.description()))
            (tmp_path / out / "data" / "test-00000.h5").unlink(missing_ok=True)
            cli(stage, *words, f"out={tmp_path / out}")
    shards = [(tmp_path / out / "data" / "test-00000.h5").read_bytes() for out in ("same", "other")]
    assert shards[0] == shards[1]
    dataset = generate(tmp_path / "data", RecordSettings(COUPLED.description(), **SMALL_RECORDS | {"train": 8}))
    model = Residual(problem_of(RecordSettings(later.description(), points=9)))
    with pytest.raises(ValueError, match="in the order water, rock, but the plant lists rock, water"):
        train(model, dataset, tmp_path, "model")
