"""From the user's files to a dataset, and what is refused on the way."""

import os

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat
from surveys import SENSORS, STEP, X, coupled, drifting, survey, wave

from neural_mhe.data_gen import Recordings, generate
from neural_mhe.data_gen.recordings.stacks import sample_of
from neural_mhe.plants import ParabolicPlant, RecordedPlant, read_plant

HEAD = "kind: recorded\nmeasurements: {a: {value: 0.1}, b: {value: 0.4}, c: {value: 0.65}, d: {value: 0.95}}\n"


def save(path, arrays):
    if path.suffix == ".npz":
        np.savez(path, **arrays)
    elif path.name.endswith("73.mat") or path.suffix == ".h5":
        with h5py.File(path, "w", userblock_size=512 * (path.suffix == ".mat")) as file:
            file.update(
                {name: np.atleast_2d(each).T if path.suffix == ".mat" else each for name, each in arrays.items()}
            )
    elif path.suffix == ".mat":
        savemat(path, arrays)
    else:
        state = {f"T{index}": column for index, column in enumerate(arrays["state"].T)}
        dates = pd.Timestamp("2024-03-01") + pd.to_timedelta(arrays["t"], "s")
        pd.DataFrame({"date": dates, **{name: arrays[name] for name in SENSORS}, **state}).to_csv(path, index=False)


def plant_file(folder, recordings):
    (folder / "plant.yaml").write_text(f"{HEAD}recordings: {recordings}\n")
    return read_plant(folder / "plant.yaml")


@pytest.mark.parametrize("suffix", [".npz", ".mat", "73.mat", ".h5", ".csv"])
def test_every_kind_of_file_gives_the_same_dataset_and_is_not_changed(suffix, tmp_path):
    files = tmp_path / "a [b]"
    files.mkdir()
    for seed in (0, 1, 9):
        save(files / f"run{seed}{suffix}", survey(seed))
    before = {path: path.read_bytes() for path in files.iterdir()}
    columns = ", ".join(f"T{index}: {x}" for index, x in enumerate(X))
    of_logs = f", time: date, state: {{{columns}}}" * (suffix == ".csv")
    plant = plant_file(files, f'{{train: ["run[01]{suffix}"], test: run9{suffix}{of_logs}}}')
    dataset = generate(tmp_path / "data", Recordings(plant))
    assert (dataset.settings.train, dataset.settings.positions) == (2, X.tolist())
    assert dataset.settings.family().conditions.step == STEP
    test = dataset.read("test")
    np.testing.assert_allclose(test["state"][0], survey(9)["state"], rtol=1e-6)
    np.testing.assert_allclose(test["Y"][0, :, 1], survey(9)["b"], rtol=1e-12)
    assert all(path.read_bytes() == content for path, content in before.items())


def test_validation_is_the_last_sixth_and_its_state_is_in_no_other_split(recordings_of):
    train, validation = (recordings_of("line").read_shard(split, 1) for split in ("train", "validation"))
    np.testing.assert_allclose(train["state"][0], survey(1)["state"][:200], rtol=1e-6)
    np.testing.assert_allclose(validation["state"][0, 200:], survey(1)["state"][200:], rtol=1e-6)
    assert np.isnan(validation["state"][0, :200]).all()


def test_a_lacking_measurement_is_read_from_the_state_with_its_noise(tmp_path):
    x = np.linspace(0, 1, 400)[::-1]
    runs = [{key: each for key, each in survey(seed, 600, x).items() if key != "b"} for seed in (0, 1)]
    recordings = Recordings(drifting(train=runs[:1], test=runs[1:], noise=0.3))
    test = generate(tmp_path, recordings).read("test")
    np.testing.assert_allclose(test["clean"][0, :, 1], wave(1, [0.4], test["t"][0])[:, 0], atol=1e-3)
    np.testing.assert_allclose((test["Y"] - test["clean"]).std(axis=1)[0], [0, 0.3, 0, 0], atol=0.03)
    assert "read from its state: b" in " ".join(recordings.notes)


