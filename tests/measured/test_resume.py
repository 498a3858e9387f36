"""`estimate --resume`, on a log that grows."""

import errno
import os

import numpy as np
import pandas as pd
import pytest
from service_plants import LEVELS, LINEAR, PLANTS, Job, job_of, log_of
from support import FAMILIES

from neural_mhe.common.locks import locked
from neural_mhe.measured import estimate, teach
from neural_mhe.plants.files.yaml_text import as_yaml


@pytest.mark.parametrize("plant", PLANTS.values(), ids=list(PLANTS))
def test_the_parts_are_the_whole(plant, tmp_path):
    log = log_of(plant, 330).drop(index=[280, 281])
    log.loc[[230, 301], "near"], log.loc[320:, list(plant.measurements)] = 85, np.nan
    options = (
        LEVELS | {"doubt": 1, "std": True, "hold_out": "middle"} | ({"nodes": 17} if plant.needs_nonlinear else {})
    )
    job = Job(tmp_path, log.to_csv(index=False), plant, time="time", **options)
    found, whole = job.follow(220, 221, 221, 240, 281, 301, 322), estimate(job.log, plant, time="time", **options)
    assert whole.skipped == {"near": [232, 301]}
    np.testing.assert_allclose(found, whole.to_frame().reset_index(), atol=1e-4)  # one takes a near gain for steady
    assert (np.diff(found.filter(like="std").iloc[-10:, 5]) > 0).all()  # the last rows are a forecast


def test_a_taught_plant_and_a_learned_model_go_on_too(tmp_path, residual_of):
    log = log_of(LINEAR.replace(parameters={"k": 0.45}), 400)
    taught, learned = teach(log, LINEAR, time="time", hold_out="middle").plant, FAMILIES["unknown"]
    for name, plant, rows, options in [
        ("taught", taught, log.drop(columns="middle"), {"doubt": 1}),
        ("learned", learned, log_of(learned, 400), {"model": residual_of("unknown")}),
    ]:
        (tmp_path / name).mkdir()
        job = Job(tmp_path / name, rows.to_csv(index=False), plant, time="time", std=True, **options)
        found, whole = job.follow(250, 251, 300), estimate(job.log, plant, time="time", **options)
        np.testing.assert_allclose(found, whole.to_frame().reset_index(), atol=1e-4)


@pytest.mark.parametrize("layout", ["dates", "no times", "from"])
def test_other_layouts(layout, tmp_path):
    log = log_of(LINEAR, 700).round(4)
    if layout == "dates":  # only the first day shows that the day comes first
        log["time"] = pd.date_range("2025-01-31 20:00", periods=700, freq="min").strftime("%d/%m/%Y %H:%M")
        text = "Logger 7\r\n\r\n" + log.to_csv(index=False, sep=";", decimal=",", lineterminator="\r\n")
        options = {"time": "time", "time_scale": 0.05 / 60}
    else:
        text = log.to_csv(index=False)
        options = {"step": 0.05} if layout == "no times" else {"time": "time", "start": 1.0}
    job = Job(tmp_path, text, doubt=1, **LEVELS, **options)
    found = job.follow(300, 500, 501)
    estimate(job.log, LINEAR, doubt=1, std=False, **LEVELS, **options).to_csv(tmp_path / "whole.csv")
    pd.testing.assert_frame_equal(found, pd.read_csv(tmp_path / "whole.csv"), atol=1e-6)


def test_a_half_written_line_waits(tmp_path):
    job = job_of(tmp_path)
    assert len(job.run(301, job.lines[301][:25]).values) == 300
    assert job.run(301, job.lines[301][:-1]) is None
    assert len(job.run(303).values) == 2


def test_a_sensor_stays_stuck_from_run_to_run(tmp_path):
    log = log_of(LINEAR, 700)
    log.loc[100:650, "far"] = log.loc[100, "far"]
    job = Job(tmp_path, log.to_csv(index=False), time="time", **LEVELS)
    job.run(200)
    assert job.run(500).skipped == {"far": list(range(201, 501))}
    assert job.run(701).skipped == {"far": list(range(501, 653))}


