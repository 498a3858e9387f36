"""`estimate --resume`, on a log that grows."""

import os

import numpy as np
import pandas as pd
import pytest
from service_plants import DISTURBANCE, LINEAR, NOISE, PLANTS, log_of
from support import FAMILIES

from neural_mhe.common.locks import locked
from neural_mhe.measured import estimate, estimate_new_rows, teach
from neural_mhe.plants.files.yaml_text import as_yaml

LEVELS = {"noise": NOISE, "disturbance": DISTURBANCE}


class Job:
    def __init__(self, folder, text, plant=LINEAR, **options):
        self.log, self.state, self.out = (folder / name for name in ("log.csv", "state", "out.csv"))
        self.lines, self.plant, self.options = text.splitlines(keepends=True), plant, options

    def run(self, lines, half="", **changes):
        self.log.write_bytes(("".join(self.lines[:lines]) + half).encode())
        return estimate_new_rows(self.log, self.plant, self.state, self.out, **self.options | changes)

    def follow(self, *lines):
        for count in (*lines, len(self.lines)):
            self.run(count)
        return pd.read_csv(self.out)


def job_of(folder, plant=LINEAR, rows=330, **options):
    return Job(folder, log_of(plant, rows).to_csv(index=False), plant, time="time", **LEVELS | options)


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


def test_a_half_written_line_waits_and_a_bad_one_is_named(tmp_path):
    job = job_of(tmp_path)
    assert len(job.run(301, job.lines[301][:25]).values) == 300
    assert job.run(301, job.lines[301][:-1]) is None
    assert len(job.run(303).values) == 2
    with pytest.raises(ValueError, match="row 304: time runs backwards"):
        job.run(303, job.lines[5])


def test_a_sensor_stays_stuck_from_run_to_run(tmp_path):
    log = log_of(LINEAR, 700)
    log.loc[100:650, "far"] = log.loc[100, "far"]
    job = Job(tmp_path, log.to_csv(index=False), time="time", **LEVELS)
    job.run(200)
    assert job.run(500).skipped == {"far": list(range(201, 501))}
    assert job.run(701).skipped == {"far": list(range(501, 653))}


@pytest.mark.parametrize("killed_at", [0, 1])
def test_a_kill_before_each_write_is_safe(killed_at, tmp_path, monkeypatch):
    """It dies with its rows, or its new state, written but not yet on disk."""
    job, calls, fsync = job_of(tmp_path), iter(range(1000)), os.fsync

    def dying(descriptor):
        if next(calls) == killed_at:
            raise KeyboardInterrupt
        fsync(descriptor)

    for lines in (100, 200):
        calls = iter(range(1000))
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