def test_rows_that_are_missing_and_positions_that_differ_are_unknown(tmp_path):
    whole = survey(1, 500, np.array([0.1, 0.5]))
    kept = np.r_[0:50, 53:100, 300:500]
    holed = {name: values if name == "x" else values[kept] for name, values in whole.items()}
    dataset = generate(tmp_path, Recordings(drifting(test=[holed])))
    first, second = (shard["state"][0] for shard in dataset.shards("test"))
    column = dataset.settings.positions.index(0.1)
    np.testing.assert_array_equal(np.flatnonzero(np.isnan(first[:, column])), [50, 51, 52])
    np.testing.assert_allclose(second[:, column], whole["state"][300:, 0], rtol=1e-6)
    assert (~np.isnan(second)).sum(axis=1).tolist() == [2] * 200


def test_a_sample_is_bounded_and_scores_no_row_twice(tmp_path):
    dataset = generate(tmp_path, Recordings(drifting(train=[survey(0, 14400)])))
    whole, part = (sample_of(dataset, "train", count)["state"][..., 0] for count in (10**6, 3000))
    np.testing.assert_allclose(whole[~np.isnan(whole)], survey(0, 12000)["state"][:, 0], rtol=1e-6)
    assert 2400 <= np.sum(~np.isnan(part)) <= 3600


def changed(name, change):
    return lambda arrays: arrays.update({name: change(arrays[name])})


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda arrays: arrays.update(State=arrays.pop("state")), "no array 'state'.*Did you mean 'State'"),
        (changed("a", lambda each: each[:-1]), "`a` has the shape .* 240 values"),
        (changed("state", lambda each: each[:, :-1]), "`state` has the shape .* agree"),
        (changed("state", np.transpose), "`state` .* transposed; swap"),
        (changed("state", lambda each: each * np.nan), "`state` has no known value"),
        (changed("state", lambda each: each * np.inf), "`state` holds an infinite"),
        (changed("state", lambda each: each.astype(str)), "`state` must hold real numbers"),
        (changed("state", lambda each: each.astype(object)), "pickled"),
        (changed("t", lambda each: each[::-1]), "`t` stand still or run backwards.*sort"),
        (changed("t", lambda each: 2 * each), "steps differ.*Resample"),
        (changed("t", lambda each: each + 0.2 * (each > 30)), "steps of its times `t` differ.*index 61"),
        (changed("x", lambda each: 2 * each), "`x`: 1.1 is outside the plant"),
        (changed("x", lambda each: each.round()), "`x` must hold .* different positions"),
        (lambda arrays: arrays.update(survey(0)), "overlaps the train recording .*good.npz"),
        (lambda arrays: arrays.update(survey(0), t=arrays["t"] + 1000), "overlaps the train recording .*good.npz"),
        (lambda arrays: arrays["state"].put(70, -9999), "`state` holds -9999, which looks like a logger's code"),
        (
            lambda arrays: arrays.update({key: survey(5, x=X[:5])[key] for key in ("x", "state")}) or arrays.pop("d"),
            "no 'd'",
        ),
    ],
)
def test_a_bad_file_is_named_with_its_array(spoil, message, tmp_path):
    spoil(bad := survey(5))
    save(tmp_path / "good.npz", survey(0))
    save(tmp_path / "bad.npz", bad)
    with pytest.raises(ValueError, match=message) as error:
        Recordings(plant_file(tmp_path, "{train: [good.npz], test: [bad.npz]}"))
    assert "bad.npz" in str(error.value)