@pytest.mark.parametrize("killed_at", [0, 1, 2])
def test_a_kill_before_each_write_is_safe(killed_at, tmp_path, monkeypatch):
    """It dies with its rows, or its new state, written but not yet on disk."""
    job, calls, fsync = job_of(tmp_path), iter(range(1000)), os.fsync

    def dying(descriptor):
        if next(calls) == killed_at:
            raise KeyboardInterrupt
        fsync(descriptor)

    for lines in (100, 200):
        calls = iter(range(lines == 200 and killed_at == 2, 1000))  # only a first run writes three times
        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", dying)
            with pytest.raises(KeyboardInterrupt):
                job.run(lines)
        job.run(lines + 7)
    np.testing.assert_allclose(job.follow()["time"], 0.05 * np.arange(330))


def test_refusals_leave_the_state_and_the_output_as_they_were(tmp_path, cli):
    job = job_of(tmp_path)
    job.run(250)
    files = job.state.read_bytes(), job.out.read_bytes()
    for changes, message in [({"noise": 0.1}, "noise was"), ({"at": [0.5]}, "at was"), ({"smooth": True}, "--smooth")]:
        with pytest.raises(ValueError, match=message):
            job.run(260, **changes)
    with locked(tmp_path / ".state.lock", ""), pytest.raises(ValueError, match="Another run is using"):
        job.run(260)
    with pytest.raises(ValueError, match=r"log\.csv has changed"):
        job.run(240)
    job.lines[3], line = job.lines[3].replace("1", "2", 1), job.lines[3]
    with pytest.raises(ValueError, match=r"log\.csv has changed"):
        job.run(260)
    job.lines[3], job.plant = line, LINEAR.replace(parameters={"k": 0.4})
    with pytest.raises(ValueError, match=r"state was begun with another plant.*parameters\.k"):
        job.run(260)
    assert (job.state.read_bytes(), job.out.read_bytes()) == files

    (tmp_path / "plant.yaml").write_text(as_yaml(LINEAR.description()))
    words = ["estimate", job.log, "--plant", tmp_path / "plant.yaml", "--time", "time", "--resume", job.state]
    cli(*words, fails_with="needs --out")
    cli(*words, "--out", tmp_path / "other.csv", fails_with="is not the output")
    assert "Estimated 10 rows" in cli(*words, "--out", job.out).out
    job.state.write_bytes(files[0][:-9])
    cli(*words, "--out", job.out, fails_with="state is truncated")


def test_a_lost_state_never_costs_the_outputs_history(tmp_path):
    job = job_of(tmp_path)
    job.run(300)
    history = job.out.read_bytes()
    job.state.unlink()
    with pytest.raises(ValueError, match=r"out\.csv exists, but there is no state"):
        job.run(41)
    assert job.out.read_bytes() == history
    assert not job.state.exists()


def test_text_below_the_output_is_set_aside_and_an_edit_anywhere_is_refused(tmp_path):
    job = job_of(tmp_path)
    job.run(250)
    job.out.write_bytes(job.out.read_bytes() + b"# checked on Monday\n")
    assert "out.csv.removed-1" in job.run(260).summary()
    assert (tmp_path / "out.csv.removed-1").read_text() == "# checked on Monday\n"
    job.out.write_bytes(job.out.read_bytes().replace(b"0.05,", b"0.06,", 1))
    with pytest.raises(ValueError, match="is not the output"):
        job.run(270)
    job.out.write_bytes(b"")  # the remedy
    np.testing.assert_allclose(job.follow()["time"], 0.05 * np.arange(259, 330))


def test_a_full_disk_names_the_file_and_loses_nothing(tmp_path, monkeypatch):
    job = job_of(tmp_path)
    job.run(250)

    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with pytest.raises(OSError, match=r"free some space.*out\.csv"):
            job.run(260)
    np.testing.assert_allclose(job.follow()["time"], 0.05 * np.arange(330))
    assert not list(tmp_path.glob("*removed*"))


def test_a_file_system_without_locks_is_named(tmp_path, monkeypatch):
    def no_locks(*_, **__):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    monkeypatch.setattr("filelock.FileLock.acquire", no_locks)
    with pytest.raises(OSError, match=r"local disk.*\.state\.lock"):
        job_of(tmp_path).run(100)
