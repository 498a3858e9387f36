"""Unknowns that jump, sensors that fail, and the models with a memory that follow them."""

import numpy as np
import pandas as pd
import pytest
import torch
from support import FAMILIES, SMALL_RECURRENT, SMALL_RESIDUAL

from neural_mhe.data_gen import draw_log
from neural_mhe.data_gen.records.conditions import draw_unknowns
from neural_mhe.measured import estimate
from neural_mhe.models import OutsideFamilyWarning, RecordDeepONet, RecordFNO, RecordOperator, Residual
from neural_mhe.plants import read_plant, simulate
from neural_mhe.plants.parts.faults import draw_readings
from neural_mhe.train import TrainSettings, problem_of, train

PLANT = FAMILIES["coupled"]


def log_of(plant, samples):
    return pd.DataFrame(draw_log(plant, samples, 1, [0.5]))


def test_jumps_spikes_and_stuck_runs_follow_their_laws():
    rng = np.random.default_rng(0)
    path = draw_unknowns(PLANT, rng, 200_000)[:, 0]
    assert np.mean(np.abs(np.diff(path)) > 1e-9) == pytest.approx(0.05 / 1.5, rel=0.05)
    assert np.quantile(path, [0, 0.25, 0.75, 1]) == pytest.approx([-1, -0.5, 0.5, 1], abs=0.04)
    readings = draw_readings(PLANT.conditions, rng, np.zeros((200_000, 2)))
    repeats = np.diff(readings, axis=0) == 0
    assert repeats.mean() == pytest.approx(0.02, rel=0.1)
    assert (repeats[1:] & repeats[:-1]).sum() > 0.8 * repeats.sum()
    assert readings.var() == pytest.approx(0.03**2 + 0.03 * 1**2, rel=0.05)


@pytest.mark.parametrize("name", ["wall", "road"])
def test_a_drawn_jump_moves_the_plant_as_an_input_would(name):
    plant = read_plant(name)
    (unknown,), conditions = plant.unknown, plant.description_of("conditions") | {"disturbance": 0}
    x = np.linspace(0, plant.length, 65)
    log = pd.DataFrame(draw_log(plant.replace(conditions=conditions), 150, 3, x))
    states, end = (
        log.filter(like="x=").to_numpy(),
        {"wall": {"left": {"flux": "known"}}, "road": {"right": {"value": "known"}}},
    )
    known = plant.replace(unknown=None, conditions=None, **end[name])
    found = simulate(known, states[0], log.assign(known=log[unknown]), plant.conditions.step, inputs="linear", nodes=65)
    assert log[unknown].round(6).nunique() > 2
    assert np.sqrt(np.mean((found.state - states) ** 2)) < 0.01 * np.ptp(states)


@pytest.mark.parametrize(("family", "arguments"), [("coupled", SMALL_RECURRENT), ("unknown", SMALL_RESIDUAL)])
def test_the_unrolling_in_numpy_has_torchs_gradient(family, arguments, records_of):
    torch.manual_seed(0)
    model = Residual(problem_of(records_of(family).settings), **arguments).double()
    channels = model.channels
    handed, rest = 5 * torch.randn(7, channels.handed), 6 * torch.randn(7, 5, channels.size - channels.handed)
    weights, results = torch.randn(7, 5, 2 * channels.outputs).double(), []
    for unrolled in (Residual.unrolled, RecordOperator.unrolled):
        found = unrolled(model, handed.double(), rest.double())
        results.append([found, *torch.autograd.grad((weights * found).sum(), list(model.parameters()))])
    torch.testing.assert_close(*results)


@pytest.mark.parametrize("network", [RecordDeepONet, RecordFNO])
def test_any_network_takes_a_memory_and_a_coupled_plant(network, records_of, tmp_path):
    dataset = records_of("coupled")
    model = network(problem_of(dataset.settings), width=8, depth=1, unroll=3, memory=4, samples=3)
    model = train(
        model, dataset, tmp_path, "any", TrainSettings(steps=30, batch_size=16, validations=3, target="state")
    )
    log, estimator = log_of(PLANT, 20), model.for_plant(PLANT)
    stream = estimator.stream(None)
    np.testing.assert_allclose(
        [stream.step(row, row) for _, row in log.iterrows()], estimator.run(None, log, log), atol=1e-4
    )
    inputs = torch.zeros(2, model.channels.size)
    inputs[1, model.channels.carried : model.channels.handed] = 1
    assert (model(inputs).diff(dim=0)[0, : model.channels.states].abs() > 0).all()


def test_it_follows_a_long_record_with_honest_bands_and_ignores_spikes(residual_of):
    log, model = log_of(PLANT, 4000), residual_of("coupled")
    track = model.for_plant(PLANT).track(None, log, log, at=[0.5])
    errors = track.values[..., 0] - log[["a x=0.5", "b x=0.5"]].to_numpy()
    assert errors[2000:].std() < min(1.2 * errors[100:2000].std(), 0.25 * log["a x=0.5"].std())
    assert 0.6 < np.std(errors / track.std[..., 0]) < 1.2
    assert (track.lumps["tank"] - log["tank"]).std() < 0.4 * log["tank"].std()
    frame = estimate(log[:200], PLANT, time="time", model=model, at=[0.5], keep_all=True).to_frame()
    np.testing.assert_allclose(
        frame[["b x=0.5", "std tank"]].T, [track.values[:200, 1, 0], track.lumps_std["tank"][:200]], atol=1e-4
    )


@pytest.mark.parametrize("family", ["coupled", "nonlinear"])
def test_a_learned_stream_skips_resumes_and_forecasts(family, residual_of, tmp_path):
    plant, model = FAMILIES[family], residual_of(family)
    log = log_of(plant, 80)
    log.loc[[40, 41], "near"] = [85, 86]
    rows, stream = log.to_dict("records"), model.for_plant(plant, reject=200).stream(None)  # past its spikes
    found = [stream.step(row, row) for row in rows[:41]]
    assert stream.skipped == ["near"]
    forecast = stream.forecast(log[41:51])
    stream.save(tmp_path / "state")
    resumed = model.for_plant(plant, reject=200).resume(tmp_path / "state")
    found += [resumed.step(row, row) for row in rows[41:]]
    log.loc[[40, 41], "near"] = np.nan
    np.testing.assert_allclose(found, model.for_plant(plant).run(None, log, log), atol=1e-4)
    log.loc[41:, ["near", "far"]] = np.nan
    np.testing.assert_allclose(forecast.values, model.for_plant(plant).run(None, log, log)[41:51], atol=1e-4)
    with pytest.raises(ValueError, match="another estimator"):
        residual_of("unknown").for_plant(FAMILIES["unknown"]).resume(tmp_path / "state")
    with pytest.raises(ValueError, match="learned for a step of"):
        stream.step(rows[0], rows[0], dt=0.2)


def test_a_model_with_no_memory_warns_of_a_long_forecast(residual_of):
    stream = residual_of("nonlinear").for_plant(FAMILIES["nonlinear"]).stream(None)
    stream.step({"near": 0.0, "far": 0.0}, 0.0)
    with pytest.warns(OutsideFamilyWarning, match="gaps of up to"):
        stream.forecast(30)


def test_a_memory_for_a_model_that_takes_none_is_refused(cli, tmp_path):
    cli(
        "run",
        "model=green",
        "model.memory=8",
        f"out={tmp_path}",
        fails_with="model.memory is for the models of a plant",
    )
    cli("run", "plant=wall", "model=recurrent", "model.memory=-1", f"out={tmp_path}", fails_with="memory")
    assert not list(tmp_path.iterdir())
