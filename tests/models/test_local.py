"""The local operator: what it learns, that it is local, and that it serves as every other estimator does."""

import pickle

import numpy as np
import pytest
import torch
from scipy.signal import lfilter
from support import FAMILIES
from surveys import SENSORS, SPEED, STEP, X, coupled, drifting, survey, two_fields, wave

from neural_mhe.data_gen import Recordings, draw_log, generate
from neural_mhe.estimators import KalmanFilter
from neural_mhe.models import Local, RecordDeepONet, RecordFNO, Residual, load, save
from neural_mhe.plants import ParabolicPlant, RecordedPlant, simulate
from neural_mhe.train import OptimizerSettings, TrainSettings, loop, problem_of, train
from neural_mhe.train.stretches import PERIOD, Stretches

PLANT = drifting()
TEST = survey(9)


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def test_it_learns_the_drift_that_straight_lines_miss_also_between_the_recorded_positions(local_of):
    estimator = local_of("line").for_plant(PLANT)
    x = np.linspace(0.1, 1, 37)
    track = estimator.track(None, TEST, None, at=x)
    truth = wave(9, x, TEST["t"])
    readings = np.column_stack([TEST[name] for name in SENSORS])
    lines = np.array([np.interp(x, list(SENSORS.values()), row) for row in readings])
    assert rms((track.values - truth)[10:]) < 0.4 * rms(lines - truth)
    track = estimator.track(None, TEST, None, at=X)
    assert 0.88 < np.mean(np.abs(track.values - TEST["state"]) < 1.96 * track.std) < 0.99


def test_its_error_does_not_grow_along_a_long_record(local_of):
    long = survey(9, 4000)
    errors = local_of("line").for_plant(PLANT).run(None, long, None, at=X) - long["state"]
    assert rms(errors[-1000:]) < 1.1 * rms(errors[20:1020])


def test_a_sensor_that_is_left_out_is_one_that_is_lost(local_of):
    model = local_of("line")
    whole = model.for_plant(PLANT)
    lost = whole.track(None, TEST | {"b": np.nan * TEST["b"]}, None, at=X)
    left_out = model.for_plant(PLANT.without(["b"])).track(None, TEST, None, at=X)
    np.testing.assert_array_equal(left_out.values, lost.values)
    assert lost.std[:, 5].mean() > 1.3 * whole.track(None, TEST, None, at=X).std[:, 5].mean()
    assert rms(lost.values - TEST["state"]) < 0.6 * TEST["state"].std()


def ring_network(points=33):
    plant = RecordedPlant(
        1, {f"y{k}": {"value": k / 8} for k in range(8)}, periodic=True, conditions={"step": 1, "noise": 1}
    )
    problem = type("Problem", (), {"plant": plant.description(), "points": points})
    torch.manual_seed(0)
    network = Local(problem, width=6, memory=4).network.requires_grad_(False)

    def corrections(readings):
        frame = network.frame(torch.zeros(1, 0))
        drives = torch.zeros(1, len(readings), 0)
        begun = network.begin(torch.zeros(1, points), torch.zeros(1), readings[:1], drives[:, 0], frame)
        return network.along(begun, readings[None], drives, frame)[2][0, ..., 0]

    return corrections


def test_a_reading_reaches_six_points_in_a_step_and_a_ring_has_no_seam():
    corrections = ring_network()
    readings = torch.randn(5, 8)
    found = corrections(readings)
    nudged = readings.clone()
    nudged[-1, 3] += 1
    assert torch.nonzero(corrections(nudged)[-1] != found[-1]).ravel().tolist() == list(range(12 - 6, 12 + 7))
    torch.testing.assert_close(corrections(readings.roll(3, 1))[:, :-1], found[:, :-1].roll(12, 1))
    torch.testing.assert_close(found[:, 0], found[:, -1])


def test_on_a_linear_plant_its_first_guess_extrapolates_to_a_warmer_season(tmp_path):
    def season(level):
        t = 0.01 * np.arange(600)
        rod = ParabolicPlant(diffusivity=2.0, left={"value": "a"}, right={"value": "b"})
        swings = lfilter([0.4], [1, -0.9], np.random.default_rng(level).normal(size=(2, len(t))))
        ends = dict(zip("ab", level + swings, strict=True))
        return {
            "t": t,
            "x": np.linspace(0, 1, 9),
            "state": simulate(rod, level + 0 * t[:9], ends, 0.01, points=9).state,
            **ends,
        }

    recordings = {"train": [season(0)], "test": [season(6)]}
    plant = RecordedPlant(1, {"a": {"value": 0}, "b": {"value": 1}}, recordings=recordings)
    dataset = generate(tmp_path, Recordings(plant))
    test = dataset.read("test")
    errors = {}
    for regression in (True, False):
        model = Local(problem_of(dataset.settings), 4, 4, regression=regression)
        train(
            model,
            dataset,
            tmp_path,
            str(regression),
            TrainSettings(1, 2, target="state"),
            OptimizerSettings("adam", 1e-9),
        )
        errors[regression] = rms((model.estimate_states(test)[0] - test["state"])[:, 100:])
    assert errors[True] < 0.3 * errors[False]