@pytest.mark.parametrize(
    ("recordings", "message"),
    [
        ("{train: [a.npz], test: [gone.npz]}", "no recording .*gone.npz"),
        ("{train: [a.npz], test: [b*.npz]}", "No file matches"),
        ("{train: [a.npz], test: [cut.h5]}", "cut.h5: it is not a readable"),
        ("{train: [a.npz]}", "lacks `test`"),
        ("{train: [a.npz], tests: [a.npz]}", "Did you mean 'test'"),
        ("{train: [{file: a.npz, to: 20}], test: [{file: a.npz, from: 21}]}", "too little data.*a.npz to 20"),
        ("{train: [{file: a.npz, to: 80}], test: [{file: a.npz, from: 80}]}", "a.npz from 80.* overlaps"),
        (
            "{train: [{file: a.npz, to: 80}], test: [{file: a.npz, from: 110}], validation: a.npz}",
            "validation .* overlaps",
        ),
        ("{train: [a.npz], test: [a.csv], state: {T1: 0.07}}", "a.csv: it is a log.* needs `time`"),
        ("{train: [a.npz], test: [a.csv], time: date}", "a.csv: it is a log.* needs `state`"),
        ("{train: [a.npz], test: [a.csv], time: date, state: {T99: 0.5}}", "a.csv.*'T99'"),
        ("{train: [a.npz], test: [a.csv], time: date, state: {T1: 7}}", "T1: 7 is outside the plant"),
        (
            "{train: [a.npz], test: [a.csv], time: date, state: {T1: 0.07}, date_order: x}",
            "--date-order is `date_order`",
        ),
        ("{train: [a.npz], test: [a.csv], noise: {z: 1}}", "'z' is no measurement"),
    ],
)
def test_a_bad_list_of_recordings_is_refused(recordings, message, tmp_path):
    save(tmp_path / "a.npz", survey(0))
    save(tmp_path / "a.csv", survey(1))
    (tmp_path / "cut.h5").write_bytes(b"\x89HDF")
    with pytest.raises(ValueError, match=message):
        Recordings(plant_file(tmp_path, recordings))


def test_a_changed_recording_is_noticed_and_a_touched_one_is_not(tmp_path):
    save(tmp_path / "a.npz", survey(0))
    save(tmp_path / "b.npz", other := survey(1))
    plant = plant_file(tmp_path, "{train: [a.npz], test: [b.npz]}")
    shard = generate(tmp_path / "data", Recordings(plant)).shard_path("test", 0)
    stored = shard.read_bytes()
    os.utime(tmp_path / "b.npz", (0, 0))
    shard.write_bytes(stored[:900])
    generate(tmp_path / "data", Recordings(plant))
    assert shard.read_bytes() == stored
    other["state"][7, 3] += 0.01
    save(tmp_path / "b.npz", other)
    with pytest.raises(ValueError, match=r"b\.npz has changed"):
        generate(tmp_path / "data", Recordings(plant))
    assert shard.read_bytes() == stored


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"fields": ["a", "b"], "measurements": {"y": {"value": 0.5}}}, "what it reads"),
        ({"fields": ["speed"], "measurements": {"y": {"reads": "sped", "at": 0.5}}}, "Did you mean 'speed'"),
        ({"measurements": {"y": {"value": 2}}}, "outside the plant"),
        ({"periodic": "maybe"}, "true or false"),
        ({"fields": ["a", "a"]}, "different names"),
        ({"fields": ["a", "b"], "bounds": [0, 1]}, "must name their field"),
    ],
)
def test_a_bad_recorded_plant_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        RecordedPlant(**arguments)


def test_recordings_are_no_part_of_what_a_plant_is():
    bare = ParabolicPlant(measurements={"a": {"value": 0.1}})
    listed = bare.replace(recordings={"train": [survey(0)], "test": "b.npz"})
    assert (listed.description(), listed.identity()) == (bare.replace().description(), bare.identity())
    assert "recordings" not in coupled().description()


def test_another_unit_and_a_misnamed_sensor_get_a_warning():
    def warnings_of(second):
        plant = drifting().replace(recordings={"train": [survey(0), second], "test": [survey(9)]})
        return " ".join(note for note in Recordings(plant).notes if note.startswith("Warning"))

    assert not warnings_of(survey(1))
    assert "in train recording 2, and from" in warnings_of(survey(1) | {"state": survey(1)["state"] + 273})
    misnamed = {name.replace("b", "B2"): values for name, values in survey(1).items()}
    assert "train recording 2 has readings of 3 sensor(s), but nothing called b" in warnings_of(misnamed)