def test_beside_a_regression_a_lost_reading_follows_the_line_through_its_neighbours():
    sensors = {"a": {"value": 0}, "b": {"value": 0.25}, "c": {"value": 1}}
    plant = RecordedPlant(1, sensors, conditions={"step": 1, "noise": 1})
    network = Local(type("Problem", (), {"plant": plant.description(), "points": 9}), width=4, memory=4).network
    expected = torch.tensor([0.0, 9.0, 4.0])
    torch.testing.assert_close(expected @ network.stand_ins(), expected)
    network.first_guess[-2] = 1  # a weight on the slowest average
    torch.testing.assert_close(expected @ network.stand_ins(), torch.tensor([9 / 8, 8.0, 4 + 5 / 8]))


def signals_of(name):
    if name.startswith("simulated"):
        plant = FAMILIES[name.removeprefix("simulated ")]
        return plant, draw_log(plant, 40, seed=3)
    log = two_fields(2, 40)
    return coupled(periodic=name == "ring"), log | {"e": log["state"][:, 1, -1], "tank": log["mean"]}


@pytest.mark.filterwarnings("ignore::neural_mhe.models.OutsideFamilyWarning")
@pytest.mark.parametrize("name", ["coupled", "ring", "simulated unknown", "simulated coupled"])
def test_a_record_a_stream_and_a_resumed_stream_agree_in_any_order_of_the_keys(name, local_of, tmp_path):
    plant, log = signals_of(name)
    log = {key: log[key].copy() for key in (*plant.measurements, *plant.inputs)}
    log[next(iter(plant.measurements))][[0, 5, 6]] = np.nan
    save(local_of(name), tmp_path / "model")
    model = load(tmp_path / "model")
    estimator = pickle.loads(pickle.dumps(local_of(name).for_plant(plant)))
    track = estimator.track(None, log, log)
    scale = np.ptp(track.values, axis=(0, -1), keepdims=True)

    arrays = {"t": estimator.dt * np.arange(40)[None], "plant": np.zeros((1, 0))}
    arrays |= {
        key: np.column_stack([log[each] for each in names])[None]
        for key, names in (("Y", plant.measurements), ("U", plant.inputs))
    }
    if not name.startswith("simulated"):  # which have a start of their own
        batch = plant.shaped(model.estimate_records(arrays)[0][0, :, : model.channels.states])[0]
        np.testing.assert_allclose(batch / scale, track.values / scale, atol=1e-4)

    rows = [{key: values[row] for key, values in log.items()} for row in range(40)]
    stream = estimator.stream(None)
    np.testing.assert_allclose(
        [stream.step(row, row) for row in rows[:20]] / scale, track.values[:20] / scale, atol=1e-5
    )
    stream.forecast(5)
    stream.save(tmp_path / "state")
    described = plant.description()
    turned = {
        key: dict(reversed(each.items())) if isinstance(each, dict) else each[::-1]
        for key, each in described.items()
        if key in ("measurements", "fields", "inputs")
    }
    other = model.for_plant(plant.replace(**turned))
    fields = slice(None, None, -1) if plant.is_coupled else slice(None)
    np.testing.assert_allclose(other.track(None, log, log).values[:, fields] / scale, track.values / scale, atol=1e-5)
    resumed = other.resume(tmp_path / "state")
    later = np.array([resumed.step(row, row) for row in rows[20:]])
    np.testing.assert_allclose(later[:, fields] / scale, track.values[20:] / scale, atol=1e-5)


def test_a_forecast_follows_the_drift_with_a_band_that_widens(local_of):
    stream = local_of("line").for_plant(PLANT).stream(None)
    stream.extend({name: TEST[name][:100] for name in SENSORS}, None)
    ahead = stream.forecast(12, at=X)
    assert ahead.std[-1].mean() > 2 * stream.std.mean()
    downstream = 0.3 + 3 * STEP * SPEED < X
    truth = TEST["state"][102, downstream]
    assert rms(ahead.values[2, downstream] - truth) < rms(TEST["state"][99, downstream] - truth)


def test_a_gate_skips_a_spike(local_of):
    spiked = TEST | {"b": TEST["b"] + 30 * (np.arange(240) == 50)}
    estimator = local_of("line").for_plant(PLANT, reject=6)
    emptied = estimator.run(None, TEST | {"b": np.where(np.arange(240) == 50, np.nan, TEST["b"])}, None)
    np.testing.assert_array_equal(estimator.run(None, spiked, None), emptied)


def test_it_takes_a_plant_with_an_equation_and_refuses_another_outline(local_of, tmp_path):
    model = local_of("line")
    ends = {"left": {"gradient": 0}, "right": {"gradient": 0}}
    equation = ParabolicPlant(velocity=SPEED, measurements=PLANT.description()["measurements"], **ends)
    np.testing.assert_array_equal(
        model.for_plant(equation).run(None, TEST, None), model.for_plant(PLANT).run(None, TEST, None)
    )
    with pytest.raises(ValueError, match=r"another plant: measurements\.a\.at was 0\.1"):
        model.for_plant(equation.replace(measurements={"a": {"value": 0.2}}))
    with pytest.raises(ValueError, match="has no equation"):
        KalmanFilter(PLANT, 1, noise=1, disturbance=1)
    stream = local_of("coupled").for_plant(coupled()).stream(None)
    stream.save(tmp_path / "state")
    with pytest.raises(ValueError, match="another estimator"):
        model.for_plant(PLANT).resume(tmp_path / "state")


def test_stretches_follow_on_from_each_other_and_cover_the_recordings_evenly(local_of, recordings_of):
    model = local_of("line")
    batches = Stretches(model, recordings_of("line"), TrainSettings(batch_size=40))
    rows = np.concatenate(
        [model.examples(shard)["truth"][0, :, 0].numpy() for shard in recordings_of("line").shards("train")]
    )
    order = np.argsort(rows)
    drawn = [batches.at(step) for step in range(3 * PERIOD)]
    places = np.array([order[np.searchsorted(rows[order], batch["truth"][..., 0].numpy())] for batch in drawn])
    goes_on = np.array([batch["age"] > 0 for batch in drawn])
    assert not goes_on[::PERIOD].any()
    assert 0.7 < goes_on.mean() < 0.95
    np.testing.assert_array_equal(places[1:, :, 0][goes_on[1:]], places[:-1, :, -1][goes_on[1:]] + 1)
    thirds = np.bincount(places.ravel() % 200 * 3 // 200)
    assert thirds.min() > 0.75 * thirds.max()


def test_an_interrupted_training_resumes_to_the_same_weights(recordings_of, tmp_path, monkeypatch):
    dataset = recordings_of("line")
    settings = TrainSettings(PERIOD + 20, 3, validations=3, target="state", checkpoint_seconds=0, memory_mb=0.03)

    def trained(folder):
        torch.manual_seed(0)
        return train(
            Local(problem_of(dataset.settings), 4, 4, unroll=3), dataset, folder, "local", settings
        ).state_dict()

    whole = trained(tmp_path / "whole")
    descend = loop._Run._descend

    def interrupted(run, *arguments):
        if run.state.step == PERIOD + 9:
            raise KeyboardInterrupt
        descend(run, *arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(loop._Run, "_descend", interrupted)
        trained(tmp_path / "killed")
    assert (tmp_path / "killed" / "checkpoints" / "local.safetensors").exists()
    for name, tensor in trained(tmp_path / "killed").items():
        assert torch.equal(tensor, whole[name]), name


@pytest.mark.filterwarnings("ignore::neural_mhe.models.OutsideFamilyWarning")
@pytest.mark.parametrize("kind", [Residual, RecordDeepONet, RecordFNO])
def test_the_other_models_learn_from_recordings_too(kind, recordings_of, tmp_path):
    dataset = recordings_of("coupled")
    torch.manual_seed(0)
    model = kind(problem_of(dataset.settings), width=12, unroll=3, samples=3)
    train(
        model,
        dataset,
        tmp_path,
        "model",
        TrainSettings(70, 32, validations=1, target="state"),
        OptimizerSettings(learning_rate=2e-2),
    )
    model = load(tmp_path / "models" / "model.safetensors")
    plant, log = signals_of("coupled")
    track = model.for_plant(plant).track(None, log, log, at=X)
    assert rms(track.values[:, 1] - log["state"][:, 1]) < 0.7 * log["state"][:, 1].std()
    validation = dataset.read("validation")
    values, std = model.estimate_states(validation)
    is_held = (np.abs(values - validation["state"]) < 1.96 * std)[~np.isnan(validation["state"])]
    assert is_held.mean() == pytest.approx(0.95, abs=0.01)
